"""The preset "auto" for images, volumes and movies."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..diffusion.links import Singles
from ..diffusion.threads import run_each
from . import paper, recipe, sampling
from .channel_flow import ChannelFlow, Scheme
from .gaps import fill_nearest
from .image_noise import ImageNoise
from .job import Outputs, Progress
from .recipe import Geometry
from .tuning import Sample, Tuning, to_unit, with_trials

_STILL_FACTORS = (0.7, 1.0, 1.4)
_MOVING_FACTORS = (1.0,)
# For windows and thresholds that the recipe's eps was not made for.
_WIDE_FACTORS = (0.06, 0.25, 1.0, 4.0)
# Sigmas of the diffusion beyond which a block's edge is no longer felt.
_FADED = 3.5


@dataclass(frozen=True)
class AutoImages:
    """Runs on (C, T, Z, Y, X), with one tuning for each channel."""

    scheme: Scheme
    tunings: tuple[Tuning, ...]
    strength: float = 1.0
    fixed_eps: bool = False
    stop_time = 1.0

    @classmethod
    def settle(
        cls, data: Any, given: dict[str, Any], geometry: Geometry, progress: Progress
    ) -> "AutoImages":
        base = recipe.MOVING if geometry.time else recipe.STILL
        steps = base.overridden(given)
        programme = None
        if steps.programmed:
            settings = paper.PaperImages.settle(
                {"strength": 1, "radius": given["radius"] or [1, 1]}
                | {name: given[name] for name in recipe.PROGRAMME_PARAMETERS}
            ).settings
            programme = (paper.programme_of(settings), settings["solver"])
        scheme = Scheme(steps, geometry, given["presmooth"] or 0.0, programme)
        factors: tuple[float, ...] = _MOVING_FACTORS if geometry.time else _STILL_FACTORS
        if replace(steps, tau=None) != base:
            factors = _WIDE_FACTORS
        if given["eps"] is not None:
            factors = (1.0,)
        if given["steps"] is not None:
            factors = ()
        tunings = tuple(
            _tune(channel, scheme, factors, progress.part(1 / len(data))) for channel in data
        )
        return cls(scheme, tunings, given["strength"], given["eps"] is not None)

    @property
    def noise(self) -> NDArray[np.float64]:
        return np.array([tuning.noise.typical * tuning.size for tuning in self.tunings])

    def _weights(self, tuning: Tuning) -> NDArray[np.float64]:
        return tuning.weights(self.strength, len(self.scheme.plan))

    def _eps_factor(self, tuning: Tuning) -> float:
        return 1.0 if self.fixed_eps else tuning.eps_factor * math.sqrt(self.strength)

    def _diffusion_times(self, steps: int) -> NDArray[np.float64]:
        """Along each axis, in squared samples, where nothing stops the flow."""
        times = [n * (links.rates @ links.offsets**2) for links, n in self.scheme.plan[:steps]]
        return np.asarray(np.sum([np.zeros(4), *times], axis=0))

    @property
    def reach(self) -> tuple[int | None, ...]:
        steps = max(len(self._weights(tuning)) for tuning in self.tunings) - 1
        spread = np.sqrt(2 * self._diffusion_times(steps) + np.square(self.scheme.start_sigmas))
        window = max(self.scheme.recipe.radius or (2,))
        geometry = self.scheme.geometry
        linked = (geometry.time, geometry.space[0], True, True)
        return (
            0,
            *(
                on * (math.ceil(_FADED * s) + 3 * window)
                for s, on in zip(spread, linked, strict=True)
            ),
        )

    def chosen(self) -> dict[str, Any]:
        def each(values: list[Any]) -> Any:
            return values[0] if len(values) == 1 else values

        steps = self.scheme.recipe
        counts = [len(self._weights(tuning)) - 1 for tuning in self.tunings]
        first_eps = steps.steps[0].eps if steps.steps else 0.0
        return {
            "radius": list(steps.radius or (1, 1)),
            "edge_stop": steps.edge_stop,
            "threshold": steps.threshold,
            "eps": each([first_eps * self._eps_factor(tuning) for tuning in self.tunings]),
            "tau": each([float(self._diffusion_times(n).max()) / max(n, 1) for n in counts]),
            "steps": each(counts),
            "presmooth": self.scheme.presmooth,
        }

    def run(
        self,
        block: NDArray[Any],
        origin: tuple[int, ...],
        times: tuple[float, ...],
        out: Outputs,
        progress: Progress,
    ) -> None:
        region = tuple(slice(a, a + n) for a, n in zip(origin, block.shape, strict=True))
        for i, tuning in enumerate(self.tunings[region[0]]):
            share = progress.part(1 / len(block))
            if tuning.noise.typical and self.strength:
                self._run_channel(block[i], tuning, tuning.planes(region[1:]), times, out[i], share)
                continue
            for array in (out.denoised, *out.snapshots):
                array[i] = block[i]
            for array in out.maps:
                array[i] = 0

    def _run_channel(
        self,
        raw: NDArray[Any],
        tuning: Tuning,
        planes: tuple[Singles, Singles],
        times: tuple[float, ...],
        out: Outputs,
        progress: Progress,
    ) -> None:
        flow = ChannelFlow(self.scheme, raw.shape)
        grid, exact = flow.grid, out.denoised.dtype
        zero = (tuning.level + tuning.size * planes[0].astype(float)).astype(exact)
        unit = (tuning.size * planes[1].astype(float)).astype(exact)
        batches = sampling.batches(raw.shape)

        def enter(frames: slice) -> tuple[Any, Any]:
            values = raw[frames]
            np.divide(values - zero, unit, out=grid.samples(flow.u)[frames], casting="same_kind")
            return np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)

        lows, highs = zip(*run_each(enter, batches), strict=True)
        low, high = np.fmin.reduce(lows), np.fmax.reduce(highs)
        flow.find_sigma(tuning.noise, *planes)

        weights = self._weights(tuning)
        blends = [weights, *(_earlier(weights, time) for time in times)]
        totals = [np.zeros_like(flow.u) for _ in blends]
        remaining = np.cumsum(weights[::-1])[::-1][1:]
        if out.maps:
            flow.keep_maps()
        steering = remaining / max(remaining.sum(), 1e-30)
        for step, u in enumerate(flow.steps(self._eps_factor(tuning), steering)):
            for total, blend in zip(totals, blends, strict=True):
                if blend[step]:
                    grid.add(total, blend[step], u)
            progress.add(1 / len(weights))

        def leave(frames: slice) -> None:
            for array, total in zip((out.denoised, *out.snapshots), totals, strict=True):
                np.clip(grid.samples(total)[frames] * unit + zero, low, high, out=array[frames])
            for array, values, base in zip(out.maps, flow.maps, (0, 1), strict=False):
                np.clip(grid.samples(values)[frames] + base, 0, 1, out=array[frames])

        run_each(leave, batches)


def _earlier(weights: NDArray[np.float64], time: float) -> NDArray[np.float64]:
    """The weights when every flow is stopped at a share `time` of its steps."""
    steps = np.arange(len(weights))
    return np.asarray(np.maximum(1 - np.abs(steps[:, None] - steps * time), 0) @ weights)


def _tune(data: Any, scheme: Scheme, factors: tuple[float, ...], progress: Progress) -> Tuning:
    geometry = scheme.geometry
    sample = Sample.take(data, geometry)
    noise = sample.noise(geometry.time)
    tuning = Tuning(sample.level, sample.size, noise, np.zeros((), "f"), np.ones((), "f"))
    if not noise.typical:
        return tuning
    if geometry.time:
        still = _still(data, tuning, geometry, progress)
        tuning = replace(tuning, still=still, scale=noise.sigma_at(still))
    return with_trials(tuning, sample, scheme, factors, progress) if factors else tuning


def _still(data: Any, tuning: Tuning, geometry: Geometry, progress: Progress) -> Singles:
    """The mean frame, itself denoised. Only what differs from it has to diffuse."""

    def add_up(frames: slice) -> tuple[NDArray[Any], NDArray[Any]]:
        progress.add()
        values = sampling.read(data, (frames,))
        total = values.sum(axis=0, dtype=float)
        if not np.isnan(total).any():
            return total, np.array(len(values))
        return np.nansum(values, axis=0, dtype=float), np.sum(~np.isnan(values), axis=0)

    total, count = np.zeros(data.shape[1:]), np.zeros(data.shape[1:])
    runs = sampling.frame_runs(data.shape)
    for start in range(0, len(runs), 4):
        for part, known in run_each(add_up, runs[start : start + 4]):
            total += part
            count += known
    mean = np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
    still = to_unit(mean, tuning.level, tuning.size)[None]
    if any(geometry.space):
        noise = tuning.noise.scaled(max(count.max(), 1) ** -0.5)
        still = _denoise_still(still, noise, replace(geometry, time=False))
    return fill_nearest(still[0])


def _denoise_still(still: Singles, noise: ImageNoise, geometry: Geometry) -> Singles:
    scheme, sample = Scheme(recipe.STILL, geometry), Sample.take(still, geometry)
    sample = replace(sample, tiles=[still[region] for region in sample.regions])
    tuning = Tuning(0.0, 1.0, noise, np.zeros((), "f"), np.ones((), "f"))
    tuning = with_trials(tuning, sample, scheme, (1.0,), Progress())
    out = Outputs.empty((1, *still.shape), np.float32, False, 0)
    AutoImages(scheme, (tuning,)).run(still[None], (0,) * 5, (), out, Progress())
    return np.asarray(out.denoised[0])
