"""How soon the widgets answer. Needs a display.

xvfb-run -a python benchmarks/widgets.py [--quick]
"""

import argparse
import time

import napari
import numpy as np
from qtpy.QtCore import Qt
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
    viewer.add_image(movie, scale=(1 / 15, 1, 1), units=("s", "um", "um"))
    corners = np.random.default_rng(0).uniform(0, movie.shape[-1] - 16, (count, 1, 2))
    shapes = viewer.add_shapes(
        list(corners + BOX), shape_type="polygon", face_color="transparent", units="um"
    )
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Calcium traces")
    wait(lambda: widget.outcome is not None)
    before = set()

    def draw(number):
        before.update(entry.fingerprint for entry in widget.view.entries)
        shapes.add_polygons(BOX + 7 * number)

    def shown():
        return any(entry.fingerprint not in before for entry in widget.view.entries)

    yield f"a drawn ROI's trace shows, among {count:,}", milliseconds(draw, shown)
    wait(lambda: widget.idle)
    for name, action in curating(widget).items():
        yield f"{name}, among {count:,}", milliseconds(action, lambda: widget.idle)
    viewer.close()


def curating(widget):
    review, bench = widget.review, widget.bench
    events = bench.results().events
    orders = (Qt.SortOrder.AscendingOrder, Qt.SortOrder.DescendingOrder)
    return {
        "a step to the next cell": lambda _: widget.view.step(1),
        "a cell is rejected": lambda _: review.judge("rejected"),
        "the table is sorted": lambda n: review.cells.table.sortByColumn(4, orders[n % 2]),
        "an event is removed": lambda n: bench.remove_event(events.roi[n], events.peak_s[n]),
    }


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
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small data, to see that it runs")
    quick = parser.parse_args().quick
    frames = np.tile(
        simulate_movie(frames=500, size=96 if quick else 256).movie.data, (1 if quick else 4, 1, 1)
    )
    rows = [*roi_rows(frames, 20)]
    if not quick:
        rows += [*roi_rows(frames, 1000), *image_rows(frames)]
    length, side, _ = frames.shape
    table((f"{length:,} frames of {side}x{side} in memory", "median"), rows)
