"""The eight flows, from light to heavy, that the automatic preset averages for a trace."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.kernels import Singles, kernel
from ..._core.progress import Progress
from ...diffusion import trace_flows
from ...diffusion.edge_stop import EDGE_STOPS
from ...diffusion.lanes import WIDTH, aligned
from .constants import Column, Constants

FLOWS = WIDTH // 2  # each runs twice: on the data, and on the data with a probe added
_EARLY_STEPS = 4
_STEPS_A_CALL = 50  # between which a run can be cancelled


@dataclass(frozen=True)
class Bank(Constants):
    """The constants, with what a user may override. See `trace_flows.Lanewise`."""

    eps: Column = 10.0  # only its product with `threshold` matters much, so it is not fitted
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
                    drift_time=now * _lanes(self.drift_time),
                    drift_down=_lanes(self.drift_down),
                    drift_up=_lanes(self.drift_up),
                )
            )
        return np.array(schedule, np.float32)[np.minimum(np.arange(self.steps)[::-1], _EARLY_STEPS)]

    @cached_property
    def _smoothing(self) -> Singles:
        return _lanes(self.start if self.steps else 0.0)

    def run(
        self, data: Singles, probed: Singles, sigma: Singles, joined: Singles, progress: Progress
    ) -> tuple[Singles, Singles, Singles]:
        """The results, R and g, each (samples + 1, lanes): the data's flows, then the probe's."""
        arrays = aligned(7 * (len(data) + 1) * WIDTH).reshape(7, -1, WIDTH)
        _begin(data, probed, joined, self._smoothing, arrays)
        if not self.steps:
            arrays[-2:] = 0
        kind = EDGE_STOPS.index(self.edge_stop)
        for first in range(0, self.steps, _STEPS_A_CALL):
            progress.add()
            trace_flows.iterate(arrays, sigma, joined, kind, self._schedule[first:][:_STEPS_A_CALL])
        return arrays[1], arrays[5], arrays[6]


@kernel
def _begin(
    data: Singles, probed: Singles, joined: Singles, smoothing: Singles, arrays: Singles
) -> None:
    start, u, drift, links, scratch = arrays[0], arrays[1], arrays[2], arrays[3], arrays[4]
    trace_flows.begin(
        data, probed, joined, smoothing, start[:-1], u, drift[:-1], links[:-1], scratch[:-1]
    )


def _lanes(column: Column) -> NDArray[np.float32]:
    return np.resize(np.array(column, np.float32), WIDTH)
