"""What the widgets do, without the widgets. All of it works on a `ViewerModel`, with no display."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..calcium.curation import Curation
    from ..model.stimuli import Stimuli
    from .analysis_file import open_analysis, save_analysis
    from .image_layers import add_denoised
    from .opening import open_file
    from .trace_source import roi_traces
    from .workbench import Workbench

__all__ = [
    "Curation",
    "Stimuli",
    "Workbench",
    "add_denoised",
    "open_analysis",
    "open_file",
    "roi_traces",
    "save_analysis",
]

# Loaded on first use, because napari imports this package whenever it looks for a reader.
_HOMES = {
    "Curation": "..calcium.curation",
    "Stimuli": "..model.stimuli",
    "Workbench": ".workbench",
    "add_denoised": ".image_layers",
    "open_analysis": ".analysis_file",
    "open_file": ".opening",
    "roi_traces": ".trace_source",
    "save_analysis": ".analysis_file",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
