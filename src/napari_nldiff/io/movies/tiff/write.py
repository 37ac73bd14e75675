"""Streaming a movie into an ImageJ or OME TIFF file."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import tifffile
from numpy.typing import NDArray

from ....model.movie import Movie
from ...units import micrometres
from ...version import dump_record
from ..streaming import Store, rounded
from .hyperstack import RECORD_PREFIX

IMAGEJ_TYPES = ("uint8", "uint16", "int16", "float32")
TYPES = (*IMAGEJ_TYPES, "int8", "int32", "uint32", "float64")
# What 32-bit offsets reach, less room for the description.
CLASSIC_BYTES = 2**32 - 2**25
DIRECTORY_BYTES = 384  # For each plane, with its time stamp.


@contextmanager
def tiff_store(path: Path, movie: Movie, dtype: np.dtype[Any], *, ome: bool) -> Iterator[Store]:
    """Lay out an empty file, and yield what puts each block in its place, in any order."""
    sizes = dict(zip(movie.axes, np.shape(movie.data), strict=True))
    shape = tuple(sizes.get(axis, 1) for axis in "TZCYX")
    start = _lay_out(path, movie, shape, dtype, ome or dtype.name not in IMAGEJ_TYPES)
    padded = movie.axes + "".join(axis for axis in "TZCYX" if axis not in sizes)
    order = [padded.index(axis) for axis in "TZCYX"]
    with path.open("rb+") as file:

        def store(corner: tuple[int, ...], block: NDArray[Any]) -> None:
            missing = 5 - block.ndim
            block = block.reshape(block.shape + (1,) * missing).transpose(order)
            *first, top, left = ((corner + (0,) * missing)[axis] for axis in order)
            for index in np.ndindex(block.shape[:3]):
                position = np.ravel_multi_index((*np.add(first, index), top, left), shape)
                file.seek(start + int(position) * dtype.itemsize)
                rows = np.ascontiguousarray(rounded(block[index], dtype), dtype.newbyteorder("<"))
                _write_rows(file, rows, shape[-1])

        yield store


def _lay_out(
    path: Path, movie: Movie, shape: tuple[int, ...], dtype: np.dtype[Any], ome: bool
) -> int:
    """Write all but the pixels, and return where those begin."""
    spatial = [axis for axis in movie.axes if axis in "ZYX"]
    sizes = {
        axis: size
        for axis, step in zip(spatial, movie.spacing or (), strict=False)
        if (size := micrometres(step, movie.unit))
    }
    # Spacing that is not a length has no standard place in the file.
    relative = {"spacing": movie.spacing, "unit": movie.unit} if movie.spacing and not sizes else {}
    clock = {} if movie.time is None else {"time": movie.time, "rate": movie.rate}
    layout = {"axes": movie.axes, "shape": np.shape(movie.data)}
    record = dump_record(movie.params, **layout, **relative, **clock)
    metadata: dict[str, Any] = {"axes": "TZCYX"}
    interval: dict[str, Any] = {}
    if movie.rate:
        interval = {"TimeIncrement" if ome else "finterval": 1 / movie.rate}
    if ome and movie.time is not None:
        # An increment would tell other programs that the frames are evenly spaced.
        planes = np.repeat(movie.time, shape[1] * shape[2]).tolist()
        interval = {"Plane": {"DeltaT": planes, "DeltaTUnit": ["s"] * len(planes)}}
    large = math.prod(shape) * dtype.itemsize + math.prod(shape[:3]) * DIRECTORY_BYTES
    options: dict[str, Any] = {"bigtiff" if ome else "truncate": large > CLASSIC_BYTES}
    if ome:
        metadata |= {f"PhysicalSize{axis}": size for axis, size in sizes.items()}
        metadata["Description"] = RECORD_PREFIX + record
    else:
        metadata["Info"] = RECORD_PREFIX + record
        if sizes:
            metadata |= {"unit": "um"} | ({"spacing": sizes["Z"]} if "Z" in sizes else {})
            options["resolution"] = (1 / sizes["X"], 1 / sizes["Y"])
    placed = tifffile.imwrite(
        path,
        shape=shape,
        dtype=dtype,
        byteorder="<",
        photometric="minisblack",
        imagej=not ome,
        ome=ome,
        metadata=metadata | interval,
        returnoffset=True,
        **options,
    )
    assert placed is not None
    return placed[0]


def _write_rows(file: BinaryIO, rows: NDArray[Any], width: int) -> None:
    if rows.shape[1] == width:
        file.write(rows.data)
        return
    for row in rows:
        file.write(row.data)
        file.seek((width - len(row)) * rows.itemsize, 1)
