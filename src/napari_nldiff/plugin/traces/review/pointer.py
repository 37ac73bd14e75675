"""A bright outline on the image that shows which cell is the current one."""

from typing import Any

import numpy as np
from napari.layers import Image, Vectors

from ....model.roi import Roi
from ...layers.geometry import levels, move_slider, placement
from ...layers.owned import selection_kept


class Pointer:
    """napari's own highlight is lost among many outlines, and Labels have none."""

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self.layer: Vectors | None = None
        self._roi: Roi | None = None

    def point_at(self, roi: Roi, movie: Image, axes: str) -> None:
        """Mark it, and go to it if it is out of sight and was not the last to be marked."""
        if roi is self._roi or not len(pixels := roi.pixels[:, -2:]):
            return
        before = self._roi
        self._roi = roi
        side = max(levels(movie)[0].shape[: movie.ndim][-2:])
        low = pixels.min(axis=0)
        high = pixels.max(axis=0)
        # It is a ring around the cell, so that the cell's own outline stays free to be edited.
        turns = np.linspace(0, 2 * np.pi, 33)[:, None]
        ring = (low + high) / 2 + np.hstack([np.sin(turns), np.cos(turns)]) * (
            0.6 * (high - low) + 1 + side / 100
        )
        hairs = np.stack([ring[:-1], np.diff(ring, axis=0)], axis=1)
        if self.layer is None:
            look = {"edge_color": "yellow", "edge_width": side / 130, "vector_style": "line"}
            place = placement(movie, 2)
            self.layer = Vectors(hairs, name="current cell", opacity=1, **look, **place)
            with selection_kept(self._viewer):
                self._viewer.layers.append(self.layer)
        else:
            self.layer.data = hairs
        if before is None or before.name != roi.name:
            self._show_plane(roi, movie, axes)
            self._bring_into_view(self.layer.data_to_world((low + high) / 2))

    def _show_plane(self, roi: Roi, movie: Image, axes: str) -> None:
        plane = np.median(roi.pixels[:, 0]) if roi.pixels.shape[1] == 3 else roi.plane
        if plane is not None and "Z" in axes:
            move_slider(self._viewer, movie, axes.index("Z"), int(plane))

    def _bring_into_view(self, place: Any) -> None:
        dims = self._viewer.dims
        camera = self._viewer.scene.camera
        if tuple(dims.displayed) == (dims.ndim - 2, dims.ndim - 1):
            radius = np.array(self._viewer.canvas.size) / camera.zoom / 2
            if (np.abs(np.subtract(place, camera.center[-2:])) > radius).any():
                camera.center = place

    def remove(self) -> None:
        layer = self.layer
        self.layer = None
        self._roi = None
        if layer is not None and layer in self._viewer.layers:
            with selection_kept(self._viewer):
                self._viewer.layers.remove(layer)
