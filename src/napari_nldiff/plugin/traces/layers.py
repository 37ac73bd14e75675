"""The layers that "Calcium traces" adds: ROIs, and images to draw them on."""

from contextlib import suppress
from typing import Any

import numpy as np
from napari.layers import Image, Layer, Shapes
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from ...analysis.chain import Inputs
from ...analysis.settings import REGISTRATION
from ...calcium.cells.finding import FoundCells
from ...calcium.projections import SummaryImages
from ...model.movie import Movie
from ..image.layers import COVERING, look_of
from ..layers import owned
from ..layers.geometry import KEY, levels, placement, slider_position

# Bright enough for a dark movie, and unlike their neighbours in the list.
ROI_COLOURS = (
    *("#33bbee", "#ee7733", "#44cc77", "#ee3377", "#eecc33"),
    *("#aa88ff", "#00ccbb", "#ff8899", "#99cc33", "#6699ff"),
)
SUMMARY_ROLES = {"mean": "mean", "maximum": "maximum", "correlation": "local correlation"}
CORRECTED = "corrected"
ACTIVITY = "activity"
MADE_WITH = "made_with"  # In our metadata: the `picture_settings` of a picture of the movie.


_VISIBLE_CONTRAST = 0.5  # This is in standard deviations of the mean image's detail.


def roi_look(names: list[str], frame_shape: tuple[int, ...]) -> dict[str, Any]:
    """Keywords for a Shapes layer of outlines, each in its own colour."""
    colours = [ROI_COLOURS[index % len(ROI_COLOURS)] for index in range(len(names))]
    return {
        "features": {"name": np.array(names, dtype=object)},
        "edge_color": colours or ROI_COLOURS[0],
        "face_color": "transparent",
        "edge_width": max(*frame_shape, 100) / 250,
        "opacity": 1.0,
    }


def empty_roi_layer(movie: Image, axes: str, name: str, *, flat: bool) -> Shapes:
    """It has no time axis, so its shapes show on every frame; if `flat`, on every plane too."""
    ndim = movie.ndim - min(axes.index(axis) for axis in ("YX" if flat else "ZYX") if axis in axes)
    frame = tuple(levels(movie)[0].shape[axes.index(axis)] for axis in "YX")
    return Shapes(ndim=ndim, name=name, **placement(movie, ndim), **roi_look([], frame))


def warm_up_shapes() -> None:
    """Have napari compile now what it would at the first shape, which would freeze the window."""
    box = np.array([[0, 0], [0, 4], [4, 4], [4, 0.0]])
    with suppress(Exception):  # It only saves time.
        Shapes([box, box, box[[0, 1, 2]]], shape_type=["ellipse", "polygon", "path"])


def line_up(roi_layer: Layer, movie: Image) -> None:
    """Give a layer in the movie's pixels the movie's calibration."""
    for name, value in placement(movie, roi_layer.ndim).items():
        setattr(roi_layer, name, value)


def summary_index(viewer: Any, movie: Image, axes: str, channel: int) -> tuple[Any, ...]:
    """Picks the movie from its time axis on, at the current position of any axis before that."""
    if "T" not in axes or not axes[: movie.ndim].endswith("YX"):
        raise ValueError(f"summary images need a time axis, and Y and X last, not the axes {axes}")
    position = slider_position(viewer, movie)
    before = [channel if axis == "C" else position[i] for i, axis in enumerate(axes.split("T")[0])]
    colour = [channel] if movie.rgb else [slice(None)]
    return (*before, ..., *colour)


def picture_settings(inputs: Inputs) -> dict[str, Any]:
    """What a picture of the movie depends on."""
    motion = inputs.options(REGISTRATION) if inputs.setting("motion") else {}
    return motion | {"channel": inputs.setting("channel") or 0}


def show_summaries(viewer: Any, movie: Image, inputs: Inputs, images: SummaryImages) -> list[Image]:
    return [
        owned.show(
            viewer,
            movie,
            SUMMARY_ROLES[name],
            image,
            place=placement(movie, image.ndim),
            metadata={KEY: {MADE_WITH: picture_settings(inputs)}},
            look={"colormap": "gray", "contrast_limits": contrast_limits(image), **COVERING},
            visible=name == "mean" or None,
        )
        for name, image in images._asdict().items()
    ]


def show_search(viewer: Any, movie: Image, axes: str, found: FoundCells, under: Layer) -> None:
    """Add the images of a search for cells, since one raw frame may show none of them."""
    if not axes[: movie.ndim].endswith("ZYX"[-found.mean.ndim :]):
        return
    on_mean = _shows_cells(found)
    for role, image, limits, visible in (
        (SUMMARY_ROLES["mean"], found.mean, contrast_limits(found.mean), on_mean),
        (
            ACTIVITY,
            found.activity,
            (0.0, max(1.0, contrast_limits(found.activity)[1])),
            not on_mean,
        ),
    ):
        look = {"colormap": "gray", "contrast_limits": limits, **COVERING}
        place = placement(movie, image.ndim)
        layer = owned.show(
            viewer, movie, role, image.copy(), place=place, metadata={}, look=look, visible=visible
        )
        if (index := viewer.layers.index(layer)) > viewer.layers.index(under):
            with owned.selection_kept(viewer):
                viewer.layers.move(index, viewer.layers.index(under))


def _shows_cells(found: FoundCells) -> bool:
    """Whether the cells stand out in the mean image, as they do not under a miniscope."""
    mean = np.nan_to_num(found.mean).reshape(-1, *found.mean.shape[-2:])
    detail = mean - gaussian_filter(mean, found.params["diameter"], axes=(1, 2))
    inside = [detail[roi.plane or 0][tuple(roi.pixels.T[-2:])].mean() for roi in found]
    return bool(np.median(inside) > _VISIBLE_CONTRAST * detail.std())


def show_corrected(viewer: Any, movie: Image, inputs: Inputs, corrected: Movie) -> Image:
    """Add the movie with its motion taken out."""
    return owned.show(
        viewer,
        movie,
        CORRECTED,
        corrected.data,
        place=placement(movie),
        metadata={
            KEY: {
                "axes": corrected.axes,
                "rate": corrected.rate,
                MADE_WITH: picture_settings(inputs),
            }
        },
        look=look_of(movie),
        visible=True,
        rgb=movie.rgb,
    )


def contrast_limits(image: NDArray[Any]) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    low, high = np.percentile(finite, [0.5, 99.8]) if finite.size else (0, 1)
    return float(low), float(high if high > low else low + 1)
