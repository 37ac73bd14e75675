"""The script that repeats an analysis of traces with the public calls."""

from typing import Any

from napari.layers import Layer

from ..denoise.traces.parameters import TRACE_PARAMETERS
from .script import call, script
from .trace_job import Outcome

_IMPORTS = ["import napari_nldiff as nld", "from napari_nldiff import plugin"]


def traces_script(outcome: Outcome, layers: dict[str, Layer], extraction: dict[str, Any]) -> str:
    """`layers` holds "source", and for a movie "rois" and perhaps "background"."""
    options, used = outcome.job.options, outcome.analysis.denoised.params
    arguments = [name if name != "background" else f"{name}={name}" for name in layers]
    extraction = extraction | {k: options[k] for k in ("rate", "neuropil") if k in options}
    body = [call("raw = plugin.roi_traces", *arguments, **extraction)]
    if options["dff"]:
        baseline = {"window": used["baseline_window"], "percentile": used["baseline_percentile"]}
        if baseline["window"] is None:
            baseline |= {"rate": 1, "window": outcome.analysis.raw.values.shape[1]}
            body.append("# The rate is unknown, so the baseline's window is the whole recording.")
            body.append(call("dff = nld.delta_f_over_f", "raw.values", **baseline))
            body.append("raw = nld.Traces(dff.values, raw.names)")
        else:
            body.append(call("raw = nld.delta_f_over_f", "raw", **baseline))
    denoising = {name: options[name] for name in TRACE_PARAMETERS if name in options}
    body += [
        call("result = nld.denoise_traces", "raw", **denoising),
        "denoised = nld.Traces(result.denoised, raw.names, raw.time, raw.rate)",
        call(
            "events = nld.detect_events",
            "denoised",
            "noise=result.noise",
            threshold=used["event_threshold"],
        ),
    ]
    return script(_IMPORTS, layers, body)
