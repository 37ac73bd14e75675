"""The lower part of "Calcium traces": the plot, under the tabs in which the results are checked."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, Qt, QTimer
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import (
    QButtonGroup,
    QLabel,
    QRadioButton,
    QSizePolicy,
    QTabBar,
    QVBoxLayout,
    QWidget,
)
from superqt.utils import signals_blocked

from ....analysis.curation import ACCEPTED, REJECTED, UNCHECKED
from ....model.movie import Movie
from ...qt.colours import Palette
from ...qt.controls import Field, button, column, row, tooltip
from ...qt.signals import Signal
from ..widget.view import TraceView
from ..workbench import Workbench
from .activity_panel import ActivityPanel
from .cell_table import CellPanel
from .image_clicks import roi_at
from .motion_panel import MotionPanel
from .pointer import Pointer
from .responders import Responders
from .stimulus_panel import StimulusPanel

TABS = ("Traces", "Cells", "Events", "Stimuli", "Activity", "Motion")
TRACES, CELLS, EVENTS, STIMULI, ACTIVITY, MOTION = TABS
SELECT = "Select"
ADD = "Add"
REMOVE = "Remove"
LEAVE_OUT = "Leave out"

_TOOLS = {
    SELECT: "Choose a tool, then use it on the traces below.",
    ADD: "Click a peak to add an event, or a crossed one to bring it back.",
    REMOVE: "Click an event to remove it.",
    LEAVE_OUT: "Drag over a stretch to leave it out of every trace. Click it to bring it back.",
}
_VERDICT_KEYS = {Qt.Key.Key_A: ACCEPTED, Qt.Key.Key_R: REJECTED, Qt.Key.Key_U: UNCHECKED}
_STEP_KEYS = {Qt.Key.Key_Up: -1, Qt.Key.Key_Down: 1}


class Review(QWidget):
    """Shows a workbench's results, and passes the user's verdicts and edits on to it."""

    failed = Signal(object)

    def __init__(
        self,
        pointer: Pointer,
        view: TraceView,
        window: tuple[Field, Field],
        add_corrected: Callable[[], None],
    ) -> None:
        super().__init__()
        self.view = view
        self.pointer = pointer
        # Layers must not come or go while napari is telling of another change to its list.
        self._pointing = QTimer(self)
        self._pointing.setSingleShot(True)
        self._pointing.timeout.connect(self._point)
        self._bench: Workbench | None = None
        self._tabled: object = None
        self.tabs = QTabBar()
        self.cells = CellPanel(view.plot.colours, self.judge, self._reject_where)
        self.tools = {name: QRadioButton(name) for name in _TOOLS}
        self.responders = Responders(view, self.cells)
        self.stimuli = StimulusPanel(self._do, view, self.responders, *window)
        self.activity = ActivityPanel(self._do, view)
        self.motion = MotionPanel(view, add_corrected)
        self.undo_button = button(
            "Undo",
            "Take back the last verdict or edit (Ctrl+Z).",
            partial(self._do, Workbench.undo),
        )
        self.redo_button = button("Redo", "Make it again.", partial(self._do, Workbench.redo))
        self._hint = QLabel()
        self._lay_out()

        self.tabs.currentChanged.connect(self._show_tab)
        self.cells.chosen.connect(view.select_names)
        self.cells.sorted.connect(self._sorted)
        view.drawn.connect(self._follow_view)
        view.pointed_at.connect(self._use_tool)
        view.plot.stretch_marked.connect(self._leave_out)
        for tool in self.tools.values():
            tool.toggled.connect(self._show_tool)
        for watched in (self.cells.table, view.plot):
            watched.installEventFilter(self)
        self._show_tab()

    @property
    def tab(self) -> str:
        return TABS[self.tabs.currentIndex()]

    @tab.setter
    def tab(self, name: str) -> None:
        self.tabs.setCurrentIndex(TABS.index(name))

    @property
    def tool(self) -> str:
        chosen = next((name for name, tool in self.tools.items() if tool.isChecked()), SELECT)
        return chosen if self.tab == EVENTS else SELECT

    def show_work(self, bench: Workbench | None, cells: Any) -> None:
        """`cells` is None while new results are on their way, and the table keeps the old ones."""
        self._bench = bench
        outcome = None if bench is None else bench.analysis._ready
        past, future = (
            ((), ())
            if bench is None
            else (bench.analysis._state.past, bench.analysis._state.future)
        )
        for control, steps in ((self.undo_button, past), (self.redo_button, future)):
            control.setVisible(bool(past or future))
            control.setEnabled(bool(steps))
        # Qt forgets to lay the tabs out anew if it is told the same twice.
        moved = bench is not None and bench.motion is not None
        if moved != self.tabs.isTabVisible(TABS.index(MOTION)):
            self.tabs.setTabVisible(TABS.index(MOTION), moved)
        with signals_blocked(self.cells):
            if cells is not None:
                self.cells.model.show(cells, in_place=outcome is self._tabled)
                self._tabled = outcome
            elif not self.view.entries:
                self.cells.model.show(None, in_place=False)
                self._tabled = None
        self.responders.follow(bench)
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

    def select_at(self, place: Any) -> None:
        """Select the cell at a place in the viewer's world, if there is one."""
        if (bench := self._bench) is None or bench.analysis._ready is None:
            return
        if isinstance(movie := bench.analysis._ready.inputs.source, Movie):
            name = roi_at(bench.analysis._ready.rois, movie.axes, bench.source.world_to_data(place))
            if name is not None:
                self.view.select_names([name], name)
                if self.tab == CELLS:
                    self.cells.table.setFocus()  # or napari would take the keys A and R

    def eventFilter(self, watched: Any, event: Any) -> bool:
        kind = event.type()
        if kind not in (QEvent.Type.ShortcutOverride, QEvent.Type.KeyPress):
            return False
        if (action := self._key_action(event)) is None:
            return False
        # Accepted at first, so that napari's own shortcuts leave the key to us.
        event.accept()
        if kind == QEvent.Type.KeyPress:
            action()
        return True

    def _key_action(self, event: Any) -> Callable[[], None] | None:
        if event.matches(QKeySequence.StandardKey.Undo):
            return self.undo_button.click
        if event.matches(QKeySequence.StandardKey.Redo):
            return self.redo_button.click
        if event.modifiers() & ~Qt.KeyboardModifier.KeypadModifier:
            return None
        if event.key() in _STEP_KEYS:
            return partial(self.view.step, _STEP_KEYS[event.key()])
        verdict = _VERDICT_KEYS.get(event.key())
        return None if verdict is None else partial(self.judge, verdict)

    def _lay_out(self) -> None:
        self._group = QButtonGroup(self)
        for name, tool in self.tools.items():
            tool.setToolTip(tooltip(_TOOLS[name]))
            self._group.addButton(tool)
        self.tools[SELECT].setChecked(True)
        self._hint.setWordWrap(True)
        events = column(row(*self.tools.values(), stretch=None), self._hint)
        self._panels = {
            CELLS: self.cells,
            EVENTS: events,
            STIMULI: self.stimuli,
            ACTIVITY: self.activity,
            MOTION: self.motion,
        }
        self.tabs.setExpanding(False)
        self.tabs.setDrawBase(False)
        for name in TABS:
            self.tabs.addTab(name)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(row(self.tabs, self.undo_button, self.redo_button))
        for name, panel in self._panels.items():
            layout.addWidget(panel, {EVENTS: 0, STIMULI: 8, ACTIVITY: 7}.get(name, 5))
        layout.addWidget(self.view, 5)
        # Each plot would ask for more than a small screen has, and the shares would not hold.
        for plot in (self.view.plot, self.stimuli.plot, self.activity.plot, self.motion.plot):
            plot.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)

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
        self._show_tool()
        self._follow_view()
        if self.tab == CELLS:
            self.cells.table.setFocus()

    def _show_tool(self, *_: object) -> None:
        self._hint.setText(_TOOLS[self.tool])
        self.view.plot.set_tool(pointing=self.tool != SELECT, marking=self.tool == LEAVE_OUT)

    def hideEvent(self, event: Any) -> None:
        self._pointing.start()
        super().hideEvent(event)

    def _point(self) -> None:
        bench = self._bench
        focus = self.view.focus
        if self.tab != CELLS or not self.isVisible() or bench is None or focus is None:
            self.pointer.remove()
        elif bench.analysis._ready is not None and isinstance(
            movie := bench.analysis._ready.inputs.source, Movie
        ):
            self.pointer.point_at(bench.analysis._ready.rois[focus.row], bench.source, movie.axes)

    def _follow_view(self) -> None:
        self._pointing.start()
        if self.tab == CELLS:
            focus = self.view.focus
            self.cells.select(set(self.view.selected_names()), focus.name if focus else None)
        elif self.tab in (STIMULI, ACTIVITY, MOTION):
            panel: Any = self._panels[self.tab]
            self._do(partial(panel.show_work, palette=self.view.plot.colours))

    def _sorted(self) -> None:
        self.view.show_work(self._bench, self.cells.model.names)

    def _reject_where(self) -> None:
        def reject(bench: Workbench) -> None:
            name, bounds = self.cells.bounds()
            bench.reject_where(name, **bounds)

        self._do_on_results(reject)

    def _use_tool(self, name: str, time: float, within: float) -> None:
        if self.tool == LEAVE_OUT:
            self._do(lambda bench: bench.bring_back(time))
        elif self.tool != SELECT:
            edit = Workbench.add_event if self.tool == ADD else Workbench.remove_event
            self._do_on_results(lambda bench: edit(bench, name, time, within=within))

    def _leave_out(self, start: float, stop: float) -> None:
        self._do(lambda bench: bench.leave_out(start, stop))
