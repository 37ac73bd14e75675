"""The "Calcium traces" widget."""

import time
from functools import partial
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QCoreApplication, QEvent, QSize, Qt, QTimer
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QBoxLayout, QWidget

from ...._core.arrays import is_lazy
from ....analysis.chain import Chain, Progress
from ....analysis.computed import Computed, compute
from ....analysis.warm_up import OF_AN_ANALYSIS, compile_in_background
from ...layers.geometry import levels
from ...layers.rois import is_unaligned
from ...layers.subscriptions import Subscriptions, on_destroyed
from ...qt.colours import Palette
from ...qt.controls import button, column, row
from ...qt.dock import DockWidget, controls_of
from ..layers import line_up
from ..link import last_touched, latest_source
from ..review.image_clicks import ImageClicks
from ..review.pointer import Pointer
from ..review.tabs import TRACES, Review
from ..workbench import NotReady, Workbench, reporting
from .analysis_buttons import AnalysisButtons
from .export_menu import ExportButton
from .movie_steps import MovieSteps
from .notes import ControlWording, notes, summary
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
    """Traces of a movie's ROIs, kept up to date as the layers and the controls change.

    All that the user sets and decides is held by `bench`, a `Workbench`, and shown here.
    """

    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.bench: Workbench | None = None
        compile_in_background(OF_AN_ANALYSIS)
        self.notice.wording = ControlWording()
        self._outcome: Outcome | None = None
        self._working_on: Any = None
        self._selecting = False
        self._followed: Any = None
        self._roi_events = Subscriptions()
        on_destroyed(self, self._roi_events.clear)
        self._remarks: list[str] = []
        self._only_rois_changed = False
        self._asked = False
        self._source_events = Subscriptions()
        on_destroyed(self, self._source_events.clear)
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
        answering = self.review.activity.runner.busy or self.review.responders.runner.busy
        return not (self.busy or answering or self._timer.isActive())

    @property
    def outcome(self) -> Outcome | None:
        """What is shown, before curation; None while that is out of date."""
        ready = None if self.bench is None else self.bench.analysis._ready
        return self._outcome if self._outcome and self._outcome.analysis is ready else None

    @property
    def controls(self) -> dict[str, Any]:
        return controls_of(
            self.settings, self.review.cells, self.review.stimuli, self.review.activity
        )

    def run(self) -> None:
        # Everything is read afresh, in case the pixels were changed behind napari's back.
        if self.bench is not None and not is_lazy(levels(self.bench.source)[0]):
            self.bench.forget()
        self._asked = True
        self._only_rois_changed = False
        self._update()

    def attach(self) -> None:
        self._subscriptions.add(self.viewer.dims.events.point, self._time.move_cursor)
        self._clicks.start()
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
        self._source_events.clear()
        self._set_outcome(None)
        self._clicks.stop()
        self.review.pointer.remove()
        self._roi_events.clear()
        self._followed = None

    def refresh_layers(self, *_: object) -> None:
        self.settings.refresh(self.viewer.layers)
        if self.bench is None:
            self._schedule()  # That says why none of the layers will do.
        # A saved analysis that has just been opened is the latest work.
        latest = latest_source(self.viewer)
        if self.bench and latest and last_touched(latest) > self.bench._link.touched:
            self.source.prefer(latest)
        self._stirred()

    def apply_theme(self, *_: object) -> None:
        super().apply_theme()
        self.review.set_palette(Palette.of(self.viewer))

    def sizeHint(self) -> QSize:
        return QSize(560, 600)

    def resizeEvent(self, event: Any) -> None:
        """Docked at the bottom, the controls go beside the plot."""
        wide = self.width() > max(900, 1.8 * self.height())
        directions = QBoxLayout.Direction
        self._layout.setDirection(directions.LeftToRight if wide else directions.TopToBottom)
        super().resizeEvent(event)

    def _make_controls(self) -> None:
        self._movie = movie = MovieSteps(self, lambda: self.settings.check(), self._cells_found)
        self.find_button = movie.find_button
        self.roi_button = movie.roi_button
        self.summary_button = movie.summary_button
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
        self.settings = settings = TraceSettings(
            self.summary_button, [self.find_button, self.roi_button]
        )
        self.source = settings.source
        self.rois = settings.rois
        self.rate = settings.rate
        self.motion = settings.motion
        self.dff = settings.dff
        self.strength = settings.strength
        self.view = TraceView(Palette.of(self.viewer), self._colour)
        self._time = TimeLink(self.viewer, self.view, settings)
        window = settings.before, settings.after
        self.review = Review(Pointer(self.viewer), self.view, window, movie.add_corrected)
        self._clicks = ImageClicks(self.viewer, self.review.select_at)
        on_destroyed(self, self._clicks.stop)
        self.export_button = ExportButton(self, self.view)
        self.files = AnalysisButtons(self, self._opened)

    def _lay_out(self) -> None:
        buttons = (self.run_button, self.layers_button, self.export_button)
        actions = row(*buttons, self.files.save, self.files.open, stretch=None)
        parts = (
            self.settings,
            actions,
            self.progress,
            self.notice,
            self.files.question,
            self.line_up_button,
        )
        self._layout = QBoxLayout(QBoxLayout.Direction.TopToBottom, self)
        self._layout.setContentsMargins(6, 4, 6, 2)
        self._layout.setSpacing(2)
        self._layout.addWidget(column(*parts, QWidget(), stretch=len(parts)))
        self._layout.addWidget(self.review, 1)

    def _connect(self) -> None:
        self.source.changed.connect(self._source_changed)
        self.settings.edited.connect(self._control_edited)
        self.view.selected_here.connect(self._select_in_viewer)
        self.review.tabs.currentChanged.connect(self._make_room)
        self.settings.more.toggled.connect(self._make_room)
        self.review.failed.connect(self.notice.fail)
        self.runner.failed.disconnect(self.notice.fail)
        self.runner.failed.connect(self._failed)

    def _source_changed(self) -> None:
        self._source_events.clear()
        self._set_outcome(None)
        source = self.source.value
        self.bench = None if source is None else Workbench(self.viewer, source)
        self.settings.follow(self.bench)
        if self.bench is not None:
            self._source_events.add(self.bench._link.changed, self._work_changed)
            self._source_events.add(self.bench._link.stirred, self._stirred)
        self._asked = False
        self._working_on = None
        self._schedule()
        self._remarks = []
        self._movie.offer(self.bench)
        self.view.set_entries([])
        self._work_changed()

    def _work_changed(self, *_: object) -> None:
        """Follow the workbench, whether this widget, a script or an undo has changed it."""
        bench = self.bench
        layer: Any = None if bench is None else bench.rois
        if layer is not self._followed:
            self._followed = layer
            self._roi_events.clear()
            self.view.set_entries([])
            for name in {"edge_color", "face_color", "colormap"} & set(
                layer.events.emitters if layer else ()
            ):
                self._roi_events.add(layer.events[name], self._recoloured)
            if layer is not None:
                picked = (
                    layer.events.selected_label
                    if hasattr(layer, "selected_label")
                    else layer.selected_data.events.items_changed
                )
                self._roi_events.add(picked, self._select_in_plot)
        if (
            bench is not None
            and self.outcome is None
            and self._working_on is not bench.analysis._version
        ):
            self._rois_edited()
        self.settings.show_work()
        self._show_results()

    def _control_edited(self) -> None:
        """A field may have gone bad, or come right again, with no change to the workbench."""
        try:
            self.settings.check()
        except ValueError:
            self._schedule()
        if self.outcome is None:
            self._schedule()

    def _schedule(self, *_: object) -> None:
        self._only_rois_changed = False
        self._rois_edited()

    def _stirred(self) -> None:
        self._timer.start()

    def _recoloured(self, *_: object) -> None:
        self.view.redraw()

    def _colour(self, key: int) -> QColor | None:
        sheet = None if self.bench is None else self.bench._link.sheet
        rgba = None if sheet is None or key < 0 else sheet.colour(key)
        return None if rgba is None else QColor.fromRgbF(*map(float, rgba[:3]))

    def _rois_edited(self) -> None:
        # What is shown is out of date from here on, and must not be exported.
        self.runner.cancel()
        self._working_on = None
        self._timer.start()
        if self._only_rois_changed:
            # A timer would wait for napari to draw the new shape. This way both show at once.
            urgent: Any = Qt.EventPriority.HighEventPriority.value
            QCoreApplication.postEvent(self, QEvent(_UPDATE_NOW), urgent)

    def customEvent(self, event: Any) -> None:
        if event.type() == _UPDATE_NOW and self._timer.isActive():
            self._update()

    def _update(self) -> None:
        self._timer.stop()
        self.line_up_button.setVisible(bool(self._unaligned()))
        try:
            if (bench := self.bench) is None:
                still = any(isinstance(layer, Image) for layer in self.viewer.layers)
                raise NotReady("A still image has no traces. " * still + _NO_SOURCE)
            self.settings.check()
            self.settings.show_work()
            if bench.rois is not None:
                bench.rois = bench.rois  # It stays the choice when layers are added.
            bench._require_rois()
            analysis = bench.analysis
            self._timer.stop()
            if (ready := analysis._ready) is not None:
                if self.outcome is None:
                    self._show_outcome(bench, analysis._version, ready)
                return
            if self._working_on is analysis._version and self.runner.busy:
                return
            chain = analysis.chain()
            must_ask = not self._asked and is_slow(chain)
        except Exception as error:
            self._failed(error)
            return
        version = self._working_on = analysis._version
        shown = self.view.entries
        before = shown[0].analysis.inputs if shown else None
        same = (
            before is not None
            and before.settings == chain.inputs.settings
            and before.stimuli is chain.inputs.stimuli
        )
        if must_ask:
            self.notice.say("This movie is too large to hold in memory. Press Run to read it.")
        elif self._only_rois_changed and same:
            keys = self._keys()
            self.runner.start(
                lambda progress: glimpse(reporting(chain, progress), shown, keys),
                partial(self._show_glimpse, bench, version, chain),
            )
            self.runner.wait(_GLIMPSE_S)
        else:
            self._show_glimpse(bench, version, chain, None)

    def _keys(self) -> dict[str, int]:
        sheet = None if self.bench is None else self.bench._link.sheet
        return {} if sheet is None else dict(sheet.keys)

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
            self._rois_edited()
            return
        bench.analysis._adopt(computed)
        self._set_outcome(outcome := Outcome.of(computed, self._keys()))
        self._only_rois_changed = True
        self._set_entries(outcome.entries)
        self._show_results()
        self.settings.denoising.show_chosen(computed.result.chosen)

    def _set_entries(self, entries: list[Entry]) -> None:
        if self.bench is not None and self.bench._link.sheet is not None:
            self.view.selection = self.bench._link.sheet.selected()
        self.view.set_entries(entries)
        self._time.move_cursor()

    def _show_results(self) -> None:
        bench = self.bench
        self.export_button.offer(bench)
        self.files.offer(bench)
        self.layers_button.setEnabled(self.outcome is not None)
        if bench is None or self.outcome is None:
            self.review.show_work(bench, None)
        else:
            self.review.show_work(bench, cells := bench.cells())
            others = [*self.settings.cautions(bench), *self._remarks]
            self.notice.say(summary(cells), notes(self.outcome.analysis, others))

    def _failed(self, error: Exception) -> None:
        self._set_outcome(None)
        self._set_entries([])
        self._show_results()
        if self._movie.busy:
            return
        if isinstance(error, NotReady):
            self.notice.say(str(error))
        else:
            self.notice.fail(error)

    def _set_outcome(self, outcome: Outcome | None) -> None:
        self._outcome = outcome
        self.layers_button.setEnabled(outcome is not None)
        self.export_button.offer(self.bench)

    def _opened(self, bench: Workbench, remarks: list[str]) -> None:
        self.source.prefer(bench.source)
        self._remarks = remarks
        bench._show_search()

    def _cells_found(self) -> None:
        # Having asked for cells, the user wants their traces, however large the movie.
        self._asked = True

    def _make_room(self, *_: object) -> None:
        self.notice.set_brief(self.review.tab != TRACES or self.settings.more.isExpanded())

    def _select_in_plot(self, *_: object) -> None:
        if not self._selecting and self.bench is not None and self.bench._link.sheet is not None:
            self.view.select(self.bench._link.sheet.selected())

    def _select_in_viewer(self) -> None:
        if self.bench is not None and self.bench._link.sheet is not None:
            self._selecting = True
            self.bench._link.sheet.select(self.view.selection, self.view.current.value)
            self._selecting = False

    def _unaligned(self) -> list[Any]:
        movie = self.source.value
        if movie is None or self.bench is None:
            return []
        layers = (self.bench.rois, self.bench.background)
        return [layer for layer in layers if layer is not None and is_unaligned(layer, movie)]

    def _line_up(self) -> None:
        with self.reporting():
            for layer in self._unaligned():
                line_up(layer, self.source.value)

    def _add_layers(self) -> None:
        if self.bench is not None:
            with self.reporting():
                self.bench.add_traces()
