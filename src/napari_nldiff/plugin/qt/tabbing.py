"""Our docks stand once each, as tabs where one above the other would leave too little room."""

from itertools import count
from typing import Any

from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QDockWidget, QMainWindow, QSizePolicy, QWidget

_LEAST_HEIGHT = 560  # Each dock needs this many pixels.
_made = count()


class TabWhenDocked(QTimer):
    """Acts once, after napari has docked the widget. What the user arranges later stays."""

    def __init__(self, widget: QWidget, viewer: Any, kind: type) -> None:
        super().__init__(widget)
        self.kind = kind
        self.number = next(_made)
        self._viewer = viewer
        self._size = viewer.window.geometry()[2:] if hasattr(viewer, "window") else None
        self.setSingleShot(True)
        self.timeout.connect(self._arrange)
        self.start()

    def _arrange(self) -> None:
        widget: Any = self.parent()
        if not isinstance(dock := widget.parent(), QDockWidget) or dock.isFloating():
            return
        # napari's menu and its `add_plugin_dock_widget` know one widget by two names.
        for other in list(self._viewer.window.dock_widgets.values()):
            other = getattr(other, "native", other)
            twin = other.findChild(TabWhenDocked)
            if twin is not None and twin.kind is self.kind and twin.number < self.number:
                self._viewer.window.remove_dock_widget(other)
        # napari 0.9.0 caps a docked widget's height, and with it that of the tabs beside it.
        widget.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Expanding)
        if not isinstance(window := dock.parent(), QMainWindow) or window.tabifiedDockWidgets(dock):
            return
        area = window.dockWidgetArea(dock)
        others = [
            other
            for other in window.findChildren(QDockWidget)
            if other is not dock
            and other.findChild(TabWhenDocked) is not None
            and other.isVisible()
            and not other.isFloating()
            and window.dockWidgetArea(other) == area
        ]
        if others and window.height() < 2 * _LEAST_HEIGHT:
            window.tabifyDockWidget(others[-1], dock)
            # The tabs are not there before, and the window may have grown to stack the docks.
            self.timeout.disconnect(self._arrange)
            self.timeout.connect(self._come_forward)
            self.start()
            width = max(dock.width(), widget.sizeHint().width())
            window.resizeDocks([dock], [width], Qt.Orientation.Horizontal)

    def _come_forward(self) -> None:
        widget: Any = self.parent()
        if (dock := widget.parent()) is not None:
            dock.raise_()
            if self._size is not None and dock.window().height() > self._size[1]:
                dock.window().resize(*self._size)
