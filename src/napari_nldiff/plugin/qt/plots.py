"""What the plots of "Calcium traces" share."""

from typing import Any

from qtpy.QtGui import QColor  # pyqtgraph takes the binding that is already loaded.

# isort: split
import pyqtgraph as pg

from ...plots.stacking import STIMULUS_COLOURS
from .colours import Palette

__all__ = [
    "SmallPlot",
    "add_curve",
    "colour_axes",
    "pg",
    "quieten",
    "stimulus_colour",
    "time_axis",
    "veiled",
]


class _TimeAxis(pg.AxisItem):  # type: ignore[misc]
    """Its numbers bear their unit, which spares the line that a label would take."""

    unit = ""

    def tickStrings(self, values: Any, scale: float, spacing: float) -> list[str]:
        return [f"{value:.10g} {self.unit}" for value in values]


def time_axis() -> dict[str, Any]:
    return {"bottom": _TimeAxis("bottom", maxTickLength=-3)}


def quieten(plot: Any) -> None:
    """No menu, no buttons and no prefixes such as "x0.001"."""
    plot.setMenuEnabled(False)
    plot.hideButtons()
    plot.setMouseEnabled(x=True, y=False)
    for side in ("left", "bottom"):
        plot.getAxis(side).enableAutoSIPrefix(False)


def colour_axes(plot: Any, palette: Palette) -> None:
    for side in ("left", "bottom"):
        plot.getAxis(side).setPen(palette.faint(0.5))
        plot.getAxis(side).setTextPen(palette.text)


def add_curve(plot: Any, *data: Any, **look: Any) -> Any:
    curve = plot.plot(*data, connect="finite", **look)
    curve.setDownsampling(auto=True, method="peak")
    return curve


def stimulus_colour(number: int) -> QColor:
    return QColor(STIMULUS_COLOURS[number % len(STIMULUS_COLOURS)])


def veiled(colour: QColor, opacity: float) -> QColor:
    thin = QColor(colour)
    thin.setAlphaF(opacity)
    return thin


class SmallPlot(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """One panel, with its legend beside it."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumHeight(50)
        self.ci.setContentsMargins(2, 4, 2, 0)
        self.panel = self.addPlot(row=0, col=0, axisItems=time_axis())
        quieten(self.panel)
        self.panel.setMouseEnabled(x=False, y=False)
        self.key = self.addLabel("", row=0, col=1, justify="left")

    def start(self, palette: Palette, time_unit: str, up: str) -> None:
        self.panel.clear()
        self.setBackground(palette.background)
        colour_axes(self.panel, palette)
        self.panel.setLabels(left=up)
        self.panel.getAxis("bottom").unit = time_unit
        self.key.setText("")

    def name_colours(self, names: dict[str, QColor]) -> None:
        """`names` are rich text."""
        lines = (f'<span style="color:{c.name()}">{name}</span>' for name, c in names.items())
        self.key.setText("<br>".join(lines))
