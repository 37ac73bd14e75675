"""The "Calcium traces" widget."""

import time
from contextlib import nullcontext
from functools import partial
from threading import Thread
from typing import Any

from napari.layers import Image, Labels
from qtpy.QtCore import QCoreApplication, QEvent, QSize, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QVBoxLayout

from ...._core.arrays import is_lazy
from ....analysis.chain import Chain, Progress
from ....analysis.computed import Computed, compute
from ....analysis.warm_up import OF_AN_ANALYSIS, compile_in_background
from ...layers.geometry import levels, move_slider, slider_position
from ...layers.rois import is_unaligned
from ...layers.source import stored_traces
from ...layers.subscriptions import Subscriptions, on_destroyed
from ...qt.colours import Palette
from ...qt.controls import WheelGuard, button, row
from ...qt.dock import DockWidget, controls_of
from ...qt.wide_dock import WideDock
from ..layers import line_up, warm_up_shapes
from ..link import is_source, last_touched, latest_source, link_of
from ..review.image_clicks import ImageClicks
from ..review.pointer import Pointer
from ..review.tabs import Review
from ..workbench import NotReady, Workbench, reporting
from .analysis_buttons import AnalysisButtons
from .export import ExportButton
from .movie_steps import MovieSteps
from .notes import ControlWording, chosen_values, notes, statuses, summary
from .outcome import Entry, Outcome, glimpse, is_slow
from .settings import TraceSettings
from .time_link import TimeLink
from .view import TraceView

_NO_SOURCE = "Open a movie or a trace file, or use File > Open Sample."
_UPDATE_DELAY_MS = 15
_GLIMPSE_S = 0.1  # The window waits this long for an edited ROI's trace.
_DRAWING_S = 0.1  # It then gets this long to draw, before all cells are analysed again.
_UPDATE_NOW = QEvent.Type(QEvent.registerEventType())


