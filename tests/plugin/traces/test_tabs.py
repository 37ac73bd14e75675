"""These need a new window: napari keeps room for the tallest layer controls that it has shown."""

import numpy as np
import pytest


@pytest.mark.parametrize("order", [1, -1])
def test_another_of_our_docks_leaves_the_steps_and_the_plot_their_room(viewer, qtbot, order):
    docks = {}
    for name in ("Open file", "Calcium traces")[::order]:
        docks[name], _ = viewer.window.add_plugin_dock_widget("napari-nldiff", name)
        qtbot.wait(50)
    window = docks[name].window()
    qtbot.waitUntil(lambda: docks[name].height() > 600 and docks[name].x() > 0)
    qtbot.waitUntil(lambda: window.height() == 768)
    docks["Calcium traces"].raise_()
    qtbot.waitUntil(lambda: docks["Calcium traces"].widget().view.plot.height() > 180)


def test_the_field_stays_in_view_when_the_docks_open(viewer, dock, qtbot):
    qtbot.wait(50)
    viewer.add_image(np.ones((20, 64, 64)))
    dock("Calcium traces").settle()
    assert 64 * viewer.scene.camera.zoom <= viewer.canvas.size[0]
