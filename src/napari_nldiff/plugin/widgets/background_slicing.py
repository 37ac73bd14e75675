"""Keep the viewer alive while a slider reaches frames of a lazy result that are yet to be made."""

from typing import Any

import dask
from napari.settings import get_settings

from ..geometry import levels
from ..owned import role_of


def slice_in_background(viewer: Any) -> None:
    """Make this viewer slice off the GUI thread for as long as it shows a lazy layer of ours.

    napari's public switch for this is a preference, saved for every viewer and every session.
    """
    slicer = getattr(viewer, "_layer_slicer", None)
    if slicer is None or not _has_lazy_result(viewer.layers):
        return
    slicer._force_sync = False

    def restore(event: Any) -> None:
        if not _has_lazy_result(event.source):
            slicer._force_sync = not get_settings().experimental.async_
            event.source.events.removed.disconnect(restore)

    viewer.layers.events.removed.connect(restore)


def _has_lazy_result(layers: Any) -> bool:
    return any(role_of(layer) and dask.is_dask_collection(levels(layer)[0]) for layer in layers)