class CalciumTracesWidget(DockWidget):
    """The steps of an analysis, with a second dock for its cells and traces.

    All that the user sets and decides is held by `bench`, a `Workbench`, and only shown here.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.bench: Workbench | None = None
        compile_in_background(OF_AN_ANALYSIS)
        Thread(target=warm_up_shapes, daemon=True).start()
        self.notice.wording = ControlWording()
        self._outcome: Outcome | None = None
        self._working_on: object = None  # The version of the analysis that is being worked out.
        self._remarks: list[str] = []
        self._asked = False
        self._is_selecting = False
        self._sheet: Any = None
        self._opened_layer: Any = None
        self._link_events = Subscriptions()
        self._sheet_events = Subscriptions()
        for subscriptions in (self._link_events, self._sheet_events):
            on_destroyed(self, subscriptions.clear)
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.setInterval(_UPDATE_DELAY_MS)
        self._timer.timeout.connect(self._update)
        self._make_controls()
        self._lay_out()
        self._connect()
        self.attach()

    @property
    def idle(self) -> bool:
        return not (self.busy or self.review.busy or self._timer.isActive())

    @property
    def outcome(self) -> Outcome | None:
        """What is shown, before curation; None while that is out of date."""
        ready = None if self.bench is None else self.bench.analysis._ready
        return self._outcome if self._outcome and self._outcome.analysis is ready else None

    @property
    def controls(self) -> dict[str, Any]:
        review = self.review
        others = (review.cells, review.stimulus_form, review.activity, self.view.diffusion)
        return self.settings.controls | controls_of(*others)

    def run(self) -> None:
        # Everything is read afresh, in case the pixels were changed behind napari's back.
        if self.bench is not None and not is_lazy(levels(self.bench.source)[0]):
            self.bench.forget()
        self._asked = True
        self._update()

    def attach(self) -> None:
        self._subscriptions.add(self.viewer.dims.events.point, self._time.move_cursor)
        self._subscriptions.add(self.viewer.layers.events.inserted, self._layer_added)
        self._clicks.start()
        self._wide.open()
        with self.source.changed.blocked():
            super().attach()
            latest = latest_source(self.viewer)
            active = self.viewer.layers.selection.active
            self.source.prefer(latest if latest and last_touched(latest) else active)
        self._source_changed()
        if self.bench is not None and not self.bench._link.is_chosen:
            self.rois.prefer(active)

    def detach(self) -> None:
        super().detach()
        self._timer.stop()
        self._link_events.clear()
        self._follow_sheet(None)
        self._outcome = None
        self._clicks.stop()
        self.review.pointer.remove()
        self._wide.close()

    def refresh_layers(self, *_: object) -> None:
        self.settings.refresh(self.viewer.layers)
        # A saved analysis that has just been opened is the latest work.
        latest = latest_source(self.viewer)
        if self.bench and latest and last_touched(latest) > self.bench._link.touched:
            self.source.prefer(latest)
        self._schedule()

    def apply_theme(self, *_: object) -> None:
        super().apply_theme()
        self.review.set_palette(Palette.of(self.viewer))

    def sizeHint(self) -> QSize:
        return QSize(300, 600)

    def customEvent(self, event: Any) -> None:
        if event.type() == _UPDATE_NOW and self._timer.isActive():
            self._update()

    def _make_controls(self) -> None:
        self._movie = movie = MovieSteps(self, lambda: self.settings.check(), self._cells_found)
        self.find_button = movie.find_button
        self.roi_button = movie.roi_button
        self.summary_button = movie.summary_button
        self.corrected_button = movie.corrected_button
        self.line_up_button = button(
            "Line up the ROIs with the movie",
            "Give the ROI layer the movie's scale and position.",
            self._line_up,
        )
        self.maps_button = button(
            "Paint trace, R and g on the cells",
            "Add three layers that play with the movie: each cell's denoised trace, R and g.",
            partial(self._add_layers, Workbench.add_cell_maps),
        )
        self.layers_button = button(
            "Add traces, R and g as images",
            "Add them below the movie, with a row for each cell and a column for each frame.",
            partial(self._add_layers, Workbench.add_traces),
        )
        self.line_up_button.hide()
        self.view = TraceView(Palette.of(self.viewer), self._colour)
        self.review = Review(Pointer(self.viewer), self.view, movie.roi_button.click, movie.split)
        cells = self.review.cells
        fronts: dict[str, Any] = {
            "Cells": [row(self.find_button, self.roi_button, stretch=None), self.line_up_button],
            "Denoising": [self.view.diffusion.form, self.maps_button],
        }
        bodies: dict[str, Any] = {
            "Recording": [self.summary_button],
            "Motion": [self.corrected_button],
            "Cells": [cells.bound_form, cells.bound_button],
            "Denoising": [self.layers_button],
            "Stimuli": [self.review.stimulus_form],
        }
        self.settings = settings = TraceSettings(fronts, bodies)
        self.source = settings.source
        self.rois = settings.rois
        self.rate = settings.rate
        self.strength = settings.strength
        self.motion = settings.controls["motion"]
        self.dff = settings.controls["dff"]
        self._time = TimeLink(self.viewer, self.view, settings)
        self._clicks = ImageClicks(self.viewer, self.review.select_at)
        on_destroyed(self, self._clicks.stop)
        self.export_button = ExportButton(self, self.view.selected_names)
        self.files = AnalysisButtons(self, self._opened)

    def _lay_out(self) -> None:
        buttons = (self.run_button, self.files.open, self.files.save, self.export_button)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(6, 4, 6, 4)
        layout.setSpacing(3)
        layout.addWidget(self.settings, 1)
        for part in (self.files.question, self.progress, self.notice, row(*buttons, stretch=None)):
            layout.addWidget(part)
        self.setMinimumWidth(self.sizeHint().width())
        WheelGuard(self)
        self._wide = WideDock(self, self.viewer, self.review, "Cells and traces")

    def _connect(self) -> None:
        self.source.changed.connect(self._source_chosen)
        self.settings.edited.connect(self._schedule)
        self.view.selected_here.connect(self._select_in_viewer)
        self.review.failed.connect(self.notice.fail)
        self.view.diffusion.runner.failed.connect(self.notice.fail)
        self.runner.failed.disconnect(self.notice.fail)
        self.runner.failed.connect(self._failed)

    # Following the recording and its layers

    def _layer_added(self, event: Any) -> None:
        """A movie that the user opens is the next to work on. Traces may be only a trigger."""
        layer = event.value
        if is_source(layer) and layer.source.path and stored_traces(layer) is None:
            self._opened_layer = layer

    def _source_chosen(self) -> None:
        before = self.bench
        self._source_changed()
        if before is not None and self.bench is not None and before.source in self.viewer.layers:
            self._bring_forward(self.bench)

    def _source_changed(self) -> None:
        self._link_events.clear()
        self.runner.cancel()
        self._outcome = self._working_on = None
        source = self.source.value
        self.bench = None if source is None else Workbench(self.viewer, source)
        self.view.set_entries([])
        self.settings.follow(self.bench)
        if self.bench is not None:
            self._link_events.add(self.bench._link.changed, self._analysis_changed)
            self._link_events.add(self.bench._link.stirred, self._schedule)
        self._asked = False
        self._remarks = []
        self._movie.offer(self.bench)
        self._analysis_changed()
        self._schedule()

    def _bring_forward(self, bench: Workbench) -> None:
        """Show this recording and its own layers, and hide those of the others."""
        own = bench._link.layers()
        for link in filter(None, map(link_of, self.viewer.layers)):
            if link is not bench._link and link.source is not None:
                shown = [one for one in link.layers() if one.visible and one not in own]
                link.hidden += shown
                for layer in shown:
                    layer.visible = False
        for layer in [*bench._link.hidden, bench.source]:
            layer.visible = True
        bench._link.hidden = []
        # The sliders may stand beyond the end of a shorter recording.
        for axis, index in enumerate(slider_position(self.viewer, bench.source)[:-2]):
            move_slider(self.viewer, bench.source, axis, index)
        self.viewer.reset_view()

    def _follow_sheet(self, sheet: Any) -> None:
        if sheet is self._sheet:
            return
        self._sheet = sheet
        self._sheet_events.clear()
        self.view.set_entries([])
        self._outcome = None
        if sheet is not None:
            events = sheet.layer.events
            for name in {"edge_color", "face_color", "colormap"} & set(events.emitters):
                self._sheet_events.add(events[name], self._recoloured)
            if isinstance(sheet.layer, Labels):
                self._sheet_events.add(events.selected_label, self._select_in_plot)
            else:
                picked = sheet.layer.selected_data.events.items_changed
                self._sheet_events.add(picked, self._select_in_plot)

    def _analysis_changed(self) -> None:
        """Follow the analysis, whether this widget, a layer, a script or an undo has changed it."""
        bench = self.bench
        self._follow_sheet(None if bench is None else bench._link.sheet)
        if bench is not None and self.outcome is None:
            if self._working_on is not bench.analysis._version:
                self.runner.cancel()
            self._schedule()
            if self.view.entries:
                # A timer would wait for napari to draw a new shape. This way both show at once.
                QCoreApplication.postEvent(self, QEvent(_UPDATE_NOW), 1)
        self._show_results()

    # Working out the results

    def _schedule(self, *_: object) -> None:
        self._timer.start()

    def _update(self) -> None:
        self._timer.stop()
        opened, self._opened_layer = self._opened_layer, None
        self.source.prefer(opened)
        try:
            if (bench := self.bench) is None:
                is_still = any(isinstance(layer, Image) for layer in self.viewer.layers)
                raise NotReady(
                    f"A still image has no traces. {_NO_SOURCE}" if is_still else _NO_SOURCE
                )
            self.settings.check()
            self.line_up_button.setVisible(bool(self._unaligned()))
            if bench.rois is not None:
                bench.rois = bench.rois  # It stays the choice when layers are added.
            bench._require_rois()
            if self._sheet is not None:
                self._sheet.show_numbers()
            self._work(bench)
        except Exception as error:
            self._failed(error)

    def _work(self, bench: Workbench) -> None:
        analysis = bench.analysis
        version = analysis._version
        if (ready := analysis._ready) is not None:
            if self.outcome is None:
                self._show_outcome(bench, version, ready)
            return
        if self._working_on is version and self.runner.busy:
            return
        chain = analysis.chain()
        if not self._asked and is_slow(chain):
            self.notice.say("This movie is large, and will take a while. Press Run to read it.")
            return
        self._working_on = version
        shown, keys = self.view.entries, self._keys()
        self._timer.stop()
        self.runner.start(
            lambda progress: glimpse(reporting(chain, progress), shown, keys),
            partial(self._show_glimpse, bench, version, chain),
        )
        self.runner.wait(_GLIMPSE_S)

    def _show_glimpse(
        self, bench: Workbench, version: object, chain: Chain, entries: list[Entry] | None
    ) -> None:
        if entries is not None:
            self._set_entries(entries)
            self.view.redraw()
        if not self.view.entries:
            self.notice.say("Working…")

        def run(progress: Progress) -> Computed:
            start = time.monotonic() + (0 if entries is None else _DRAWING_S)
            while time.monotonic() < start:
                progress(0)  # The next edit cancels it here.
                time.sleep(0.002)
            return compute(reporting(chain, progress))

        self.runner.start(run, partial(self._show_outcome, bench, version))

    def _show_outcome(self, bench: Workbench, version: object, computed: Computed) -> None:
        if version is not bench.analysis._version:
            self._schedule()
            return
        with bench._link.changed.blocked():
            bench.analysis._adopt(computed)
        self._follow_sheet(bench._link.sheet)
        self._outcome = Outcome.of(computed, self._keys())
        self._set_entries(self._outcome.entries)
        self._show_results()

    def _failed(self, error: Exception) -> None:
        self._outcome = None
        self._set_entries([])
        self._show_results()
        if self._movie.busy:
            return
        if isinstance(error, NotReady):
            self.notice.say(str(error))
        else:
            self.notice.fail(error)

    # Showing them

    def _keys(self) -> dict[str, int]:
        return {} if self._sheet is None else dict(self._sheet.keys)

    def _set_entries(self, entries: list[Entry]) -> None:
        if self._sheet is not None:
            self.view.selection = self._sheet.selected()
        self.view.set_entries(entries)
        self._time.move_cursor()

    def _show_results(self) -> None:
        bench = self.bench
        outcome = self.outcome
        with nullcontext() if bench is None else bench._link.trusted():
            self.settings.show_work()
            self.export_button.offer(bench if outcome else None)
            self.files.offer(bench)
            self.maps_button.setVisible(bench is None or bench.is_movie)
            for control in (self.layers_button, self.maps_button):
                control.setEnabled(outcome is not None)
            if bench is None or outcome is None:
                self.review.show_work(bench, None)
                if not self.view.entries:
                    self.settings.show_done({}, {})
                return
            computed = outcome.analysis
            self.review.show_work(bench, cells := bench.cells())
            said = statuses(computed, cells) | {"Stimuli": str(len(bench.stimuli or ()) or "none")}
            self.settings.show_done(said, chosen_values(computed) | self.review.stimuli.seconds)
            others = [*self.settings.cautions(bench), *self._remarks]
            self.notice.say(summary(cells), notes(computed, others))

    def _recoloured(self, *_: object) -> None:
        if self.bench is not None and not self.bench._link.is_busy:
            self.view.redraw()

    def _colour(self, key: int) -> QColor | None:
        rgba = None if self._sheet is None or key < 0 else self._sheet.colour(key)
        return None if rgba is None else QColor.fromRgbF(*map(float, rgba[:3]))

    def _select_in_plot(self, *_: object) -> None:
        if not self._is_selecting and self.outcome is not None:
            self.view.select(self._sheet.selected())

    def _select_in_viewer(self) -> None:
        if self._sheet is not None and self.view.focus is not None and self.outcome is not None:
            self._is_selecting = True
            self._sheet.select(self.view.selection, self.view.focus.key)
            self._is_selecting = False

    # The buttons

    def _opened(self, bench: Workbench, remarks: list[str]) -> None:
        self.source.prefer(bench.source)
        self._remarks = remarks
        bench._show_search()

    def _cells_found(self) -> None:
        # Having asked for cells, the user wants their traces, however large the movie.
        self._asked = True

    def _unaligned(self) -> list[Any]:
        if (bench := self.bench) is None:
            return []
        layers = (bench.rois, bench.background)
        return [
            layer for layer in layers if layer is not None and is_unaligned(layer, bench.source)
        ]

    def _line_up(self) -> None:
        with self.reporting():
            for layer in self._unaligned():
                line_up(layer, self.source.value)

    def _add_layers(self, add: Any) -> None:
        if self.bench is not None:
            with self.reporting():
                add(self.bench)
