"""Remake the pictures in docs/images from the sample data.

xvfb-run -a -s "-screen 0 1600x1000x24" python scripts/screenshots.py
"""

import time
from pathlib import Path

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

from napari_nldiff.plugin.demo import PLUGIN, open_demo

FOLDER = Path(__file__).parents[1] / "docs" / "images"


def new_viewer():
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    return viewer


def settle(*widgets):
    quiet_since = time.monotonic()
    while time.monotonic() - quiet_since < 0.6:
        QApplication.processEvents()
        time.sleep(0.005)
        if not all(widget.idle for widget in widgets):
            quiet_since = time.monotonic()


def capture(viewer, name, *widgets):
    settle(*widgets)
    viewer.reset_view()
    settle(*widgets)
    viewer.screenshot(str(FOLDER / f"{name}.png"), canvas_only=False, flash=False)


def overview():
    viewer = new_viewer()
    capture(viewer, "overview", *open_demo(viewer))
    viewer.close()


def traces():
    viewer = new_viewer()
    viewer.theme = "light"
    _, cells = viewer.open_sample(PLUGIN, "calcium_movie")
    viewer.layers.remove(cells)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Calcium traces")
    widget.summary_button.click()
    widget.roi_button.click()
    settle(widget)
    for outline in cells.data[5:8]:
        viewer.layers["ROIs"].add_ellipses(np.array([outline.mean(axis=0), [6, 6]]))
    widget.view.stacked.setChecked(False)
    widget.view.residual.setChecked(True)
    capture(viewer, "traces", widget)
    viewer.close()


def image():
    viewer = new_viewer()
    viewer.open_sample(PLUGIN, "noisy_image")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise image")
    widget.run_button.click()
    settle(widget)
    for layer in viewer.layers:
        layer.visible = True
    viewer.canvas.grid.enabled = True
    widget.more.expand(animate=False)
    capture(viewer, "image", widget)
    viewer.close()


if __name__ == "__main__":
    overview()
    traces()
    image()
