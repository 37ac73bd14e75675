"""A figure to check an analysis by."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from .._core.robust import Rows
from ..model.traces import Traces

MOST_TRACES = 20
MOST_POINTS = 8000
RAW, DENOISED, EVENT = "0.72", "#0b5cad", "#d1495b"


def traces_figure(
    raw: Traces, denoised: Traces, events: pd.DataFrame | None = None, *, title: str = ""
) -> Figure:
    """Draw raw under denoised with event peaks, a panel a trace. Save it with `.savefig(path)`.

    Of many traces, an even spread is drawn, and the title says so.
    """
    count, length = denoised.values.shape
    if not count or raw.values.shape != (count, length):
        raise ValueError("a figure needs raw and denoised traces of one shape, and at least one")
    rows = np.linspace(0, count - 1, min(count, MOST_TRACES)).round().astype(int)
    time = np.arange(length, dtype=np.float64) if denoised.time is None else denoised.time

    figure = Figure(figsize=(11, max(3.5, 1 + 0.7 * len(rows))), dpi=130, layout="constrained")
    panels = figure.subplots(len(rows), sharex=True, squeeze=False)[:, 0]
    for panel, row in zip(panels, rows, strict=True):
        name, smooth = denoised.names[row], denoised.values[row]
        panel.plot(*_envelope(time, raw.values[row]), color=RAW, linewidth=0.6)
        panel.plot(*_envelope(time, smooth), color=DENOISED, linewidth=1)
        if events is not None:
            peaks = events.loc[events["roi"] == name, "peak_frame"].to_numpy(int)
            panel.plot(time[peaks], smooth[peaks], "v", color=EVENT, markersize=3.5)
        _label(panel, name)
    panels[-1].set_xlabel("Frame" if denoised.time is None else "Time (s)")
    if denoised.params.get("dff"):
        figure.supylabel("ΔF/F", fontsize="medium")

    shown = f"{len(rows)} of {count} traces" if len(rows) < count else ""
    heading = ", ".join(filter(None, [title, shown]))
    panels[0].set_title(heading, loc="left", fontsize="medium", parse_math=False)
    keys = [
        Line2D([], [], color=RAW, label="raw"),
        Line2D([], [], color=DENOISED, label="denoised"),
    ]
    if events is not None:
        keys.append(Line2D([], [], color=EVENT, marker="v", linestyle="", label="event peak"))
    figure.legend(handles=keys, loc="outside upper right", ncols=3, frameon=False)
    return figure


def _label(panel: Axes, name: str) -> None:
    short = name if len(name) <= 24 else f"{name[:11]}…{name[-12:]}"
    panel.set_ylabel(short, rotation=0, ha="right", va="center", fontsize="small", parse_math=False)
    panel.spines[["top", "right"]].set_visible(False)
    panel.tick_params(labelsize="x-small")
    panel.locator_params(axis="y", nbins=3)
    panel.margins(x=0, y=0.1)


def _envelope(time: NDArray[np.float64], trace: Rows) -> tuple[NDArray[np.float64], Rows]:
    """Thin a long trace to its lows and highs, which is all that the page can show."""
    if len(trace) <= MOST_POINTS:
        return time, trace
    starts = np.linspace(0, len(trace), MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [np.fmin.reduceat(trace, starts), np.fmax.reduceat(trace, starts)]
    return time[starts].repeat(2), np.column_stack(extremes).ravel()
