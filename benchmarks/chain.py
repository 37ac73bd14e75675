"""The speed of motion correction and of `nldiff run`, and the run's peak memory. Linux only.

    python benchmarks/chain.py [speed | memory | large] [--frames N] [--quick]
    python benchmarks/chain.py beside --older OLDER_SOURCE

speed: a frame's registration beside scikit-image's, and the whole run beside `nldiff image`, on
3,000 frames of 512x512. memory: the run on ten times as many, which needs 16 GB in the temporary
folder and takes ten times as long. large: the run on 300 frames of 2048x2048. beside: the run in
turn with that of another version, whose folder `src` is given. Exits 1 if a target is missed.
"""

import argparse
import os
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import tifffile
from skimage.registration import phase_cross_correlation
from timing import nldiff, seconds, table

from napari_nldiff._core.notes import without_warnings
from napari_nldiff.calcium.motion.correction import correct_motion
from napari_nldiff.calcium.simulation import simulate_movie

TILE, RATE = 128, 30


def shaking_movie(frames, size):
    """A simulated field, repeated side by side and out of step, that moves as one."""
    pixels = simulate_movie(frames=min(frames, 3000), size=TILE, rate=RATE).movie.data
    rng, count = np.random.default_rng(0), size // TILE
    lags = rng.integers(0, len(pixels), (count, count))
    for t in range(frames):
        tiles = pixels[(t + lags) % len(pixels)]
        frame = tiles.transpose(0, 2, 1, 3).reshape(size, size)
        yield np.roll(frame, rng.integers(-3, 4, 2), axis=(0, 1))


def write(path, frames, size):
    options = {"shape": (frames, size, size), "dtype": np.uint16, "metadata": {"axes": "TYX"}}
    tifffile.imwrite(path, shaking_movie(frames, size), bigtiff=True, **options)


def speed(path, frames, size):
    write(path, frames, size)
    run, peak = nldiff("run", path, "-o", path.parent / "results", "--rate", RATE)
    denoising, _ = nldiff("image", path, "-o", path.parent / "denoised.tif")

    movie = tifffile.imread(path, key=range(min(frames, 1000)))
    template, few = movie.mean(axis=0, dtype=np.float32), movie[:100].astype(np.float32)
    without_warnings(correct_motion)(movie[:10])
    ours, peer = seconds(
        lambda: without_warnings(correct_motion)(movie),
        lambda: [phase_cross_correlation(template, frame, upsample_factor=20) for frame in few],
        repeats=1,
    )
    ours, peer = 1000 * ours / len(movie), 1000 * peer / len(few)
    rows = [
        ("registration, ms a frame", ours, peer, "scikit-image", 1),
        ("nldiff run, s", run, denoising, "nldiff image", 2),
    ]
    table(
        (f"{frames:,} frames of {size}x{size}", "ours", "beside", "ratio", "at most"),
        [(n, f"{a:.1f}", f"{b:.1f} ({who})", f"{a / b:.2f}", most) for n, a, b, who, most in rows],
    )
    print(f"\nThe run took {frames / run:.0f} frames a second, and {peak:.2f} GiB.")
    return all(a / b <= most for _, a, b, _, most in rows)


def memory(path, frames, size):
    write(path, 10 * frames, size)
    took, peak = nldiff("run", path, "-o", path.parent / "results", "--rate", RATE)
    print(f"{10 * frames:,} frames of {size}x{size}: {peak:.2f} GiB (at most 2), {took:.0f} s")
    return peak < 2


def large(path, frames, size):
    frames, size = frames // 10, 4 * size
    write(path, frames, size)
    took, peak = nldiff("run", path, "-o", path.parent / "results", "--rate", RATE)
    print(f"{frames:,} frames of {size}x{size}: {peak:.2f} GiB (at most 2), {took:.0f} s")
    return peak < 2


def beside(older, path, frames, size):
    def run(source, movie):
        before = os.times()
        with mock.patch.dict(os.environ, PYTHONPATH=str(source)):
            took, peak = nldiff("run", movie, "-o", path.parent / "results", "--rate", RATE)
        busy = sum(os.times()[2:4]) - sum(before[2:4])
        return took, busy / took, peak

    sources = Path(__file__).parents[1] / "src", older
    write(path, frames, size)
    write(path.with_name("short.tif"), 200, TILE)
    for source in sources:
        run(source, path.with_name("short.tif"))  # This compiles the kernels.
    turns = [[run(source, path) for source in sources] for _ in range(2)]
    best = [min(runs) for runs in zip(*turns, strict=True)]
    table(
        (f"{frames:,} frames of {size}x{size}", "seconds", "cores busy", "GiB"),
        [
            (name, f"{took:.1f}", f"{cores:.2f}", f"{peak:.2f}")
            for name, (took, cores, peak) in zip(("this", "older"), best, strict=True)
        ],
    )
    ratio = best[0][0] / best[1][0]
    print(
        f"\nThe ratio is {ratio:.2f} (at most 0.7), at {frames / best[0][0]:.0f} frames a second."
    )
    return ratio <= 0.7


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "part", nargs="?", choices=["speed", "memory", "large", "beside"], default="speed"
    )
    parser.add_argument("--older", type=Path, help="the folder src of another version")
    parser.add_argument("--quick", action="store_true", help="200 frames of 128x128")
    parser.add_argument("--frames", type=int, default=3000, help="memory takes ten times as many")
    args = parser.parse_args()
    if args.part == "beside" and not args.older:
        parser.error("beside needs --older")
    parts = {
        "speed": speed,
        "memory": memory,
        "large": large,
        "beside": partial(beside, args.older),
    }
    frames, size = (200, 128) if args.quick else (args.frames, 512)
    with tempfile.TemporaryDirectory() as folder:
        met = parts[args.part](Path(folder, "movie.tif"), frames, size)
    return int(not (met or args.quick))


if __name__ == "__main__":
    sys.exit(main())
