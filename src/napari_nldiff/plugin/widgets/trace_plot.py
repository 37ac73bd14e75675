"""The plot: raw under denoised, then the residual, then R and g, on one time axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from qtpy.QtCore import Qt  # before pyqtgraph, which takes the binding already loaded
from qtpy.QtGui import QColor

# isort: split
import pyqtgraph as pg

from .colours import Palette
from .signals import Signal

Array = NDArray[Any]

_AXIS_WIDTH = 58
_STRIP_HEIGHT = 70
_RATIO, _DIFFUSIVITY = QColor("#e8833a"), QColor("#4f9fd8")


@dataclass(frozen=True)
class Row:
    """One ROI as it is drawn. `onsets` and `peaks` are sample numbers."""

    name: str
    colour: QColor
    selected: bool
    raw: Array
    denoised: Array
    ratio: Array
    diffusivity: Array
    onsets: Array
    peaks: Array


class TracePlot(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Draws what it is given, and reports clicks and drags."""

    row_clicked = Signal(int, bool)  # the row, and whether to add it to the selection
    cursor_dragged = Signal(float)

    def __init__(self, palette: Palette) -> None:
        super().__init__()
        self.setMinimumHeight(200)
        self.ci.setContentsMargins(2, 4, 8, 2)
        self.ci.setSpacing(4)
        self._colours = palette
        self._levels: list[float] = []
        self._span: tuple[float, float] | None = None

        self.main, self.residual, self.maps = (self.addPlot(row=r, col=0) for r in range(3))
        self.cursors = [self._prepare(plot) for plot in (self.main, self.residual, self.maps)]
        self.raw_curves: list[Any] = []
        self.denoised_curves: list[Any] = []
        self.residual_curve = self._curve(self.residual)
        self.diffusivity_curve, self.ratio_curve = self._curve(self.maps), self._curve(self.maps)
        self.peak_marks = pg.ScatterPlotItem(symbol="t", size=7, pen=None)
        self.onset_marks = pg.ScatterPlotItem(symbol="o", size=4, pen=None)
        for marks in (self.peak_marks, self.onset_marks):
            marks.setZValue(2)
            self.main.addItem(marks)
        for plot in (self.main, self.residual):
            plot.hideAxis("bottom")
        self.maps.setYRange(0, 1, padding=0.12)
        self.maps.getAxis("left").setTicks([[(0, "0"), (1, "1")]])
        self.maps.setFixedHeight(_STRIP_HEIGHT + 28)
        self.scene().sigMouseClicked.connect(self._clicked)
        self.show_residual(False)
        self.set_palette(palette)

    def set_palette(self, palette: Palette) -> None:
        self._colours = palette
        self.setBackground(palette.background)
        for plot, cursor in zip((self.main, self.residual, self.maps), self.cursors, strict=True):
            for side in ("left", "bottom"):
                plot.getAxis(side).setPen(palette.faint(0.5))
                plot.getAxis(side).setTextPen(palette.text)
            cursor.setPen(palette.faint(0.75))
            cursor.setHoverPen(palette.text, width=3)
        ratio, diffusivity = palette.legible(_RATIO), palette.legible(_DIFFUSIVITY)
        self.ratio_curve.setPen(ratio)
        self.diffusivity_curve.setPen(diffusivity)
        self.residual_curve.setPen(palette.faint(0.6))
        self.peak_marks.setBrush(palette.text)
        self.onset_marks.setBrush(palette.text)
        self.residual.setLabel("left", "residual")
        self.maps.setLabel(
            "left",
            f'<b style="color:{ratio.name()}">R</b>, <b style="color:{diffusivity.name()}">g</b>',
        )

    def show_residual(self, shown: bool) -> None:
        self.residual.setVisible(shown)
        self.residual.setFixedHeight(_STRIP_HEIGHT if shown else 0)

    def set_cursor(self, time: float | None) -> None:
        for cursor in self.cursors:
            cursor.setVisible(time is not None)
            if time is not None and not cursor.moving:
                cursor.setValue(time)

    def draw(
        self, time: Array, rows: list[Row], focus: Row | None, *, units: tuple[str, str]
    ) -> None:
        """Draw `rows`, stacked if there are several, and the strips below for `focus`."""
        time_label, value_label = units
        stacked = len(rows) > 1
        shifts, step = _stacking(rows) if stacked else ([0.0] * len(rows), 0.0)
        self._levels = [-index * step for index in range(len(rows))]
        self._draw_rows(time, rows, shifts)
        self._draw_marks(time, rows, shifts)

        axis = self.main.getAxis("left")
        if stacked:
            ticks = [(y, _short(row.name)) for y, row in zip(self._levels, rows, strict=True)]
            axis.setTicks([ticks])
            value_label = f"{value_label}, rows {step:g} apart"
        else:
            axis.setTicks(None)
        self.main.setLabel("left", value_label)
        self.maps.setLabel("bottom", time_label)
        for plot in (self.main, self.residual, self.maps):
            plot.getAxis("left").setWidth(_AXIS_WIDTH + 22 * stacked)

        if focus is None:
            for curve in (self.residual_curve, self.ratio_curve, self.diffusivity_curve):
                curve.clear()
            return
        _set(self.residual_curve, time, focus.raw - focus.denoised)
        _set(self.ratio_curve, time, focus.ratio)
        _set(self.diffusivity_curve, time, focus.diffusivity)
        # The user's zoom lasts until the time axis itself changes.
        if (span := (float(np.nanmin(time)), float(np.nanmax(time)))) != self._span:
            self._span = span
            for plot in (self.main, self.residual, self.maps):
                plot.setLimits(xMin=span[0], xMax=span[1])
            for cursor in self.cursors:
                cursor.setBounds(span)
            self.main.setXRange(*span, padding=0)

    def _draw_rows(self, time: Array, rows: list[Row], shifts: list[float]) -> None:
        while len(self.raw_curves) < len(rows):
            self.raw_curves.append(self._curve(self.main))
            self.denoised_curves.append(self._curve(self.main))
            self.denoised_curves[-1].setZValue(1)
        for curve in self.raw_curves[len(rows) :] + self.denoised_curves[len(rows) :]:
            curve.clear()
        for index, (row, shift) in enumerate(zip(rows, shifts, strict=True)):
            bold = row.selected or len(rows) == 1
            self.raw_curves[index].setPen(self._colours.faint(0.42 if bold else 0.27))
            self.denoised_curves[index].setPen(self._colours.legible(row.colour), width=1 + bold)
            _set(self.raw_curves[index], time, row.raw + shift)
            _set(self.denoised_curves[index], time, row.denoised + shift)

    def _draw_marks(self, time: Array, rows: list[Row], shifts: list[float]) -> None:
        drawn = [row.denoised + shift for row, shift in zip(rows, shifts, strict=True)]
        lift = 0.03 * _range(np.array(drawn)) if rows else 0.0
        for marks, samples, above in (
            (self.peak_marks, [row.peaks for row in rows], lift),
            (self.onset_marks, [row.onsets for row in rows], 0.0),
        ):
            x = [time[at] for at in samples]
            y = [values[at] + above for values, at in zip(drawn, samples, strict=True)]
            marks.setData(x=np.concatenate([[], *x]), y=np.concatenate([[], *y]))

    def _prepare(self, plot: Any) -> Any:
        """Set up one panel, and return its cursor."""
        plot.setMenuEnabled(False)
        plot.hideButtons()
        plot.setMouseEnabled(x=True, y=False)
        for side in ("left", "bottom"):
            plot.getAxis(side).enableAutoSIPrefix(False)
        if plot is not self.main:
            plot.setXLink(self.main)
        cursor = pg.InfiniteLine(movable=True)
        cursor.setZValue(3)
        cursor.setCursor(Qt.CursorShape.SizeHorCursor)
        cursor.sigDragged.connect(self._dragged)
        plot.addItem(cursor, ignoreBounds=True)
        return cursor

    @staticmethod
    def _curve(plot: Any) -> Any:
        curve = plot.plot(connect="finite")
        curve.setDownsampling(auto=True, method="peak")
        return curve

    def _dragged(self, cursor: Any) -> None:
        self.cursor_dragged.emit(float(cursor.value()))

    def _clicked(self, event: Any) -> None:
        if event.double() and self._span is not None:
            self.main.setXRange(*self._span, padding=0)
        elif self._levels and self.main.sceneBoundingRect().contains(event.scenePos()):
            y = self.main.vb.mapSceneToView(event.scenePos()).y()
            # A trace rises from its level, so most of the room above belongs to it.
            step = self._levels[0] - self._levels[1] if len(self._levels) > 1 else 0.0
            nearest = int(np.abs(np.array(self._levels) + 0.2 * step - y).argmin())
            self.row_clicked.emit(nearest, event.modifiers() != Qt.KeyboardModifier.NoModifier)


def _set(curve: Any, time: Array, values: Array) -> None:
    if np.isfinite(values).any():
        curve.setData(time, values, connect="finite")
    else:
        curve.clear()


def _range(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _stacking(rows: list[Row]) -> tuple[list[float], float]:
    """What to add to each row, and their distance. One scale for all keeps heights comparable."""
    typical = float(np.percentile([_range(row.raw) for row in rows], 70))
    step = float(f"{typical:.2g}") or 1.0
    finite = [row.denoised[np.isfinite(row.denoised)] for row in rows]
    rests = [float(np.median(values)) if values.size else 0.0 for values in finite]
    return [-index * step - rest for index, rest in enumerate(rests)], step


def _short(name: str) -> str:
    return name if len(name) <= 9 else f"{name[:3]}…{name[-5:]}"
