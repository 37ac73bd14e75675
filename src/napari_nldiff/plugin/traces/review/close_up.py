"""The current cell up close: its outline among its neighbours, at rest and as it fired."""

from typing import Any

import numpy as np
from qtpy.QtGui import QColor

from ....analysis.pictures import CloseUp, close_up
from ....calcium.outlines import roi_outline
from ...qt.colours import Palette
from ...qt.jobs import Runner
from ...qt.plots import pg, veiled
from ..widget.outcome import Entry

_OWN = QColor("yellow")
_NEIGHBOUR = QColor("#56b4e9")


class CloseUpView(pg.GraphicsLayoutWidget):  # type: ignore[misc]
    """Two pictures, one above the other. They are read in the background."""

    def __init__(self) -> None:
        super().__init__()
        self.setMinimumWidth(90)
        self.ci.setContentsMargins(1, 0, 1, 0)
        self.ci.setSpacing(0)
        self.runner = Runner(self)
        self.shown: CloseUp | None = None
        self.captions = [self.addLabel("", row=2 * n, col=0, size="8pt") for n in (0, 1)]
        options = {"lockAspect": True, "invertY": True, "enableMouse": False, "enableMenu": False}
        self._boxes = [self.addViewBox(row=2 * n + 1, col=0, **options) for n in (0, 1)]
        self.images = [pg.ImageItem(axisOrder="row-major") for _ in self._boxes]
        self._outlines = [[pg.PlotCurveItem(), pg.PlotCurveItem()] for _ in self._boxes]
        for box, image, curves in zip(self._boxes, self.images, self._outlines, strict=True):
            for item in (image, *curves):
                box.addItem(item)
        self._asked: tuple[Any, ...] = ()
        self._text = QColor()

    def follow(self, entry: Entry | None, peaks: list[int], palette: Palette) -> None:
        """`peaks` are the samples at which it fired, the most telling first."""
        asked = () if entry is None else (entry.analysis, entry.row, peaks, palette)
        if asked == self._asked:
            return
        self._asked = asked
        self._text = palette.text
        self.setBackground(palette.background)
        self.runner.cancel()
        if entry is None or not entry.analysis.rois:
            self.shown = None
            self.ci.setOpacity(0)
            return
        self.runner.start(
            lambda _: close_up(entry.analysis, entry.row, peaks),
            lambda made: self._draw(entry, len(peaks), made),
        )

    def _draw(self, entry: Entry, events: int, made: CloseUp) -> None:
        self.shown = made
        self.ci.setOpacity(1)
        fired = "as it fired" if events else "no event"
        texts = (f"{entry.name}, mean", "no movie" if events and made.firing is None else fired)
        low, high = np.array(made.corner), np.add(made.corner, made.shape)
        rois = entry.analysis.rois
        near = [
            roi
            for row, roi in enumerate(rois)
            if row != entry.row
            and roi.plane in (None, made.plane)
            and ((roi.pixels[:, -2:] >= low) & (roi.pixels[:, -2:] < high)).all(axis=1).any()
        ]
        lines = _lines(near, low, high), _lines([rois[entry.row]], low, high)
        pens = pg.mkPen(veiled(_NEIGHBOUR, 0.8)), pg.mkPen(_OWN, width=1.5)
        for index, picture in enumerate((made.mean, made.firing)):
            self.captions[index].setText(texts[index], color=self._text, size="8pt")
            picture = np.nan_to_num(np.zeros(made.shape) if picture is None else picture)
            darkest, brightest = np.percentile(picture, [2, 99.7])
            self.images[index].setImage(picture, levels=(darkest, max(brightest, darkest + 1e-9)))
            for curve, (y, x), pen in zip(self._outlines[index], lines, pens, strict=True):
                curve.setData(x, y, pen=pen, connect="finite")
            self._boxes[index].setRange(
                xRange=(0, made.shape[1]), yRange=(0, made.shape[0]), padding=0
            )


def _lines(rois: list[Any], low: Any, high: Any) -> Any:
    """(2, points): the outlines within a box, in its pixels, with NaN between them."""
    gap = np.full((1, 2), np.nan)
    loops = [roi_outline(roi) + 0.5 for roi in rois if len(roi.pixels)]
    points = np.concatenate([gap, *(np.vstack([loop, loop[:1], gap]) for loop in loops)])
    return (points.clip(low, high) - low).T
