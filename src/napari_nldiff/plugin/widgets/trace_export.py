"""The Export menu of "Calcium traces"."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QMenu, QPushButton

import napari_nldiff as nld

from ...calcium.pipeline import Analysis
from ...io.atomic import atomic_path
from ..trace_job import Outcome
from ..trace_script import traces_script
from .dock import DockWidget
from .trace_settings import Inputs

_TABLE = "Table (*.csv)"


def _write_figure(path: Path, analysis: Analysis) -> None:
    from ...calcium.figure import traces_figure  # matplotlib is slow to import

    figure = traces_figure(analysis.raw, analysis.denoised, analysis.events)
    with atomic_path(path, overwrite=True) as partial_file:
        figure.savefig(partial_file, format=path.suffix[1:].lower())


# For each entry: the end of the proposed file name, the dialog's filter, and what writes it.
_FILES: dict[str, tuple[str, str, Callable[[Outcome, Path], object]]] = {
    "Denoised traces": (
        "denoised.csv",
        _TABLE,
        lambda outcome, path: nld.write_traces(path, outcome.analysis.denoised, overwrite=True),
    ),
    "Traces before denoising": (
        "raw.csv",
        _TABLE,
        lambda outcome, path: nld.write_traces(path, outcome.analysis.raw, overwrite=True),
    ),
    "Events": (
        "events.csv",
        _TABLE,
        lambda outcome, path: nld.write_events(
            path, outcome.analysis.events, params=outcome.analysis.denoised.params, overwrite=True
        ),
    ),
    "ROIs": (
        "RoiSet.zip",
        "ImageJ ROIs (*.zip)",
        lambda outcome, path: nld.write_rois(path, outcome.rois, overwrite=True),
    ),
    "Figure": (
        "traces.png",
        "Figure (*.png *.pdf *.svg)",
        lambda outcome, path: _write_figure(path, outcome.analysis),
    ),
}
SCRIPT, PARAMETERS = "Copy as script", "Parameters for nldiff traces"


class ExportButton(QPushButton):
    """Saves the parts of an outcome, or the settings that would make one."""

    def __init__(self, dock: DockWidget, settings: Callable[[], dict[str, Any]]) -> None:
        super().__init__("Export")
        self._dock, self._settings = dock, settings
        self._current: tuple[Outcome, Inputs] | None = None
        menu = QMenu(self)
        self.setMenu(menu)
        self.entries: dict[str, Any] = {name: menu.addAction(f"{name}…") for name in _FILES}
        menu.addSeparator()
        self.entries[SCRIPT] = menu.addAction(SCRIPT)
        self.entries[PARAMETERS] = menu.addAction(f"{PARAMETERS}…")
        for name, action in self.entries.items():
            action.triggered.connect(partial(self._export, name))
        self.offer(None, None)

    def offer(self, outcome: Outcome | None, inputs: Inputs | None) -> None:
        self._current = None if outcome is None or inputs is None else (outcome, inputs)
        for name in (*_FILES, SCRIPT):
            self.entries[name].setEnabled(outcome is not None)
        self.entries["ROIs"].setEnabled(outcome is not None and bool(outcome.rois))

    def _export(self, name: str, *_: object) -> None:
        with self._dock.reporting():
            if name == PARAMETERS:
                self._dock.save_parameters("traces", self._settings())
            elif self._current is not None:
                self._export_outcome(name, *self._current)

    def _export_outcome(self, name: str, outcome: Outcome, inputs: Inputs) -> None:
        if name == SCRIPT:
            layers = {"source": inputs.source, "rois": inputs.rois, "background": inputs.background}
            used = {variable: layer for variable, layer in layers.items() if layer is not None}
            self._dock.copy_text(traces_script(outcome, used, inputs.extraction))
            return
        ending, pattern, write = _FILES[name]
        origin = Path(inputs.source.source.path or "results")
        proposal = origin.with_name(f"{origin.stem}-{ending}")
        self._dock.save(f"Export: {name}", str(proposal), pattern, partial(write, outcome))
