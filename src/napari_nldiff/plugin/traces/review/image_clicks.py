"""A click on a cell in the image selects it, whichever layer is active."""

from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakMethod

import numpy as np

from ....model.roi import Roi

# A press that moves further than this, in pixels of the screen, pans the view.
_STILL = 3


class ImageClicks:
    """Tells `clicked`, a method, the place in the world. napari's own tools keep their clicks."""

    def __init__(self, viewer: Any, clicked: Callable[..., None]) -> None:
        self._callbacks = viewer.mouse_drag_callbacks
        self._clicked = WeakMethod(clicked)

    def start(self) -> None:
        self.stop()
        self._callbacks.append(self._pressed)

    def stop(self) -> None:
        if self._pressed in self._callbacks:
            self._callbacks.remove(self._pressed)

    def _pressed(self, viewer: Any, event: Any) -> Iterator[None]:
        mode = getattr(viewer.layers.selection.active, "mode", "pan_zoom")
        meant = event.button == 1 and mode == "pan_zoom" and viewer.dims.ndisplay == 2
        start = np.array(event.pos)
        place = event.position
        adds = bool({"Shift", "Control"} & {key.name for key in event.modifiers})
        yield
        while event.type == "mouse_move":
            meant = meant and np.abs(event.pos - start).max() <= _STILL
            yield
        if meant and (clicked := self._clicked()) is not None:
            clicked(place, adds=adds)


def roi_at(rois: list[Roi], axes: str, place: Any) -> str | None:
    """The ROI at a place in the movie's pixels; of several, the one whose centre is nearest."""
    at = dict(zip(axes, np.round(place), strict=False))
    point = np.array([at.get("Z", 0), at["Y"], at["X"]])
    distances = {}
    for roi in rois:
        offsets = roi.pixels - point[-roi.pixels.shape[1] :]
        if ("Z" not in at or roi.plane in (None, at["Z"])) and not offsets.any(axis=1).all():
            distances[roi.name] = np.linalg.norm(offsets.mean(axis=0))
    return min(distances, key=distances.__getitem__, default=None)
