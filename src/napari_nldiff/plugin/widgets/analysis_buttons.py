"""The buttons Save and Open of "Calcium traces"."""

from collections.abc import Callable
from functools import partial
from typing import Any

from qtpy.QtWidgets import QFileDialog

from ...io.analysis_archive import SUFFIX
from ..geometry import SAVED_IN, our_metadata
from ..saving.analysis_file import add_analysis, analysis_writer, read_analysis
from ..saving.saved_source import RecordingError
from ..workbench.bench import Workbench
from .controls import button
from .dock import DockWidget
from .trace_export import proposal

_PATTERN = f"Analysis (*{SUFFIX})"


class AnalysisButtons:
    """`opened` is told the new workbench, and what to check in it."""

    def __init__(self, dock: DockWidget, opened: Callable[[Workbench, list[str]], None]) -> None:
        self._dock, self._opened = dock, opened
        self._bench: Workbench | None = None
        self._runner = dock.add_runner()
        self.save = button(
            "Save…", "Save the ROIs, settings, verdicts, edits and stimuli as one file.", self._save
        )
        self.open = button("Open…", "Go on with a saved analysis.", self._ask)

    def offer(self, bench: Workbench | None) -> None:
        self._bench = bench
        self.save.setEnabled(bench is not None)

    def _save(self) -> None:
        if (bench := self._bench) is not None:
            with self._dock.reporting():
                name = our_metadata(bench.source).get(SAVED_IN) or proposal(bench, SUFFIX)
                write = analysis_writer(bench, overwrite=True)
                self._dock.save("Save the analysis", name, _PATTERN, write)

    def _ask(self) -> None:
        if path := QFileDialog.getOpenFileName(self._dock, "Open an analysis", "", _PATTERN)[0]:
            self._read(path, None)

    def _read(self, path: str, movie: str | None) -> None:
        def read(_: object) -> Any:
            try:
                return read_analysis(path, movie)
            except RecordingError as error:
                return error

        self._runner.start(read, partial(self._add, path))

    def _add(self, path: str, found: Any) -> None:
        if not isinstance(found, RecordingError):
            layers, notes = found
            self._opened(add_analysis(self._dock.viewer, layers), notes)
            return
        self._dock.notice.fail(found)
        if self._dock.confirm("Open an analysis", f"{found.problem}\n\nPoint to the recording?"):
            # The dialog cannot offer files and folders at once.
            title = "The recording"
            if found.is_folder:
                movie = QFileDialog.getExistingDirectory(self._dock, title, path)
            else:
                movie = QFileDialog.getOpenFileName(self._dock, title, path)[0]
            if movie:
                self._read(path, movie)
