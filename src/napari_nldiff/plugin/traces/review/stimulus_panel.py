"""The tab "Stimuli": how the current cell responds."""

from html import escape

import numpy as np
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QVBoxLayout, QWidget

from ....calcium.responses.conditions import conditions_of
from ....calcium.responses.significance import known_mean
from ....calcium.responses.trials import Trials, cut_trials
from ....model.traces import select_rows
from ....plots.stacking import shortened
from ...qt.colours import Palette
from ...qt.notice import Notice
from ...qt.plots import SmallPlot, pg, stimulus_colour, veiled
from ..widget.notes import ControlWording
from ..widget.outcome import Entry
from ..widget.view import TraceView, value_unit
from ..workbench import Workbench
from .responders import Responders

_MOST_NAMED = 8
_LONGEST_LABEL = 18


class StimulusPanel(QWidget):
    def __init__(self, view: TraceView, responders: Responders) -> None:
        super().__init__()
        self.responders = responders
        self._view = view
        self.trials: Trials | None = None
        self.seconds: dict[str, float] = {}  # Those of a trial "before" and "after" the onset.
        self.plot = SmallPlot()
        self.notice = Notice(view.plot.colours, lines=2)
        self.notice.wording = ControlWording()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(responders)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.notice)

    def show_work(self, bench: Workbench, palette: Palette) -> None:
        focus = self._view.focus
        stimuli = bench.stimuli
        self.trials = None
        self.notice.set_palette(palette)
        self.plot.start(palette, "s", "")
        self.plot.ci.setOpacity(0)
        if stimuli is None or focus is None:
            self.notice.say("" if stimuli else "Open the step Stimuli, and type or drag them.")
            return
        try:
            trace = select_rows(focus.analysis.denoised, [focus.row])
            given = bench.settings
            conditions = conditions_of(trace, stimuli, given.get("before"), given.get("after"))[0]
            window = max(one.before for one in conditions), max(one.after for one in conditions)
            self.trials = cut_trials(trace, stimuli, *window)
        except ValueError as error:
            self.notice.fail(error)
            return
        self.seconds = dict(zip(("before", "after"), window, strict=True))
        self._draw(self.trials, focus, palette)
        whole = int(self.trials.complete.sum())
        self.plot.ci.setOpacity(1 if np.isfinite(self.trials.values).any() else 0)
        shown = {0: "no whole trial", 1: "1 whole trial"}.get(
            whole, f"mean ± SD of {whole} whole trials"
        )
        summary = f"{focus.name}: {shown}. {self.responders.verdict(focus.name)}"
        self.notice.say(summary.strip(), [*self.responders.notes, *self.trials.notes])

    def _draw(self, trials: Trials, focus: Entry, palette: Palette) -> None:
        panel = self.plot.panel
        names = {}
        panel.setLabel("left", value_unit(focus))
        panel.addLine(x=0, pen=pg.mkPen(palette.faint(0.5), style=Qt.PenStyle.DashLine))
        for number, kind in enumerate(trials.stimuli.kinds):
            (mean,), (spread,), (count,) = trials.average(kind)
            colour = palette.legible(stimulus_colour(number))
            if number < _MOST_NAMED:
                names[f"{escape(shortened(kind, _LONGEST_LABEL))} ({count or 'part'})"] = colour
            if np.isfinite(spread).all():
                edges = (pg.PlotCurveItem(trials.time, mean + side * spread) for side in (-1, 1))
                panel.addItem(pg.FillBetweenItem(*edges, brush=veiled(colour, 0.22)))
            if not count:
                # A drug that stays until the recording ends has no whole trial, yet a response.
                mean = known_mean(trials.values[0, np.array(trials.stimuli.labels) == kind], axis=0)
            if np.isfinite(mean).any():
                panel.plot(trials.time, mean, pen=pg.mkPen(colour, width=2), connect="finite")
        self.plot.name_colours(names)
