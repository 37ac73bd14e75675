"""The wide dock of "Calcium traces": the cells, the current one up close, and time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from napari.layers import Labels
from qtpy.QtCore import QSize, Qt, QTimer
from qtpy.QtWidgets import QPushButton, QSizePolicy, QSplitter, QTabBar, QVBoxLayout, QWidget
from superqt.utils import signals_blocked

from ....analysis.curation import ACCEPTED, REJECTED, REMOVED, UNCHECKED
from ....model.movie import Movie
from ...qt.colours import Palette
from ...qt.controls import Choice, WheelGuard, button, column, row
from ...qt.signals import Signal
from ..widget.view import TraceView
from ..workbench import Workbench
from .activity_panel import ActivityPanel
from .cell_table import CellPanel
from .close_up import CloseUpView
from .image_clicks import roi_at
from .keys import KEYS, Keys
from .motion_panel import MotionPanel
from .pointer import Pointer
from .responders import Responders
from .stimulus_form import StimulusForm
from .stimulus_panel import StimulusPanel

TABS = ("Traces", "Stimuli", "Activity", "Motion")
TRACES, STIMULI, ACTIVITY, MOTION = TABS
SELECT, ADD, REMOVE, LEAVE_OUT, STIMULUS = "Select", "Add", "Remove", "Leave out", "Stimulus"

_TOOLS = {
    SELECT: "Click selects",
    ADD: "Click adds an event",
    REMOVE: "Click removes an event",
    LEAVE_OUT: "Drag leaves a stretch out",
    STIMULUS: "Drag marks a stimulus",
}
_TOOLS_HELP = (
    "What the mouse does on the traces. A click on an event goes to its frame, and one on a "
    "stretch that is left out brings it back. Scroll to zoom, and double-click to see all."
)
_BUTTONS = {
    "accept": "Accept the selected cells",
    "reject": "Dim the selected cells and leave them out of exports. Nothing is deleted",
    "undo": "Take back the last edit",
    "redo": "Make it again",
    "add": "Draw one more cell",
    "merge": "Make one cell of those that are selected",
    "split": "Cut the current cell in two, by when its parts fire or else by its shape",
    "remove": "Delete the selected cells",
}
_EDITS_OF_ROIS = ("add", "merge", "split", "remove")


class Review(QWidget):
    """Shows a workbench's results, and passes the user's verdicts and edits on to it.

    `draw` starts a layer of ROIs, and `split` splits a cell in the background.
    """

    failed = Signal(object)

    def __init__(
        self,
        pointer: Pointer,
        view: TraceView,
        draw: Callable[[], None],
        split: Callable[[str], None],
    ) -> None:
        super().__init__()
        self.view = view
        self.pointer = pointer
        self._draw = draw
        self._split = split
        # Layers must not come or go while napari is telling of another change to its list.
        self._pointing = QTimer(self)
        self._pointing.setSingleShot(True)
        self._pointing.timeout.connect(self._point)
        self._bench: Workbench | None = None
        self._tabled: object = None
        self._clicked_event: tuple[str, int] | None = None
        actions = self._actions()
        self.buttons = {
            name: button(name.capitalize(), f"{text} ({KEYS[name]}).", actions[name])
            for name, text in _BUTTONS.items()
        }
        self.undo_button, self.redo_button = self.buttons["undo"], self.buttons["redo"]
        Keys(self, actions)
        self.tabs = QTabBar()
        self.tool = Choice(_TOOLS_HELP)
        self.tool.offer(_TOOLS)
        self.cells = CellPanel(view.plot.colours, list(self.buttons.values()), self._reject_where)
        self.close_up = CloseUpView()
        self.responders = Responders(view, self.cells)
        self.stimulus_form = StimulusForm(self._do, view, self._start_marking)
        self.stimuli = StimulusPanel(view, self.responders)
        self.activity = ActivityPanel(view)
        self.motion = MotionPanel(view)
        self._lay_out()
        WheelGuard(self)

        self.tabs.currentChanged.connect(self._show_tab)
        self.tool.changed.connect(self._show_tool)
        self.cells.chosen.connect(view.select_names)
        self.cells.sorted.connect(self._sorted)
        self.stimulus_form.applied.connect(self._stimuli_set)
        view.drawn.connect(self._follow_view)
        view.pointed_at.connect(self._use_tool)
        view.event_clicked.connect(self._show_event)
        view.plot.stretch_marked.connect(self._marked)
        self._show_tab()

    @property
    def tab(self) -> str:
        return TABS[self.tabs.currentIndex()]

    @tab.setter
    def tab(self, name: str) -> None:
        """The cells and the tools for events, which once had tabs, are always in sight."""
        self.tabs.setCurrentIndex(TABS.index(TRACES if name in ("Cells", "Events") else name))

    @property
    def busy(self) -> bool:
        parts = (self.activity, self.responders, self.close_up, self.view.diffusion)
        return any(part.runner.busy for part in parts) or self._pointing.isActive()

    def sizeHint(self) -> QSize:
        return QSize(900, 280)

    def show_work(self, bench: Workbench | None, cells: Any) -> None:
        """`cells` is None while new results are on their way, and the table keeps the old ones."""
        self._bench = bench
        state = None if bench is None else bench.analysis._state
        self.undo_button.setEnabled(state is not None and bool(state.past))
        self.redo_button.setEnabled(state is not None and bool(state.future))
        is_movie = bench is None or bench.is_movie
        self.close_up.setVisible(is_movie)
        for name in _EDITS_OF_ROIS:
            self.buttons[name].setVisible(is_movie)
        # Qt forgets to lay the tabs out anew if it is told the same twice.
        moved = bench is not None and bench.motion is not None
        if moved != self.tabs.isTabVisible(TABS.index(MOTION)):
            self.tabs.setTabVisible(TABS.index(MOTION), moved)
        with signals_blocked(self.cells):
            if cells is not None and bench is not None:
                computed = bench.analysis._ready
                self.cells.model.show(cells, in_place=computed is self._tabled)
                self._tabled = computed
            elif not self.view.entries:
                self.cells.model.show(None, in_place=False)
                self._tabled = None
        self.responders.follow(bench)
        self.stimulus_form.show_work(bench)
        self.view.show_work(bench, self.cells.model.names)

    def set_palette(self, palette: Palette) -> None:
        self.cells.model.colours = palette
        self.view.plot.set_palette(palette)
        self.view.redraw()

    def judge(self, verdict: str) -> None:
        """Give the selected cells a verdict. After a single one, go on to the next."""
        names = self.view.selected_names()
        self._do(lambda bench: bench.judge(names, verdict))
        if len(names) == 1:
            self.view.step(1)

    def select_at(self, place: Any, *, adds: bool = False) -> None:
        """Select the cell at a place in the viewer's world, if there is one."""
        if (bench := self._bench) is None or (computed := bench.analysis._ready) is None:
            return
        if isinstance(movie := computed.inputs.source, Movie):
            name = roi_at(computed.rois, movie.axes, bench.source.world_to_data(place))
            if name is not None:
                others = self.view.selected_names() if adds and self.view.is_picked else []
                self.view.select_names([name, *others], name)

    def hideEvent(self, event: Any) -> None:
        self._pointing.start()
        super().hideEvent(event)

    def _actions(self) -> dict[str, Callable[[], object]]:
        verdicts = {"accept": ACCEPTED, "reject": REJECTED, "uncheck": UNCHECKED}
        return {
            **{name: partial(self.judge, verdict) for name, verdict in verdicts.items()},
            "previous": partial(self.view.step, -1),
            "next": partial(self.view.step, 1),
            "undo": partial(self._do, partial(_retrace, "undo")),
            "redo": partial(self._do, partial(_retrace, "redo")),
            "add": partial(self._do, self._add),
            "merge": partial(self._do, lambda bench: bench.merge_cells(self.view.selected_names())),
            "split": partial(self._do, self._split_current),
            "remove": partial(self._do, self._remove),
        }

    def _add(self, bench: Workbench) -> None:
        if bench._link.sheet is None:
            self._draw()
        if (sheet := bench._link.sheet) is not None:
            sheet.layer.visible = True
            bench.viewer.layers.selection.active = sheet.layer
            sheet.start_drawing()

    def _split_current(self, _: Workbench) -> None:
        if self.view.focus is not None:
            self._split(self.view.focus.name)

    def _remove(self, bench: Workbench) -> None:
        if names := self.view.selected_names():
            bench._edit_cells(bench._table_of_rois().replacing(names, []))

    def _lay_out(self) -> None:
        self.tabs.setExpanding(False)
        self.tabs.setDrawBase(False)
        self.tabs.setUsesScrollButtons(False)
        for name in TABS:
            self.tabs.addTab(name)
        self.tool.native.setMinimumContentsLength(16)
        show = QPushButton("Show")
        show.setMenu(self.view.menu)
        self._panels: dict[str, Any] = {
            STIMULI: self.stimuli,
            ACTIVITY: self.activity,
            MOTION: self.motion,
        }
        clock = QWidget()
        above = QVBoxLayout(clock)
        above.setContentsMargins(0, 0, 0, 0)
        above.setSpacing(0)
        above.addWidget(self.activity, 3)
        above.addWidget(self.motion, 2)
        above.addWidget(self.view, 2)
        plots: Any = row(clock, self.stimuli)
        plots.layout().setStretch(0, 1)
        plots.layout().setStretch(1, 1)
        # Each plot would ask for more than a small screen has, and the shares would not hold.
        for plot in (self.view.plot, self.stimuli.plot, self.activity.plot, self.motion.plot):
            plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        splitter: Any = QSplitter(Qt.Orientation.Horizontal)
        time = column(row(self.tabs, QWidget(), self.tool, show, stretch=1), plots, stretch=1)
        for index, (part, share) in enumerate(((self.cells, 1), (self.close_up, 1), (time, 12))):
            splitter.addWidget(part)
            splitter.setStretchFactor(index, share)
        splitter.setSizes([285, 112, 640])
        layout = QVBoxLayout(self)
        layout.setContentsMargins(2, 0, 2, 0)
        layout.addWidget(splitter)
        # With more, the controls of a Labels layer above would push a window past 768 pixels.
        self.setMinimumHeight(160)

    def _do(self, action: Callable[[Workbench], object]) -> None:
        try:
            if self._bench is not None:
                action(self._bench)
        except Exception as error:
            self.failed.emit(error)

    def _do_on_results(self, action: Callable[[Workbench], object]) -> None:
        """Or the workbench would make them here and now, and the window would freeze."""
        if self._bench is not None and self._bench.analysis._ready is None:
            self.failed.emit(ValueError("the traces are not up to date yet"))
        else:
            self._do(action)

    def _show_tab(self, *_: object) -> None:
        for name, panel in self._panels.items():
            panel.setVisible(name == self.tab)
        self.view.plot.show_maps(self.tab == TRACES)
        self._follow_view()

    def _show_tool(self, *_: object) -> None:
        tool = self.tool.value
        self.view.plot.set_tool(pointing=tool != SELECT, marking=tool in (LEAVE_OUT, STIMULUS))

    def _start_marking(self) -> None:
        self.tool.value = STIMULUS

    def _stimuli_set(self) -> None:
        self.tab = STIMULI

    def _point(self) -> None:
        bench = self._bench
        focus = self.view.focus
        if not (self.view.is_picked and self.isVisible()) or bench is None or focus is None:
            self.pointer.remove()
        elif isinstance(movie := focus.analysis.inputs.source, Movie):
            self.pointer.point_at(focus.analysis.rois[focus.row], bench.source, movie.axes)

    def _show_event(self, sample: int) -> None:
        if self.view.focus is not None:
            self._clicked_event = (self.view.focus.name, sample)
            self._show_close_up()

    def _show_close_up(self) -> None:
        peaks: list[int] = []
        if (focus := self.view.focus) is not None:
            marked = self.view.peaks(focus)
            standing = np.concatenate(
                [frames for edit, frames in marked.items() if edit != REMOVED]
            )
            trace = focus.analysis.denoised.values[focus.row]
            heights = np.abs(
                np.nan_to_num(trace[standing] - np.nanmedian(trace) if len(standing) else standing)
            )
            peaks = standing[np.argsort(-heights)].tolist()
            if self._clicked_event is not None and self._clicked_event[0] == focus.name:
                peaks = [self._clicked_event[1]]
            else:
                self._clicked_event = None
        self.close_up.follow(focus, peaks, self.view.plot.colours)

    def _follow_view(self) -> None:
        self._pointing.start()
        focus = self.view.focus
        names = self.view.selected_names()
        self.cells.select(set(names), focus.name if focus else None)
        self.buttons["merge"].setEnabled(len(names) > 1)
        for name in ("accept", "reject", "split", "remove"):
            self.buttons[name].setEnabled(focus is not None)
        self._show_close_up()
        for name, panel in self._panels.items():
            has_stimuli = self._bench is not None and self._bench._link.analysis._kept.stimuli
            if name == self.tab or (name == STIMULI and has_stimuli):
                self._do(partial(panel.show_work, palette=self.view.plot.colours))

    def _sorted(self) -> None:
        self.view.show_work(self._bench, self.cells.model.names)

    def _reject_where(self) -> None:
        def reject(bench: Workbench) -> None:
            name, bounds = self.cells.bounds()
            bench.reject_where(name, **bounds)

        self._do_on_results(reject)

    def _use_tool(self, name: str, time: float, within: float) -> None:
        if self.tool.value == LEAVE_OUT:
            self._do(lambda bench: bench.bring_back(time))
        elif self.tool.value in (ADD, REMOVE):
            edit = Workbench.add_event if self.tool.value == ADD else Workbench.remove_event
            self._do_on_results(lambda bench: edit(bench, name, time, within=within))

    def _marked(self, start: float, stop: float) -> None:
        if self.tool.value == STIMULUS:
            self._do(partial(self.stimulus_form.add, min(start, stop), max(start, stop)))
        else:
            self._do(lambda bench: bench.leave_out(start, stop))


def _retrace(way: str, bench: Workbench) -> None:
    """Undo or redo. Labels that are not our ROIs keep napari's own history under the same keys."""
    active = bench.viewer.layers.selection.active
    is_other = isinstance(active, Labels) and active is not bench.rois
    getattr(active if is_other else bench, way)()
