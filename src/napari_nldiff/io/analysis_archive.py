"""The container of a .nldiff file: a ZIP of one JSON record and NumPy arrays, with no pickle."""

import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import limits
from .atomic import atomic_path
from .errors import FormatError, PathLike, existing, reading
from .json_files import read_json_member
from .version import check_record, dump_record

SUFFIX = ".nldiff"
KIND = "a saved analysis"

_RECORD = "analysis.json"
_SMALL_BYTES = 2**16

Arrays = dict[str, NDArray[Any]]


def write_archive(
    path: PathLike, fields: Mapping[str, Any], arrays: Arrays, *, overwrite: bool
) -> None:
    """`fields["params"]` holds the settings, as in every record that we save."""
    if Path(path).suffix.lower() != SUFFIX:
        raise ValueError(f"An analysis is saved as {SUFFIX}, not as {Path(path).name}.")
    record = dump_record(kind="analysis", **fields)
    with (
        atomic_path(path, overwrite=overwrite) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_RECORD, record)
        for name, array in arrays.items():
            # Noisy traces would take long to deflate, and hardly shrink.
            noisy = array.dtype.kind == "f" and array.nbytes > _SMALL_BYTES
            archive.compression = zipfile.ZIP_STORED if noisy else zipfile.ZIP_DEFLATED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def read_archive(path: PathLike) -> tuple[dict[str, Any], Arrays]:
    file = existing(path)
    arrays = {}
    with reading(file, KIND), zipfile.ZipFile(file) as archive:
        limits.check_archive(file, archive, limits.UNPACKED_BYTES + file.stat().st_size)
        record = _record(file, archive)
        for name in archive.namelist():
            if name.endswith(".npy"):
                with archive.open(name) as member:
                    arrays[name[:-4]] = np.lib.format.read_array(member, allow_pickle=False)
    return record, arrays


def read_record(path: Path) -> dict[str, Any]:
    """The record alone, which is quick."""
    with reading(path, KIND), zipfile.ZipFile(path) as archive:
        return _record(path, archive)


def _record(file: Path, archive: zipfile.ZipFile) -> dict[str, Any]:
    if _RECORD not in archive.namelist():
        raise FormatError(f"{file.name} is not {KIND}: it holds no {_RECORD}.")
    return check_record(file, read_json_member(file, archive, _RECORD))
