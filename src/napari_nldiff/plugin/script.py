"""Python that repeats what a widget did, in napari's console or on its own."""

from collections.abc import Iterable, Mapping
from pprint import pformat
from textwrap import indent
from typing import Any

import numpy as np
from napari.layers import Image, Labels, Layer, Points

from .geometry import our_metadata, placement
from .rois import given_names

_WIDTH = 92
_START = "viewer = napari.current_viewer() or napari.Viewer()"


def script(imports: Iterable[str], layers: Mapping[str, Layer], body: Iterable[str]) -> str:
    """A script that finds each layer, or makes it again, as a variable, and then runs `body`."""
    finding = [_find(variable, layer) for variable, layer in layers.items()]
    header = "\n".join(["import napari", *imports])
    return "\n\n".join([header, _START, *finding, "\n".join(body)]) + "\n"


def call(start: str, *arguments: str, **options: Any) -> str:
    """`start(arguments, options)`, on one line if it fits."""
    parts = [*arguments, *(f"{name}={_literal(value)}" for name, value in options.items())]
    if len(line := f"{start}({', '.join(parts)})") <= _WIDTH:
        return line
    return f"{start}(\n" + "".join(indent(part, "    ") + ",\n" for part in parts) + ")"


def _literal(value: Any) -> str:
    plain = value.tolist() if isinstance(value, np.ndarray) else value
    return pformat(plain, width=_WIDTH, compact=True, sort_dicts=False)


def _find(variable: str, layer: Layer) -> str:
    lookup = f"{variable} = viewer.layers[{layer.name!r}]"
    if making := _making(layer):
        return f"if {layer.name!r} not in viewer.layers:\n{indent(making, '    ')}\n{lookup}"
    return f"# This layer came from no file, so the viewer must hold it already.\n{lookup}"


def _making(layer: Layer) -> str | None:
    """Statements that add the layer as it is now, if it can be had again."""
    place, source = _changed_placement(layer), layer.source
    if not isinstance(layer, Image | Labels) and not _is_as_read(layer):
        return _drawing(layer, place)
    if source.path is not None and source.parent is None:
        opening = call("viewer.open", repr(str(source.path)), plugin=source.reader_plugin)
    elif source.sample is not None:
        opening = call("viewer.open_sample", *map(repr, source.sample))
    else:
        return None
    # A file may hold several layers, so only for a lone one is it safe to restore the name.
    lines = [f"opened = {opening}", "if len(opened) == 1:", f"    opened[0].name = {layer.name!r}"]
    settings = (f"viewer.layers[{layer.name!r}].{k} = {_literal(v)}" for k, v in place.items())
    return "\n".join([*lines, *settings])


def _is_as_read(layer: Layer) -> bool:
    """Whether a Shapes layer holds just the outlines that came from its file."""
    outlines = our_metadata(layer).get("outlines")
    return (
        outlines is not None
        and len(outlines) == len(layer.data)
        and all(map(np.array_equal, (np.float32(o) for o in outlines), map(np.float32, layer.data)))
    )


def _drawing(layer: Layer, place: dict[str, Any]) -> str | None:
    if "rois" in our_metadata(layer):
        # Outlines alone would lose the weights and planes of the ROIs that were not edited.
        return None
    options = {"name": layer.name, "ndim": layer.ndim, **place}
    if "name" in layer.features:
        options["features"] = {"name": given_names(layer)}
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
