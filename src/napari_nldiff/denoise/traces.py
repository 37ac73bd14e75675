"""`denoise_traces`."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from . import paper
from .checks import as_array, is_lazy
from .execution import Execution, as_dask
from .job import Progress, ProgressCallback
from .noise import trace_noise
from .parameters import RATE, TRACE_PARAMETERS, check_parameters
from .result import Result


def denoise_traces(
    traces: Any,
    *,
    rate: float | None = None,
    axis: int = -1,
    preset: str = "auto",
    strength: float = 1.0,
    window: int | None = None,
    edge_stop: str | None = None,
    threshold: float | None = None,
    eps: float | None = None,
    tau: float | None = None,
    steps: int | None = None,
    presmooth: float | None = None,
    tuning: dict[str, Any] | None = None,
    times: Sequence[float] | None = None,
    maps: bool = False,
    progress: ProgressCallback | None = None,
) -> Result:
    """Denoise one trace or many."""
    given = check_parameters(TRACE_PARAMETERS, locals())
    if hasattr(traces, "names") and hasattr(traces, "rate"):
        traces, rate = traces.values, traces.rate if rate is None else rate
    rate = RATE.check(rate)
    data = as_array(traces, "traces")
    moved = np.moveaxis(as_dask(data) if is_lazy(data) else data, axis, -1)
    rows = moved.reshape(-1, moved.shape[-1])
    noise = trace_noise(np.asarray(rows))
    flow = paper.PaperTraces.settle(given, rate or paper.RATE)
    if preset == "auto":
        flow = paper.PaperTraces.settle(
            given
            | {
                "steps": 10,
                "tau": 0.5 * strength + 1e-9,
                "threshold": 0.15,
                "window": 4,
                "eps": 5 * float(noise.mean()),
                "presmooth": 0.0,
            },
            1.0,
        )
    params = {"rate": rate, "axis": axis, **given, "tuning": None}
    execution = Execution(flow, rows, partial(_restore, moved.shape, axis))
    return execution.result(times, maps, Progress(progress), params, noise, [])


def _restore(shape: tuple[int, ...], axis: int, rows: Any) -> Any:
    return np.moveaxis(rows.reshape(shape), -1, axis)
