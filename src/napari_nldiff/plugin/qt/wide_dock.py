"""A second dock under the canvas, which comes, hides and goes with a widget's own."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt, QTimer
from qtpy.QtWidgets import QDockWidget

_HEIGHT = 0.37  # Of the window.
_CORNER = Qt.Corner.BottomRightCorner


class WideDock(QObject):
    """`content` stays `owner`'s while it is in no dock. A viewer without a window gets none."""

    def __init__(self, owner: Any, viewer: Any, content: Any, title: str) -> None:
        super().__init__(owner)
        self._owner = owner
        self._viewer = viewer
        self._window: Any = getattr(viewer, "window", None)
        self._content = content
        self._title = title
        self._dock: Any = None
        self._main: Any = None
        self._is_wanted = False
        if self._window is None:
            owner.layout().addWidget(content, 1)
        else:
            content.installEventFilter(self)
            self._take_back()

    def open(self) -> None:
        self._is_wanted = True
        self._soon()

    def close(self) -> None:
        self._is_wanted = False
        self._soon()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        is_orphaned = event.type() == QEvent.Type.ParentChange and watched.parent() is None
        if is_orphaned and self._dock is not None:
            self._soon()
        return False

    def _soon(self) -> None:
        """Not at once: napari docks the owner later, and a script may be closing every dock."""
        if self._window is not None:
            QTimer.singleShot(0, partial(_unless_closed, self._arrange))

    def _arrange(self) -> None:
        if self._dock is None:
            if self._is_wanted:
                self._add()
            return
        is_docked = self._content.parent() is self._dock
        if is_docked and self._is_wanted:
            return
        self._dock = None
        if is_docked:
            self._window.remove_dock_widget(self._content)
        if self._title not in self._window.dock_widgets:
            self._main.setCorner(_CORNER, Qt.DockWidgetArea.BottomDockWidgetArea)
        self._take_back()
        if self._is_wanted and isinstance(self._owner.parent(), QDockWidget):
            # The user has closed it. With the owner gone too, the menu opens both again.
            self._window.remove_dock_widget(self._owner)

    def _take_back(self) -> None:
        self._content.setParent(self._owner)
        self._content.hide()

    def _add(self) -> None:
        # One that an earlier owner left would have the same name.
        if (earlier := self._window.dock_widgets.get(self._title)) is not None:
            self._window.remove_dock_widget(earlier)
        height = int(_HEIGHT * self._window.geometry()[3])
        keep_view = partial(self._keep_in_view, self._viewer.canvas.size[0])
        self._dock = self._window.add_dock_widget(
            self._content, name=self._title, area="bottom", add_vertical_stretch=False
        )
        self._content.show()
        self._main = self._dock.parent()
        self._main.setCorner(_CORNER, Qt.DockWidgetArea.RightDockWidgetArea)
        self._main.resizeDocks([self._dock], [height], Qt.Orientation.Vertical)
        QTimer.singleShot(0, partial(_unless_closed, keep_view))
        if isinstance(own := self._owner.parent(), QDockWidget):
            own.visibilityChanged.connect(self._follow)

    def _keep_in_view(self, earlier_height: int) -> None:
        """Zoom out as far as the canvas has shrunk, or the dock would hide part of the field."""
        self._main.layout().activate()
        if 0 < (height := self._viewer.canvas.size[0]) < earlier_height:
            self._viewer.scene.camera.zoom *= height / earlier_height

    def _follow(self, is_visible: bool) -> None:
        """It gives the canvas its room back while the owner lies behind another tab."""
        with suppress(RuntimeError):  # The owner also hides while Qt deletes the window.
            is_docked = self._dock is not None and self._content.parent() is self._dock
            if is_docked and self._main.isVisible():
                self._dock.setVisible(is_visible)


def _unless_closed(action: Callable[[], None]) -> None:
    with suppress(RuntimeError):  # Qt has deleted the window meanwhile.
        action()
