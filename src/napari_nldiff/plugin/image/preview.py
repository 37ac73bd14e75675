"""A quick look at what denoising will do to the visible slice."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.layers import Image

from ..._core.arrays import load
from ..._core.axes import ORDER, from_standard
from ..._core.parameter import check_parameters
from ..._core.progress import Progress
from ...denoise.blocks import corner, run_block, widen
from ...denoise.flow import Flow, Region, Trimming
from ...denoise.image_call import Automatic, channel_noise, fit_image
from ...denoise.images.parameters import IMAGE_PARAMETERS
from ...denoise.runner import Execution
from ..layers import owned
from ..layers.geometry import placement_at
from .job import ImageJob
from .layers import beside, look_of, share_contrast

PREVIEW = "preview"
COMPARED_PREVIEW = "preview, compared"

# The most slices taken on either side of the visible one, where each costs as much as it does.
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
    stop_time: float
    moments: list[Any]  # The slice at each of the diffusion times, if they were asked for.


class Previewer:
    """Denoises a slab around the visible slice with the settings that the whole image would get."""

    def __init__(self) -> None:
        self._measured: tuple[Any, dict[str, Any], Execution] | None = None

    def run(
        self,
        job: ImageJob,
        centre: list[float],
        progress: Callable[[float], object],
        times: Callable[[float, dict[str, Any]], list[float]] | None = None,
    ) -> Preview:
        """`centre` is the middle of the view, which matters for images too large to preview.

        `times` gives the diffusion times to keep, from the stopping time and what was chosen.
        """
        axes = job.options["axes"]
        wanted = _shown(job, centre)
        execution = self._settled(job, Progress(progress).part(0))
        flow = execution.flow
        data = execution.data
        region = tuple(wanted[axes.index(a)] if a in axes else slice(0, 1) for a in ORDER)
        slab, inner = widen(region, data.shape, _margins(flow, job))
        kept = () if times is None else tuple(times(flow.stop_time, flow.chosen()))
        out = run_block(
            flow, load(data[slab]), corner(slab), kept, False, Progress(progress), inner
        )
        pixels, *moments = (
            from_standard(one, axes).copy() for one in (out.denoised, *out.snapshots)
        )
        noise = channel_noise(execution, True)
        return Preview(pixels, list(corner(wanted)), noise, flow.chosen(), flow.stop_time, moments)

    def forget(self) -> None:
        self._measured = None

    def _settled(self, job: ImageJob, progress: Progress) -> Execution:
        """The image is measured once; moving the strength slider only runs the slab again."""
        data = job.levels[0]
        options = job.options
        defaults = {name: parameter.default for name, parameter in IMAGE_PARAMETERS.items()}
        given = check_parameters(IMAGE_PARAMETERS, defaults | options)
        settings = {**options, "strength": None}
        measured = self._measured
        if measured is not None and measured[0] is data and measured[1] == settings:
            execution = measured[2]
            if isinstance(execution.flow, Automatic):
                return replace(execution, flow=replace(execution.flow, strength=given["strength"]))
        execution = fit_image(data, options["axes"], options.get("spacing"), given, progress)[0]
        self._measured = (data, settings, execution)
        return execution


def show_preview(viewer: Any, source: Image, role: str, pixels: Any, start: list[int]) -> None:
    """The preview lies on its source, and a compared one beside it."""
    start = start[: source.ndim]
    place = beside(source, start) if role == COMPARED_PREVIEW else placement_at(source, start)
    look = look_of(source)
    layer = owned.show(
        viewer,
        source,
        role,
        pixels,
        place=place,
        metadata={},
        look=look,
        visible=True,
        rgb=source.rgb,
    )
    share_contrast(source, layer)


def _shown(job: ImageJob, centre: list[float]) -> Region:
    axes = job.options["axes"]
    shape = job.levels[0].shape
    side = _SIDES.get(
        sum(i is None and a != "C" for i, a in zip(job.view, axes, strict=True)), 1024
    )
    wanted = []
    for position, (length, index) in enumerate(zip(shape, job.view, strict=True)):
        if index is not None:
            wanted.append(slice(index, index + 1))
        elif length > side:
            first = int(np.clip(centre[position] - side / 2, 0, length - side))
            wanted.append(slice(first, first + side))
        else:
            wanted.append(slice(0, length))
    return tuple(wanted)


def _margins(flow: Flow, job: ImageJob) -> tuple[int | None, ...]:
    """How much more than is shown has to be read along each axis."""
    if isinstance(flow, Trimming):  # Its margins are cheap, and give the exact result.
        return flow.halo
    sliced = {
        a for a, index in zip(job.options["axes"], job.view, strict=True) if index is not None
    }
    return tuple(
        min(halo or 0, _MARGINS.get(axis, 16)) if axis in sliced else 0
        for axis, halo in zip(ORDER, flow.halo, strict=True)
    )
