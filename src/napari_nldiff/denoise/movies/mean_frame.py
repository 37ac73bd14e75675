"""A movie's mean frame. It is nearly clean, so only what differs from it has to diffuse."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.kernels import Singles
from ..._core.progress import Progress
from ..flow import Outputs
from ..gaps import fill_nearest
from ..images import recipe, sampling
from ..images.channel_flow import Scheme
from ..images.channel_run import run_channel
from ..images.recipe import Geometry
from ..images.tuning import Sample, Tuning, to_unit, with_trials
from ..noise.image_model import ImageNoise


def mean_frame(data: Any, tuning: Tuning, geometry: Geometry, progress: Progress) -> Singles:
    """At unit size, and itself denoised if the flow mixes pixels."""
    total, count = np.zeros(data.shape[1:]), np.zeros(data.shape[1:])
    # Not on the kernels' threads: lazy data may itself be waiting for them.
    for frames in sampling.frame_runs(data.shape):
        progress.add()
        values = sampling.read(data, (frames,))
        part = values.sum(axis=0, dtype=float)
        if np.isnan(part).any():
            total += np.nansum(values, axis=0, dtype=float)
            count += np.sum(~np.isnan(values), axis=0)
        else:
            total += part
            count += len(values)
    mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    still = to_unit(mean, tuning.level, tuning.size)[None]
    if any(geometry.space):
        noise = tuning.noise.scaled(max(count.max(), 1) ** -0.5)
        still = _denoised(still, noise, replace(geometry, time=False))
    return fill_nearest(still[0])


def _denoised(still: Singles, noise: ImageNoise, geometry: Geometry) -> Singles:
    scheme, regions = Scheme(recipe.STILL, geometry), Sample.regions_of(still.shape, geometry)
    sample = Sample(regions, [still[region] for region in regions], 0.0, 1.0)
    tuning = with_trials(Tuning(0.0, 1.0, noise), sample, scheme, (noise.eps_factor,), Progress())
    out = Outputs.empty(still.shape, np.float32, False, 0)
    run_channel(scheme, still, tuning, 1.0, (), (), out, Progress())
    return np.asarray(out.denoised)
