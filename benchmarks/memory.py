"""Peak memory and time of `nldiff image` on movies on disk. Linux only.

    python benchmarks/memory.py [--quick]

It needs 8 GB in the temporary folder. The last run has a cap on all the memory that it may
write to (RLIMIT_DATA), and a movie that is larger than the cap.
"""

import argparse
import tempfile
from pathlib import Path

import tifffile
from timing import GIB, nldiff, table

from napari_nldiff.calcium.simulation import simulate_movie

RUNS = ((600, None), (6000, None), (18_000, 2 * GIB))


def rows(folder, runs):
    pixels = simulate_movie(frames=min(300, runs[0][0]), size=256).movie.data
    source = folder / "movie.tif"
    for count, cap in runs:
        frames = (pixels[i % len(pixels)] for i in range(count))
        tifffile.imwrite(source, frames, shape=(count, 256, 256), dtype=pixels.dtype, bigtiff=True)
        target = folder / "denoised.tif"
        seconds, peak = nldiff("image", source, "-o", target, "--axes", "TYX", cap=cap)
        size, capped = source.stat().st_size / GIB, f"{cap / GIB:g} GiB" if cap else "none"
        yield f"{count:,}", f"{size:.2f} GiB", capped, f"{peak:.2f} GiB", f"{seconds:.0f} s"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="one short movie, to see that it runs")
    runs = ((60, 2 * GIB),) if parser.parse_args().quick else RUNS
    with tempfile.TemporaryDirectory() as name:
        table(("frames of 256x256", "file", "cap", "peak memory", "time"), rows(Path(name), runs))
