"""The tab "Motion": how the movie moved."""

import numpy as np
from qtpy.QtGui import QColor
from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ....model.traces import sample_times
from ...qt.colours import Palette
from ...qt.plots import SmallPlot, add_curve
from ..widget.plot import AXIS_WIDTH, BAR_WIDTH
from ..widget.view import TraceView
from ..workbench import Workbench

_COLOURS = {"y": "#e8833a", "x": "#4f9fd8"}


class MotionPanel(QWidget):
    """Its time axis lies over that of the traces, to tell a jolt from an event."""

    def __init__(self, view: TraceView) -> None:
        super().__init__()
        self._view = view
        self.summary = QLabel()
        self.plot = SmallPlot()
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(0)
        layout.addWidget(self.summary)
        layout.addWidget(self.plot, 1)
        self.plot.panel.getAxis("left").setWidth(AXIS_WIDTH)
        view.plot.main.vb.sigXRangeChanged.connect(self._follow_traces)

    def show_work(self, bench: Workbench, palette: Palette) -> None:
        if (motion := bench.motion) is None:
            return
        clock = bench.clock()
        time = sample_times(clock)
        self.plot.start(palette, "frames" if clock.time is None else "s", "shift (px)")
        colours = {name: palette.legible(QColor(code)) for name, code in _COLOURS.items()}
        planes = motion.shifts.reshape(len(time), -1, 2)
        for axis, colour in enumerate(colours.values()):
            for plane in planes[..., axis].T:
                add_curve(self.plot.panel, time, plane, pen=colour)
        if (poor := motion.poor.reshape(len(time), -1).any(axis=1)).any():
            colours["poor<br>match"] = palette.error
            look = {"pen": None, "symbolPen": None, "symbolSize": 5, "symbolBrush": palette.error}
            self.plot.panel.plot(time[poor], np.zeros(poor.sum()), **look)
        self.plot.name_colours(colours)
        self._follow_traces()
        self.summary.setText(motion.finding)

    def _follow_traces(self, *_: object) -> None:
        view = self._view
        box = self.plot.panel.vb
        if not view.entries:
            box.enableAutoRange(x=True)
            return
        box.setXRange(*view.plot.main.vb.viewRange()[0], padding=0)
        self.plot.ci.layout.setColumnFixedWidth(1, BAR_WIDTH + view.width() - view.plot.width() - 4)
