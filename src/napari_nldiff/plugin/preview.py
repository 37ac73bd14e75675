"""A quick look at what denoising will do to the visible slice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from .._core.axes import ORDER, from_standard, to_standard
from .._core.parameter import check_parameters
from .._core.progress import Progress
from ..denoise.blocks import run_block, within
from ..denoise.image_call import channel_noise, settle_image
from ..denoise.images.auto import AutoImages
from ..denoise.images.parameters import IMAGE_PARAMETERS
from ..denoise.runner import Execution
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
    noise: Any
    chosen: dict[str, Any]


class Previewer:
    """Denoises a slab around the visible slice with the settings that the whole image would get."""

    def __init__(self) -> None:
        self._measured: tuple[Any, dict[str, Any], Execution] | None = None

    def run(
        self, job: ImageJob, centre: list[float], progress: Callable[[float], object]
    ) -> Preview:
        """`centre` is the middle of the view, which matters for images too large to preview."""
        data = job.levels[0]
        wanted, slab = _regions(job, centre)
        axes = job.options["axes"]
        block = to_standard(np.array(data[slab]), axes)
        origin = tuple(slab[axes.index(axis)].start if axis in axes else 0 for axis in ORDER)
        execution = self._settled(job, Progress(progress).part(0))
        flow = execution.flow
        out = run_block(flow, block, origin, (), False, Progress(progress))
        pixels = from_standard(out.denoised, axes)[within(wanted, slab)].copy()
        corner = [part.start for part in wanted]
        return Preview(pixels, corner, channel_noise(execution, True), flow.chosen())

    def forget(self) -> None:
        self._measured = None

    def _settled(self, job: ImageJob, progress: Progress) -> Execution:
        """The image is measured once; moving the strength slider only runs the slab again."""
        data, options = job.levels[0], job.options
        defaults = {name: parameter.default for name, parameter in IMAGE_PARAMETERS.items()}
        given = check_parameters(IMAGE_PARAMETERS, defaults | options)
        settings, measured = {**options, "strength": None}, self._measured
        if measured is not None and measured[0] is data and measured[1] == settings:
            execution = measured[2]
            if isinstance(execution.flow, AutoImages):
                return replace(execution, flow=replace(execution.flow, strength=given["strength"]))
        execution = settle_image(data, options["axes"], options.get("spacing"), given, progress)[0]
        self._measured = (data, settings, execution)
        return execution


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
        if axis == "C" or (axis == "T" and job.options.get("mode") == "frames"):
            margin = 0
        wanted.append(part)
        slab.append(slice(max(part.start - margin, 0), min(part.stop + margin, length)))
    return tuple(wanted), tuple(slab)
