"""Playing a denoised movie that is still on disk, beside the raw one. Needs a display.

    xvfb-run -a python benchmarks/playback.py [--rate 10]

The slider jumps to a part that was never shown, and as soon as that frame is there it moves at the
given rate, whether or not the frames keep up.
"""

import argparse
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from distributed import Client
from timing import seconds, table
from widgets import PLUGIN, wait

from napari_nldiff import denoise_image, plugin
from napari_nldiff.calcium.simulation import simulate_movie

FRAMES, SECONDS = 2400, 12


def play(viewer, layer, first, rate):
    """The jump's time, the frames shown a second, and the longest time between two of them."""
    shown, jumped = {}, time.perf_counter()
    viewer.dims.set_current_step(0, first)
    wait(lambda: layer.loaded)
    start = time.perf_counter()

    def count(_):
        # napari may set one frame twice, and has no public name for the one that it has set.
        shown.setdefault(layer._slice.slice_input.world_slice.point[0], time.perf_counter())

    layer.events.set_data.connect(count)
    while (elapsed := time.perf_counter() - start) < SECONDS:
        step = int(elapsed * abs(rate)) + 1
        viewer.dims.set_current_step(0, first + step * np.sign(rate))
        wait(lambda step=step: time.perf_counter() - start >= step / abs(rate))
    layer.events.set_data.disconnect(count)
    longest = np.diff([start, *shown.values(), time.perf_counter()]).max()
    wait(lambda: layer.loaded)
    time.sleep(2)  # for the blocks that were begun ahead
    return f"{start - jumped:.2f} s", f"{len(shown) / SECONDS:.1f}", f"{longest:.2f} s"


def interrupted(viewer, layer, starts, rate):
    """The times of jumps that come just after play has begun, while frames are made ahead."""
    for start in starts:
        viewer.dims.set_current_step(0, start)
        viewer.dims.set_current_step(0, start + 1)
        playing = time.perf_counter()
        wait(lambda playing=playing: time.perf_counter() - playing >= 1 / rate)
        jumped = time.perf_counter()
        viewer.dims.set_current_step(0, start + 100)
        wait(lambda: layer.loaded)
        yield time.perf_counter() - jumped


def rows(path, rate):
    viewer = napari.Viewer()
    (raw,) = plugin.open_file(viewer, path, axes="TYX")
    yield "raw", *play(viewer, raw, 10, rate)
    _, widget = viewer.window.add_plugin_dock_widget(PLUGIN, "Denoise image")
    wait(lambda: widget.idle)
    widget.run()
    wait(lambda: widget.idle)
    denoised, ratio = (viewer.layers[f"{raw.name} {role}"] for role in ("denoised", "R"))
    yield "denoised, over the raw", *play(viewer, denoised, 1100, rate)
    raw.visible = False
    yield "denoised", *play(viewer, denoised, 300, rate)
    yield "denoised, backwards", *play(viewer, denoised, 2300, -rate)
    jumps = list(interrupted(viewer, denoised, (50, 500, 900, 1300, 1750), rate))
    yield "denoised, a jump during play", f"{np.median(jumps):.2f} s", "", ""
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None):
        yield "denoised, with a dask client", *play(viewer, denoised, 700, rate)
    denoised.visible, ratio.visible = False, True
    yield "R", *play(viewer, ratio, 1500, rate)
    viewer.close()


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rate", type=int, default=10, help="frames a second")
    rate = parser.parse_args().rate
    pixels = np.tile(simulate_movie(frames=300, size=256).movie.data, (FRAMES // 300, 2, 2))
    with tempfile.TemporaryDirectory() as folder:
        tifffile.imwrite(Path(folder) / "movie.tif", pixels)
        header = f"512x512 at {rate} frames a second", "the jump", "shown a second", "longest wait"
        table(header, rows(Path(folder) / "movie.tif", rate))
    (still,) = seconds(lambda: denoise_image(pixels[0]), repeats=5)
    print(f"\nDenoising one frame as a still takes {still:.2f} s.")


if __name__ == "__main__":
    main()
