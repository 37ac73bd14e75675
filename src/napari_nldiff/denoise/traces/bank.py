"""The eight flows, from light to heavy, that the automatic preset averages for a trace."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.kernels import Singles
from ..._core.progress import Progress
from ...diffusion import trace_flows
from ...diffusion.edge_stop import EDGE_STOPS
from ...diffusion.lanes import WIDTH, aligned

FLOWS = WIDTH // 2  # each runs twice: on the data, and on the data with a probe added
_EARLY_STEPS = 4
_STEPS_A_CALL = 50  # between which a run can be cancelled

Column = tuple[float, ...] | float


@dataclass(frozen=True)
class Bank:
    """Times are in squared samples and eps in noise levels. See `trace_flows.Lanewise`."""

    time: Column = (1.43, 27, 55, 420, 2400, 3900, 9400, 84000)
    window: Column = (1.2, 1.3, 2.7, 2.2, 2.9, 1.32, 5.8, 5.6)
    threshold: Column = (0.34, 0.42, 0.0094, 0.0053, 0.02, 0.0017, 0.0027, 0.0014)
    start: Column = (0.12, 0.12, 5.5, 7.1, 2.3, 27, 120, 170)
    eps: Column = 10.0
    detrend: Column = (0.97, 0.95, 0.9, 0.82, 0.69, 0.53, 0.36, 0.22)
    fall: Column = 1.0
    drift_time: Column = (0.78, 0.6, 0.46, 0.35, 0.27, 0.2, 0.15, 0.12)
    drift_down: Column = (0.91, 1.01, 1.1, 1.0, 0.77, 0.61, 1.08, 0.96)
    drift_up: Column = (0.47, 0.9, 0.62, 0.54, 0.7, 0.75, 0.23, 0.86)
    # Early iterations are shorter and more lenient, which keeps them from freezing noise.
    time_growth: float = 0.098
    threshold_decay: float = 0.678
    steps: int = 6
    edge_stop: str = "perona-malik"

    def overridden(self, given: dict[str, Any]) -> "Bank":
        """Every flow takes the parameters that the user gave."""
        names = ("window", "threshold", "eps", "steps", "edge_stop")
        bank = replace(self, **{name: given[name] for name in names if given[name] is not None})
        if given["tau"] is not None:
            bank = replace(bank, time=min(given["tau"] * bank.steps, 1e12))
        if given["presmooth"] is not None:
            bank = replace(bank, start=given["presmooth"] ** 2 / 2)
        return bank

    def at_time(self, share: float) -> "Bank":
        return replace(self, time=tuple(share * _lanes(self.time)[:FLOWS]))

    @cached_property
    def _schedule(self) -> Singles:
        time, window = _lanes(self.time), _lanes(self.window)
        schedule = []
        for early in range(min(self.steps, _EARLY_STEPS + 1)):
            now = time * (1 + time) ** np.float32(-self.time_growth * early)
            schedule.append(
                trace_flows.Lanewise(
                    time=now,
                    threshold=_lanes(self.threshold) / np.float32(self.threshold_decay**early),
                    eps=_lanes(self.eps),
                    memory=(window - 1) / (window + 1),
                    detrend=_lanes(self.detrend),
                    fall=_lanes(self.fall),
                    drift_time=now * _lanes(self.drift_time),
                    drift_down=_lanes(self.drift_down),
                    drift_up=_lanes(self.drift_up),
                )
            )
        return np.array(schedule, np.float32)[np.minimum(np.arange(self.steps)[::-1], _EARLY_STEPS)]

    def run(
        self, data: Singles, probed: Singles, sigma: Singles, joined: Singles, progress: Progress
    ) -> tuple[Singles, Singles, Singles]:
        """The results, R and g, each (samples + 1, lanes): the data's flows, then the probe's."""
        arrays = aligned(7 * (len(data) + 1) * WIDTH).reshape(7, -1, WIDTH)
        start, u, drift, links, scratch, ratio, g = arrays
        start, drift, links, scratch = (array[:-1] for array in (start, drift, links, scratch))
        smoothing = _lanes(self.start if self.steps else 0.0)
        trace_flows.begin(data, probed, joined, smoothing, start, u, drift, links, scratch)
        if not self.steps:
            arrays[-2:] = 0
        kind = EDGE_STOPS.index(self.edge_stop)
        for first in range(0, self.steps, _STEPS_A_CALL):
            progress.add()
            trace_flows.iterate(arrays, sigma, joined, kind, self._schedule[first:][:_STEPS_A_CALL])
        return u, ratio, g


def _lanes(column: Column) -> NDArray[np.float32]:
    return np.resize(np.array(column, np.float32), WIDTH)
