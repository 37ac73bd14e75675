"""Zarr arrays and OME-Zarr images."""

from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import zarr

from ..model.movie import Movie
from .axes import name_axes
from .errors import FormatError, choose, reading
from .lazy import lazy_array
from .units import calibration, micrometres, rate_from, seconds
from .version import check_record

_MARKERS = ("zarr.json", ".zarray", ".zgroup")


def is_zarr(path: Path) -> bool:
    return path.suffix.lower() == ".zarr" or any((path / name).is_file() for name in _MARKERS)


def read_zarr(path: Path, dataset: str | None) -> Movie:
    """Open an array, or the finest level of an OME-Zarr image."""
    if not any((path / name).is_file() for name in _MARKERS):
        raise FormatError(f"{path.name} is not a Zarr store, or its writing never began.")
    with reading(path, "a Zarr store"):
        root: Any = zarr.open(path, mode="r")
        record = _record(path, root)
        node = root
        if isinstance(root, zarr.Group) and (dataset is not None or not _multiscale(root)):
            members = dict(root.members(max_depth=None))
            images = [name for name, member in members.items() if _multiscale(member)]
            arrays = [name for name, member in members.items() if getattr(member, "ndim", 0) > 1]
            names = images + arrays if dataset else images or arrays
            node = members[choose(path, "images", sorted(names), dataset)]
            record = _record(path, node) or record
        return _movie(node, record)


def _record(path: Path, node: Any) -> dict[str, Any]:
    if "nldiff" not in node.attrs:
        return {}
    record = check_record(path, node.attrs["nldiff"])
    if not record.get("complete", True):
        raise FormatError(f"{path.name} is unfinished; run the command that made it again.")
    return record


def _multiscale(node: Any) -> dict[str, Any]:
    """OME-Zarr 0.5 moved its attributes under "ome"."""
    found = node.attrs.get("ome", node.attrs).get("multiscales")
    return dict(found[0]) if found and isinstance(node, zarr.Group) else {}


def _movie(node: Any, record: dict[str, Any]) -> Movie:
    image, notes = _multiscale(node), list[str]()
    array = node[image["datasets"][0]["path"]] if image else node
    named = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    # Before 0.3 the axes were always these five, and in 0.3 they were bare names.
    described = image.get("axes", "tczyx") if image else named or "?" * array.ndim
    described = [axis if isinstance(axis, dict) else {"name": axis} for axis in described]
    names = [str(axis["name"]).upper() for axis in described]
    stated = "".join(n[0] if len(n) == 1 or n in ("TIME", "CHANNEL") else "?" for n in names)
    axes = name_axes(stated, array.shape, notes)

    scale = np.ones(array.ndim)
    for holder in (image, *image.get("datasets", [])[:1]):
        for step in holder.get("coordinateTransformations", []):
            scale *= step.get("scale", 1)
    steps = {a: (scale[i], described[i].get("unit")) for i, a in enumerate(axes)}
    rate = rate_from(seconds(*steps["T"])) if "T" in steps else None
    sizes = {axis: micrometres(*step) for axis, step in steps.items()}

    data: da.Array = lazy_array(array, 3 if axes.endswith("YXC") else 2, array.chunks)
    if sorted(record.get("axes", "")) == sorted(axes) and record["axes"] != axes:
        # OME-Zarr fixes the order of the axes; the record has the order they came in.
        data, axes = data.transpose([axes.index(a) for a in record["axes"]]), record["axes"]
    spacing, unit = calibration(axes, sizes, notes)
    relative = tuple(float(steps[axis][0]) for axis in axes if axis in "ZYX")
    if spacing is None and set(relative) != {1}:
        spacing = relative
    return Movie(data, axes, rate, spacing, unit, record.get("params", {}), tuple(notes))
