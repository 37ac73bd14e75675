"""How soon the widgets answer. Needs a display.

xvfb-run -a python benchmarks/widgets.py
"""

import time

import napari
import numpy as np
from qtpy.QtWidgets import QApplication
from timing import table

from napari_nldiff.calcium.simulation import simulate_image, simulate_movie

PLUGIN = "napari-nldiff"
BOX = np.array([[0, 0], [0, 12], [12, 12], [12, 0.0]])


def milliseconds(action, done, repeats=9):
    """The median time from an action until `done()`."""
    times = []
    for number in range(repeats):
        start = time.perf_counter()
        action(number)
        wait(done)
        times.append(time.perf_counter() - start)
    return f"{1000 * np.median(times):.0f} ms"


def wait(done):
    QApplication.processEvents()
    while not done():
        time.sleep(0.001)
        QApplication.processEvents()


def roi_rows(movie, count):
    viewer = napari.Viewer()
    viewer.add_image(movie)
    corners = np.random.default_rng(0).uniform(0, 240, (count, 1, 2))
    shapes = viewer.add_shapes(list(corners + BOX), shape_type="polygon", face_color="transparent")
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Calcium traces")
    wait(lambda: widget.outcome is not None)
    before = set()

    def draw(number):
        before.update(entry.fingerprint for entry in widget.view.entries)
        shapes.add_polygons(BOX + 7 * number)

    def shown():
        return any(entry.fingerprint not in before for entry in widget.view.entries)

    yield f"a drawn ROI's trace shows, among {count:,}", milliseconds(draw, shown)
    viewer.close()


def image_rows(movie):
    for name, data in (("a 512x512 image", simulate_image(size=512).noisy), ("the movie", movie)):
        viewer = napari.Viewer()
        viewer.add_image(data)
        _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise image")

        def slide(number, widget=widget):
            widget.strength.number.setValue(0.55 + number / 10)

        yield f"the preview of {name} follows", milliseconds(slide, lambda w=widget: w.idle)
        viewer.close()


if __name__ == "__main__":
    frames = np.tile(simulate_movie(frames=500, size=256).movie.data, (4, 1, 1))
    rows = [*roi_rows(frames, 20), *roi_rows(frames, 1000), *image_rows(frames)]
    table(("2,000 frames of 256x256 in memory", "median"), rows)
