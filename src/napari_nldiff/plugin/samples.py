"""The entries of File > Open Sample, all simulated."""

from typing import Any

import numpy as np

from ..calcium.raster import roi_outline
from ..calcium.roi import as_rois
from ..calcium.simulation import simulate_image, simulate_membrane_potential, simulate_movie
from .geometry import KEY
from .trace_layers import roi_look

LayerData = tuple[Any, dict[str, Any], str]


def calcium_movie() -> list[LayerData]:
    simulated = simulate_movie()
    movie, rois = simulated.movie, as_rois(simulated.labels)
    image = {
        "name": "calcium movie",
        "axis_labels": tuple(movie.axes),
        "contrast_limits": _limits(movie.data),
        "metadata": {KEY: {"axes": movie.axes, "rate": movie.rate}},
    }
    shapes = {
        "name": "cells",
        "shape_type": "polygon",
        **roi_look([roi.name for roi in rois], simulated.labels.shape),
    }
    return [(movie.data, image, "image"), ([roi_outline(roi) for roi in rois], shapes, "shapes")]


def membrane_potential() -> list[LayerData]:
    traces = simulate_membrane_potential().noisy
    options = {
        "name": "membrane potential",
        # One row of pixels would be too thin to see.
        "scale": (traces.values.shape[1] / 10, 1),
        "contrast_limits": _limits(traces.values),
        "metadata": {KEY: {"traces": traces}},
    }
    return [(traces.values, options, "image")]


def noisy_image() -> list[LayerData]:
    image = simulate_image().noisy
    return [(image, {"name": "neurons", "contrast_limits": _limits(image)}, "image")]


def _limits(data: Any) -> list[float]:
    return [float(limit) for limit in np.percentile(data, [0.1, 99.8])]
