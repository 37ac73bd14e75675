"""The tab "Activity": a raster of all cells with the network bursts, and spike rates."""

from typing import Any, NamedTuple

import numpy as np
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ...._core.robust import row_quantile
from ....analysis.results import Results
from ....calcium.responses.synchrony import Synchrony, spontaneous
from ....model.traces import Traces, sample_times
from ...qt.colours import Palette
from ...qt.controls import Choice, row
from ...qt.jobs import Runner
from ...qt.notice import Notice
from ...qt.plots import SmallPlot, add_curve, pg, veiled
from ..widget.notes import ControlWording
from ..widget.plot import AXIS_WIDTH, BAR_WIDTH
from ..widget.view import TraceView
from ..workbench import Workbench

EVENTS = "events"
TRACES = "traces"
SPIKES = "spikes"
OWN_SPIKES = "own spikes"

_VIEWS = {
    EVENTS: "events of all cells",
    TRACES: "traces of all cells",
    SPIKES: "spike rates of all cells",
    OWN_SPIKES: "spike rate of this cell",
}
_COLUMNS = 2000  # A raster has no more columns than this, each the highest of its stretch.


class _Found(NamedTuple):
    results: Results
    synchrony: Synchrony
    spikes: Traces | None


class ActivityPanel(QWidget):
    """Its time axis lies over that of the traces, and its rows are in the order of the table."""

    def __init__(self, view: TraceView) -> None:
        super().__init__()
        self._view = view
        self._asked: tuple[Any, ...] = ()
        self._drawn: tuple[Any, ...] = ()
        self._rows: list[str] = []
        self.found: _Found | None = None
        self.runner = Runner(self)
        self.shown = Choice("What to draw. Click a row to go to its cell.")
        self.shown.offer(_VIEWS)
        self.shown.native.setMinimumContentsLength(18)
        self.plot = SmallPlot()
        self.notice = Notice(view.plot.colours, lines=1)
        self.notice.wording = ControlWording()
        self._current = pg.InfiniteLine(angle=0)
        self._lay_out()
        self.shown.changed.connect(view.redraw)
        self.runner.failed.connect(self.notice.fail)
        self.plot.scene().sigMouseClicked.connect(self._clicked)
        view.plot.main.vb.sigXRangeChanged.connect(self._follow_traces)

    def show_work(self, bench: Workbench, palette: Palette) -> None:
        """Work out in the background what has changed, and draw what is known."""
        self.notice.set_palette(palette)
        settings = bench.settings
        with_spikes = self.shown.value in (SPIKES, OWN_SPIKES)
        asked = (bench.analysis._ready, bench.curation, settings, with_spikes)
        if asked != self._asked:
            self._asked = asked
            self.found = None
            self.runner.cancel()
            self.notice.say("" if bench.analysis._ready is None else "Working…")
            if bench.analysis._ready is not None:
                self._start(bench, with_spikes)
        self._draw()

    def _lay_out(self) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(row(self.shown, self.notice, stretch=1))
        layout.addWidget(self.plot, 1)
        self.plot.panel.getAxis("left").setWidth(AXIS_WIDTH)

    def _start(self, bench: Workbench, with_spikes: bool) -> None:
        try:
            results = bench.results()
        except ValueError as error:
            self.notice.fail(error)
            return
        self.runner.start(
            lambda _: _Found(
                results, results.synchrony(), results.spikes() if with_spikes else None
            ),
            self._arrived,
        )

    def _arrived(self, found: _Found) -> None:
        self.found = found
        finding = found.synchrony.finding
        summary = f"{finding[0].upper()}{finding[1:]}."
        notes = found.synchrony.notes
        if found.spikes is not None:
            summary += " Spike rates are relative, and not spikes a second."
            notes += found.spikes.notes
        self.notice.say(summary, map(self.notice.wording, notes))
        self._draw()

    def _draw(self) -> None:
        found = self.found
        palette = self._view.plot.colours
        focus = self._view.focus
        name = None if focus is None else focus.name
        kept = set() if found is None else set(found.results.denoised.names)
        self._rows = [entry.name for entry in self._view.entries if entry.name in kept]
        single = self.shown.value == OWN_SPIKES
        drawn = (id(found), palette, self._rows, self.shown.value, single and name)
        if found is None or drawn != self._drawn:
            self._drawn = drawn
            timed = found is None or found.results.denoised.time is not None
            self.plot.start(palette, "s" if timed else "frames", "rate" if single else "cell")
            self.plot.panel.invertY(not single)
            if found is not None and self._rows:
                self._draw_found(found, name, palette)
        self._current.setVisible(name in self._rows and not single)
        if name in self._rows:
            self._current.setValue(self._rows.index(name) + 1)
        self._follow_traces()

    def _draw_found(self, found: _Found, name: str | None, palette: Palette) -> None:
        panel = self.plot.panel
        traces = found.spikes or found.results.denoised
        time = sample_times(traces)
        count = len(self._rows)
        panel.getAxis("left").setTickSpacing()
        if self.shown.value == OWN_SPIKES:
            if name in self._rows:
                add_curve(panel, time, traces.values[traces.names.index(name)], pen=palette.text)
            panel.enableAutoRange(y=True)
        else:
            if self.shown.value == EVENTS:
                events = found.results.events
                rows = events["roi"].map({name: n for n, name in enumerate(self._rows, 1)})
                ends = rows.to_numpy(float)[:, None] + [-0.4, 0.4]
                onsets = time[events["onset_frame"]].repeat(2)
                ticks = pg.PlotCurveItem(onsets, ends.ravel(), connect="pairs", pen=palette.text)
                panel.addItem(ticks)
            else:
                panel.addItem(_heat_map(traces, self._rows))
            self._current.setPen(veiled(palette.warning, 0.6))
            panel.addItem(self._current)
            panel.setYRange(0.5 - 0.08 * count, count + 0.5, padding=0)
            if count < 10:
                panel.getAxis("left").setTickSpacing(1, 1)
            onsets = time[spontaneous(found.synchrony.bursts)["onset_frame"]]
            look = {"symbol": "t", "symbolSize": 8, "symbolPen": None, "symbolBrush": palette.error}
            panel.plot(onsets, np.full(len(onsets), 0.5 - 0.04 * count), pen=None, **look)

    def _clicked(self, click: Any) -> None:
        place = round(self.plot.panel.vb.mapSceneToView(click.scenePos()).y()) - 1
        if self.shown.value != OWN_SPIKES and 0 <= place < len(self._rows):
            self._view.select_names([self._rows[place]], self._rows[place])

    def _follow_traces(self, *_: object) -> None:
        view = self._view
        if view.entries and self.isVisibleTo(self.parentWidget()):
            self.plot.panel.vb.setXRange(*view.plot.main.vb.viewRange()[0], padding=0)
            margin = BAR_WIDTH + view.width() - view.plot.width() - 4
            self.plot.ci.layout.setColumnFixedWidth(1, margin)


def _heat_map(traces: Traces, names: list[str]) -> Any:
    """Each cell above its own resting level, on one scale and an even grid of time."""
    time = np.maximum.accumulate(sample_times(traces))
    step = 1 / (traces.rate or 1)
    span = time[-1] - time[0] + step
    count = min(round(span / step), _COLUMNS)
    columns = ((time - time[0] + step / 2) / span * count).astype(int)
    filled, starts = np.unique(columns, return_index=True)
    rows = {name: row for row, name in enumerate(traces.names)}
    rows_in_order = [rows[name] for name in names]
    peaks = np.fmax.reduceat(traces.values, starts, axis=1)[rows_in_order]
    image = np.full((len(names), count), np.nan)
    image[:, filled] = peaks - row_quantile(peaks, 0.1)[:, None]
    known = image[np.isfinite(image)]
    top = float(np.quantile(known, 0.995)) if known.size else 0.0
    item = pg.ImageItem(image, axisOrder="row-major", levels=(0, top or 1), autoDownsample=True)
    item.setColorMap(pg.colormap.get("magma"))
    item.setRect(time[0] - step / 2, 0.5, span, len(names))
    return item
