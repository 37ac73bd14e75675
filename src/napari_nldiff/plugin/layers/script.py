"""Python that repeats what a widget did, in napari's console or on its own."""

from collections.abc import Iterable, Mapping
from pprint import pformat
from textwrap import indent
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from .geometry import SAVED_IN, our_metadata, placement
from .rois import unique_names

_WIDTH = 92
HELD = "held_before"  # The names of the layers that the script did not make.
_START = "viewer = napari.current_viewer() or napari.Viewer()"


def script(
    imports: Iterable[str],
    layers: Mapping[str, Layer],
    body: Iterable[str],
    makers: Mapping[str, str] | None = None,
) -> str:
    """A script that finds each layer, or makes it again, as a variable, and then runs `body`.

    `makers` has the statements that make a layer, by its variable, where the layer does not tell.
    """
    finding = [_find(name, layer, (makers or {}).get(name)) for name, layer in layers.items()]
    lines = "\n".join(body)
    start = _START
    if HELD in lines:
        start += f"\n{HELD} = [layer.name for layer in viewer.layers]"
    header = "\n".join(["import napari", *imports])
    return "\n\n".join([header, start, *finding, lines]) + "\n"


def drawing(layer: Layer) -> str:
    """A statement that adds these shapes or points."""
    return _drawing(layer, _changed_placement(layer))


def call(start: str, *arguments: str, **options: Any) -> str:
    """`start(arguments, options)`, on one line if it fits."""
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in options.items())]
    if len(line := f"{start}({', '.join(parts)})") <= _WIDTH:
        return line
    return f"{start}(\n" + "".join(indent(part, "    ") + ",\n" for part in parts) + ")"


def _literal(value: Any) -> str:
    plain = value.tolist() if isinstance(value, np.ndarray) else value
    return pformat(plain, width=_WIDTH, compact=True, sort_dicts=False)


def _find(variable: str, layer: Layer, making: str | None) -> str:
    lookup = f"{variable} = viewer.layers[{layer.name!r}]"
    if not (making := making or _making(layer)):
        return f"# This layer came from no file, so the viewer must hold it already.\n{lookup}"
    return f"if {layer.name!r} not in viewer.layers:\n{indent(making, '    ')}\n{lookup}"


def _making(layer: Layer) -> str | None:
    """Statements that add the layer as it is now, if it can be had again."""
    place = _changed_placement(layer)
    source = layer.source
    ours = our_metadata(layer)
    named = f"viewer.layers[{layer.name!r}]"
    if not isinstance(layer, Image | Labels) and not has_file(layer):
        return _drawing(layer, place)
    if source.parent is not None:
        return None
    if SAVED_IN in ours:
        opening = f"[plugin.open_analysis(viewer, {ours[SAVED_IN]!r}).{ours['role']}]"
    elif source.path is not None and set(options := ours.get("options", ())) - {"kind"}:
        opening = call("plugin.open_file", "viewer", repr(str(source.path)), **options)
    elif source.path is not None:
        opening = call("viewer.open", repr(str(source.path)), plugin=source.reader_plugin)
    elif source.sample is not None:
        opening = call("viewer.open_sample", *map(repr, source.sample))
    else:
        return None
    # A file may hold several layers, so only for a lone one is it safe to restore the name.
    lines = [f"opened = {opening}", "if len(opened) == 1:", f"    opened[0].name = {layer.name!r}"]
    placing = (f"{named}.{name} = {_literal(value)}" for name, value in place.items())
    return "\n".join([*lines, *placing])


def has_file(layer: Layer) -> bool:
    """Whether its ROIs came, with their pixels and weights, from a file or a sample."""
    ours = our_metadata(layer)
    is_read = layer.source.path is not None or layer.source.sample is not None
    return SAVED_IN in ours or (is_read and "outlines" in ours)


def _drawing(layer: Layer, place: dict[str, Any]) -> str:
    options = {"name": layer.name, "ndim": layer.ndim, **place}
    if "name" in layer.features:
        options["features"] = {"name": unique_names(layer)}
    data = _literal([np.asarray(item).tolist() for item in layer.data])
    if isinstance(layer, Points):
        return call("viewer.add_points", data, size=layer.size, **options)
    outlined = {"face_color": "transparent", "edge_color": "yellow"}
    return call("viewer.add_shapes", data, shape_type=list(layer.shape_type), **outlined, **options)


def _changed_placement(layer: Layer) -> dict[str, Any]:
    """The parts of a layer's placement that differ from a plain layer's."""
    place = placement(layer)
    plain = {
        "scale": 1,
        "translate": 0,
        "rotate": np.eye(layer.ndim),
        "shear": 0,
        "affine": np.eye(layer.ndim + 1),
    }
    changed = {name: place[name] for name, value in plain.items() if np.any(place[name] != value)}
    if set(units := [str(unit) for unit in layer.units]) != {"pixel"}:
        changed["units"] = units
    return changed
