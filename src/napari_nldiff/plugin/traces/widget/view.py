"""The plot with its controls: which traces show, and which are selected."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QHBoxLayout, QMenu, QScrollBar, QWidget
from superqt.utils import signals_blocked

from ....analysis.curation import ADDED, REMOVED, UNEDITED, Curation
from ....model.stimuli import Stimuli
from ....model.traces import sample_times
from ...qt.colours import Palette
from ...qt.controls import keep_room
from ...qt.signals import Signal
from ..layers import ROI_COLOURS
from ..workbench import Workbench
from .diffusion import DiffusionView
from .outcome import Entry
from .plot import COMPARED, DIFFUSIVITY, REPAIRED, Row, TracePlot

# Drawing one page at a time is what keeps a thousand ROIs quick, and legible.
PAGE = 8
_ROW_PIXELS = 30
_UNITS = {"dff": "ΔF/F", "df": "ΔF", "ratio": "ratio"}


class TraceView(QWidget):
    """Shows entries, one or stacked. They are known by their keys."""

    selected_here = Signal()
    drawn = Signal()
    pointed_at = Signal(str, float, float)  # It gives an ROI, a time and its tolerance.
    event_clicked = Signal(int)  # It gives the sample of the peak.

    def __init__(self, palette: Palette, colour_of: Callable[[int], QColor | None]) -> None:
        super().__init__()
        self._colour_of = colour_of
        self.entries: list[Entry] = []
        self.selection: set[int] = set()
        self.is_picked = False  # Whether the user has chosen the current cell.
        self.tints: dict[str, QColor] = {}  # By name, in place of the ROIs' own colours.
        self.rows: list[Row] = []
        self._place = 0
        self._page: list[Entry] = []
        self._page_length = PAGE
        self._ranks: dict[str, int] = {}
        self._curation = Curation()
        self._stimuli: Stimuli | None = None
        self._left_out: list[tuple[float, float]] = []

        self.plot = TracePlot(palette)
        self.diffusion = DiffusionView(self)
        self.menu = QMenu(self)
        self.stacked = self._option("Many cells, on one scale", checked=True)
        self.events = self._option("Events: arrow if detected, star if added", checked=True)
        self.residual = self._option("Residual, which should look like noise")
        self.f0 = self._option("Fluorescence with its baseline F0")
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        # It comes and goes while the plot is being resized, which must not resize that again.
        keep_room(self.scroll_bar)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.scroll_bar)

        self.plot.row_clicked.connect(self._clicked)
        self.plot.row_pointed_at.connect(self._pointed_at)
        self.plot.main.vb.sigResized.connect(self._fit_page)
        self.residual.toggled.connect(self.plot.show_residual)
        for option in (self.stacked, self.events, self.f0):
            option.toggled.connect(self.redraw)
        self.scroll_bar.valueChanged.connect(self.redraw)
        self.diffusion.changed.connect(self.redraw)
        self.redraw()

    @property
    def focus(self) -> Entry | None:
        return self.entries[self._place] if self.entries else None

    @property
    def time(self) -> np.ndarray:
        return np.asarray(sample_times(self.entries[0].analysis.raw))

    @property
    def _shows_f0(self) -> bool:
        return bool(self.f0.isChecked() and self.f0.isEnabled())

    def selected_names(self) -> list[str]:
        """Those that are selected, or else the current one."""
        names = [entry.name for entry in self.entries if entry.key in self.selection]
        return names or ([] if self.focus is None else [self.focus.name])

    def set_entries(self, entries: list[Entry]) -> None:
        """An ROI that has just been drawn or moved comes into view at the next `redraw`."""
        before = {entry.fingerprint for entry in self.entries}
        new = [entry.key for entry in entries if entry.fingerprint not in before]
        self._arrange(entries)
        if not entries:
            self.is_picked = False
        elif len(new) == 1 or (new and before and len(new) <= 2):
            self._focus_on(new[0])

    def show_work(self, bench: Workbench | None, order: Sequence[str]) -> None:
        """Draw the workbench's edits and stimuli, with the ROIs in the order of these names."""
        if bench is not None:
            self._curation = bench.curation
            self._stimuli = bench.stimuli
            self._left_out = _left_out_times(bench) if self.entries else []
        if (ranks := {name: rank for rank, name in enumerate(order)}) != self._ranks:
            self._ranks = ranks
            self._arrange(self.entries)
            if self.focus is not None:
                self._focus_on(self.focus.key)
        self.redraw()

    def select(self, keys: set[int]) -> None:
        """Follow a selection that was made elsewhere."""
        keys = keys & {entry.key for entry in self.entries}
        added = keys - self.selection
        self.selection = keys
        if keys and self.focus is not None and (added or self.focus.key not in keys):
            self.is_picked = True
            self._focus_on(min(added or keys))
        self.redraw()

    def select_names(self, names: list[str], current: str) -> None:
        keys = {entry.name: entry.key for entry in self.entries}
        if current in keys:
            self._select_here(keys[current], {keys[name] for name in names if name in keys})

    def step(self, by: int) -> None:
        if self.entries:
            index = np.clip(self._place + by, 0, len(self.entries) - 1)
            self._select_here(self.entries[index].key)

    def redraw(self, *_: object) -> None:
        focus = self.focus
        first = self.scroll_bar.value()
        is_compared = self.diffusion.compare.value is not None and not self._shows_f0
        stacked = self.stacked.isChecked() and not is_compared
        self.scroll_bar.setVisible(stacked and len(self.entries) > self._page_length)
        self.f0.setEnabled(focus is not None and focus.analysis.normalised.f0 is not None)
        if focus is None:
            self._page = []
            self.rows = []
            self.plot.draw(np.empty(0), [], None, units=("", ""))
            self.plot.shade(None, [])
        else:
            self._page = self.entries[first : first + self._page_length] if stacked else [focus]
            self.diffusion.prepare(self._page, focus)
            self.rows = [self._row(entry) for entry in self._page]
            compared = self._compared(focus) if is_compared else None
            if compared is not None:
                own = replace(
                    self.rows[0], name=focus.analysis.result.params["preset"], colour=DIFFUSIVITY
                )
                self._page, self.rows = [focus, focus], [own, compared]
            timed = focus.analysis.raw.time is not None
            unit = value_unit(focus)
            if self._shows_f0:
                unit = focus.analysis.normalised.fluorescence.quantity or "F"
            units = ("s" if timed else "frames", unit)
            self.plot.draw(self.time, self.rows, self._row(focus), units=units, compared=compared)
            self.plot.shade(self._stimuli if timed else None, self._left_out)
        self.drawn.emit()

    def _arrange(self, entries: list[Entry]) -> None:
        focus = self.focus
        last = len(self._ranks)
        self.entries = sorted(
            entries, key=lambda entry: (self._ranks.get(entry.name, last), entry.key)
        )
        places = {entry.name: place for place, entry in enumerate(self.entries)}
        # After a cell has gone, the one that took its place is current.
        self._place = (
            places.get(focus.name, min(self._place, len(entries) - 1)) if focus and entries else 0
        )
        self._fit_scroll_bar()

    def _fit_scroll_bar(self) -> None:
        with signals_blocked(self.scroll_bar):
            self.scroll_bar.setMaximum(max(0, len(self.entries) - self._page_length))
            self.scroll_bar.setPageStep(self._page_length)

    def _fit_page(self, *_: object) -> None:
        length = int(np.clip(self.plot.main.vb.height() // _ROW_PIXELS, 2, PAGE))
        if length != self._page_length:
            self._page_length = length
            self._fit_scroll_bar()
            if self.focus is not None:
                self._focus_on(self.focus.key)
            self.redraw()

    def _row(self, entry: Entry) -> Row:
        analysis = entry.analysis
        index = entry.row
        result = analysis.result
        noisy, smooth = analysis.raw, analysis.denoised
        if self._shows_f0 and analysis.normalised.f0 is not None:
            noisy, smooth = analysis.normalised.fluorescence, analysis.normalised.f0
        marks = {REPAIRED: np.flatnonzero(result.repaired[index])}
        if self.events.isChecked() and not self._shows_f0:
            marks |= self.peaks(entry)
        return Row(
            entry.name,
            self.tints.get(entry.name)
            or self._colour_of(entry.key)
            or QColor(ROI_COLOURS[entry.key % len(ROI_COLOURS)]),
            entry.key in self.selection or entry is self.focus,
            entry.name in self._curation.rejected,
            noisy.values[index],
            smooth.values[index] if self._shows_f0 else self.diffusion.trace(entry),
            result.ratio[index],
            result.diffusivity[index],
            marks,
        )

    def peaks(self, entry: Entry) -> dict[str, np.ndarray]:
        """The frames at which its events peak, by their edit."""
        analysis = entry.analysis
        own = analysis.peak_frames[entry.row]
        if not self._curation.has_edits(entry.name):  # Tables are slow to make.
            return {UNEDITED: own}
        events = analysis.events[analysis.events["roi"] == analysis.raw.names[entry.row]]
        denoised = analysis.denoised.values[entry.row].copy()
        edited = self._curation.edit_trace(entry.name, denoised, None, events)
        peaks = edited["peak_frame"].to_numpy()
        edits = edited["edit"].to_numpy()
        return {edit: peaks[edits == edit] for edit in (UNEDITED, ADDED, REMOVED)}

    def _focus_on(self, key: int) -> None:
        index = next(index for index, entry in enumerate(self.entries) if entry.key == key)
        self._place = index
        with signals_blocked(self.scroll_bar):
            lowest = index - self._page_length + 1
            self.scroll_bar.setValue(min(max(self.scroll_bar.value(), lowest), index))

    def _option(self, text: str, *, checked: bool = False) -> Any:
        action: Any = self.menu.addAction(text)
        action.setCheckable(True)
        action.setChecked(checked)
        return action

    def _compared(self, focus: Entry) -> Row | None:
        if (other := self.diffusion.compared(focus)) is None:
            return None
        trace, diffusivity = other
        look = {"name": self.diffusion.compare.value, "colour": COMPARED, "marks": {}}
        return replace(self._row(focus), denoised=trace, diffusivity=diffusivity, **look)

    def _clicked(self, index: int, add: bool, time: float, within: float) -> None:
        entry = self._page[index]
        self._select_here(entry.key, self.selection if add else None)
        peaks = np.concatenate(list(self.peaks(entry).values()))
        distances = np.abs(self.time[peaks] - time)
        if self.events.isChecked() and len(peaks) and distances.min() <= 2 * within:
            self.event_clicked.emit(int(peaks[distances.argmin()]))

    def _pointed_at(self, index: int, time: float, within: float) -> None:
        self.pointed_at.emit(self._page[index].name, time, within)

    def _select_here(self, key: int, others: set[int] | None = None) -> None:
        self.selection = {key, *(others or ())}
        self.is_picked = True
        self._focus_on(key)
        self.redraw()
        self.selected_here.emit()


def _left_out_times(bench: Workbench) -> list[tuple[float, float]]:
    """The frames count on the recording's clock, which has more if a reference lay among them."""
    if not (stretches := bench.left_out()):
        return []
    time = sample_times(bench.clock())
    return [(time[first], time[last]) for first, last in stretches if last < len(time)]


def value_unit(entry: Entry) -> str:
    return _UNITS.get(entry.analysis.raw.quantity or "", "raw units")
