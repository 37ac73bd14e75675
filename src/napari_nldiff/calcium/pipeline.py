"""From raw traces to events: the one chain behind both the widget and `nldiff traces`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..denoise.trace_call import denoise_traces
from ..model.result import Result
from ..model.traces import Traces, as_traces
from .baseline import divide_by_baseline
from .events import detect_events
from .neuropil import subtract_neuropil
from .parameters import BASELINE_PERCENTILE, BASELINE_WINDOW, EVENT_THRESHOLD, NEUROPIL


@dataclass(frozen=True, eq=False)
class Analysis:
    """Every stage of an analysis.

    Attributes:
        raw: What was denoised: the traces after neuropil subtraction and dF/F.
        denoised: Its `params` and `notes` cover every stage.
        result: The denoiser's own result, with the noise and the R and g maps.
        events: The table of `detect_events`.
    """

    raw: Traces
    denoised: Traces
    result: Result
    events: pd.DataFrame


def analyse_traces(
    traces: Traces,
    *,
    rate: float | None = None,
    neuropil: float = NEUROPIL.default,
    dff: bool = False,
    baseline_window: float = BASELINE_WINDOW.default,
    baseline_percentile: float = BASELINE_PERCENTILE.default,
    event_threshold: float = EVENT_THRESHOLD.default,
    progress: Callable[[float], object] | None = None,
    **denoising: Any,
) -> Analysis:
    """Subtract neuropil, take dF/F, denoise with the options of `denoise_traces`, find events.

    Nothing warns; what deserves a look is in `.denoised.notes`. Neuropil that `extract_traces`
    has subtracted is not subtracted twice.
    """
    event_threshold = EVENT_THRESHOLD.check(event_threshold)
    raw = subtract_neuropil(_with_distinct_names(as_traces(traces, rate)), neuropil)
    if dff:
        raw = _relative(raw, BASELINE_WINDOW.check(baseline_window), baseline_percentile)
    if np.isnan(raw.values).all():
        raise ValueError(" ".join(["no trace has any value to denoise.", *raw.notes]))

    result = denoise_traces(raw.values, rate=raw.rate, progress=progress, **denoising)
    params = {
        **raw.params,
        **result.params,
        "event_threshold": event_threshold,
        "noise": np.nan_to_num(np.ravel(result.noise)).tolist(),
    }
    denoised = replace(
        raw,
        values=result.denoised,
        neuropil=None,
        params=params,
        notes=(*raw.notes, *result.notes),
    )
    return Analysis(raw, denoised, result, detect_events(denoised, threshold=event_threshold))


def _relative(traces: Traces, window: float, percentile: float) -> Traces:
    if traces.rate is not None or window != BASELINE_WINDOW.default:
        return divide_by_baseline(traces, window, percentile)
    note = "The rate is unknown, so the baseline's window is the whole recording; set rate."
    return divide_by_baseline(replace(traces, notes=(*traces.notes, note)), None, percentile)


def _with_distinct_names(traces: Traces) -> Traces:
    """Events name their trace, so a second "cell" becomes "cell (2)"."""
    taken, seen, names = set(traces.names), set(), []
    for name in traces.names:
        distinct, number = name, 1
        while name in seen and distinct in taken:
            number += 1
            distinct = f"{name} ({number})"
        seen.add(name)
        taken.add(distinct)
        names.append(distinct)
    return replace(traces, names=names)
