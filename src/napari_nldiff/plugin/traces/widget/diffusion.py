"""Looking into the diffusion of traces: part of the way, or beside another preset."""

from typing import Any

import numpy as np
from qtpy.QtCore import QObject

from ....denoise.trace_call import denoise_traces
from ....denoise.traces.parameters import TRACE_PARAMETERS
from ....model.result import Result
from ....model.traces import Traces
from ...qt.controls import DiffusionTime, Form, comparison, diffusion_times
from ...qt.jobs import Runner
from ...qt.signals import Signal
from .outcome import Entry

# A trace is known by its analysis and its row, and by the other preset if there is one.
_Key = tuple[Any, int, str | None]


class DiffusionView(QObject):
    """It works out only the traces that are in sight, in the background, and changes no result."""

    changed = Signal()

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        self.diffusion_time = DiffusionTime()
        self.compare = comparison()
        self.form = Form([self.diffusion_time, self.compare])
        self.runner = Runner(self)
        self._known: dict[_Key, Result] = {}
        self._asked: list[_Key] = []
        self.form.on_edited(self.changed.emit)

    def prepare(self, page: list[Entry], focus: Entry) -> None:
        """Have what these need worked out. `changed` tells when it is there."""
        result = focus.analysis.result
        self.diffusion_time.show_time(result.stop_time, result.chosen)
        keys: list[_Key] = []
        if not self.diffusion_time.is_at_end:
            keys += [(entry.analysis, entry.row, None) for entry in page]
        if self.compare.value is not None:
            keys.append((focus.analysis, focus.row, self.compare.value))
        self._known = {key: self._known[key] for key in keys if key in self._known}
        missing = [key for key in keys if key not in self._known]
        if missing and missing != self._asked:
            self.runner.start(
                lambda watch: {key: _diffuse(*key, watch) for key in missing}, self._arrived
            )
        self._asked = missing

    def trace(self, entry: Entry) -> Any:
        """The trace at the chosen time, or the finished one until that is known."""
        result = self._known.get((entry.analysis, entry.row, None))
        if result is None:
            return entry.analysis.denoised.values[entry.row]
        return result.snapshots[self.diffusion_time.value, 0]

    def compared(self, entry: Entry) -> tuple[Any, Any] | None:
        """The other preset's trace, as far along its own way, and its g."""
        result = self._known.get((entry.analysis, entry.row, self.compare.value))
        if result is None:
            return None
        return (result.snapshots[self.diffusion_time.value, 0], result.diffusivity[0])

    def _arrived(self, results: dict[_Key, Result]) -> None:
        self._known |= results
        self.changed.emit()


def _diffuse(analysis: Any, row: int, preset: str | None, progress: Any) -> Result:
    raw, result = analysis.raw, analysis.result
    options = analysis.inputs.options(TRACE_PARAMETERS) | {"repair": False}
    values = result.cleaned[row]
    if preset is not None:
        options = {"preset": preset, "strength": options["strength"]}
        values = raw.values[row]
        # The stopping time does not depend on the values.
        result = denoise_traces(np.zeros(8), rate=raw.rate, **options)
    times = diffusion_times(result.stop_time, result.chosen)
    trace = Traces(values.copy(), time=raw.time, rate=raw.rate)
    return denoise_traces(trace, times=times, maps=True, progress=progress, **options)
