"""The plot with its controls: which traces show, and which are selected."""

from collections.abc import Callable, Sequence

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QScrollBar, QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ....analysis.curation import ADDED, REMOVED, UNEDITED, Curation
from ....model.stimuli import Stimuli
from ....model.traces import sample_times
from ...qt.colours import Palette
from ...qt.controls import Choice, check_box, keep_room, row
from ...qt.signals import Signal
from ..layers import ROI_COLOURS
from ..workbench import Workbench
from .outcome import Entry
from .plot import REPAIRED, Row, TracePlot

# Drawing one page at a time is what keeps a thousand ROIs quick, and legible.
PAGE = 8
_ROW_PIXELS = 40
_UNITS = {"dff": "ΔF/F", "df": "ΔF", "ratio": "ratio"}


class TraceView(QWidget):
    """Shows entries, one or stacked. They are known by their keys."""

    selected_here = Signal()
    drawn = Signal()
    pointed_at = Signal(str, float, float)  # It gives an ROI, a time and its tolerance.

    def __init__(self, palette: Palette, colour_of: Callable[[int], QColor | None]) -> None:
        super().__init__()
        self._colour_of = colour_of
        self.entries: list[Entry] = []
        self.selection: set[int] = set()
        self.tints: dict[str, QColor] = {}  # By name, in place of the ROIs' own colours.
        self.rows: list[Row] = []
        self._page: list[Entry] = []
        self._page_length = PAGE
        self._ranks: dict[str, int] = {}
        self._curation = Curation()
        self._stimuli: Stimuli | None = None
        self._left_out: list[tuple[float, float]] = []

        self.plot = TracePlot(palette)
        self.current = Choice("The current ROI. The up and down keys step through them.")
        self.stacked = check_box("Stack", "Show many ROIs, on one scale.", checked=True)
        self.events = check_box(
            "Events",
            "Mark each peak: an arrow if detected, a star if added, a cross if removed.",
            checked=True,
        )
        self.residual = check_box("Residual", "Show raw minus denoised. It should look like noise.")
        self.f0 = check_box(
            "F0", "Show the fluorescence with its baseline F0, which should run along the rest."
        )
        self.scroll_bar = QScrollBar(Qt.Orientation.Vertical)
        # It comes and goes while the plot is being resized, which must not resize that again.
        keep_room(self.scroll_bar)
        self.plot.setToolTip(
            "Scroll to zoom, drag to pan, double-click for the whole recording.\n"
            "Yellow dots under a trace mark samples that were repaired."
        )

        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(self.current, self.stacked, self.events, self.residual, self.f0))
        layout.addWidget(row(self.plot, self.scroll_bar), 1)

        self.current.changed.connect(self._chosen)
        self.plot.row_clicked.connect(self._clicked)
        self.plot.row_pointed_at.connect(self._pointed_at)
        self.plot.main.vb.sigResized.connect(self._fit_page)
        self.residual.toggled.connect(self.plot.show_residual)
        for box in (self.stacked, self.events, self.f0):
            box.toggled.connect(self.redraw)
        self.scroll_bar.valueChanged.connect(self.redraw)
        self.redraw()

    @property
    def focus(self) -> Entry | None:
        return self.entries[self.current.native.currentIndex()] if self.entries else None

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
        if len(new) == 1:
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
        if keys and (added or self.current.value not in keys):
            self._focus_on(min(added or keys))
        self.redraw()

    def select_names(self, names: list[str], current: str) -> None:
        keys = {entry.name: entry.key for entry in self.entries}
        if current in keys:
            self._select_here(keys[current], {keys[name] for name in names if name in keys})

    def step(self, by: int) -> None:
        if self.entries:
            index = np.clip(self.current.native.currentIndex() + by, 0, len(self.entries) - 1)
            self._select_here(self.entries[index].key)

    def redraw(self, *_: object) -> None:
        focus = self.focus
        first = self.scroll_bar.value()
        stacked = self.stacked.isChecked()
        self.scroll_bar.setVisible(stacked and len(self.entries) > self._page_length)
        self.f0.setEnabled(focus is not None and focus.analysis.normalised.f0 is not None)
        if focus is None:
            self._page = []
            self.rows = []
            self.plot.draw(np.empty(0), [], None, units=("", ""))
            self.plot.shade(None, [])
        else:
            self._page = self.entries[first : first + self._page_length] if stacked else [focus]
            self.rows = [self._row(entry) for entry in self._page]
            timed = focus.analysis.raw.time is not None
            unit = value_unit(focus)
            if self._shows_f0:
                unit = focus.analysis.normalised.fluorescence.quantity or "F"
            units = ("time (s)" if timed else "frame", unit)
            self.plot.draw(self.time, self.rows, self._row(focus), units=units)
            self.plot.shade(self._stimuli if timed else None, self._left_out)
        self.drawn.emit()

    def _arrange(self, entries: list[Entry]) -> None:
        last = len(self._ranks)
        self.entries = sorted(
            entries, key=lambda entry: (self._ranks.get(entry.name, last), entry.key)
        )
        self.current.offer({entry.key: entry.name for entry in self.entries}, quiet=True)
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
            marks |= self._peaks(entry)
        return Row(
            entry.name,
            self.tints.get(entry.name)
            or self._colour_of(entry.key)
            or QColor(ROI_COLOURS[entry.key % len(ROI_COLOURS)]),
            entry.key in self.selection or entry is self.focus,
            entry.name in self._curation.rejected,
            noisy.values[index],
            smooth.values[index],
            result.ratio[index],
            result.diffusivity[index],
            marks,
        )

    def _peaks(self, entry: Entry) -> dict[str, np.ndarray]:
        """The frames at which its events peak, by their edit."""
        analysis = entry.analysis
        own = analysis.peak_frames[entry.row]
        if not self._curation.has_edits(entry.name):  # Tables are slow to make.
            return {UNEDITED: own}
        events = analysis.events[analysis.events["roi"] == analysis.raw.names[entry.row]]
        denoised = analysis.denoised.values[entry.row]
        edited = self._curation.edit_trace(entry.name, denoised, None, events)
        peaks = edited["peak_frame"].to_numpy()
        edits = edited["edit"].to_numpy()
        return {edit: peaks[edits == edit] for edit in (UNEDITED, ADDED, REMOVED)}

    def _focus_on(self, key: int) -> None:
        index = next(index for index, entry in enumerate(self.entries) if entry.key == key)
        with self.current.changed.blocked(), signals_blocked(self.scroll_bar):
            self.current.native.setCurrentIndex(index)
            lowest = index - self._page_length + 1
            self.scroll_bar.setValue(min(max(self.scroll_bar.value(), lowest), index))

    def _chosen(self) -> None:
        self._select_here(self.current.value)

    def _clicked(self, index: int, add: bool) -> None:
        self._select_here(self._page[index].key, self.selection if add else None)

    def _pointed_at(self, index: int, time: float, within: float) -> None:
        self.pointed_at.emit(self._page[index].name, time, within)

    def _select_here(self, key: int, others: set[int] | None = None) -> None:
        self.selection = {key, *(others or ())}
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
