"""`denoise_traces`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import as_array, as_dask, find_gaps, is_lazy, result_dtype
from .._core.parameter import RATE, check_parameters
from .._core.progress import Progress, ProgressCallback
from .._core.threads import run_each
from ..model.result import Result
from ..model.traces import Traces, as_traces
from . import paper
from .flow import Flow
from .noise.trace import TraceNoise, measure, noise_levels
from .noise.trace_scale import centre
from .runner import Execution
from .traces.auto import AutoTraces
from .traces.bank import Bank
from .traces.parameters import TRACE_PARAMETERS
from .traces.repair import repair_rows

_LONG = 30_000


def denoise_traces(
    traces: Any,
    *,
    rate: float | None = None,
    axis: int = -1,
    preset: str = "auto",
    strength: float = 1.0,
    repair: bool = True,
    window: int | None = None,
    edge_stop: str | None = None,
    threshold: float | None = None,
    eps: float | None = None,
    tau: float | None = None,
    steps: int | None = None,
    presmooth: float | None = None,
    times: Sequence[float] | None = None,
    maps: bool = False,
    progress: ProgressCallback | None = None,
) -> Result:
    """Denoise one trace or many by the flow u_t = (g(R) u_x)_x.

    R is the net change over the total change in a window: near 1 on a rise, which is kept, and
    near 0 in noise, which diffuses. A parameter left at None is the preset's to choose.

    Args:
        traces: An array of any shape, in memory or not, or `Traces`. NaN marks a gap.
        rate: Samples a second. Only the paper's preset needs it, and assumes 65 without it.
        axis: The axis of time.
        preset: "auto" measures each trace's noise and weighs several flows to suit it. "paper" is
            the published scheme.
        strength: Below 1 removes less, above 1 more; 0 changes nothing.
        repair: Replace wild samples and blank frames, and remove steady tones, first. The paper's
            preset and a strength of 0 never do.
        window: Length of the window of R, in samples.
        edge_stop: The function g: "perona-malik", "gaussian", "weickert" or "tukey".
        threshold: The R at which diffusion fades.
        eps: Added to the total change, in noise levels (auto) or the data's units (paper).
        tau: The time step, in squared samples (auto) or squared seconds (paper).
        steps: The number of steps. R is measured anew at each.
        presmooth: Sigma of the smoothed start, in samples; 0 is off.
        times: Diffusion times, up to `Result.stop_time`, at which to keep `Result.snapshots`.
        maps: Keep R and g of a large input now, instead of running again when they are read.
        progress: Called with the fraction done. It may raise to cancel.

    >>> import numpy as np
    >>> clean = np.r_[np.zeros(300), 8 * np.exp(-np.arange(300) / 40)]
    >>> noisy = clean + np.random.default_rng(0).normal(size=600)
    >>> bool(np.std(denoise_traces(noisy).denoised - clean) < 0.3)
    True
    """
    given = check_parameters(TRACE_PARAMETERS, locals())
    labels: dict[str, Any] = {}
    if isinstance(traces, Traces) and axis in (1, -1):
        labels = {"names": traces.names, "time": as_traces(traces, rate).time}
    if hasattr(traces, "names") and hasattr(traces, "rate"):
        traces, rate = traces.values, traces.rate if rate is None else rate
    rate = RATE.check(rate)
    data = as_array(traces, "traces")
    axis = _check_axis(axis, data.ndim)
    moved = np.moveaxis(as_dask(data) if is_lazy(data) else data, axis, -1)
    rows = moved.reshape(-1, moved.shape[-1])
    report, notes = Progress(progress), []

    recorded = rows
    if given["repair"] and given["preset"] == "auto" and given["strength"]:
        if is_lazy(rows):
            whole = rows.rechunk({0: "auto", 1: -1})
            rows = whole.map_blocks(repair_rows, meta=np.empty((0, 0), result_dtype(rows.dtype)))
        else:
            find_gaps(rows)
            rows = repair_rows(rows)
    repaired = (rows != recorded) & ~np.isnan(recorded)
    if not is_lazy(rows) and repaired.any():
        notes.append(f"Replaced {repaired.sum()} wild samples; repair=False keeps them.")

    noises = None
    find_noise: Callable[[], NDArray[np.float64]] = partial(_lazy_noise, rows, moved.shape[:-1])
    if not is_lazy(rows):
        # Measuring a short trace is mostly Python, in which threads get in each other's way.
        each: Any = run_each if rows.shape[1] > _LONG else map
        noises, levels = zip(*each(partial(_measure, report), rows), strict=True)
        find_noise = np.reshape(levels, moved.shape[:-1]).copy

    flow: Flow
    if given["preset"] == "auto":
        flow = AutoTraces(Bank().overridden(given), given["strength"], noises=noises)
    else:
        flow = paper.PaperTraces.settle(given, rate or paper.RATE)
        if rate is None:
            notes.append(f"Assumed the paper's {paper.RATE:g} samples a second; pass rate= if not.")
    execution = Execution(flow, rows, partial(_restore, moved.shape, axis))
    params = {"rate": rate, "axis": axis, **given}
    result = execution.result(times, maps, report, params, find_noise, notes)
    report.finish()
    return replace(result, repaired=execution.restore(repaired), **labels)


def _check_axis(axis: Any, ndim: int) -> int:
    if not ndim:
        raise ValueError("traces must be an array with an axis of time, not a single number")
    if isinstance(axis, bool) or not isinstance(axis, int | np.integer) or not -ndim <= axis < ndim:
        raise ValueError(f"axis must be a whole number from {-ndim} to {ndim - 1}, not {axis!r}")
    return int(axis)


def _measure(progress: Progress, trace: NDArray[Any]) -> tuple[TraceNoise, float]:
    progress.add()
    find_gaps(trace)
    values, size = centre(trace)
    noise = measure(values)
    return noise, noise.sigma * abs(size)


def _lazy_noise(rows: Any, shape: tuple[int, ...]) -> NDArray[np.float64]:
    whole = rows.rechunk({0: "auto", 1: -1})
    return np.asarray(whole.map_blocks(noise_levels, drop_axis=1, meta=np.empty(0))).reshape(shape)


def _restore(shape: tuple[int, ...], axis: int, rows: Any) -> Any:
    return np.moveaxis(rows.reshape(shape), -1, axis)
