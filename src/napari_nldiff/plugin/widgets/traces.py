"""The "Calcium traces" widget."""

from functools import partial
from typing import Any

import numpy as np
from qtpy.QtCore import QSize, QTimer
from qtpy.QtWidgets import QBoxLayout, QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ...calcium.summary import summary_images
from ...model.movie import Movie
from ..geometry import slider_position, stated_axes
from ..rois import is_unaligned
from ..trace_job import Entry, NotReady, Outcome, TraceEngine, TraceJob, fits_in_memory
from ..trace_layers import add_roi_layer, line_up, show_summaries, show_traces, summary_source
from .colours import Palette
from .controls import button, describe, row
from .dock import DockWidget
from .roi_link import PLACEMENT_EVENTS, RoiLink
from .subscriptions import Subscriptions, on_destroyed
from .trace_export import ExportButton
from .trace_settings import Inputs, TraceSettings
from .trace_view import TraceView

_NO_RATE = "The frame rate is unknown. Enter it to get seconds and a running baseline."
_UPDATE_DELAY_MS = 15


class CalciumTracesWidget(DockWidget):
    """Traces of a movie's ROIs, kept up to date as the layers and the controls change."""

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.outcome: Outcome | None = None
        self._inputs: Inputs | None = None
        self._engine = TraceEngine()
        self._only_rois_changed = False
        self._asked = False
        self._source_events = Subscriptions()
        on_destroyed(self, self._source_events.clear)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_UPDATE_DELAY_MS)
        self._timer.timeout.connect(self._update)
        self.summary_runner = self.add_runner()
        self._rois, self._background = RoiLink(self.viewer, self), RoiLink(self.viewer, self)
        self._make_controls()
        self._lay_out()
        self._connect()
        self.attach()
        for choice in (self.settings.source, self.settings.rois):
            choice.prefer(self.viewer.layers.selection.active)

    @property
    def idle(self) -> bool:
        return not (self.busy or self._timer.isActive())

    def run(self) -> None:
        # Everything is read afresh, in case the pixels were changed behind napari's back.
        self._engine, self._asked, self._only_rois_changed = TraceEngine(), True, False
        self._update()

    def attach(self) -> None:
        self._subscriptions.add(self.viewer.dims.events.point, self._move_cursor)
        super().attach()
        self._source_changed()

    def detach(self) -> None:
        super().detach()
        self._timer.stop()
        self._source_events.clear()
        self._engine = TraceEngine()
        for link in (self._rois, self._background):
            link.follow(None)

    def refresh_layers(self, *_: object) -> None:
        self.settings.refresh(self.viewer.layers)

    def apply_theme(self, *_: object) -> None:
        super().apply_theme()
        self.view.plot.set_palette(Palette.of(self.viewer))
        self.view.redraw()

    def sizeHint(self) -> QSize:
        return QSize(560, 600)

    def resizeEvent(self, event: Any) -> None:
        """Docked at the bottom, the controls go beside the plot."""
        wide = self.width() > max(900, 1.8 * self.height())
        directions = QBoxLayout.Direction
        self._layout.setDirection(directions.LeftToRight if wide else directions.TopToBottom)
        super().resizeEvent(event)

    def _make_controls(self) -> None:
        self.roi_button = button(
            "New ROI layer", "Add a Shapes layer that shows on every frame.", self._add_roi_layer
        )
        self.summary_button = button(
            "Summary images",
            "Add the mean, maximum and local-correlation images, to draw ROIs on.",
            self._add_summaries,
        )
        self.line_up_button = button(
            "Line up the ROIs with the movie",
            "Give the ROI layer the movie's scale and position.",
            self._line_up,
        )
        self.layers_button = button(
            "Add as layers",
            "Add the denoised traces, R and g below the movie, as images of ROI by time.",
            self._add_layers,
        )
        self.export_button = ExportButton(self, self._parameter_options)
        self.settings = TraceSettings(self.summary_button, self.roi_button)
        self.view = TraceView(Palette.of(self.viewer), self._rois.colour)

    def _lay_out(self) -> None:
        controls = QWidget()
        column = QVBoxLayout(controls)
        column.setContentsMargins(0, 0, 0, 0)
        column.setSpacing(3)
        actions = row(self.run_button, self.layers_button, self.export_button, stretch=None)
        for widget in (self.settings, actions, self.progress, self.notice, self.line_up_button):
            column.addWidget(widget)
        column.addStretch()
        self._layout = QBoxLayout(QBoxLayout.Direction.TopToBottom, self)
        self._layout.setContentsMargins(6, 4, 6, 2)
        self._layout.addWidget(controls)
        self._layout.addWidget(self.view, 1)

    def _connect(self) -> None:
        self.settings.source_changed.connect(self._source_changed)
        self.settings.layers_changed.connect(self._layers_changed)
        self.settings.options_changed.connect(self._schedule)
        self._rois.edited.connect(self._rois_edited)
        self._rois.recoloured.connect(self.view.redraw)
        self._rois.selection_changed.connect(self._select_in_plot)
        self._background.edited.connect(self._schedule)
        self.view.selected_here.connect(self._select_in_viewer)
        self.view.plot.cursor_dragged.connect(self._move_slider)
        self.runner.failed.disconnect(self.notice.fail)
        self.runner.failed.connect(self._failed)

    def _source_changed(self) -> None:
        self._source_events.clear()
        if (source := self.settings.source.value) is not None:
            self._source_events.add(source.events.data, self._pixels_changed)
            for name in PLACEMENT_EVENTS:
                self._source_events.add(source.events[name], self._schedule)
        self._engine, self._asked = TraceEngine(), False
        self.summary_runner.cancel()
        for needs_movie in (self.roi_button, self.summary_button):
            needs_movie.setEnabled(source is not None)
        self._layers_changed()

    def _pixels_changed(self, *_: object) -> None:
        self._engine = TraceEngine()
        self._schedule()

    def _layers_changed(self) -> None:
        is_movie = self.settings.is_movie
        self._rois.follow(self.settings.rois.value if is_movie else None)
        self._background.follow(self.settings.background.value if is_movie else None)
        self.view.show_entries([])
        self._schedule()

    def _schedule(self, *_: object) -> None:
        self._only_rois_changed = False
        self._rois_edited()

    def _rois_edited(self) -> None:
        # What is shown is out of date from here on, and must not be exported.
        self.runner.cancel()
        self._set_outcome(None, None)
        self._timer.start()

    def _update(self) -> None:
        self._timer.stop()
        self.settings.show_rate()
        self.line_up_button.setVisible(bool(self._unaligned()))
        try:
            inputs = self.settings.inputs()
            job = self.settings.job(inputs)
        except Exception as error:
            self._failed(error)
            return
        if isinstance(job.source, Movie) and not (self._asked or fits_in_memory(job.source.data)):
            self.notice.say("This movie is too large to hold in memory. Press Run to read it.")
        elif self._only_rois_changed:
            work = partial(self._engine.glimpse, job, self.view.entries)
            self.runner.start(work, partial(self._show_glimpse, inputs, job))
        else:
            self._show_glimpse(inputs, job, None)

    def _show_glimpse(self, inputs: Inputs, job: TraceJob, entries: list[Entry] | None) -> None:
        if entries is not None:
            self._show_entries(entries)
        if not self.view.entries:
            self.notice.say("Working…")
        self.runner.start(partial(self._engine.run, job), partial(self._show_outcome, inputs))

    def _show_outcome(self, inputs: Inputs, outcome: Outcome) -> None:
        self._set_outcome(outcome, inputs)
        self._only_rois_changed = True
        self._show_entries(outcome.entries)
        analysis = outcome.analysis
        noise = np.ravel(analysis.result.noise)
        usual = float(np.median(noise[np.isfinite(noise)])) if np.isfinite(noise).any() else np.nan
        notes = [note for note in analysis.denoised.notes if "rate is unknown" not in note]
        self.notice.say(
            f"{_count(len(outcome.entries), 'trace')}, {_count(len(analysis.events), 'event')}. "
            f"Noise level {describe(usual)}{' (median)' * (len(noise) > 1)}.",
            [*[_NO_RATE] * (analysis.raw.rate is None), *self.settings.doubts(inputs), *notes],
        )
        self.settings.denoising.show_chosen(analysis.result.chosen)

    def _show_entries(self, entries: list[Entry]) -> None:
        if self._rois.layer is not None:
            self.view.selection = self._rois.selected()
        self.view.show_entries(entries)
        self._move_cursor()

    def _failed(self, error: Exception) -> None:
        self._set_outcome(None, None)
        self.view.show_entries([])
        self._move_cursor()
        if isinstance(error, NotReady):
            self.notice.say(str(error))
        else:
            self.notice.fail(error)

    def _set_outcome(self, outcome: Outcome | None, inputs: Inputs | None) -> None:
        self.outcome, self._inputs = outcome, inputs
        self.layers_button.setEnabled(outcome is not None)
        self.export_button.offer(outcome, inputs)

    def _select_in_plot(self) -> None:
        self.view.select(self._rois.selected())

    def _select_in_viewer(self) -> None:
        with signals_blocked(self._rois):
            self._rois.select(self.view.selection, self.view.current.value)

    def _time_axis(self) -> int | None:
        axes = self.settings.axes.value
        return axes.index("T") if axes and self.view.entries else None

    def _move_cursor(self, *_: object) -> None:
        if (
            axis := self._time_axis()
        ) is None or self.settings.source.value not in self.viewer.layers:
            self.view.plot.set_cursor(None)
            return
        time, frame = self.view.time, slider_position(self.viewer, self.settings.source.value)[axis]
        self.view.plot.set_cursor(float(time[min(frame, len(time) - 1)]))

    def _move_slider(self, time: float) -> None:
        if (axis := self._time_axis()) is not None:
            movie = self.settings.source.value
            position = slider_position(self.viewer, movie)
            position[axis] = int(np.abs(self.view.time - time).argmin())
            self.viewer.dims.set_point(axis - movie.ndim, movie.data_to_world(position)[axis])

    def _add_roi_layer(self) -> None:
        with self.reporting():
            layer = add_roi_layer(self.viewer, self.settings.source.value, self.settings.axes.value)
            self.settings.rois.prefer(layer)

    def _add_summaries(self) -> None:
        with self.reporting():
            settings, movie = self.settings, self.settings.source.value
            data = summary_source(self.viewer, movie, settings.axes.value, settings.channel.value)
            self.summary_runner.start(
                partial(summary_images, data), partial(self._show_summaries, movie)
            )

    def _show_summaries(self, movie: Any, images: Any) -> None:
        show_summaries(self.viewer, movie, images)
        self.notice.say(
            "The mean image now covers the movie. The maximum and local correlation are hidden "
            "in the layer list.",
            self.notice.warnings,
        )

    def _unaligned(self) -> list[Any]:
        movie, layers = self.settings.source.value, (self._rois.layer, self._background.layer)
        if movie is None:
            return []
        return [layer for layer in layers if layer is not None and is_unaligned(layer, movie)]

    def _line_up(self) -> None:
        with self.reporting():
            for layer in self._unaligned():
                line_up(layer, self.settings.source.value)

    def _add_layers(self) -> None:
        if self.outcome is not None and self._inputs is not None:
            with self.reporting():
                show_traces(self.viewer, self._inputs.source, self.outcome.analysis)

    def _parameter_options(self) -> dict[str, Any]:
        settings, options = self.settings, self.settings.options()
        if settings.channel.count() > 1:
            options["channel"] = settings.channel.value
        if settings.axes.value and settings.axes.value != stated_axes(settings.source.value):
            options["axes"] = settings.axes.value
        return options


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
