"""Arrays in HDF5 files, on which NWB, CaImAn and MATLAB 7.3 are built."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..model.movie import Movie
from . import limits
from .axes import name_axes
from .errors import FormatError, choose, reading
from .lazy import Key, SeenFile, lazy_array
from .units import calibration, positive

SUFFIXES = (".h5", ".hdf5", ".hdf", ".nwb")
RATE_NAMES = ("rate", "frame_rate", "framerate", "fps", "fr", "fs", "sampling_rate")


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    with reading(path, "an HDF5 file"), h5py.File(path, "r") as file:
        yield file


@dataclass(frozen=True)
class _Dataset:
    file: SeenFile
    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __getitem__(self, key: Key) -> NDArray[Any]:
        with open_hdf5(self.file.unchanged()) as file:
            return np.asarray(file[self.name][key], dtype=self.dtype)


def lazy_dataset(path: Path, dataset: Any, frame_axes: int = 2) -> Any:
    """Return a dask array that opens the file anew for each read."""
    if not dataset.size:
        raise FormatError(f"{dataset.name} in {path.name} is empty.")
    dtype = dataset.dtype.newbyteorder("=")
    source = _Dataset(SeenFile.at(path), dataset.name, dataset.shape, dtype)
    return lazy_array(source, frame_axes, dataset.chunks)


def load(path: Path, dataset: Any) -> NDArray[Any]:
    """Read a whole dataset, if it is of a size that belongs in memory."""
    limits.check(path, math.prod(dataset.shape), limits.TABLE_VALUES, "values")
    return np.asarray(dataset[()])


def numeric_datasets(file: Any) -> dict[str, Any]:
    """Return every dataset of real numbers by its path."""
    found = {}

    def visit(name: str, item: Any) -> None:
        numeric = isinstance(item, h5py.Dataset) and item.dtype.kind in "biuf" and item.size
        # MATLAB stores text as numbers, and the contents of cell arrays under "#refs#".
        if numeric and text_attribute(item, "MATLAB_class") != "char" and name[0] != "#":
            found[name] = item

    file.visititems(visit)
    return found


def text_attribute(item: Any, name: str) -> str:
    value = item.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def stated_rate(dataset: Any) -> float | None:
    """The rate that an attribute of the dataset, its group or the file gives."""
    rates = (
        positive(np.squeeze(item.attrs[name]))
        for item in (dataset, dataset.parent, dataset.file)
        for name in item.attrs
        if name.lower() in RATE_NAMES
    )
    return next(rates, None)


def read_hdf5_movie(path: Path, file: Any, dataset: str | None) -> Movie:
    """Open an array of a file that follows no standard."""
    arrays = {name: item for name, item in numeric_datasets(file).items() if item.ndim >= 2}
    stacks = [name for name, item in arrays.items() if item.ndim > 2]
    item = arrays[choose(path, "images", stacks if stacks and dataset is None else arrays, dataset)]
    labels = [dimension.label or "?" for dimension in item.dims]
    stated = text_attribute(item, "axes")
    if len(stated) != item.ndim:
        stated = "".join(label[0] if label.lower() in _LABELS else "?" for label in labels)
    notes: list[str] = []
    axes = name_axes(stated.upper(), item.shape, notes)
    # Fiji's HDF5 plugin and ilastik give the voxel size in this attribute.
    element = np.ravel(item.attrs.get("element_size_um", []))[::-1]
    spacing, unit = calibration(axes, dict(zip("XYZ", map(positive, element), strict=False)), notes)
    data = lazy_dataset(path, item, 3 if axes.endswith("YXC") else 2)
    rate = stated_rate(item) if "T" in axes else None
    return Movie(data, axes, rate, spacing, unit, notes=tuple(notes))


_LABELS = ("t", "time", "c", "channel", "z", "y", "x")
