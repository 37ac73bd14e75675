import gc
import os
import sys

import npe2
import pytest
from napari.components import ViewerModel

from napari_nldiff.calcium.simulation import simulate_movie


@pytest.fixture(scope="session")
def simulated():
    return simulate_movie(frames=150, size=64)


@pytest.fixture
def model():
    npe2.PluginManager.instance().discover()
    return ViewerModel()


@pytest.fixture(scope="module")
def window(request):
    """A real viewer. It takes a second to make, so the tests of a module share it."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("needs a display; use xvfb-run")
    import napari

    request.getfixturevalue("qapp")
    npe2.PluginManager.instance().discover()
    made = napari.Viewer()
    yield made
    made.close()
    gc.unfreeze()


@pytest.fixture
def viewer(window, qtbot):
    """That viewer, empty and as large as a small screen."""
    window.window.resize(1366, 768)
    # napari collects garbage whenever a layer goes, and would walk through every module each time.
    gc.freeze()
    yield window
    for widget in list(window.window.dock_widgets.values()):
        window.window.remove_dock_widget(getattr(widget, "native", widget))
    window.layers.clear()
    window.theme = "dark"


@pytest.fixture
def dock(viewer, qtbot):
    """Opens a widget as the Plugins menu does, and gives it `settle()`."""

    def open_(name):
        _, widget = viewer.window.add_plugin_dock_widget("napari-nldiff", name)
        widget.settle = lambda: (
            qtbot.wait(20),
            qtbot.waitUntil(lambda: widget.idle, timeout=300_000),  # kernels may need compiling
        )
        return widget

    return open_
