"""The numeric variables of a MATLAB file, including those inside structs and cells."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from . import hdf5, limits
from .errors import reading

_HEADER_BYTES = 128
_COMPRESSED = 15


def is_hdf5_mat(path: Path) -> bool:
    """Files saved with -v7.3 are HDF5."""
    return bool(h5py.is_hdf5(path))


def read_mat(path: Path) -> dict[str, NDArray[Any]]:
    """Return arrays on MATLAB's axes, by names such as "data/2/F" for data{2}.F or data(2).F."""
    if is_hdf5_mat(path):
        with hdf5.open_hdf5(path) as file:
            found = {n: item for n, item in hdf5.numeric_datasets(file).items() if item.ndim <= 2}
            limits.check(path, sum(d.size for d in found.values()), limits.TABLE_VALUES, "values")
            return {name: item[()].T for name, item in found.items()}
    with reading(path, "a MATLAB file"):
        limits.check(path, _unpacked_bytes(path), limits.UNPACKED_BYTES, "bytes when unpacked")
        variables = scipy.io.loadmat(path)
        return {
            name: array
            for variable, value in variables.items()
            if not variable.startswith("__")
            for name, array in _arrays(variable, value)
        }


def _arrays(name: str, value: Any) -> Iterator[tuple[str, NDArray[Any]]]:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.kind in "biuf":
        yield name, value
    elif value.dtype.names or value.dtype.hasobject:
        for number, element in enumerate(value.ravel("F"), 1):
            place = name if value.size == 1 else f"{name}/{number}"
            for field in value.dtype.names or ():
                yield from _arrays(f"{place}/{field}", element[field])
            if not value.dtype.names:
                yield from _arrays(place, element)


def _unpacked_bytes(path: Path) -> int:
    """Add up the size that each variable declares, unpacking only its first bytes."""
    total = 0
    with path.open("rb") as file:
        mark = file.read(_HEADER_BYTES)[-2:]
        if mark not in (b"IM", b"MI"):
            return path.stat().st_size  # Version 4, which has no compression.
        tag = struct.Struct("<II" if mark == b"IM" else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            following = file.tell() + size
            if kind == _COMPRESSED:
                start = zlib.decompressobj().decompress(file.read(min(size, 4096)), tag.size)
                _, size = tag.unpack(start)
            total += size
            file.seek(following)
    return total
