"""The tab "Stimuli": where the onsets come from, and how the current cell responds."""

from collections.abc import Callable
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QLabel, QVBoxLayout, QWidget

from ....calcium.responses.responders import response_window
from ....calcium.responses.significance import known_mean
from ....calcium.responses.trials import Trials, checked_clock, cut_trials
from ....model.stimuli import COUNT, DURATION, EVERY, FIRST, Stimuli
from ....model.traces import Traces, select_rows
from ....plots.stacking import shortened
from ...layers.source import stored_traces
from ...qt.colours import Palette
from ...qt.controls import Choice, Field, button, read_field, row, tooltip
from ...qt.notice import Notice
from ...qt.plots import SmallPlot, pg, stimulus_colour, veiled
from ..widget.notes import ControlWording
from ..widget.outcome import Entry
from ..widget.view import TraceView, value_unit
from ..workbench import Workbench
from .responders import Responders

SERIES = "series"
TABLE = "table"
TRIGGER = "trigger"

_ORIGINS = {SERIES: "a regular series", TABLE: "a table", TRIGGER: "a trigger trace"}
_TABLES = "Table (*.csv *.tsv *.txt *.xlsx)"
_MOST_TRIGGERS = 64
_MOST_NAMED = 8
_LONGEST_LABEL = 18

# Calls its argument with the workbench, and reports what goes wrong.
Doing = Callable[[Callable[[Workbench], object]], None]


