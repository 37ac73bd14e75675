"""Opening a .nldiff file that is dropped on napari."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

PLUGIN, WIDGET = "napari-nldiff", "Calcium traces"

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    return read_layers


def read_layers(path: Paths) -> list[Any]:
    from ..workbench.work import WORK
    from .analysis_file import read_analysis

    opened = [read_analysis(one)[0] for one in (path if isinstance(path, list) else [path])]
    # A reader is not told the viewer, and its layers are added only after it returns.
    if "napari._qt.qt_main_window" in sys.modules:
        from qtpy.QtCore import QCoreApplication, QTimer

        if QCoreApplication.instance() is not None:
            QTimer.singleShot(0, partial(_show_widget, opened[-1][0][1]["metadata"][WORK].origin))
    return [layer for layers in opened for layer in layers]


def _show_widget(origin: object) -> None:
    """Open the widget, if the window in front is the one that got the recording."""
    import napari
    from qtpy.QtCore import QTimer

    from ..workbench.work import work_of

    viewer = napari.current_viewer()
    if viewer is not None and any(work_of(layer).origin is origin for layer in viewer.layers):
        dock, _ = viewer.window.add_plugin_dock_widget(PLUGIN, WIDGET)
        dock.show()
        dock.raise_()
        QTimer.singleShot(0, viewer.reset_view)  # once the dock has taken its room
