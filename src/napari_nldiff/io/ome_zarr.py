"""Writing OME-Zarr 0.4 so that a killed run goes on where it stopped.

The attribute "nldiff" records what is being made and how much of the first axis is written.
`multiscales` comes last, so no viewer takes an unfinished store for an image.
"""

import hashlib
import json
import math
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr
from numpy.typing import NDArray

from ..model.movie import Movie
from .streaming import computed_blocks
from .units import micrometres
from .version import dump_record

ORDER = "TCZYX"
CHUNK_SIDE = 1024

_KINDS = {"T": "time", "C": "channel"}
_MARKERS = ("zarr.json", ".zgroup", ".zarray")


def fingerprint(source: Path) -> str:
    """Changes when the size or time of the file does, or that of any file in the folder."""
    digest = hashlib.sha256()
    for path in sorted(source.rglob("*")) if source.is_dir() else [source]:
        if path.is_file():
            status = path.stat()
            digest.update(repr((path.name, status.st_size, status.st_mtime_ns)).encode())
    return digest.hexdigest()


def earlier_run(path: Path, job: dict[str, Any]) -> dict[str, Any] | None:
    """The record that the same `job` left at `path`, or None if nothing is there."""
    if not path.exists():
        return None
    try:
        record: dict[str, Any] = json.loads((path / ".zattrs").read_bytes())["nldiff"]
        changed = [name for name, value in job.items() if record["job"].get(name) != value]
    except (OSError, ValueError, KeyError, TypeError):
        raise FileExistsError(f"{path} exists; pass --overwrite to replace it.") from None
    if changed:
        raise FileExistsError(
            f"{path} was {'made' if record['complete'] else 'begun'} with a different "
            f"{' and '.join(changed)}; pass --overwrite to start again."
        )
    return record


def write_ome_zarr(
    path: Path,
    movie: Movie,
    job: dict[str, Any],
    *,
    dtype: np.dtype[Any],
    overwrite: bool,
    progress: Callable[[float], object],
) -> None:
    """Write `movie`, or what an earlier run of `job` left undone. `job` is plain JSON."""
    axes = "".join(axis for axis in ORDER if axis in movie.axes)
    data = da.asarray(movie.data).transpose([movie.axes.index(axis) for axis in axes])
    record = None if overwrite else earlier_run(path, job)
    if record is None:
        text = dump_record(movie.params, axes=movie.axes, complete=False, written=0, job=job)
        record = json.loads(text)
        _create(path.resolve(), data.shape, dtype, record)
    group = zarr.open_group(path, mode="r+", zarr_format=2)
    array = zarr.open_array(path / "0", mode="r+", zarr_format=2)

    first = record["written"]
    missing = np.full(len(data), math.prod(data.shape[1:]))
    missing[:first] = 0

    def store(corner: tuple[int, ...], block: NDArray[Any]) -> None:
        corner = (first + corner[0], *corner[1:])
        region = tuple(slice(at, at + size) for at, size in zip(corner, block.shape, strict=True))
        array[region] = _converted(block, dtype)
        missing[region[0]] -= block[0].size
        written = int(np.argmax(missing > 0)) if missing.any() else len(data)
        group.update_attributes({"nldiff": record | {"written": written}})
        progress(1 - missing.sum() / data.size)

    progress(first / len(data))
    if first < len(data):
        computed_blocks(data[first:], store, None)
    finished = record | {"written": len(data), "complete": True}
    group.update_attributes({"multiscales": [_multiscale(movie, axes)], "nldiff": finished})


def _create(
    path: Path, shape: tuple[int, ...], dtype: np.dtype[Any], record: dict[str, Any]
) -> None:
    """Swap an empty store into place, so that neither it nor an old one is seen half done."""
    if path.exists() and not any((path / marker).is_file() for marker in _MARKERS):
        raise FileExistsError(f"{path} is not a Zarr store, so not even --overwrite replaces it.")
    workshop = path.with_name(f".{path.name[:50]}.{uuid.uuid4().hex[:8]}.part")
    try:
        group = zarr.create_group(workshop / "new", zarr_format=2, attributes={"nldiff": record})
        group.create_array(
            "0",
            shape=shape,
            dtype=dtype,
            chunks=(1,) * (len(shape) - 2) + tuple(min(size, CHUNK_SIDE) for size in shape[-2:]),
            fill_value=np.nan if dtype.kind == "f" else 0,
            chunk_key_encoding={"name": "v2", "separator": "/"},
        )
        if path.exists():
            path.rename(workshop / "old")
        (workshop / "new").rename(path)
    finally:
        shutil.rmtree(workshop, ignore_errors=True)


def _converted(block: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind == "f":
        return block.astype(dtype, copy=False)
    bounds, whole = np.iinfo(dtype), np.empty(block.shape, dtype)
    for plane, values in zip(whole, block, strict=True):
        plane[...] = np.rint(np.nan_to_num(values.astype(np.float64))).clip(bounds.min, bounds.max)
    return whole


def _multiscale(movie: Movie, axes: str) -> dict[str, Any]:
    steps: dict[str, tuple[float, str | None]] = dict.fromkeys(axes, (1.0, None))
    spatial = [axis for axis in movie.axes if axis in "ZYX"]
    for axis, step in zip(spatial, movie.spacing or (), strict=False):
        size = micrometres(step, movie.unit)
        steps[axis] = (size, "micrometer") if size else (step, None)
    if movie.rate and "T" in axes:
        steps["T"] = (1 / movie.rate, "second")
    scale = {"type": "scale", "scale": [step for step, _ in steps.values()]}
    return {
        "version": "0.4",
        "name": "nldiff",
        "axes": [
            {"name": axis.lower(), "type": _KINDS.get(axis, "space")}
            | ({"unit": unit} if unit else {})
            for axis, (_, unit) in steps.items()
        ],
        "datasets": [{"path": "0", "coordinateTransformations": [scale]}],
    }
