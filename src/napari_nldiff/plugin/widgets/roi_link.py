"""One face for Shapes, Labels and Points: their edits, their selection and their colours."""

from typing import Any

import numpy as np
from napari.layers import Labels, Layer, Points
from qtpy.QtCore import QObject
from qtpy.QtGui import QColor

from .signals import Signal
from .subscriptions import Subscriptions, on_destroyed

PLACEMENT_EVENTS = ("scale", "translate", "rotate", "shear", "affine", "units")
_EDIT_EVENTS = (*PLACEMENT_EVENTS, "data", "paint", "size", "features")
_COLOUR_EVENTS = ("edge_color", "face_color", "colormap")


class RoiLink(QObject):
    """Follows one ROI layer. An ROI's key is the index of its shape or point, or its label."""

    edited = Signal()
    recoloured = Signal()
    selection_changed = Signal()

    def __init__(self, viewer: Any, parent: Any) -> None:
        super().__init__(parent)
        self._viewer = viewer
        self._point = viewer.dims.point
        self._subscriptions = Subscriptions()
        on_destroyed(self, self._subscriptions.clear)
        self.layer: Layer | None = None

    def follow(self, layer: Layer | None) -> None:
        self._subscriptions.clear()
        self.layer = layer
        if layer is None:
            return
        for names, method in ((_EDIT_EVENTS, self._edited), (_COLOUR_EVENTS, self._recoloured)):
            for name in names:
                if name in layer.events.emitters:
                    self._subscriptions.add(layer.events[name], method)
        if isinstance(layer, Labels):
            self._subscriptions.add(layer.events.selected_label, self._selected)
            self._subscriptions.add(layer.events.set_data, self._redrawn)
        else:
            self._subscriptions.add(layer.selected_data.events.items_changed, self._selected)

    def selected(self) -> set[int]:
        if isinstance(self.layer, Labels):
            return {int(self.layer.selected_label)}
        return set() if self.layer is None else set(map(int, self.layer.selected_data))

    def select(self, keys: set[int], current: int) -> None:
        if isinstance(self.layer, Labels):
            self.layer.selected_label = current
        elif self.layer is not None:
            self.layer.selected_data = {key for key in keys if key < len(self.layer.data)}

    def colour(self, key: int) -> QColor | None:
        if isinstance(self.layer, Labels):
            rgba = self.layer.colormap.map(np.array([key]))[0]
        elif self.layer is None or key >= len(self.layer.data):
            return None
        else:
            face = self.layer.face_color[key]
            is_points = isinstance(self.layer, Points)
            edge = (self.layer.border_color if is_points else self.layer.edge_color)[key]
            # The one that has a hue is the one that tells ROIs apart.
            rgba = max(edge, face, key=lambda colour: np.ptp(colour[:3]) * (colour[3] > 0))
        return QColor.fromRgbF(*map(float, rgba[:3])) if np.ptp(rgba[:3]) > 0.1 else None

    def _edited(self, event: Any) -> None:
        if getattr(event, "action", None) not in ("adding", "changing", "removing"):
            self.edited.emit()

    def _redrawn(self, *_: object) -> None:
        # Undo announces itself by a redraw alone, as does a move of the slider.
        before, self._point = self._point, self._viewer.dims.point
        if before == self._point:
            self.edited.emit()

    def _recoloured(self, *_: object) -> None:
        self.recoloured.emit()

    def _selected(self, *_: object) -> None:
        self.selection_changed.emit()
