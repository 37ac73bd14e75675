"""The preset "auto" for images, volumes and movies."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.progress import Progress
from .. import paper
from ..flow import Outputs
from ..movies.mean_frame import mean_frame
from . import recipe
from .channel_flow import Scheme
from .channel_run import run_channel
from .recipe import Geometry
from .tuning import Sample, Tuning, with_trials

# The factors of eps that are tried with settings that the recipe was not made for.
_EPS_FACTORS = (0.03, 0.1, 0.3, 1.0, 3.0)
# Sigmas of the diffusion beyond which a block's edge is no longer felt.
_FADED = 3.5


@dataclass(frozen=True)
class AutoImages:
    """Runs on (C, T, Z, Y, X), with one tuning for each channel."""

    scheme: Scheme
    tunings: tuple[Tuning, ...]
    strength: float
    stop_time = 1.0

    @classmethod
    def settle(
        cls, data: Any, given: dict[str, Any], geometry: Geometry, progress: Progress
    ) -> "AutoImages":
        steps = (recipe.MOVING if geometry.time else recipe.STILL).overridden(given)
        programme = None
        if steps.programmed:
            settings = paper.PaperImages.settle(
                {"strength": 1, "radius": given["radius"] or [1, 1]}
                | {name: given[name] for name in recipe.PROGRAMME_PARAMETERS}
            ).settings
            programme = (paper.programme_of(settings), settings["solver"])
        scheme = Scheme(steps, geometry, given["presmooth"] or 0.0, programme)
        share = progress.part(1 / len(data))
        tunings = tuple(_tune(channel, scheme, given, share) for channel in data)
        return cls(scheme, tunings, given["strength"])

    @property
    def noise(self) -> NDArray[np.float64]:
        return np.array([tuning.noise.typical * abs(tuning.size) for tuning in self.tunings])

    @property
    def _step_counts(self) -> list[int]:
        return [len(t.weights(self.strength, len(self.scheme.plan))) - 1 for t in self.tunings]

    def _diffusion_times(self, steps: int) -> NDArray[np.float64]:
        """Along each axis, in squared samples, where nothing stops the flow."""
        times = [n * (links.rates @ links.offsets**2) for links, n in self.scheme.plan[:steps]]
        return np.asarray(np.sum([np.zeros(4), *times], axis=0))

    @cached_property
    def reach(self) -> tuple[int | None, ...]:
        scheme = self.scheme
        variances = 2 * self._diffusion_times(max(self._step_counts)) + np.square(
            scheme.start_sigmas
        )
        window = 3 * max(scheme.recipe.radius or (2,))
        reach = np.ceil(_FADED * np.sqrt(variances)).astype(int) + window
        return (0, *(reach * (scheme.geometry.time, scheme.geometry.space[0], 1, 1)).tolist())

    def chosen(self) -> dict[str, Any]:
        def each(values: list[Any]) -> Any:
            return values[0] if len(set(values)) == 1 else values

        steps, counts = self.scheme.recipe, self._step_counts
        first_eps = steps.steps[0].eps if steps.steps else 0.0
        mean_taus = [float(self._diffusion_times(n).max()) / max(n, 1) for n in counts]
        return {
            "radius": list(steps.radius or (1, 1)),
            "edge_stop": steps.edge_stop,
            "threshold": steps.threshold,
            "eps": each([first_eps * tuning.eps_at(self.strength) for tuning in self.tunings]),
            "tau": steps.tau or each(mean_taus),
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
        share, scheme = progress.part(1 / len(block)), self.scheme
        for i, tuning in enumerate(self.tunings[region[0]]):
            if tuning.noise.typical and self.strength:
                run_channel(
                    scheme, block[i], tuning, self.strength, region[1:], times, out[i], share
                )
            else:
                out[i].leave_unchanged(block[i])


def _tune(data: Any, scheme: Scheme, given: dict[str, Any], progress: Progress) -> Tuning:
    geometry = scheme.geometry
    sample = Sample.take(data, geometry)
    noise = sample.noise(geometry.time)
    tuning = Tuning(sample.level, sample.size, noise)
    if not noise.typical:
        return tuning
    if geometry.time:
        still = mean_frame(data, tuning, geometry, progress)
        tuning = replace(tuning, still=still, scale=noise.sigma_at(still))

    factors: tuple[float, ...] = (1.0,)
    names = ("radius", "threshold", "edge_stop", "presmooth", *recipe.PROGRAMME_PARAMETERS)
    if any(given[name] is not None for name in names):
        factors = _EPS_FACTORS
    factors = tuple(factor * noise.eps_factor for factor in factors)
    if given["eps"] is not None:
        tuning, factors = replace(tuning, eps_is_given=True), (1.0,)
    if given["steps"] is not None:
        return replace(tuning, eps_factor=noise.eps_factor)
    return with_trials(tuning, sample, scheme, factors, progress)
