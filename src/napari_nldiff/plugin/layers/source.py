"""Raw traces from layers: a movie with its ROIs, or a layer that holds traces already."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from napari.layers import Image, Layer

from ..._core.notes import warn_caller, without_warnings
from ...calcium.extraction.neuropil import subtract_neuropil
from ...calcium.extraction.roi_means import extract_traces
from ...calcium.frames import as_time_series
from ...model.movie import Movie
from ...model.traces import Traces, as_traces
from .geometry import (
    SLICES,
    layer_axes,
    layer_rate,
    layer_spacing,
    levels,
    our_metadata,
    stated_axes,
)
from .owned import unwrapped
from .rois import is_unaligned, layer_rois


def roi_traces(
    image_layer: Image,
    roi_layer: Layer | None = None,
    *,
    axes: str | None = None,
    channel: int | None = None,
    rate: float | None = None,
    neuropil: float = 0.0,
    background: Layer | None = None,
    demix: bool = False,
    progress: Callable[[float], object] | None = None,
) -> Traces:
    """Return the mean of each ROI in each frame, in one pass over the movie.

    Args:
        image_layer: A movie. A layer opened from a trace file needs no `roi_layer`.
        roi_layer: Shapes, Labels or Points. Each ROI counts on every frame, where it is displayed.
            Labels that follow moving cells are measured where they lie in each frame.
        axes: Such as "TYX" or "TZCYX", where the layer does not say or says wrongly.
        channel: Which channel, counted from 0.
        rate: Frames a second, where the layer does not say or says wrongly.
        neuropil: Subtract this many times the mean of a ring around each ROI.
        background: A layer whose ROIs mark a region whose mean is subtracted.
        demix: Give each cell's own activity, apart from its neighbours and the background.
        progress: Called with the fraction done. An exception from it cancels the work.

    Example:
        >>> from napari.components import ViewerModel
        >>> viewer = ViewerModel()
        >>> movie = viewer.add_image(np.arange(1.0, 7)[:, None, None] * np.ones((8, 8)))
        >>> roi_traces(movie, viewer.add_points([[4, 4]], size=3)).values.tolist()
        [[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]]
    """
    image_layer = unwrapped(image_layer)
    roi_layer = unwrapped(roi_layer)
    if (stored := stored_traces(image_layer)) is not None:
        if roi_layer is not None or background is not None or demix:
            raise ValueError(f"{image_layer.name!r} holds traces already, so it takes no ROIs")
        return subtract_neuropil(as_traces(stored, rate), neuropil)
    if roi_layer is None:
        raise ValueError("a movie needs a Shapes, Labels or Points layer of ROIs")
    movie = layer_movie(image_layer, axes, rate)
    traces = without_warnings(extract_traces)(
        movie,
        layer_rois(roi_layer, image_layer, movie.axes),
        channel=channel,
        neuropil=neuropil,
        background=None if background is None else layer_rois(background, image_layer, movie.axes),
        demix=demix,
        progress=progress,
    )
    notes = [*traces.notes, *alignment_notes(image_layer, [roi_layer, unwrapped(background)])]
    if axes is None and image_layer.ndim > 3 and stated_axes(image_layer) is None:
        notes.append(f"The axes were taken to be {movie.axes}; set axes if they are not.")
    warn_caller(notes)
    return replace(traces, time=movie.time, notes=tuple(notes))


def stored_traces(layer: Layer) -> Traces | None:
    """The traces of a layer that holds one in each row, with the values that it has now."""
    traces = our_metadata(layer).get("traces")
    if not isinstance(traces, Traces):
        return None
    if layer.data is traces.values:
        return traces
    if np.shape(layer.data) == traces.values.shape:
        return replace(traces, values=np.asarray(layer.data))
    return Traces(np.asarray(layer.data), rate=traces.rate)


def layer_movie(layer: Image, axes: str | None, rate: float | None) -> Movie:
    if not isinstance(layer, Image):
        raise ValueError(f"{layer.name!r} is not an Image layer")
    axes = layer_axes(layer, axes)
    rate = layer_rate(layer, axes) if rate is None else rate
    ours = our_metadata(layer)
    # The file's frame times hold unless another rate has been set.
    time = ours.get("time") if (rate, axes) == (ours.get("rate"), ours.get("axes")) else None
    known = {"params": ours.get("params") or {}, "notes": ours.get("notes", ())}
    movie = Movie(levels(layer)[0], axes, rate, time=time, **known)
    if spacing := layer_spacing(layer, axes):
        movie = replace(movie, spacing=tuple(spacing))
    if axes == ours.get("axes") and SLICES in ours:
        return as_time_series(replace(movie, slices_may_be_time=True, slice_rate=ours[SLICES]))
    return movie


def alignment_notes(image_layer: Image, roi_layers: Sequence[Layer | None]) -> list[str]:
    return [
        f"{layer.name!r} is displayed without the movie's scale and position. Its ROIs were "
        "measured in the movie's own pixels, not where they appear."
        for layer in roi_layers
        if layer is not None and is_unaligned(layer, image_layer)
    ]
