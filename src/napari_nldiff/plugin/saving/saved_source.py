"""The layer of a recording in a saved analysis: which file holds it, and how it looked."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Image, Layer

from ..._core.arrays import is_lazy
from ...analysis.recording import Origin, Recording, fingerprint, read_by_recipe, values_of
from ...analysis.saved.file import Saved
from ...model.movie import Movie
from ...model.traces import Traces
from ..layers.geometry import KEY, levels, our_metadata, plain_placement
from ..layers.layer_data import LayerData, movie_layer, traces_layer
from ..layers.source import stored_traces
from ..names import PLUGIN
from .saved_rois import pack_rois

STAND_IN = " (movie is missing)"


def for_saving(saved: Saved, source: Image, rois: Mapping[str, Layer]) -> Callable[[], Saved]:
    """Take down how the layers look now. What is returned finds the recording's file."""
    ours = our_metadata(source)
    look = {"name": saved.recording.name, "rgb": source.rgb, "gamma": source.gamma}
    record = {
        "layer": look | plain_placement(source) | {"contrast_limits": source.contrast_limits},
        "metadata": {fact: ours[fact] for fact in ("axes", "rate", "time") if fact in ours},
    }
    layers = {role: pack_rois(layer, source) for role, layer in rois.items()}
    origins = list(filter(None, [saved.recording.origin, *_origins(source)]))
    saved = replace(saved, layers={"source": (record, {}), **layers})
    return lambda: replace(saved, recording=_traced(saved.recording, origins))


def likely_origin(layer: Image) -> Origin | None:
    """Where a layer's pixels lie, if our reader has left them on disk."""
    is_on_disk = layer.source.reader_plugin == PLUGIN and is_lazy(levels(layer)[0])
    return next(_origins(layer), None) if is_on_disk else None


def _origins(layer: Image) -> Iterator[Origin]:
    """The ways in which its file may have been read, the likeliest first."""
    if layer.source.path is None or "://" in str(layer.source.path):
        return
    file = Path(layer.source.path).absolute()
    reader = "movie" if stored_traces(layer) is None else "traces"
    options = dict(our_metadata(layer).get("options", {}))
    if options.pop("kind", None) == reader:
        yield Origin(file, {"reader": reader, "options": options})
    yield Origin(file, {"reader": reader, "options": {}})
    if reader == "movie":
        if (plugin := layer.source.reader_plugin) not in (None, PLUGIN):
            yield Origin(file, {"reader": "plugin", "options": {"plugin": plugin}})
        # Of files that were opened as one stack, napari remembers only the first.
        yield Origin(file.parent, {"reader": reader, "options": {}})


def _traced(recording: Recording, origins: list[Origin]) -> Recording:
    """The recording with the file that gives these very values, if there is one."""
    if recording.unread:
        return recording
    wanted = recording.fingerprint
    known = replace(recording, known_fingerprint=wanted)
    if not (origins and origins[0].path.exists()):
        # Pixels that were left in a file have moved with it, and can only be referred to.
        return known if is_lazy(values_of(recording.content)) else replace(known, origin=None)
    for origin in origins:
        with suppress(Exception):  # Another plugin's reader may raise anything.
            found = map(values_of, read_by_recipe(origin.path, origin.recipe, read_with_plugin))
            if any(list(f.shape) == wanted["shape"] and fingerprint(f) == wanted for f in found):
                return replace(known, origin=origin)
    return replace(known, origin=None)


def read_with_plugin(path: Path, plugin: str) -> list[Any]:
    from napari.plugins.io import read_data_with_plugins

    layers, _ = read_data_with_plugins([str(path)], plugin=plugin, stack=False)
    return [layer[0] for layer in layers or ()]


def source_layer(saved: Saved, found: Any, mean: Any) -> LayerData:
    """The recording's layer. `found` is what its file gave; without that, `mean` stands in."""
    recording = saved.recording
    content = recording.content
    name = Path(recording.name).stem.removesuffix(".ome")
    if isinstance(content, Traces):
        data, options, _ = traces_layer(content, name)
    else:
        shown = replace(content, data=_stand_in(content, mean)) if recording.unread else content
        data, options, _ = movie_layer(shown, name)
        options["metadata"][KEY]["notes"] = content.notes
        options.setdefault("rgb", False)
    if "source" in saved.layers:
        record = saved.layers["source"][0]
        ours = options["metadata"][KEY]
        kept = {fact: ours[fact] for fact in ("traces", "params", "notes") if fact in ours}
        options = record["layer"] | {"metadata": {KEY: kept | record["metadata"]}}
        if isinstance(content, Movie) and not recording.unread and not isinstance(found, Movie):
            data = found  # Another plugin's array may be a pyramid, and its axes in any order.
    if recording.unread:
        options["name"] += STAND_IN
    return data, options, "image"


def _stand_in(movie: Movie, mean: Any) -> Any:
    """The mean frame at every time, which takes no more memory than one frame."""
    if mean is None:
        return movie.data
    others = tuple(index for index, axis in enumerate(movie.axes) if axis not in "ZYX")
    frame = np.nan_to_num(mean).astype(movie.data.dtype)
    return np.broadcast_to(np.expand_dims(frame, others), movie.data.shape)
