"""The buttons Save and Open of "Calcium traces"."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from qtpy.QtWidgets import QFileDialog

from ....analysis.recording import MissingRecordingError, RecordingError
from ....io.analysis_archive import SUFFIX
from ...layers.geometry import SAVED_IN, our_metadata
from ...qt.colours import Palette
from ...qt.controls import button, column, row
from ...qt.dock import DockWidget
from ...qt.notice import Notice
from ...saving.analysis_file import add_analysis, analysis_writer, attach_movie, read_analysis
from ..workbench import Workbench
from .export import proposal

_PATTERN = f"Analysis (*{SUFFIX})"


class AnalysisButtons:
    """`opened` is told the new workbench, and what to check in it."""

    def __init__(self, dock: DockWidget, opened: Callable[[Workbench, list[str]], None]) -> None:
        self._dock = dock
        self._opened = opened
        self._bench: Workbench | None = None
        self._runner = dock.add_runner()
        self.save = button(
            "Save…",
            "Save the ROIs, settings, curation, stimuli and results as one file.",
            self._save,
        )
        self.open = button("Open…", "Go on with a saved analysis.", self._ask)
        self.locate = button(
            "Point to the recording…", "Say where it is now, and open the analysis.", self._locate
        )
        self.dismiss = button("Not now", "Go on without the recording.", self._dismiss)
        # Apart from the dock's notice, which the work on another recording may write over.
        self.problem = Notice(Palette.of(dock.viewer), lines=3)
        self.question = column(self.problem, row(self.locate, self.dismiss))
        self.question.hide()
        # The path of the analysis that lacks its recording, or its workbench if it is open.
        self._lost: tuple[str | Workbench, RecordingError] | None = None

    def offer(self, bench: Workbench | None) -> None:
        if bench is not self._bench and bench is not None and bench.analysis._recording.unread:
            origin = bench.analysis._recording.origin
            path = Path("movie.tif") if origin is None else origin.path
            problem = "The movie is missing. You can curate and export, but not measure anew."
            self.miss(bench, MissingRecordingError(problem, path))
        self._bench = bench
        self.save.setEnabled(bench is not None)

    def miss(self, path: str | Workbench, error: RecordingError) -> None:
        """Say that this analysis has lost its recording, and ask where that is."""
        self._lost = (path, error)
        self.problem.set_palette(Palette.of(self._dock.viewer))
        if isinstance(path, Workbench):
            self.problem.say("", [error.problem])
        else:
            self.problem.fail(ValueError(error.problem))
        self.question.show()

    def _save(self) -> None:
        if (bench := self._bench) is not None:
            with self._dock.reporting():
                name = our_metadata(bench.source).get(SAVED_IN) or proposal(bench, SUFFIX)
                write = analysis_writer(bench, overwrite=True)
                self._dock.save("Save the analysis", name, _PATTERN, write)

    def _ask(self) -> None:
        near = "" if self._bench is None else str(Path(proposal(self._bench, SUFFIX)).parent)
        if path := QFileDialog.getOpenFileName(self._dock, "Open an analysis", near, _PATTERN)[0]:
            self._read(path, None)

    def _read(self, path: str, movie: str | None) -> None:
        def read(_: object) -> Any:
            try:
                return read_analysis(path, movie)
            except RecordingError as error:
                return error

        self.question.hide()
        self._runner.start(read, partial(self._add, path))

    def _add(self, path: str, found: Any) -> None:
        if isinstance(found, RecordingError):
            self.miss(path, found)
        else:
            layers, notes = found
            self._opened(add_analysis(self._dock.viewer, layers), notes)

    def _dismiss(self) -> None:
        self.question.hide()

    def _locate(self) -> None:
        if self._lost is None:
            return
        lost, error = self._lost
        saved = lost if isinstance(lost, str) else our_metadata(lost.source)[SAVED_IN]
        asked = (self._dock, "The recording", str(Path(saved).parent))
        # The dialog cannot offer files and folders at once.
        if error.is_folder:
            movie = QFileDialog.getExistingDirectory(*asked)
        else:
            movie = QFileDialog.getOpenFileName(*asked)[0]
        if movie and isinstance(lost, str):
            self._read(lost, movie)
        elif movie and isinstance(lost, Workbench):
            try:
                self._opened(lost, attach_movie(lost, movie))
                self.question.hide()
            except RecordingError as refusal:
                self.miss(lost, refusal)
