"""An ROI layer as plain JSON and arrays, and back."""

from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from ...analysis.saved.layers import saved_originals
from ...analysis.saved.schema import joined, split
from ...io.analysis_archive import Arrays
from ..layers.geometry import KEY, levels, our_metadata, plain_placement
from ..layers.layer_data import LayerData
from ..layers.rois import IDENTITY, identities, is_unaligned

_LOOKS = {
    "shapes": ("edge_color", "face_color", "edge_width"),
    "points": ("size", "border_color", "face_color"),
    "labels": (),
}


def pack_rois(layer: Layer, movie: Image) -> tuple[dict[str, Any], Arrays]:
    """ROIs that are displayed at the wrong scale are saved where they are measured."""
    kind = {Labels: "labels", Points: "points"}.get(type(layer), "shapes")
    place = plain_placement(movie if is_unaligned(layer, movie) else layer, layer.ndim)
    record = {"kind": kind, "name": layer.name, "opacity": layer.opacity, "place": place}
    features = {str(name): list(map(_plain, column)) for name, column in layer.features.items()}
    if isinstance(layer, Labels):
        return record | {"features": features}, {"data": np.array(levels(layer)[0])}
    known = identities(layer)
    names = list(known)
    arrays = {look: np.array(getattr(layer, look))[: len(names)] for look in _LOOKS[kind]}
    if IDENTITY in features:
        features[IDENTITY] = list(known.values())
    record["features"] = features | {"name": names}
    if isinstance(layer, Points):
        return record, arrays | {"data": np.array(layer.data)}
    arrays |= joined("data", layer.data)
    record["shape_type"] = list(layer.shape_type)
    # An outline stands for the pixels and weights that came with it, until it is edited.
    if originals := our_metadata(layer).get("rois"):
        record["originals"] = [
            {k: v for k, v in vars(roi).items() if k not in ("pixels", "weights")}
            | {"ndim": roi.pixels.shape[1], "weighted": roi.weights is not None}
            for roi in originals
        ]
        arrays |= joined("outlines", our_metadata(layer)["outlines"])
        arrays |= joined("pixels", [roi.pixels.ravel() for roi in originals])
        arrays |= joined("weights", [[] if r.weights is None else r.weights for r in originals])
    return record, arrays


def unpack_rois(record: dict[str, Any], arrays: Arrays) -> LayerData:
    kind = record["kind"]
    data = arrays["data"]
    ours: dict[str, Any] = {}
    metadata = {KEY: ours}
    options = {name: record[name] for name in ("name", "opacity")} | {"metadata": metadata}
    options |= record["place"]
    if kind == "labels":
        return data, options | {"features": record.get("features") or None}, kind
    features = {name: np.array(column, dtype=object) for name, column in record["features"].items()}
    options |= {"features": features, "ndim": len(record["place"]["scale"])}
    if not len(data):
        return None, options, kind
    options |= {look: arrays[look] for look in _LOOKS[kind]}
    if kind == "points":
        return data, options, kind
    ours |= saved_originals(record, arrays)
    options |= {"shape_type": record["shape_type"], "edge_width": arrays["edge_width"].tolist()}
    return split("data", arrays), options, kind


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else str(value)
