"""A quick look at what denoising will do to the visible slice."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from napari.layers import Image

from ..denoise.execution import as_dask
from ..denoise.image import denoise_image
from ..denoise.result import Result
from . import owned
from .geometry import placement_at
from .image_job import ImageJob
from .image_layers import look_of

PREVIEW = "preview"

# Slices taken on either side of the visible one, where diffusion crosses them.
_MARGINS = {"T": 8, "Z": 3}
# The longest side of a preview, by the number of axes on display.
_SIDES = {2: 1024, 3: 160}


@dataclass(frozen=True)
class Preview:
    """The denoised slice, with every axis of its source, and where in the source it starts."""

    pixels: Any
    corner: list[int]
    result: Result


class Previewer:
    """Denoises a slab around the visible slice with the settings that the whole image would get."""

    def __init__(self) -> None:
        self._measured: tuple[Any, dict[str, Any], Any] | None = None

    def run(
        self, job: ImageJob, centre: list[float], progress: Callable[[float], object]
    ) -> Preview:
        """`centre` is the middle of the view, which matters for images too large to preview."""
        data = job.levels[0]
        wanted, slab = _regions(job, centre)
        options = {**job.options, "progress": progress}
        tuning = self._tuning(job, options)
        result = denoise_image(np.array(data[slab]), tuning=tuning, **options)
        inner = tuple(
            slice(part.start - wide.start, part.stop - wide.start)
            for part, wide in zip(wanted, slab, strict=True)
        )
        return Preview(result.denoised[inner].copy(), [part.start for part in wanted], result)

    def forget(self) -> None:
        self._measured = None

    def _tuning(self, job: ImageJob, options: dict[str, Any]) -> Any:
        data, settings = job.levels[0], {**job.options, "strength": None}
        measured = self._measured
        if measured is None or measured[0] is not data or measured[1] != settings:
            # Lazy input is measured but not denoised.
            tuning = denoise_image(as_dask(data), **options).params["tuning"]
            self._measured = measured = (data, settings, tuning)
        return measured[2]


def show_preview(viewer: Any, source: Image, preview: Preview) -> Image:
    return owned.show(
        viewer,
        source,
        PREVIEW,
        preview.pixels,
        place=placement_at(source, preview.corner[: source.ndim]),
        metadata={},
        look=look_of(source),
        visible=True,
        rgb=source.rgb,
    )


def _regions(job: ImageJob, centre: list[float]) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The part to show, and the larger part that has to be denoised for it."""
    axes, shape = job.options["axes"], job.levels[0].shape
    side = _SIDES.get(
        sum(i is None and a != "C" for i, a in zip(job.view, axes, strict=True)), 1024
    )
    wanted, slab = [], []
    for position, (axis, length, index) in enumerate(zip(axes, shape, job.view, strict=True)):
        if index is not None:
            part, margin = slice(index, index + 1), _MARGINS.get(axis, 16)
        elif length > side:
            first = int(np.clip(centre[position] - side / 2, 0, length - side))
            part, margin = slice(first, first + side), 0
        else:
            part, margin = slice(0, length), 0
        if axis == "C":
            margin = length  # the tuning has an entry for each channel
        elif axis == "T" and job.options.get("mode") == "frames":
            margin = 0
        wanted.append(part)
        slab.append(slice(max(part.start - margin, 0), min(part.stop + margin, length)))
    return tuple(wanted), tuple(slab)
