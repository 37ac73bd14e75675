"""What opening a movie reads, and the memory that a pass over it takes, at two lengths. Linux only.

    python benchmarks/reading.py [--quick]

It needs the extra `formats`, and 2 GB of memory and of the temporary folder. It fails if opening
reads over a tenth of a long file, or if ten times the length takes twice the memory and 32 MB more.
"""

import multiprocessing
import re
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import tifffile
from timing import table

import napari_nldiff as nld

sys.path.append(str(Path(__file__).parents[1] / "tests"))
import movie_files as write

QUICK = "--quick" in sys.argv
SIDE, SHORT = 256, 64 if QUICK else 256
MB = 1e6


def tiff(folder, frames):
    tifffile.imwrite(folder / "a.tif", frames, metadata=None, photometric="minisblack")
    return folder / "a.tif"


def hdf5(folder, frames):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("frames", data=frames, chunks=(1, SIDE, SIDE))
    return folder / "a.h5"


def miniscope(folder, frames):
    return write.miniscope(folder, frames.astype("u1"), 1000, 33 * np.arange(len(frames)))


def ffv1(folder, frames):
    return write.encoded_avi(folder / "a.avi", (frames >> 8).astype("u1"), "ffv1", "gray", g=12)


def six_axes(frames):
    return frames[:, None, None, None]


WRITERS = {
    "TIFF": tiff,
    "Bruker": lambda d, f: write.bruker(d, [f[:, None]], "TSeries Timed Element"),
    "HDF5": hdf5,
    "Miniscope": miniscope,
    "AVI, FFV1": ffv1,
    "Inscopix": lambda d, f: write.isxd(d / "a.isxd", f),
    "Scanbox": lambda d, f: write.sbx(d / "a.sbx", f[..., None]),
    "CaImAn, F": lambda d, f: write.caiman_mmap(d, f[:, None], "F"),
    "CaImAn, C": lambda d, f: write.caiman_mmap(d, f[:, None], "C"),
    "suite2p": write.suite2p_bin,
    "ThorImage": write.thorimage,
    "Nikon": lambda d, f: write.nd2(d / "a.nd2", six_axes(f), 33 * np.arange(len(f))),
    "Zeiss": lambda d, f: write.czi(d / "a.czi", six_axes(f).swapaxes(0, 1)),
    "Leica": lambda d, f: write.lif(d / "a.lif", one=six_axes(f)),
}


def counter(file, name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self", file).read_text())[1])


def measure(path):
    """Bytes that opening reads, and the peak growth in memory after opening and after a pass."""
    read, resident = counter("io", "rchar"), counter("status", "VmRSS")
    movie = nld.read_movie(path)
    read = counter("io", "rchar") - read
    opened = 1024 * (counter("status", "VmHWM") - resident)
    for block in movie.data.blocks:
        block.compute(scheduler="synchronous")
    return read, opened, 1024 * (counter("status", "VmHWM") - resident)


def in_new_process(call, *arguments):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply(call, arguments)


def written(name, folder, count):
    return WRITERS[name](folder, write.pixels(16, SIDE, SIDE)[np.arange(count) % 16])


def run(name, count):
    with tempfile.TemporaryDirectory() as folder:
        path = in_new_process(written, name, Path(folder), count)
        size = sum(file.stat().st_size for file in Path(folder).iterdir())
        # The smallest is read here, so that the others do not count the libraries' import.
        return size, *(measure(path) if count < SHORT else in_new_process(measure, path))


def rows(failed):
    for name in WRITERS:
        _, (*_, short), (size, read, opened, long) = (run(name, n) for n in (5, SHORT, 10 * SHORT))
        # CaImAn's order C is read 256 frames at a time, which the quick run's short movie lacks.
        grows = long > 2 * short + 32 * MB and not (QUICK and name == "CaImAn, C")
        if read > size / 10 or grows:
            failed.append(name)
        megabytes = [f"{amount / MB:.0f} MB" for amount in (opened, short, long)]
        yield name, f"{size / MB:.0f} MB", f"{100 * read / size:.2f}%", *megabytes


if __name__ == "__main__":
    failures = []
    lengths = [f"Pass, {count:,} frames" for count in (SHORT, 10 * SHORT)]
    table(["Format", "Long file", "Read on opening", "Memory on opening", *lengths], rows(failures))
    sys.exit(f"Over the bounds: {', '.join(failures)}" if failures else 0)
