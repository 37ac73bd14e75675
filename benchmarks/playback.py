"""Playing a denoised movie that is still on disk, beside the raw one. Needs a display.

    xvfb-run -a python benchmarks/playback.py

The slider moves at the given rate whether or not a frame has shown, as with napari's play button.
"""

import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from distributed import Client
from timing import table
from widgets import PLUGIN, wait

from napari_nldiff import plugin
from napari_nldiff.calcium.simulation import simulate_movie

FRAMES, RATE, SECONDS = 1200, 10, 12


def play(viewer, layer, first):
    """The frames shown a second, and the longest time between two."""
    viewer.dims.set_current_step(0, first)
    wait(lambda: layer.loaded)
    shown, start = [], time.perf_counter()

    def count(_):
        shown.append(time.perf_counter())

    layer.events.set_data.connect(count)
    while (elapsed := time.perf_counter() - start) < SECONDS:
        step = int(elapsed * RATE) + 1
        viewer.dims.set_current_step(0, first + step)
        wait(lambda step=step: time.perf_counter() - start >= step / RATE)
    layer.events.set_data.disconnect(count)
    return f"{len(shown) / SECONDS:.1f}", f"{np.diff([start, *shown]).max():.2f} s"


def rows(path):
    viewer = napari.Viewer()
    (raw,) = plugin.open_file(viewer, path, axes="TYX")
    yield "raw", *play(viewer, raw, 10)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise image")
    wait(lambda: widget.idle)
    widget.run()
    wait(lambda: widget.idle)
    denoised, raw.visible = viewer.layers[f"{raw.name} denoised"], False
    yield "denoised", *play(viewer, denoised, 300)
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None):
        yield "denoised, with a dask client", *play(viewer, denoised, 700)
    viewer.close()


if __name__ == "__main__":
    pixels = np.tile(simulate_movie(frames=300, size=256).movie.data, (FRAMES // 300, 2, 2))
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder) / "movie.tif", pixels)
        header = f"512x512 at {RATE} frames a second", "shown a second", "longest wait"
        table(header, rows(Path(folder) / "movie.tif"))
