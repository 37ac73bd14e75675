"""Movies, traces and ROIs as the tuples from which napari makes layers."""

from typing import Any

import numpy as np
from napari.layers import Shapes
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from ...analysis.recording import in_display_order, is_rgb
from ...calcium.outlines import boundary_loops, roi_outline
from ...io.units import micrometres
from ...model.movie import Movie
from ...model.roi import Roi
from ...model.traces import Traces
from ..traces.layers import contrast_limits, roi_look
from .geometry import KEY, SLICES
from .rois import IDENTITY

LayerData = tuple[Any, dict[str, Any], str]

# Up to this size an image is loaded, so that it scrolls smoothly and can be edited.
_LOADED_BYTES = 64 * 2**20
_LABEL_TYPES = ("int32", "uint32", "int64", "uint64")


def movie_layer(movie: Movie, name: str) -> LayerData:
    movie = in_display_order(movie)
    data = movie.data
    axes = movie.axes
    rgb = is_rgb(movie)
    shown = axes[:-1] if rgb else axes
    options: dict[str, Any] = {
        "name": name,
        "axis_labels": tuple(shown),
        "metadata": {KEY: {"axes": axes, "rate": movie.rate, "params": movie.params}},
        **_calibration(movie, shown),
    }
    if movie.time is not None:
        options["metadata"][KEY]["time"] = movie.time
    if movie.slices_may_be_time:
        options["metadata"][KEY][SLICES] = movie.slice_rate
    if data.nbytes <= _LOADED_BYTES:
        data = np.asarray(data)
        if data.dtype.name in _LABEL_TYPES and len(axes) < 4 and _looks_like_labels(data):
            return data, options, "labels"
    if not rgb and data.dtype.name not in ("uint8", "bool"):
        middle = tuple(
            n // 2 if a in "TZ" else slice(None) for a, n in zip(axes, data.shape, strict=True)
        )
        thinned = (slice(None, None, 1 + n // 1024) for n in data.shape[-2:])
        options["contrast_limits"] = contrast_limits(np.asarray(data[middle][..., *thinned]))
    return data, options | {"rgb": rgb}, "image"


def _looks_like_labels(data: Any) -> bool:
    """napari takes these types for labels; a recording differs from pixel to pixel."""
    return bool(data.min() >= 0 and np.mean(data[..., 1:] == data[..., :-1]) > 0.5)


def _calibration(movie: Movie, shown: str) -> dict[str, Any]:
    """Time stays in frames, so that the slider counts them; the rate is in the metadata."""
    if movie.spacing is None:
        return {}
    sizes = dict(zip((axis for axis in movie.axes if axis in "ZYX"), movie.spacing, strict=True))
    if not micrometres(1.0, movie.unit):
        return {"scale": [sizes.get(axis, 1.0) for axis in shown]}
    return {
        "scale": [micrometres(sizes[axis], movie.unit) if axis in sizes else 1.0 for axis in shown],
        "units": tuple("um" if axis in sizes else "pixel" for axis in shown),
    }


def traces_layer(traces: Traces, name: str) -> LayerData:
    count, length = traces.values.shape
    options = {
        "name": name,
        # Rows of one pixel would be too thin to see.
        "scale": (max(1, min(length // 10, length // (2 * count))), 1),
        "contrast_limits": contrast_limits(traces.values),
        "rgb": False,
        "metadata": {KEY: {"traces": traces}},
    }
    return traces.values, options, "image"


def shown_outline(roi: Roi) -> Any:
    """An outline that napari can triangulate, which it cannot where a bridge runs along an edge."""
    outline = roi_outline(roi)
    if len(np.unique(outline, axis=0)) == len(outline):
        return outline
    path, *others = (loop - 0.5 for loop in boundary_loops(roi.pixels[:, -2:]))
    for loop in others:
        here, there = np.unravel_index(cdist(path, loop).argmin(), (len(path), len(loop)))
        around = [*loop[there:], *loop[: there + 1]]
        path = np.concatenate([path[: here + 1], around, path[here:]])
    path = path[np.any(path != np.roll(path, 1, axis=0), axis=1)]
    try:
        Shapes([path], shape_type="polygon")
    except RuntimeError:
        return path[ConvexHull(path).vertices]
    return path


def rois_layer(rois: list[Roi], name: str) -> LayerData:
    """Outlines. Until one is edited, its own pixels, weights and plane are what is measured."""
    drawn = [roi for roi in rois if len(roi.pixels)]
    if not drawn:
        raise ValueError(f"No ROI of {name} covers a pixel.")
    outlines = [shown_outline(roi) for roi in drawn]
    extent = max(int(outline.max()) for outline in outlines)
    options = {
        "name": name,
        "shape_type": "polygon",
        "metadata": {KEY: {"rois": drawn, "outlines": outlines}},
        **roi_look([roi.name for roi in drawn], (extent,)),
    }
    if any(roi.id not in (None, roi.name) for roi in drawn):
        options["features"][IDENTITY] = np.array([r.id or r.name for r in drawn], dtype=object)
    return outlines, options, "shapes"
