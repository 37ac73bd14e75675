"""Denoise calcium traces, images, volumes and movies by nonlocal diffusion.

The names below, and those of `napari_nldiff.plugin`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analysis.across.collection import collect
    from .analysis.across.days import match_cells
    from .analysis.analysis import Analysis, analyse, open_analysis
    from .calcium.cells.finding import find_cells
    from .calcium.dff.ratios import channel_ratio
    from .calcium.dff.step import delta_f_over_f
    from .calcium.events.table import detect_events
    from .calcium.extraction.roi_means import extract_traces
    from .calcium.motion.correction import correct_motion
    from .calcium.responses.responders import responses
    from .calcium.responses.spikes import infer_spikes
    from .calcium.responses.synchrony import synchrony
    from .calcium.responses.trials import trial_responses
    from .calcium.summary import summarize
    from .denoise.image_call import denoise_image, ratio_map
    from .denoise.trace_call import denoise_traces
    from .io.movies.read import read_movie
    from .io.movies.write import write_movie
    from .io.nwb.write import write_nwb
    from .io.rois.files import read_rois, write_rois
    from .io.tables.events import read_events, write_events
    from .io.traces.files import read_traces, write_traces
    from .model.movie import Movie
    from .model.result import Result
    from .model.roi import Roi
    from .model.stimuli import Stimuli
    from .model.traces import Traces

__version__ = "0.4.0"

__all__ = [
    "Analysis",
    "Movie",
    "Result",
    "Roi",
    "Stimuli",
    "Traces",
    "analyse",
    "channel_ratio",
    "collect",
    "correct_motion",
    "delta_f_over_f",
    "denoise_image",
    "denoise_traces",
    "detect_events",
    "extract_traces",
    "find_cells",
    "infer_spikes",
    "match_cells",
    "open_analysis",
    "ratio_map",
    "read_events",
    "read_movie",
    "read_rois",
    "read_traces",
    "responses",
    "summarize",
    "synchrony",
    "trial_responses",
    "write_events",
    "write_movie",
    "write_nwb",
    "write_rois",
    "write_traces",
]

# Loaded on first use, so that `nldiff --help` and napari's start-up do not wait for numba.
_HOMES = {
    "calcium.dff.step": ("delta_f_over_f",),
    "analysis.analysis": ("Analysis", "analyse", "open_analysis"),
    "analysis.across.collection": ("collect",),
    "analysis.across.days": ("match_cells",),
    "model.stimuli": ("Stimuli",),
    "calcium.dff.ratios": ("channel_ratio",),
    "calcium.cells.finding": ("find_cells",),
    "calcium.events.table": ("detect_events",),
    "calcium.extraction.roi_means": ("extract_traces",),
    "calcium.motion.correction": ("correct_motion",),
    "calcium.summary": ("summarize",),
    "calcium.responses.responders": ("responses",),
    "calcium.responses.spikes": ("infer_spikes",),
    "calcium.responses.synchrony": ("synchrony",),
    "calcium.responses.trials": ("trial_responses",),
    "denoise.image_call": ("denoise_image", "ratio_map"),
    "denoise.trace_call": ("denoise_traces",),
    "io.tables.events": ("read_events", "write_events"),
    "io.movies.write": ("write_movie",),
    "io.movies.read": ("read_movie",),
    "io.nwb.write": ("write_nwb",),
    "io.rois.files": ("read_rois", "write_rois"),
    "io.traces.files": ("read_traces", "write_traces"),
    "model.movie": ("Movie",),
    "model.result": ("Result",),
    "model.roi": ("Roi",),
    "model.traces": ("Traces",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
