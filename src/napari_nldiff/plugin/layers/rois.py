"""From Shapes, Labels and Points layers to the pixels of a movie.

`Shapes.to_masks` ignores transforms and goes wrong in a transposed view, and `to_labels` drops
overlaps, so everything here starts from `layer.data` and passes through world coordinates.
"""

import numpy as np
from napari.layers import Image, Labels, Layer, Points, Shapes

from ...analysis.cells import distinct
from ...calcium.drawn_rois import Grid, Shape, from_labels, from_shapes, point_outlines
from ...model.roi import Roi
from .geometry import LINK, SAVED_IN, between, layer_axes, levels, our_metadata, to_world
from .owned import unwrapped

ROI_LAYERS = (Shapes, Labels, Points)

# The feature of a shape or point that stays when it is renamed.
IDENTITY = "cell_id"


def layer_rois(roi_layer: Layer, image_layer: Image, axes: str | None = None) -> list[Roi]:
    """Return one ROI for each shape, label or point, in the pixels of `image_layer`.

    An ROI counts on every frame and channel, whichever it was drawn on, but for labels that
    follow moving cells. A point is a disc of its size, and a line or path is the pixels along it.
    """
    roi_layer = unwrapped(roi_layer)
    grid = layer_grid(roi_layer, unwrapped(image_layer), axes)
    if isinstance(roi_layer, Labels):
        return list(from_labels(levels(roi_layer)[0], grid).values())
    return list(from_shapes(drawn_shapes(roi_layer, grid), our_metadata(roi_layer), grid).values())


def layer_grid(roi_layer: Layer, image_layer: Image, axes: str | None = None) -> Grid:
    if not isinstance(roi_layer, ROI_LAYERS):
        raise ValueError(f"{roi_layer.name!r} is not a Shapes, Labels or Points layer")
    if is_unaligned(roi_layer, image_layer):
        matrix = np.eye(image_layer.ndim + 1)[:, image_layer.ndim - roi_layer.ndim :]
    else:
        matrix = between(roi_layer, image_layer)
    shape = levels(image_layer)[0].shape
    return Grid.of(matrix, layer_axes(image_layer, axes), shape, roi_layer.name)


def drawn_shapes(layer: Shapes | Points, grid: Grid, last_number: int = 0) -> list[Shape]:
    """One without a name is numbered after `last_number`."""
    if isinstance(layer, Points):
        outlines = point_outlines(layer.data, layer.size, grid)
        kinds = ["point"] * len(outlines)
    else:
        outlines = [np.array(vertices) for vertices in layer.data]
        kinds = list(layer.shape_type)
    known = identities(layer, last_number)
    return list(zip(known, known.values(), kinds, outlines, strict=True))


def is_unaligned(roi_layer: Layer, image_layer: Image) -> bool:
    """Whether ROIs in the image's own pixels are displayed without the image's calibration.

    This is how a file of ROIs or labels arrives. They are measured where they belong.
    """
    if SAVED_IN in our_metadata(roi_layer) or LINK in roi_layer.metadata:
        return False
    identity = np.eye(3)
    if roi_layer.ndim > image_layer.ndim or not np.allclose(
        to_world(roi_layer)[-3:, -3:], identity
    ):
        return False
    image = to_world(image_layer)[-3:, -3:]
    if isinstance(roi_layer, Labels):
        frame = levels(image_layer)[0].shape[: image_layer.ndim][-2:]
        if tuple(levels(roi_layer)[0].shape[-2:]) != tuple(frame):
            return False
        if roi_layer.source.path is None:
            return not np.allclose(image[:2, :2], identity[:2, :2])
    elif "rois" not in our_metadata(roi_layer):
        return False
    return not np.allclose(image, identity)


def identities(layer: Layer, last_number: int = 0) -> dict[str, str]:
    """The identity of each shape or point by its name, in the layer's order."""
    names = unique_names(layer, last_number)
    ids = given_names(layer, IDENTITY)
    taken = {""}
    for index, own in enumerate(ids):
        # napari gives a new shape the features of the one before it.
        if own in taken:
            ids[index] = names[index]
        taken.add(own)
    return dict(zip(names, distinct(ids), strict=True))


def given_names(layer: Layer, feature: str = "name") -> list[str]:
    """A feature of each shape or point as text, whatever its type; "" for none."""
    given = layer.features.get(feature)
    if given is None:
        return [""] * len(layer.data)
    return ["" if absent else str(name) for name, absent in zip(given, given.isna(), strict=True)]


def unique_names(layer: Layer, last_number: int = 0) -> list[str]:
    """A name for each shape or point. napari gives a new one the name of the one before it."""
    names = given_names(layer)
    reserved = set(names)
    taken = set()
    for index, name in enumerate(names):
        if not name or name in taken:
            number = max(index, last_number) + 1
            while f"ROI {number}" in reserved:
                number += 1
            names[index] = f"ROI {number}"
            reserved.add(names[index])
        taken.add(names[index])
    return names
