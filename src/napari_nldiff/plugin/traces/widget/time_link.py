"""The plot's cursor and the viewer's time slider, which move together."""

from typing import Any

import numpy as np

from ...layers.geometry import levels, move_slider, slider_position
from .settings import TraceSettings
from .view import TraceView


class TimeLink:
    def __init__(self, viewer: Any, view: TraceView, settings: TraceSettings) -> None:
        self._viewer = viewer
        self._view = view
        self._settings = settings
        view.plot.cursor_dragged.connect(self._move_slider)
        view.event_clicked.connect(self._go_to)

    def move_cursor(self, *_: object) -> None:
        movie = self._settings.source.value
        if (axis := self._time_axis()) is None or movie not in self._viewer.layers:
            self._view.plot.set_cursor(None)
            return
        time = self._view.time
        frame = slider_position(self._viewer, movie)[axis] // self._frames_a_sample(axis)
        self._view.plot.set_cursor(float(time[min(frame, len(time) - 1)]))

    def _move_slider(self, time: float) -> None:
        if self._view.entries:
            self._go_to(int(np.abs(self._view.time - time).argmin()))

    def _go_to(self, sample: int) -> None:
        if (axis := self._time_axis()) is not None:
            frame = sample * self._frames_a_sample(axis)
            move_slider(self._viewer, self._settings.source.value, axis, frame)

    def _frames_a_sample(self, axis: int) -> int:
        """A reference that lies among the frames halves the traces."""
        return max(
            1, int(levels(self._settings.source.value)[0].shape[axis]) // len(self._view.time)
        )

    def _time_axis(self) -> int | None:
        axes = self._settings.axes.value
        return axes.index("T") if axes and self._view.entries else None
