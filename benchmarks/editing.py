"""The cost of editing one cell, beside that of extracting all cells of a movie on disk.

    python benchmarks/editing.py [--frames 3000] [--size 512] [--cells 200]

An edit's extraction is what measures the touched cells again. "To events" adds dF/F, denoising and
events, which run for all cells, since they pool evidence over them. Exits 1 if an edit's
extraction takes more than a fifth of the time to extract all.
"""

import argparse
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter
from timing import table

import napari_nldiff as nld
from napari_nldiff.analysis import stages
from napari_nldiff.analysis.analysis import prepare
from napari_nldiff.calcium.outlines import ellipse_pixels

TARGET = 0.2
BOX = 6 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
METHODS = {
    "as `nldiff run`: registered, demixed": {"motion": True, "demix": True},
    "demixed": {"demix": True},
    "plain means": {},
}


def film(path, frames, size, count, rng):
    """Write a movie of discs that fire and shake, and return their ROIs."""
    centres = rng.uniform(10, size - 10, (count, 2))
    rois = [nld.Roi(f"cell {n}", ellipse_pixels(BOX + at)) for n, at in enumerate(centres)]
    activity = lfilter([1], [1, -0.9], rng.random((count, frames)) < 0.01)
    ground = 40 * np.exp(3 * gaussian_filter(rng.normal(size=(size, size)), 3))
    noise = rng.normal(0, 6, (size + 64, size + 64))

    def frame(index):
        top, left = rng.integers(0, 64, 2)
        light = ground.copy()
        for roi, own in zip(rois, activity[:, index], strict=True):
            light[*roi.pixels.T] += 30 * (1 + own)
        light = np.roll(light, rng.integers(-2, 3, 2), (0, 1))
        return (100 + light + noise[top : top + size, left : left + size]).astype(np.uint16)

    shape = (frames, size, size)
    facts = {"metadata": {"axes": "TYX", "finterval": 1 / 15}, "imagej": True}
    tifffile.imwrite(path, map(frame, range(frames)), shape=shape, dtype=np.uint16, **facts)
    return rois


def timed(call, *arguments):
    start = time.perf_counter()
    call(*arguments)
    return time.perf_counter() - start


def costs(analysis, edit):
    """The seconds to the edit's traces, and to its events."""
    traces = timed(lambda: (edit(), analysis.chain()[stages.EXTRACTION]))
    return traces, traces + timed(analysis.computed)


def measure(path, rois, settings):
    analysis = prepare(path, rois[1:], **settings)
    if settings.get("motion"):
        analysis.chain()[stages.MOTION]
    whole = []
    for _ in range(2):  # The first compiles.
        analysis._cache.pop(stages.EXTRACTION.name, None)
        whole.append(timed(analysis.chain().__getitem__, stages.EXTRACTION))
    analysis.computed()
    edits = [
        lambda: analysis.add_cell(rois[0]),
        lambda: analysis.split_cell("cell 1"),
        lambda: analysis.remove_cell("cell 2"),
        lambda: analysis.merge_cells(analysis.computed().raw.names[:2]),
        analysis.undo,
    ]
    return min(whole), np.array([costs(analysis, edit) for edit in edits])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--frames", type=int, default=3000)
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--cells", type=int, default=200)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    worst = 0

    def rows(path, rois):
        nonlocal worst
        for name, settings in METHODS.items():
            whole, edits = measure(path, rois, settings)
            typical, slowest = np.median(edits, axis=0) / whole, edits.max(axis=0) / whole
            worst = max(worst, typical[0])
            ratios = (f"{a:.2f} ({b:.2f})" for a, b in zip(typical, slowest, strict=True))
            yield name, f"{whole:.1f}", *ratios

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "movie.tif"
        rois = film(path, args.frames, args.size, args.cells, np.random.default_rng(0))
        print("Edits as a ratio to extracting all: the median of five, and the slowest.")
        table(["traces", "extract all (s)", "an edit", "to events"], rows(path, rois))
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
