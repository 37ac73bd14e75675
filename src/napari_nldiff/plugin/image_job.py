"""Denoising an image layer, in a form that may run on any thread."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from napari.layers import Image

from .._core.arrays import is_lazy
from ..denoise.image_call import denoise_image, run_image
from ..model.result import Result
from .geometry import layer_axes, layer_spacing, levels, our_metadata, slider_position
from .lazy import remembering

DENOISED, RATIO, DIFFUSIVITY = "denoised", "R", "g"
REMOVED, SCALE_SPACE = "removed noise", "scale space"

SCALE_SPACE_STEPS = 8
_LARGEST_PLAIN_FRAME = 4096


@dataclass(frozen=True)
class Denoised:
    """The finest level's result, and for each role its arrays, finest first."""

    result: Result
    arrays: dict[str, list[Any]]


@dataclass(frozen=True)
class ImageJob:
    """All that denoising needs from the viewer, taken at one moment.

    Attributes:
        levels: The arrays to denoise, finest first.
        options: The keywords of `denoise_image`.
        view: The index that the viewer shows along each axis; None where it shows them all.
    """

    levels: list[Any]
    options: dict[str, Any]
    view: list[int | None]

    @classmethod
    def of(cls, viewer: Any, layer: Image, options: dict[str, Any]) -> "ImageJob":
        if not isinstance(layer, Image):
            raise ValueError(f"{layer.name!r} is not an Image layer")
        if "traces" in our_metadata(layer):
            raise ValueError(f"{layer.name!r} holds traces, not an image; use Calcium traces")
        if layer not in viewer.layers:
            raise ValueError(f"{layer.name!r} is not in the viewer")
        axes = layer_axes(layer, options.get("axes"))
        options = {**options, "axes": axes}
        if "spacing" not in options and (spacing := layer_spacing(layer, axes)):
            options["spacing"] = spacing

        arrays = levels(layer)
        # A frame too large to show at once needs its pyramid, each level denoised on its own.
        if max(arrays[0].shape[: layer.ndim][-2:]) <= _LARGEST_PLAIN_FRAME:
            arrays = arrays[:1]
        if layer.rgb and arrays[0].shape[-1] == 4:
            arrays = [array[..., :3] for array in arrays]
        shown = {axis - viewer.dims.ndim + layer.ndim for axis in viewer.dims.displayed}
        position = slider_position(viewer, layer)
        view = [None if axis in shown else index for axis, index in enumerate(position)]
        return cls(arrays, options, view + [None] * layer.rgb)

    def run(
        self,
        roles: Collection[str],
        *,
        load: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Denoised:
        """Denoise, and make the arrays for `roles`. Lazy data stays lazy unless `load` is set."""
        results, arrays = [], []
        for level in self.levels:
            data = np.array(level) if load and is_lazy(level) else level
            options = {**self.options, "maps": RATIO in roles, "progress": progress}
            if SCALE_SPACE in roles:
                options["times"] = np.linspace(0, self._stop_time(), SCALE_SPACE_STEPS + 1)
            results.append(run_image(data, viewing=True, **options))
            arrays.append(_arrays(data, results[-1], roles))
        if is_lazy(coarsest := arrays[-1][DENOISED]):
            self._compute_view(coarsest)
        return Denoised(results[0], {role: [a[role] for a in arrays] for role in arrays[0]})

    def _stop_time(self) -> float:
        """It does not depend on the pixels, so a corner of the image tells it."""
        corner = tuple(slice(None if axis == "C" else 8) for axis in self.options["axes"])
        return float(denoise_image(np.array(self.levels[0][corner]), **self.options).stop_time)

    def _compute_view(self, array: Any) -> None:
        """Have the visible slice ready, so that showing it does not hold up the viewer."""
        sizes = zip(self.view, array.shape, self.levels[0].shape, strict=True)
        array[tuple(slice(None) if i is None else i * n // full for i, n, full in sizes)].compute()


def _arrays(data: Any, result: Result, roles: Collection[str]) -> dict[str, Any]:
    arrays = {DENOISED: result.denoised}
    if RATIO in roles:
        arrays |= {RATIO: result.ratio, DIFFUSIVITY: result.diffusivity}
    lazy = dask.is_dask_collection(result.denoised)
    if lazy:
        arrays = dict(zip(arrays, remembering(list(arrays.values())), strict=True))
    if REMOVED in roles:
        arrays[REMOVED] = (
            _lazy_difference(data, arrays[DENOISED]) if lazy else data - arrays[DENOISED]
        )
    if SCALE_SPACE in roles:
        arrays[SCALE_SPACE] = result.snapshots
        if lazy:
            (arrays[SCALE_SPACE],) = remembering([result.snapshots.rechunk({0: -1})])
    return arrays


def _lazy_difference(data: Any, denoised: Any) -> Any:
    def difference(block: Any, block_info: Any) -> Any:
        where = tuple(slice(*ends) for ends in block_info[0]["array-location"])
        return (np.asarray(data[where]) - block).astype(block.dtype)

    # Named here, or dask would hash all of `data` to name it.
    return denoised.map_blocks(difference, name=f"removed-{denoised.name}", meta=denoised._meta)
