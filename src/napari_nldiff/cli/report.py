"""What the user sees of the work on one input: a progress bar, notes, errors and results."""

import traceback
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .._core.notes import Wording

NOTE = "Note"
ERROR = "Error"
SKIPPED = "Skipped"
SAVED = "saved"


@dataclass
class Report:
    """Gathers the lines to show. A worker hands them back when its job is done."""

    wording: Wording
    lines: list[tuple[str, str]] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        return bool(self.said(ERROR))

    def said(self, kind: str) -> list[str]:
        return [text for own, text in self.lines if own == kind]

    def stage(self, what: str) -> Callable[[float], None]:
        """Start the bar anew, and return the callable that moves it."""
        return lambda _: None

    def notes(self, notes: Iterable[str]) -> None:
        for text in map(self.wording, notes):
            if (NOTE, text) not in self.lines:
                self.add(NOTE, text)

    def saved(self, path: Path) -> None:
        self.add(SAVED, str(path))

    def skipped(self, reason: str) -> None:
        self.add(SKIPPED, reason)

    def error(self, error: Exception) -> None:
        text = self.wording(error) or type(error).__name__
        if isinstance(error, MemoryError):
            text = f"there is not enough memory ({text})"
        elif not _is_expected(error):
            trace = "".join(traceback.format_exception(error))
            text = f"this is a fault in napari-nldiff:\n{trace}"
        self.add(ERROR, text)

    def add(self, kind: str, text: str) -> None:
        self.lines.append((kind, text))

    def of(self, work: Callable[["Report"], None]) -> "Report":
        """Do the work, and take down its failure if it fails."""
        try:
            work(self)
        except Exception as error:
            self.error(error)
        return self


class LiveReport(Report):
    """Shows each line at once, and has a bar among rich's `bars` until it is closed."""

    def __init__(self, wording: Wording, bars: Any, name: str) -> None:
        super().__init__(wording)
        self._bars = bars
        self._name = name
        self._task = bars.add_task(name, total=None)

    def stage(self, what: str) -> Callable[[float], None]:
        self._bars.remove_task(self._task)
        task = self._task = self._bars.add_task(f"{self._name}: {what}", total=None)
        return lambda fraction: self._bars.update(task, total=1, completed=fraction)

    def add(self, kind: str, text: str) -> None:
        """Results are listed on standard output, and nothing else is."""
        super().add(kind, text)
        if kind != SAVED:
            line = f"{kind}: {self._name}: {text}"
            style = {NOTE: "yellow", ERROR: "red"}.get(kind)
            self._bars.console.print(line, style=style, markup=False, emoji=False, soft_wrap=True)
            return
        try:
            print(text, flush=True)
        except UnicodeEncodeError:  # A pipe on Windows has only the local code page.
            print(text.encode("ascii", "backslashreplace").decode(), flush=True)

    def close(self) -> None:
        self._bars.remove_task(self._task)


def _is_expected(error: Exception) -> bool:
    """Bad input, a full disk or a lost cluster, for which a traceback is no help."""
    from_cluster = type(error).__module__.startswith("distributed")
    return from_cluster or isinstance(error, ValueError | OSError)
