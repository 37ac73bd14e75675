"""The plot with its controls: which traces show, and which are selected."""

from collections.abc import Callable

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QScrollBar, QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ..trace_job import Entry
from ..trace_layers import ROI_COLOURS
from .colours import Palette
from .controls import Choice, check_box, row
from .signals import Signal
from .trace_plot import Row, TracePlot

# Drawing one page at a time is what keeps a thousand ROIs quick, and legible.
PAGE = 8


class TraceView(QWidget):
    """Shows entries, one or stacked. They are known by their keys."""

    selected_here = Signal()

    def __init__(self, palette: Palette, colour_of: Callable[[int], QColor | None]) -> None:
        super().__init__()
        self._colour_of = colour_of
        self.entries: list[Entry] = []
        self.selection: set[int] = set()
        self.rows: list[Row] = []
        self._page: list[Entry] = []

        self.plot = TracePlot(palette)
        self.current = Choice("The ROI whose residual, R and g are shown.")
        self.stacked = check_box("Stack", "Show many ROIs, on one scale.", checked=True)
        self.events = check_box("Events", "Mark onsets (dots) and peaks (arrows).", checked=True)
        self.residual = check_box("Residual", "Show raw minus denoised. It should look like noise.")
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        self.scroll_bar.setPageStep(PAGE)
        self.plot.setToolTip("Scroll to zoom, drag to pan, double-click for the whole recording.")

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(self.current, self.stacked, self.events, self.residual))
        layout.addWidget(row(self.plot, self.scroll_bar), 1)

        self.current.changed.connect(self._chosen)
        self.plot.row_clicked.connect(self._clicked)
        self.residual.toggled.connect(self.plot.show_residual)
        for signal in (self.stacked.toggled, self.events.toggled, self.scroll_bar.valueChanged):
            signal.connect(self.redraw)
        self.redraw()

    @property
    def focus(self) -> Entry | None:
        return self.entries[self.current.native.currentIndex()] if self.entries else None

    @property
    def time(self) -> np.ndarray:
        """The x of each sample: seconds, or frames where the rate is unknown."""
        raw = self.entries[0].analysis.raw
        return np.arange(raw.values.shape[1], dtype=float) if raw.time is None else raw.time

    def show_entries(self, entries: list[Entry]) -> None:
        """An ROI that has just been drawn or moved comes into view."""
        before = {entry.fingerprint for entry in self.entries}
        new = [entry.key for entry in entries if entry.fingerprint not in before]
        self.entries = entries
        self.current.offer({entry.key: entry.name for entry in entries}, quiet=True)
        with signals_blocked(self.scroll_bar):
            self.scroll_bar.setMaximum(max(0, len(entries) - PAGE))
        if len(new) == 1:
            self._focus_on(new[0])
        self.redraw()

    def select(self, keys: set[int]) -> None:
        """Follow a selection that was made elsewhere."""
        keys = keys & {entry.key for entry in self.entries}
        added, self.selection = keys - self.selection, keys
        if keys and (added or self.current.value not in keys):
            self._focus_on(min(added or keys))
        self.redraw()

    def redraw(self, *_: object) -> None:
        focus, first = self.focus, self.scroll_bar.value()
        stacked = self.stacked.isChecked()
        self.scroll_bar.setVisible(stacked and len(self.entries) > PAGE)
        if focus is None:
            self._page, self.rows = [], []
            self.plot.draw(np.empty(0), [], None, units=("", ""))
            return
        self._page = self.entries[first : first + PAGE] if stacked else [focus]
        self.rows = [self._row(entry) for entry in self._page]
        raw = focus.analysis.raw
        units = (
            "frame" if raw.time is None else "time (s)",
            "ΔF/F" if raw.params.get("dff") else "raw units",
        )
        self.plot.draw(self.time, self.rows, self._row(focus), units=units)

    def _row(self, entry: Entry) -> Row:
        analysis, index = entry.analysis, entry.row
        events = analysis.events
        marked = (events["roi"] == analysis.raw.names[index]).to_numpy() & self.events.isChecked()
        return Row(
            entry.name,
            self._colour_of(entry.key) or QColor(ROI_COLOURS[entry.key % len(ROI_COLOURS)]),
            entry.key in self.selection or entry is self.focus,
            analysis.raw.values[index],
            analysis.denoised.values[index],
            analysis.result.ratio[index],
            analysis.result.diffusivity[index],
            events["onset_frame"].to_numpy()[marked],
            events["peak_frame"].to_numpy()[marked],
        )

    def _focus_on(self, key: int) -> None:
        with self.current.changed.blocked(), signals_blocked(self.scroll_bar):
            self.current.value = key
            index = self.current.native.currentIndex()
            self.scroll_bar.setValue(min(max(self.scroll_bar.value(), index - PAGE + 1), index))

    def _chosen(self) -> None:
        self._select_here(self.current.value, add=False)

    def _clicked(self, index: int, add: bool) -> None:
        self._select_here(self._page[index].key, add=add)

    def _select_here(self, key: int, *, add: bool) -> None:
        self.selection = self.selection | {key} if add else {key}
        self._focus_on(key)
        self.redraw()
        self.selected_here.emit()
