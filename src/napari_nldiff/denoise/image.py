"""`denoise_image` and `ratio_map`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..diffusion.ratio import ratio_and_diffusivity
from . import paper
from .axes import from_standard, resolve_axes, to_standard
from .checks import as_array, find_gaps, is_lazy
from .execution import Execution, as_dask
from .gaps import fill_nearest
from .job import Progress, ProgressCallback
from .noise import trace_noise
from .parameters import IMAGE_PARAMETERS, SPACING, check_parameters
from .result import Result


def denoise_image(
    image: Any,
    *,
    axes: str | None = None,
    spacing: Sequence[float] | None = None,
    preset: str = "auto",
    strength: float = 1.0,
    mode: str | None = None,
    radius: int | Sequence[int] | None = None,
    edge_stop: str | None = None,
    threshold: float | None = None,
    eps: float | None = None,
    tau: float | None = None,
    steps: int | None = None,
    presmooth: float | None = None,
    modes: int | None = None,
    boundary_points: int | None = None,
    norm: str | None = None,
    solver: str | None = None,
    tuning: dict[str, Any] | None = None,
    times: Sequence[float] | None = None,
    maps: bool = False,
    progress: ProgressCallback | None = None,
) -> Result:
    """Denoise an image, a volume or a movie."""
    given = check_parameters(IMAGE_PARAMETERS, locals())
    given["radius"] = _both_axes(given["radius"])
    if hasattr(image, "axes") and hasattr(image, "spacing"):
        axes = image.axes if axes is None else axes
        spacing = image.spacing if spacing is None else spacing
        image = image.data
    data = as_array(image, "image")
    voxel = SPACING.check(spacing)
    axes, note = resolve_axes(axes, tuple(data.shape), voxel)
    standard = to_standard(as_dask(data) if is_lazy(data) else data, axes)
    noise = trace_noise(np.asarray(standard[:, 0, 0]).reshape(len(standard), -1))
    flow = paper.PaperImages.settle(given)
    if preset == "auto":
        flow = paper.PaperImages.settle(
            given | {"steps": 4, "tau": 0.25, "modes": 0, "threshold": 0.3 * strength + 1e-9}
        )
    params = {"axes": axes, "spacing": voxel, **given, "tuning": None}
    execution = Execution(flow, standard, partial(from_standard, axes=axes))
    return execution.result(times, maps, Progress(progress), params, noise, [note] if note else [])


def ratio_map(
    image: Any,
    *,
    radius: int | Sequence[int] = (2, 2),
    modes: int = 3,
    boundary_points: int = 400,
    eps: float = paper.EPS,
    norm: str = "l1",
    solver: str = "fast",
) -> Any:
    """The paper's ratio R = LV / (eps + TV) at each pixel of a 2D image, with no smoothing first.

    R is near 1 where the window holds a ramp or an edge, and near 0 in noise. `eps` is in the
    image's units. The image is mirrored at its border, and NaN stays NaN.

    >>> import numpy as np
    >>> ramp = np.tile(np.arange(5.0), (5, 1))
    >>> round(float(ratio_map(ramp, solver="exact")[2, 2]), 3)
    1.0
    """
    given = check_parameters(IMAGE_PARAMETERS, locals())
    given["radius"] = _both_axes(given["radius"])
    settings = paper.PaperImages.settle(given).settings
    plane = np.asarray(as_array(image, "image"), float)
    if plane.ndim != 2:
        raise ValueError(f"ratio_map takes a 2D image, not one of shape {plane.shape}")
    gaps = find_gaps(plane)
    plane, _, scale = paper.normalise(plane)
    ratio, _ = ratio_and_diffusivity(
        fill_nearest(plane),
        paper.programme_of(settings),
        settings["solver"],
        settings["eps"] / scale,
    )
    return ratio.copy() if gaps is None else np.where(gaps, np.nan, ratio)


def _both_axes(radius: int | list[int] | None) -> list[int] | None:
    if isinstance(radius, list) and len(radius) != 2:
        raise ValueError(f"radius must be one number, or one each for Y and X, not {radius}")
    return [radius, radius] if isinstance(radius, int) else radius
