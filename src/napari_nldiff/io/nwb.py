"""Neurodata Without Borders 2: image series, ROI responses, patch-clamp series and masks."""

from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from ..model.movie import Movie
from ..model.roi import Roi
from ..model.traces import Traces
from . import limits
from .errors import FormatError, choose
from .hdf5 import lazy_dataset, load, text_attribute
from .timing import check_times
from .units import calibration, micrometres, positive

MICROSCOPE_SERIES = ("TwoPhotonSeries", "OnePhotonSeries")


def is_nwb(file: Any) -> bool:
    return "nwb_version" in file.attrs or text_attribute(file, "neurodata_type") == "NWBFile"


def read_nwb_movie(path: Path, file: Any, dataset: str | None) -> Movie:
    """Open an image series. Its first two spatial axes become rows and columns, as stored."""
    images = {n: group for n, group in _series(file).items() if group["data"].ndim in (3, 4)}
    imaged = [name for name, group in images.items() if _type(group) in MICROSCOPE_SERIES]
    group = images[choose(path, "movies", imaged if imaged and not dataset else images, dataset)]
    if "external_file" in group and not group["data"].size:
        outside = group["external_file"].asstr()[0]
        raise FormatError(f"{path.name} keeps its frames in {outside}; open that file.")
    notes: list[str] = []
    _, rate = _clock(path, group, notes)
    data, axes = lazy_dataset(path, group["data"], group["data"].ndim - 1), "TYX"
    if data.ndim == 4 and data.shape[3] == 3 and _type(group) not in MICROSCOPE_SERIES:
        axes = "TYXC"
    elif data.ndim == 4:
        data, axes = data.transpose(0, 3, 1, 2), "TZYX"
    if _scaling(group["data"]) != (1, 0):
        notes.append("Values are as stored, without the file's conversion and offset.")
    sizes: dict[str, float | None] = {}
    if "imaging_plane/grid_spacing" in group:
        grid = group["imaging_plane/grid_spacing"]
        unit = text_attribute(grid, "unit") or "meters"
        sizes = {a: micrometres(step, unit) for a, step in zip("YXZ", grid[:3], strict=False)}
    spacing, length_unit = calibration(axes, sizes, notes)
    return Movie(data, axes, rate, spacing, length_unit, notes=tuple(notes))


def read_nwb_traces(path: Path, file: Any, dataset: str | None) -> Traces:
    """Read the ROI responses, or else any other series with one or two axes."""
    series = {n: group for n, group in _series(file).items() if group["data"].ndim in (1, 2)}
    responses = [name for name, group in series.items() if _type(group) == "RoiResponseSeries"]
    neuropils = [name for name in responses if "neuropil" in name.lower()]
    cells = [name for name in responses if name not in neuropils]
    name = choose(path, "sets of traces", cells if cells and not dataset else series, dataset)
    group, notes = series[name], list[str]()
    values = _rows(path, group, notes)
    time, rate = _clock(path, group, notes)
    if time is not None and len(time) != values.shape[1]:
        raise FormatError(f"{name} in {path.name} has not one time stamp for each sample.")
    if time is None and rate:
        time = float(group["starting_time"][()]) + np.arange(values.shape[1]) / rate
    label = name.rpartition("/")[2]
    names = [label] if len(values) == 1 else [f"{label} {row}" for row in range(len(values))]
    if "rois" in group and len(group["rois"]) == len(values):
        rows, table = group["rois"][()], group["rois"].attrs.get("table")
        names = [f"ROI {number}" for number in (file[table]["id"][()][rows] if table else rows)]
    neuropil = None
    # Surroundings belong to raw fluorescence, not to what was derived from it.
    raw = name in cells and not any(word in name.lower() for word in ("deconv", "dfoverf", "dff"))
    if raw and len(neuropils) == 1 and series[neuropils[0]]["data"].shape == group["data"].shape:
        neuropil = _rows(path, series[neuropils[0]], [])
    return Traces(values, names, time, rate, neuropil, notes=tuple(notes))


def read_nwb_rois(path: Path, file: Any, dataset: str | None) -> list[Roi]:
    """Read a plane segmentation, on the axes that `read_nwb_movie` gives."""
    tables = {n: group for n, group in _groups(file).items() if _type(group) == "PlaneSegmentation"}
    table = tables[choose(path, "sets of ROIs", tables, dataset)]
    limits.check(path, len(table["id"]), limits.ROIS, "ROIs")
    names = [f"ROI {number}" for number in table["id"][()]]
    for column, fields in (("pixel_mask", "xy"), ("voxel_mask", "zxy")):
        if column in table:
            parts = np.split(load(path, table[column]), table[f"{column}_index"][()].astype(int))
            return [
                Roi(name, np.column_stack([part[field] for field in fields]), part["weight"])
                for name, part in zip(names, parts[:-1], strict=True)
            ]
    masks, rois, total = table["image_mask"], [], 0
    limits.check(path, np.prod(masks.shape[1:], dtype=float), limits.ROI_PIXELS, "ROI pixels")
    for row, name in enumerate(names):
        mask = masks[row] if masks.ndim == 3 else np.moveaxis(masks[row], 2, 0)
        rois.append(Roi(name, np.argwhere(mask > 0), mask[mask > 0]))
        total += len(rois[-1].pixels)
        limits.check(path, total, limits.ROI_PIXELS, "ROI pixels")
    return rois


def _groups(file: Any) -> dict[str, Any]:
    names: list[str] = []
    file.visit(names.append)
    items = {name: file[name] for name in names if not name.startswith(("spec", "stimulus"))}
    return {name: item for name, item in items.items() if isinstance(item, h5py.Group)}


def _series(file: Any) -> dict[str, Any]:
    return {
        name: group
        for name, group in _groups(file).items()
        if isinstance(group.get("data"), h5py.Dataset) and group["data"].dtype.kind in "biuf"
    }


def _type(group: Any) -> str:
    return text_attribute(group, "neurodata_type")


def _scaling(data: Any) -> tuple[float, float]:
    return float(data.attrs.get("conversion", 1)), float(data.attrs.get("offset", 0))


def _rows(path: Path, group: Any, notes: list[str]) -> NDArray[Any]:
    values = np.atleast_2d(load(path, group["data"]).T)
    count = len(group["rois"]) if "rois" in group else len(values)
    if len(values) != count and values.shape[1] == count:
        notes.append("The file has ROIs along its first axis, where NWB puts time.")
        values = values.T
    factor, offset = _scaling(group["data"])
    return np.ascontiguousarray(values if (factor, offset) == (1, 0) else values * factor + offset)


def _clock(
    path: Path, group: Any, notes: list[str]
) -> tuple[NDArray[np.float64] | None, float | None]:
    if "timestamps" in group:
        time = load(path, group["timestamps"]).astype(np.float64)
        return time, check_times(time, notes)
    if "starting_time" in group:
        # The rate is often float32, whose shortest spelling is what was meant.
        return None, positive(str(group["starting_time"].attrs.get("rate")))
    return None, None
