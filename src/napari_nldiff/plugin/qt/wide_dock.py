"""A second dock under the canvas, which comes, hides and goes with a widget's own."""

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
        self._window: Any = getattr(viewer, "window", None)
        self._content = content
        self._title = title
        self._dock: Any = None
        self._corner: Any = None
        self._timer = QTimer(self)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._place)
        self._take_back()
        content.installEventFilter(self)

    def open(self) -> None:
        self._timer.start()  # napari docks the owner first.

    def close(self) -> None:
        self._timer.stop()
        dock, self._dock = self._dock, None
        if dock is not None and self._content.parent() is dock:
            dock.parent().setCorner(_CORNER, self._corner)
            self._window.remove_dock_widget(self._content)
        self._take_back()

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """If the user closes this dock, the owner's goes too, so that the menu opens both again."""
        is_orphaned = event.type() == QEvent.Type.ParentChange and watched.parent() is None
        if is_orphaned and self._dock is not None:
            self._timer.start()
        return False

    def _take_back(self) -> None:
        if self._window is None:
            layout: Any = self._owner.layout()
            layout.addWidget(self._content, 1)
        else:
            self._content.setParent(self._owner)
            self._content.hide()

    def _place(self) -> None:
        own = self._owner.parent()
        if self._window is None:
            return
        if self._dock is not None:
            self._window.remove_dock_widget(self._owner)
            return
        self._content.show()
        size = self._window.geometry()[2:]
        self._dock = self._window.add_dock_widget(
            self._content, name=self._title, area="bottom", add_vertical_stretch=False
        )
        main = self._dock.parent()
        self._corner = main.corner(_CORNER)
        main.setCorner(_CORNER, Qt.DockWidgetArea.RightDockWidgetArea)
        main.resizeDocks([self._dock], [int(_HEIGHT * size[1])], Qt.Orientation.Vertical)
        if isinstance(own, QDockWidget):
            own.visibilityChanged.connect(self._follow)

    def _follow(self, is_visible: bool) -> None:
        """It gives the canvas its room back while the owner lies behind another tab."""
        if self._dock is not None and self._dock.window().isVisible():
            self._dock.setVisible(is_visible)
