"""Events: the transients of denoised traces, as a table."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.robust import Rows, row_quantile, white_noise
from ..denoise.noise.trace import noise_levels
from ..model.result import Result
from ..model.traces import Traces, as_traces
from .measures import event_table, measure
from .parameters import EVENT_THRESHOLD, POLARITY
from .transients import find_transients

# As shares of the least rise: the loss that ends an event, and the slope a sample that is drift.
FALL = 0.25
DRIFT = 0.005
# Noise that is still in a trace climbs and falls by this many of its own sigmas.
NOISE_RISE, NOISE_FALL = 6.0, 4.0
# With no word of the raw noise, it is taken to be no less than this share of a trace's range.
LEAST_NOISE = 0.05


def detect_events(
    traces: Traces | Result | ArrayLike,
    *,
    rate: float | None = None,
    noise: ArrayLike | None = None,
    raw: Traces | ArrayLike | None = None,
    threshold: float | None = None,
    polarity: str = POLARITY.default,
) -> pd.DataFrame:
    """Find the upward transients of denoised traces.

    An event is a climb of more than `threshold` times the noise of the raw trace. That noise comes
    from `noise`, from `raw`, or from the `Result` itself; failing those it is guessed from how
    much the trace wanders at rest.

    Args:
        traces: The `Result` of `denoise_traces`, `Traces`, or an array of shape (T,) or (n, T).
        rate: Samples a second, if the traces do not say.
        noise: The raw traces' standard deviation of noise: one number, or one for each trace.
        raw: The traces before denoising. `Traces` also lend their names and clock to an array.
        threshold: The least rise, in noise levels.
        polarity: "up", "down", or "auto" to decide for each trace.

    Returns:
        A row for each event: `roi`, `onset_s`, `peak_s`, `amplitude` (peak less onset, in the
        traces' units), `duration_s` (from onset until half the amplitude is gone), and the times
        again as `onset_frame`, `peak_frame` and `duration_frames`, counted from 0. Seconds are
        NaN where the rate is unknown.

    Example:
        >>> detect_events([0, 0, 0, 8, 6, 4, 2, 1, 0], rate=10, noise=1).peak_s.tolist()
        [0.3]
    """
    threshold, polarity = EVENT_THRESHOLD.check(threshold), POLARITY.check(polarity)
    params = {"event_threshold": threshold, "polarity": polarity}
    threshold = threshold or 2.0
    if noise is not None and raw is not None:
        raise ValueError("give the raw traces or their noise, not both")
    if isinstance(traces, Result):
        if noise is None and raw is None:
            noise = np.ravel(traces.noise)
        rate = rate or (None if isinstance(raw, Traces) else traces.params.get("rate"))
        samples_last = np.moveaxis(np.asarray(traces.denoised), traces.params.get("axis", -1), -1)
        values = samples_last.reshape(-1, samples_last.shape[-1])
        traces = Traces(values, traces.names, traces.time) if traces.names else values
    smooth = as_traces(traces, rate)
    if not smooth.values.shape[1] or np.isinf(smooth.values).any():
        raise ValueError("traces must not be empty or infinite; mark gaps with NaN")
    labelled = smooth
    if raw is not None:
        before = as_traces(raw, rate)
        if before.values.shape != smooth.values.shape:
            raise ValueError(
                f"raw has shape {before.values.shape}, but the traces {smooth.values.shape}"
            )
        noise, labelled = (
            noise_levels(before.values),
            smooth if isinstance(traces, Traces) else before,
        )

    left = white_noise(smooth.values)
    rises = threshold * _raw_noise(smooth, noise)
    found = []
    for row, rise, own in zip(smooth.values, rises.tolist(), left.tolist(), strict=True):
        trace = row.astype(np.float64)
        frames = find_transients(
            -trace if polarity == "down" else trace,
            max(rise, NOISE_RISE * own * threshold / 2),
            max(FALL * rise, NOISE_FALL * own),
            DRIFT * rise,
        )[:, :2].copy()
        scores = abs(np.diff(trace[frames])[:, 0]) * threshold / (rise or np.nan)
        found.append(measure(trace, frames, scores, len(trace) - 1))
    table = event_table(found, labelled)
    table.attrs["params"] = params
    return table


def _raw_noise(smooth: Traces, noise: ArrayLike | None) -> Rows:
    if noise is None and np.shape(smooth.params.get("noise", 0)) == (len(smooth),):
        noise = smooth.params["noise"]
    if noise is None:
        return _guessed_noise(smooth.values)
    levels = np.asarray(noise, dtype=np.float64)
    if levels.shape not in ((), (1,), (len(smooth),)) or np.any(levels < 0):
        raise ValueError(f"noise must be one number or {len(smooth)}, none below 0")
    return np.broadcast_to(np.nan_to_num(levels), len(smooth))


def _guessed_noise(values: Rows) -> Rows:
    # The 5th and 30th percentiles of a Gaussian lie about one sigma apart, and events spare them.
    wander = row_quantile(values, 0.3) - row_quantile(values, 0.05)
    span = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
    guess: Rows = np.maximum(3.5 * wander, LEAST_NOISE * span)
    return np.nan_to_num(guess)
