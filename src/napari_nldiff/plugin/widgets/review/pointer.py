"""A cross-hair on the image that shows where the current cell lies."""

from typing import Any

import numpy as np
from napari.layers import Image, Vectors

from ....model.roi import Roi
from ...geometry import levels, placement
from ...owned import selection_kept

_WAYS = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])


class Pointer:
    """napari's own highlight is lost among many outlines, and Labels have none."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Vectors | None = None

    def point_at(self, roi: Roi, movie: Image) -> None:
        if not len(pixels := roi.pixels[:, -2:]):
            return
        side = max(levels(movie)[0].shape[: movie.ndim][-2:])
        low, high = pixels.min(axis=0), pixels.max(axis=0)
        starts = (low + high) / 2 + _WAYS * ((high - low) / 2 + side / 80)
        hairs = np.stack([starts, _WAYS * side / 25], axis=1)
        if self.layer is not None:
            self.layer.data = hairs
            return
        look = {"edge_color": "white", "edge_width": side / 150, "vector_style": "line"}
        self.layer = Vectors(hairs, name="current cell", opacity=1, **look, **placement(movie, 2))
        with selection_kept(self._viewer):
            self._viewer.layers.append(self.layer)

    def remove(self) -> None:
        layer, self.layer = self.layer, None
        if layer is not None and layer in self._viewer.layers:
            with selection_kept(self._viewer):
                self._viewer.layers.remove(layer)
