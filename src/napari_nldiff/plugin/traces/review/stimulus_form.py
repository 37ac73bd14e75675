"""The step "Stimuli": a table to type them into, and other ways to fill it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from magicgui.widgets import LineEdit
from qtpy.QtWidgets import (
    QFileDialog,
    QHeaderView,
    QTableWidget,
    QTableWidgetItem,
    QVBoxLayout,
    QWidget,
)
from superqt.utils import signals_blocked

from ....analysis.sharing import own_copy
from ....io.tables.stimuli import read_stimuli
from ....model.stimuli import COUNT, DURATION, EVERY, FIRST, UNLABELLED, Stimuli
from ....model.traces import Traces, sample_times, select_rows
from ...layers.source import stored_traces
from ...qt.controls import Choice, Field, Form, button, read_field, row, tooltip
from ...qt.signals import Signal
from ..widget.view import TraceView
from ..workbench import Workbench

SERIES = "series"
TABLE = "table"
TRIGGER = "trigger"

_ORIGINS = {SERIES: "a regular series", TABLE: "a file", TRIGGER: "a trigger trace"}
_TABLES = "Table (*.csv *.tsv *.txt *.xlsx)"
_HEADINGS = ("onset (s)", "lasts (s)", "label")
_MOST_TRIGGERS = 64
_MOST_LISTED = 500
_ROW_HEIGHT = 20

# Calls its argument with the workbench, and reports what goes wrong.
Doing = Callable[[Callable[[Workbench], object]], None]


class StimulusForm(QWidget):
    """Each change is an edit that can be undone. `start_marking` turns the plot's tool on."""

    applied = Signal()

    def __init__(self, do: Doing, view: TraceView, start_marking: Callable[[], None]) -> None:
        super().__init__()
        self._do = do
        self._view = view
        self._listed: Stimuli | None = None
        self._triggers: dict[str, tuple[str, int]] = {}
        self.table: Any = QTableWidget(1, len(_HEADINGS))
        self.table.setToolTip(
            tooltip("Type into the last row to add one. Empty an onset to remove it.")
        )
        self.mark_button = button("Drag on the plot", "Mark each with the mouse.", start_marking)
        self.clear_button = button(
            "Clear", "Forget the stimuli.", partial(do, partial(self._use, None))
        )
        self.onsets_from = Choice("Where the onsets come from.", "onsets_from")
        self.onsets_from.offer(_ORIGINS)
        self._series = [Field(parameter) for parameter in (FIRST, DURATION, EVERY, COUNT)]
        self.first, self.duration, self.every, self.count = self._series
        self.every.native.setPlaceholderText("only once")
        self.count.native.setPlaceholderText("to the end")
        self.trigger = Choice(
            "A trace that switches between two levels. Open its file first.", "trigger"
        )
        help_text = "Labels with commas between. They repeat in turn."
        self.labels = LineEdit(name="labels", tooltip=tooltip(help_text))
        self.labels.native.setPlaceholderText("A, B")
        self.form = Form([self.onsets_from, *self._series, self.trigger, self.labels])
        self.onsets_from.label = "or fill it from"
        self.set_button = button("Set", "Replace the stimuli with these.", partial(do, self._set))
        self._lay_out()
        self.onsets_from.changed.connect(self._show_origin)
        self.table.cellChanged.connect(self._typed)
        self._show_origin()

    def show_work(self, bench: Workbench | None) -> None:
        stimuli = None if bench is None else bench.stimuli
        self.clear_button.setEnabled(stimuli is not None)
        if bench is not None:
            self._offer_triggers(bench)
        if stimuli is self._listed:
            return
        self._listed = stimuli
        rows = _rows(stimuli)[:_MOST_LISTED]
        with signals_blocked(self.table):
            self.table.setRowCount(len(rows) + 1)
            for index, (onset, duration, label) in enumerate(rows):
                for place, text in enumerate((f"{onset:.10g}", f"{duration:.10g}", label)):
                    self._write(index, place, text)
            for place in range(len(_HEADINGS)):
                self._write(len(rows), place, "")

    def add(self, start: float, stop: float, bench: Workbench) -> None:
        """One more, labelled as the last, and to no more digits than a mouse can mean."""
        clock = _clock(bench)
        digits = max(0, int(np.ceil(np.log10(clock.rate or 1))))
        start, stop = (round(time, digits) for time in (start, stop))
        rows = _rows(bench.stimuli)
        label = rows[-1][2] if rows else UNLABELLED
        self._use(_stimuli(sorted([*rows, (start, round(stop - start, digits), label)])), bench)

    def _lay_out(self) -> None:
        table = self.table
        table.setHorizontalHeaderLabels(_HEADINGS)
        table.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.Stretch)
        table.verticalHeader().hide()
        table.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        table.setFixedHeight(5 * _ROW_HEIGHT + 8)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        buttons = row(self.mark_button, self.clear_button)
        for part in (table, buttons, self.form.native, self.set_button):
            layout.addWidget(part)

    def _write(self, index: int, place: int, text: str) -> None:
        """In the item that is there, since Qt may still be reporting its edit."""
        if (item := self.table.item(index, place)) is None:
            self.table.setItem(index, place, QTableWidgetItem(text))
        else:
            item.setText(text)

    def _show_origin(self) -> None:
        origin = self.onsets_from.value
        for control in self._series:
            control.visible = origin == SERIES
        self.trigger.visible = origin == TRIGGER
        self.labels.visible = origin != TABLE
        self.set_button.setText("Open…" if origin == TABLE else "Set")

    def _use(self, stimuli: Stimuli | None, bench: Workbench) -> None:
        analysis = bench.analysis
        analysis._keep(analysis._state.edited(stimuli=own_copy(stimuli)))
        if stimuli is not None:
            self.applied.emit()

    def _typed(self, index: int, _: int) -> None:
        items = (self.table.item(index, place) for place in range(len(_HEADINGS)))
        onset, duration, label = ("" if item is None else item.text().strip() for item in items)

        def change(bench: Workbench) -> None:
            _clock(bench)
            rows = _rows(bench.stimuli)
            place = len(rows) if index == self.table.rowCount() - 1 else index
            if onset:
                seconds = _seconds(onset, "an onset"), _seconds(duration or "0", "a duration")
                rows[place : place + 1] = [(*seconds, label or UNLABELLED)]
            elif place == len(rows):
                return  # The onset of a new one is yet to be typed.
            else:
                del rows[place]
            self._use(_stimuli(rows), bench)

        self._do(change)

    def _offer_triggers(self, bench: Workbench) -> None:
        """Each is known by a text, which Qt hands back unchanged."""
        self._triggers = {}
        for layer in bench.viewer.layers:
            if (traces := stored_traces(layer)) is not None:
                for index, name in enumerate(traces.names[:_MOST_TRIGGERS]):
                    self._triggers[f"{layer.name}: {name}"] = (layer.name, index)
        self.trigger.offer({text: text for text in [*self._triggers, "the current ROI"]})

    def _set(self, bench: Workbench) -> None:
        labels = [label.strip() for label in self.labels.value.split(",") if label.strip()]
        if self.onsets_from.value == TABLE:
            if chosen := QFileDialog.getOpenFileName(self, "Open stimuli", "", _TABLES)[0]:
                self._use(read_stimuli(chosen, bench.clock().time), bench)
            return
        clock = _clock(bench)
        if self.onsets_from.value == TRIGGER:
            self._use(Stimuli.from_trigger(self._trigger(bench, clock), labels=labels), bench)
            return
        first = FIRST.check(self.first.value)
        every, count = read_field(EVERY, self.every), read_field(COUNT, self.count)
        if every is None and (count or 1) > 1:
            raise ValueError('enter the seconds from one onset to the next, as "every"')
        if count is None:
            count = (
                1 if every is None else max(1, int((sample_times(clock)[-1] - first) / every) + 1)
            )
        duration = DURATION.check(self.duration.value)
        self._use(
            Stimuli.regular(first, every or 1, count, duration=duration, labels=labels), bench
        )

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


def _clock(bench: Workbench) -> Traces:
    if (clock := bench.clock()).time is None:
        raise ValueError("stimuli are timed in seconds, so enter the rate first")
    return clock


def _rows(stimuli: Stimuli | None) -> list[tuple[float, float, str]]:
    if stimuli is None:
        return []
    return list(
        zip(stimuli.onsets.tolist(), stimuli.durations.tolist(), stimuli.labels, strict=True)
    )


def _stimuli(rows: list[tuple[float, float, str]]) -> Stimuli | None:
    return Stimuli(*zip(*rows, strict=True)) if rows else None


def _seconds(text: str, what: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"{what} must be a number of seconds, not {text!r}") from None
