"""Opening a .nldiff file that is dropped on napari."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from ..names import PLUGIN, TRACES_WIDGET

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[Any]]:
    return read_layers


def read_layers(path: Paths) -> list[Any]:
    # napari imports this module to look for a reader, and should not wait for the rest.
    from ...analysis.recording import RecordingError
    from ..layers.geometry import LINK
    from .analysis_file import read_analysis

    opened = []
    for one in path if isinstance(path, list) else [path]:
        try:
            layers, notes = read_analysis(one)
        except RecordingError as error:
            _soon(partial(_ask_for_recording, str(one), error))
            raise
        opened.append(layers)
        for note in notes:
            warnings.warn(note, stacklevel=1)
    _soon(partial(_show_work, opened[-1][0][1]["metadata"][LINK]))
    return [layer for layers in opened for layer in layers]


def _soon(action: Callable[[Any], None]) -> None:
    """Call it with the viewer in front, if there is one, once the reader has returned."""
    if "napari._qt.qt_main_window" not in sys.modules:
        return
    import napari
    from qtpy.QtCore import QTimer

    def act(viewer: Any) -> None:
        if viewer is napari.current_viewer():  # It may have been closed meanwhile.
            action(viewer)

    if (viewer := napari.current_viewer()) is not None:
        QTimer.singleShot(0, partial(act, viewer))


def _show_work(link: object, viewer: Any) -> None:
    from qtpy.QtCore import QTimer

    from ..traces.link import link_of

    # A reader is not told the viewer, so another may have got the layers.
    if any(link_of(layer) is link for layer in viewer.layers):
        if (bench := _raised_widget(viewer).bench) is not None:
            bench._show_search()
        QTimer.singleShot(0, viewer.reset_view)  # The dock takes its room first.


def _ask_for_recording(path: str, error: Exception, viewer: Any) -> None:
    _raised_widget(viewer).files.miss(path, error)


def _raised_widget(viewer: Any) -> Any:
    from ..traces.widget.dock import CalciumTracesWidget

    docked = viewer.window.dock_widgets.values()
    widget = next((one for one in docked if isinstance(one, CalciumTracesWidget)), None)
    if widget is None:
        widget = viewer.window.add_plugin_dock_widget(PLUGIN, TRACES_WIDGET)[1]
    dock = widget.parent()
    dock.show()
    dock.raise_()
    return widget
