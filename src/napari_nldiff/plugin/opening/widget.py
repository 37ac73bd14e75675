"""The form "Open file", in which a user says what a file leaves open."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import napari
from magicgui import widgets
from qtpy.QtCore import QStringListModel, Qt
from qtpy.QtWidgets import QCompleter

from ...io.errors import ChoiceError, existing
from ..layers.owned import unwrapped
from ..qt.colours import Palette
from ..qt.notice import Notice
from ..qt.tabbing import TabWhenDocked
from .contents import add_found, find_contents
from .options import AXIS_CHOICES, LABELS, FormWording, OpenOptions

AUTOMATIC = "automatic"

_CHOICES: dict[str, dict[Any, str]] = {
    "kind": {"movie": "movie or image", "traces": "traces", "ROIs": "ROIs"},
    "axis": AXIS_CHOICES,
    "time_unit": {"s": "s", "ms": "ms", "us": "\N{MICRO SIGN}s", "min": "min", "h": "h"},
    "decimal": {".": "point: 1.5", ",": "comma: 1,5"},
}
_HELP = {
    "kind": "Whether the file is a movie, traces, or ROIs such as an image of labels.",
    "dataset": "Which variable, series, sheet, channel or measurement to take.",
    "axes": "Of a movie: one letter of TCZYX for each axis, such as TZYX.",
    "axis": "Of traces: the direction in which time runs in the matrix or table.",
    "time_unit": "Of traces: the unit of the column of times.",
    "decimal": "Of a table: the sign before the decimals.",
    "encoding": "Of a table that is not Unicode: its code page, such as cp1251.",
    "keep_rejected": "Also take the cells that the file marks as rejected.",
}


class OpenFileWidget(widgets.Container[Any]):
    """Opens a file with the options of `read_movie`, `read_traces` and `read_rois`.

    Its controls are `file`, `kind`, and one with the name of each option. `open()` presses Open.
    """

    def __init__(self, napari_viewer: "napari.Viewer") -> None:
        self._viewer = unwrapped(napari_viewer)
        button = widgets.PushButton(name="open_button", text="Open")
        file = widgets.FileEdit(name="file", label="File")
        super().__init__(widgets=[file, *map(_control, LABELS), button])
        TabWhenDocked(self.native, self._viewer, type(self))
        self.notice = Notice(Palette.of(self._viewer))
        self.native.layout().addWidget(self.notice)
        self.native.layout().addStretch()
        # napari's style sheet undoes the equal widths that magicgui gives the labels.
        self.native.setStyleSheet("QLabel { min-width: 7em; }")
        self._datasets = QStringListModel(self.native)
        completer = QCompleter(self._datasets, self.native)
        completer.setFilterMode(Qt.MatchFlag.MatchContains)
        completer.setCaseSensitivity(Qt.CaseSensitivity.CaseInsensitive)
        self["dataset"].native.setCompleter(completer)

        active = self._viewer.layers.selection.active
        if active is not None and active.source.path:
            file.value = Path(active.source.path)
        file.changed.connect(self._reset)
        button.changed.connect(self.open)

    def ask(self, file: Path, error: Exception) -> None:
        """Show the question that a dropped file raised."""
        self["file"].value = file
        self._reset()
        self._show(error)

    def open(self) -> None:
        """Add the file's layers, or say what is still wrong."""
        values: dict[str, Any] = {name: self[name].value for name in LABELS}
        values |= {name: v.strip() or None for name, v in values.items() if isinstance(v, str)}
        try:
            if self["file"].value == Path():
                raise ValueError("Choose a file first.")
            file = existing(self["file"].value)
            contents = find_contents([file], OpenOptions(**values))
            layers = add_found(self._viewer, file, contents)
        except (ValueError, OSError) as error:
            self._show(error)
            return
        notes = [FormWording()(note) for found in contents for note in found.notes]
        self.notice.say(f"Opened {', '.join(layer.name for layer in layers)}.", notes)

    def _reset(self) -> None:
        """What was said of one file must not be applied to the next unnoticed."""
        for name, value in asdict(OpenOptions()).items():
            self[name].value = "" if isinstance(self[name], widgets.LineEdit) else value
        self._datasets.setStringList([])
        self.notice.say("")

    def _show(self, error: Exception) -> None:
        if isinstance(error, ChoiceError):
            self._datasets.setStringList(error.choices)
        self.notice.say("", [FormWording()(error)])


def _control(name: str) -> Any:
    common: dict[str, Any] = {"name": name, "label": LABELS[name], "tooltip": _HELP[name]}
    if name == "keep_rejected":
        return widgets.CheckBox(**common)
    if name in _CHOICES:
        choices = [(AUTOMATIC, None), *((text, value) for value, text in _CHOICES[name].items())]
        return widgets.ComboBox(choices=choices, **common)
    line = widgets.LineEdit(**common)
    line.native.setPlaceholderText(AUTOMATIC)
    return line
