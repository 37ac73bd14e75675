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


@pytest.fixture
def viewer(request):
    """A real viewer, in a window."""
    if sys.platform == "linux" and not os.environ.get("DISPLAY"):
        pytest.skip("needs a display; use xvfb-run")
    import napari

    request.getfixturevalue("qtbot")
    npe2.PluginManager.instance().discover()
    # napari collects garbage whenever a layer goes, and would walk through every module each time.
    gc.freeze()
    made = napari.Viewer()
    made.window.resize(1366, 768)
    yield made
    made.close()
    gc.unfreeze()


@pytest.fixture
def dock(viewer, qtbot):
    """Opens a widget as the Plugins menu does, and gives it `settle()`."""

    def open_(name):
        _, widget = viewer.window.add_plugin_dock_widget("napari-nldiff", name)
        widget.settle = lambda: (
            qtbot.wait(20),
            qtbot.waitUntil(lambda: widget.idle, timeout=90_000),
        )
        return widget

    return open_
