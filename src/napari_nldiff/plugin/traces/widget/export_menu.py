"""The Export menu of "Calcium traces"."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QMenu, QPushButton

from ....analysis.exports import EXPORTS, Plan
from ....analysis.parameter_file import Command
from ....analysis.results import Results
from ...qt.dock import DockWidget
from ..script import traces_script
from ..workbench import Workbench
from .notes import ControlWording
from .nwb_form import NwbForm
from .view import TraceView

# The name of each export, by its entry in the menu.
_FILES = {export.title: part for part, export in EXPORTS.items()}
NWB = "Everything as NWB"
REJECTED = "Include rejected cells and removed events"
SCRIPT = "Copy as script"
PARAMETERS: dict[str, Command] = {
    "Parameters for nldiff traces": "traces",
    "Parameters for nldiff run": "run",
}


class ExportButton(QPushButton):
    """Saves the parts of the results, or the settings that would make them."""

    def __init__(self, dock: DockWidget, view: TraceView) -> None:
        super().__init__("Export")
        self._dock = dock
        self._view = view
        self._bench: Workbench | None = None
        self.nwb_form: NwbForm | None = None
        menu: Any = QMenu(self)
        self.setMenu(menu)
        self.entries: dict[str, Any] = {n: menu.addAction(f"{n}…") for n in (*_FILES, NWB)}
        self.with_rejected: Any = menu.addAction(REJECTED)
        self.with_rejected.setCheckable(True)
        menu.addSeparator()
        self.entries[SCRIPT] = menu.addAction(SCRIPT)
        self.entries |= {name: menu.addAction(f"{name}…") for name in PARAMETERS}
        for name, action in self.entries.items():
            action.triggered.connect(partial(self._export, name))
        self.offer(None)

    def offer(self, bench: Workbench | None) -> None:
        """Nothing can be exported while what is shown is out of date."""
        self._bench = bench
        ready = bench is not None and bench.analysis._ready is not None
        for action in self.entries.values():
            action.setEnabled(ready)
        if bench is not None:
            for name, command in PARAMETERS.items():
                self.entries[name].setEnabled(command == "traces" or bench.is_movie)
        if bench is not None and bench.analysis._ready is not None:
            plan = Plan.of(replace(bench.analysis._ready.inputs, stimuli=bench.stimuli))
            for export in EXPORTS.values():
                self.entries[export.title].setEnabled(export.possible(plan))

    def _export(self, name: str, *_: object) -> None:
        if (bench := self._bench) is None:
            return
        with self._dock.reporting():
            if name in PARAMETERS:
                self._dock.save_parameters(PARAMETERS[name], bench.parameters(PARAMETERS[name]))
            elif name == SCRIPT:
                self._dock.copy_text(traces_script(bench))
            elif name == NWB:
                self._ask_for_nwb(bench.results(rejected=True), proposal(bench, ".nwb"))
            else:
                self._save_part(name, bench)

    def _save_part(self, name: str, bench: Workbench) -> None:
        part = _FILES[name]
        results = bench.results(rejected=self.with_rejected.isChecked())
        results = replace(results, wording=ControlWording())
        chosen = set(self._view.selected_names()) & set(results.denoised.names)
        if part == "figure" and len(chosen) > 1:
            results = results.only(chosen)
        write = partial(results.write, part, overwrite=True)
        export = EXPORTS[part]
        # A figure for a paper should stay editable.
        ending = "figure.pdf" if part == "figure" else export.ending
        self._dock.save(f"Export: {name}", proposal(bench, f"_{ending}"), export.pattern, write)

    def _ask_for_nwb(self, results: Results, name: str) -> None:
        if results.denoised.time is None:
            raise ValueError("NWB needs to know when each frame was taken; enter the rate")

        def save(answers: dict[str, Any]) -> None:
            write = partial(results.write_nwb, overwrite=True, **answers)
            self._dock.save(f"Export: {NWB}", name, "NWB (*.nwb)", write)

        self.nwb_form = self.nwb_form or NwbForm(self)
        self.nwb_form.ask(save)


def proposal(bench: Workbench, ending: str) -> str:
    """A file name beside the recording."""
    known = (
        bench.analysis._recording.origin.path
        if bench.analysis._recording.origin
        else bench.source.source.path
    )
    origin = Path(known or "results")
    return str(origin.with_name(origin.stem + ending))
