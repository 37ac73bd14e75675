"""The layers that we made, so that a rerun updates them and no others."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

from napari.layers import Image, Layer

OUTDATED = " (out of date)"

# By identity, not by name or metadata: a user's layer may share the one, a duplicate shares both.
# Each of ours maps to its source's id, its role and the name it was given.
_made: WeakKeyDictionary[Layer, tuple[Any, str, str]] = WeakKeyDictionary()


def unwrapped(value: Any) -> Any:
    """The viewer or layer behind the proxy that napari hands to plugins, which hides identity."""
    return getattr(value, "__wrapped__", value)


def role_of(layer: Layer) -> str | None:
    """What a layer of ours is for. One that the user has renamed is theirs to keep."""
    _, role, name = _made.get(layer, (None, None, None))
    return role if layer.name == name else None


def find(viewer: Any, source: Layer, role: str) -> Image | None:
    """Our layer that plays `role` for `source`."""
    ours = (layer for layer in viewer.layers if role_of(layer) == role)
    return next((layer for layer in ours if _made[layer][0] == source.unique_id), None)


def made_for(viewer: Any, source: Layer) -> list[Image]:
    return [one for one in viewer.layers if role_of(one) and _made[one][0] == source.unique_id]


def mark_outdated(layer: Layer, outdated: bool) -> None:
    """Say in its name that one of our layers no longer shows what the settings would give."""
    if role_of(layer) is None or layer.name.endswith(OUTDATED) == outdated:
        return
    source, role, name = _made[layer]
    name = name + OUTDATED if outdated else name.removesuffix(OUTDATED)
    # The widgets ask whose it is as soon as the name changes, and napari may yet make it unique.
    _made[layer] = (source, role, name)
    layer.name = name
    _made[layer] = (source, role, layer.name)


def discard(viewer: Any, source: Layer, role: str) -> None:
    """Remove our layer that plays `role` for `source`, if there is one."""
    layer = find(viewer, source, role)
    # Deleted together with its source, it is next in napari's line, and must still be there.
    if layer is not None and (source in viewer.layers or layer not in viewer.layers.selection):
        with selection_kept(viewer):
            viewer.layers.remove(layer)


def show(
    viewer: Any,
    source: Layer,
    role: str,
    data: Any,
    *,
    place: dict[str, Any],
    metadata: dict[str, Any],
    look: dict[str, Any],
    visible: bool | None = None,
    rgb: bool = False,
) -> Image:
    """Add or update the layer that plays `role` for `source`.

    `look` must hold contrast limits. With `visible` None, a new layer is hidden and an old one
    stays as the user left it.
    """
    multiscale = isinstance(data, list)
    layer = find(viewer, source, role)
    kind = (len(place["scale"]), rgb, multiscale)
    if layer is not None and (layer.ndim, layer.rgb, layer.multiscale) != kind:
        discard(viewer, source, role)
        layer = None
    if layer is None:
        # Hidden at first, or napari would compute frame 0 of lazy data before the current one.
        layer = Image(
            data,
            name=f"{source.name} {role}",
            rgb=rgb,
            multiscale=multiscale,
            visible=False,
            cache=False,
            **place,
            **look,
        )
        # Known as ours before it is inserted, since the widgets ask at that moment.
        _made[layer] = (source.unique_id, role, layer.name)
        with selection_kept(viewer):
            # Not inserted in its place: if it widens the scene, napari redraws the layers above it
            # before Qt knows their new rows, and QSortFilterProxyModel warns of an invalid range.
            position = _position(viewer, source)
            viewer.layers.append(layer)
            viewer.layers.move(len(viewer.layers) - 1, position)
        # napari may have changed the name to keep it unique.
        _made[layer] = (source.unique_id, role, layer.name)
    else:
        visible = layer.visible if visible is None else visible
        mark_outdated(layer, False)
        layer.visible = False
        layer.data = data
        for name, value in place.items():
            setattr(layer, name, value)
        layer.contrast_limits = look["contrast_limits"]
    # What others have put there, such as the work on a denoised movie's traces, stays.
    layer.metadata = {**layer.metadata, **metadata}
    layer.visible = bool(visible)
    return layer


def _position(viewer: Any, source: Layer) -> int:
    """Above the source and our other layers for it, and so below ROIs that lie over it."""
    return 1 + max(
        index
        for index, layer in enumerate(viewer.layers)
        if layer is source or (role_of(layer) and _made[layer][0] == source.unique_id)
    )


@contextmanager
def selection_kept(viewer: Any) -> Iterator[None]:
    selected = list(viewer.layers.selection)
    yield
    if kept := [layer for layer in selected if layer in viewer.layers]:
        viewer.layers.selection = kept
