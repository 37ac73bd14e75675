"""The ROIs and the movie's axes of an analysis that was saved as napari's layers alone.

That is all that format version 1 holds. A script reads them here, without napari. A layer's place
is napari's: world = affine(translate + rotate @ shear @ scale @ data).
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._core.axes import labelled_axes, resolve_axes
from ...calcium.drawn_rois import Array, Grid, from_labels, from_shapes, point_outlines
from ...io.analysis_archive import Arrays
from ...io.units import micrometres, rate_from, seconds
from ...model.roi import Roi
from .schema import split


def saved_clock(source: dict[str, Any], axes: str | None) -> dict[str, Any]:
    """The axes, rate and frame times of a saved image layer. `axes` overrules the layer's."""
    layer = source["layer"]
    recorded = source["metadata"]
    shape = tuple(source["fingerprint"]["shape"])
    stated = labelled_axes(layer["axis_labels"], layer["rgb"]) or recorded.get("axes")
    has_depth = len(layer["units"]) > 2 and micrometres(1, layer["units"][-3])
    axes = resolve_axes(axes or stated, shape, [1.0] * 3 if has_depth else None)[0]
    rate = recorded.get("rate")
    if (at := axes.find("T")) >= 0:
        rate = rate_from(seconds(abs(layer["scale"][at]), layer["units"][at])) or rate
    as_read = (rate, axes) == (recorded.get("rate"), recorded.get("axes"))
    return {"axes": axes, "rate": rate, "time": recorded.get("time") if as_read else None}


def saved_rois(
    record: dict[str, Any], arrays: Arrays, source: dict[str, Any], axes: str
) -> list[Roi]:
    """The ROIs of a saved Shapes, Points or Labels layer, in the pixels of the saved movie."""
    shape = tuple(source["fingerprint"]["shape"])
    grid = Grid.of(_between(record["place"], source["layer"]), axes, shape, record["name"])
    if record["kind"] == "labels":
        return list(from_labels(arrays["data"], grid).values())
    if not (names := record["features"]["name"]):
        return []
    if record["kind"] == "points":
        outlines = point_outlines(arrays["data"], arrays["size"], grid)
    else:
        outlines = split("data", arrays)
    kinds = record.get("shape_type", ["point"] * len(names))
    ids = record["features"].get("cell_id", names)
    shapes = list(zip(names, ids, kinds, outlines, strict=True))
    return list(from_shapes(shapes, saved_originals(record, arrays), grid).values())


def saved_originals(record: dict[str, Any], arrays: Arrays) -> dict[str, Any]:
    """The "rois" that a Shapes layer was made from, and the "outlines" that they were given."""
    if "originals" not in record:
        return {}
    rois = []
    for facts, pixels, weights in zip(
        record["originals"], split("pixels", arrays), split("weights", arrays), strict=True
    ):
        given = {name: fact for name, fact in facts.items() if name not in ("ndim", "weighted")}
        pixels = pixels.reshape(-1, facts["ndim"])
        rois.append(Roi(pixels=pixels, weights=weights if facts["weighted"] else None, **given))
    return {"rois": rois, "outlines": split("outlines", arrays)}


def _between(source: dict[str, Any], target: dict[str, Any]) -> Array:
    """The homogeneous matrix from the data coordinates of one saved layer to another's."""
    ndims = len(source["scale"]), len(target["scale"])
    factors = np.ones(max(ndims) + 1)
    for axis in range(-min(ndims), 0):
        units = [micrometres(1, layer["units"][axis]) for layer in (source, target)]
        factors[axis - 1] = units[0] / units[1] if units[0] and units[1] else 1
    world = factors[:, None] * _to_world(source, max(ndims))
    matrix = np.linalg.solve(_to_world(target, max(ndims)), world)
    return np.asarray(matrix[-ndims[1] - 1 :, -ndims[0] - 1 :])


def _to_world(place: dict[str, Any], ndim: int) -> Array:
    own = len(place["scale"])
    shear = np.array(place["shear"], dtype=float)
    if shear.ndim == 1:  # It is the upper triangle, row by row.
        shear = np.eye(own)
        shear[np.triu_indices(own, 1)] = place["shear"]
    matrix = np.eye(own + 1)
    matrix[:-1, :-1] = np.array(place["rotate"]) @ shear @ np.diag(place["scale"])
    matrix[:-1, -1] = place["translate"]
    return np.asarray(block_diag(np.eye(ndim - own), np.array(place["affine"]) @ matrix))
