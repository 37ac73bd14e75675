"""What the widgets do, without the widgets. Both calls work on a `ViewerModel`, with no display."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .image_layers import add_denoised
    from .trace_source import roi_traces

__all__ = ["add_denoised", "roi_traces"]

# Loaded on first use, because napari imports this package whenever it looks for a reader.
_HOMES = {"add_denoised": "image_layers", "roi_traces": "trace_source"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