class StimulusPanel(QWidget):
    """`before` and `after` are the controls of those settings."""

    def __init__(
        self, do: Doing, view: TraceView, responders: Responders, before: Field, after: Field
    ) -> None:
        super().__init__()
        self.responders = responders
        self._view = view
        self._window_fields = (before, after)
        self.trials: Trials | None = None
        self.onsets_from = Choice("Where the onsets come from.")
        self.onsets_from.offer(_ORIGINS)
        self.first, self.every, self.count, self.duration = map(
            Field, (FIRST, EVERY, COUNT, DURATION)
        )
        self.every.native.setPlaceholderText("")
        self.count.native.setPlaceholderText("all")
        self.trigger = Choice("A trace that switches between two levels. Open its file first.")
        self.labels = LineEdit(tooltip=tooltip("Labels with commas between. They repeat in turn."))
        self.labels.native.setPlaceholderText("labels: A, B")
        self.set_button = button("Set", "Use these stimuli.", lambda: do(self._set))
        self.clear_button = button(
            "Clear",
            "Forget the stimuli.",
            lambda: do(lambda bench: setattr(bench, "stimuli", None)),
        )
        self.plot = SmallPlot()
        self.notice = Notice(view.plot.colours)
        self.notice.wording = ControlWording()
        self._lay_out(before, after)
        self.onsets_from.changed.connect(self._show_origin)
        self._show_origin()

    def show_work(self, bench: Workbench, palette: Palette) -> None:
        self._offer_triggers(bench)
        focus = self._view.focus
        stimuli = bench.stimuli
        self.trials = None
        self.clear_button.setEnabled(stimuli is not None)
        self.notice.set_palette(palette)
        self.plot.start(palette, "time from onset (s)", "")
        self.plot.ci.setOpacity(0)
        if stimuli is None or focus is None:
            self.notice.say("Set the onsets to see how each cell responds." * (stimuli is None))
            return
        try:
            trace = select_rows(focus.analysis.denoised, [focus.row])
            time, rate = checked_clock(trace)
            longest = min(stimuli.durations.max(), time[-1] - time[0])
            given = bench.settings
            window = response_window(rate, longest, given.get("before"), given.get("after"))
            self.trials = cut_trials(trace, stimuli, *window)
        except ValueError as error:
            self.notice.fail(error)
            return
        for field, seconds in zip(self._window_fields, window, strict=True):
            field.native.setPlaceholderText(f"{seconds:.4g}" if seconds < 10 else f"{seconds:.0f}")
        self._draw(self.trials, focus, palette)
        whole = int(self.trials.complete.sum())
        self.plot.ci.setOpacity(1 if np.isfinite(self.trials.values).any() else 0)
        shown = {0: "no whole trial", 1: "1 whole trial"}.get(
            whole, f"mean ± SD of {whole} whole trials"
        )
        summary = f"{focus.name}: {shown}. {self.responders.verdict(focus.name)}"
        self.notice.say(summary.strip(), [*self.responders.notes, *self.trials.notes])

    def _lay_out(self, before: Field, after: Field) -> None:
        for field in (before, after, self.first, self.every, self.count, self.duration):
            field.native.setFixedWidth(46)
        self._series = row(
            *(QLabel("first"), self.first, QLabel("every"), self.every),
            *(QLabel("lasting"), self.duration, QLabel("s, count"), self.count),
            stretch=None,
        )
        self._details = row(self._series, self.trigger, self.labels, stretch=2)
        window = (QLabel("  Trial: −"), before, QLabel("to +"), after, QLabel("s"))  # noqa: RUF001
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        buttons = (self.set_button, self.clear_button)
        layout.addWidget(row(QLabel("From"), self.onsets_from, *buttons, *window, stretch=1))
        layout.addWidget(self._details)
        layout.addWidget(self.responders)
        layout.addWidget(self.plot, 1)
        layout.addWidget(self.notice)

    def _show_origin(self) -> None:
        origin = self.onsets_from.value
        self._series.setVisible(origin == SERIES)
        self.trigger.native.setVisible(origin == TRIGGER)
        self.trigger.native.setMinimumWidth(260)
        self._details.setVisible(origin != TABLE)
        self.set_button.setText("Open…" if origin == TABLE else "Set")

    def _offer_triggers(self, bench: Workbench) -> None:
        """Each is known by a text, which Qt hands back unchanged."""
        self._triggers: dict[str, tuple[Any, int]] = {}
        for layer in bench.viewer.layers:
            if (traces := stored_traces(layer)) is not None:
                for index, name in enumerate(traces.names[:_MOST_TRIGGERS]):
                    self._triggers[f"{layer.name}: {name}"] = (layer.name, index)
        self.trigger.offer({text: text for text in [*self._triggers, "the current ROI"]})

    def _set(self, bench: Workbench) -> None:
        labels = [label.strip() for label in self.labels.value.split(",") if label.strip()]
        if self.onsets_from.value == TABLE:
            if chosen := QFileDialog.getOpenFileName(self, "Open stimuli", "", _TABLES)[0]:
                bench.load_stimuli(chosen)
        elif (clock := bench.clock()).time is None:
            raise ValueError("stimuli are timed in seconds, so enter the rate first")
        elif self.onsets_from.value == TRIGGER:
            bench.stimuli = Stimuli.from_trigger(self._trigger(bench, clock), labels=labels)
        else:
            first = FIRST.check(self.first.value)
            every = read_field(EVERY, self.every)
            if every is None:
                raise ValueError("enter the seconds from one onset to the next, as every")
            count = read_field(COUNT, self.count) or max(
                1, int((clock.time[-1] - first) / every) + 1
            )
            duration = DURATION.check(self.duration.value)
            bench.stimuli = Stimuli.regular(first, every, count, duration=duration, labels=labels)

    def _trigger(self, bench: Workbench, clock: Traces) -> Traces:
        """One with no clock of its own has the recording's, if it has a sample for each frame."""
        if (found := self._triggers.get(self.trigger.value)) is not None:
            traces = stored_traces(bench.viewer.layers[found[0]])
            index = found[1]
        elif (focus := self._view.focus) is not None:
            traces = focus.analysis.measured
            index = focus.row
        else:
            traces = None
        if traces is None:
            raise ValueError("there is no trace to take the trigger from")
        trigger = select_rows(traces, [index])
        if trigger.time is None and trigger.values.shape[1] == clock.values.shape[1]:
            return replace(trigger, time=clock.time, rate=clock.rate)
        return trigger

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
