"""Where a widget says what it did, assumed or could not do."""

import logging
from collections.abc import Iterable
from html import escape
from typing import Any

from qtpy.QtWidgets import QTextBrowser

from ..._core.notes import Wording
from .colours import Palette


class Notice(QTextBrowser):
    """Shows a summary with warnings, or an error, all of which can be scrolled to and copied.

    It is always `lines` high, so that nothing moves when it speaks.
    """

    def __init__(self, palette: Palette, lines: int = 7) -> None:
        super().__init__()
        self.wording = Wording()
        document: Any = self.document()
        document.setDocumentMargin(2)
        self.setFixedHeight(lines * (self.fontMetrics().lineSpacing() + 1) + 10)
        self._colours = palette
        self._delay = ""
        self._written = ""
        self.summary = ""
        self.error = ""
        self.warnings: list[str] = []

    def text(self) -> str:
        return str(self.toPlainText())

    def say(self, summary: str, warnings: Iterable[str] = ()) -> None:
        self.summary = summary
        self.warnings = list(dict.fromkeys(warnings))
        self.error = ""
        self._write()

    def fail(self, error: Exception) -> None:
        text = self.wording(error)
        if isinstance(error, MemoryError):
            text = f"there is not enough memory. {text}"
        elif not isinstance(error, ValueError | OSError | ImportError):
            text = f"{type(error).__name__}: {text}"
            logging.getLogger(__name__).error("unexpected failure", exc_info=error)
        self.summary = ""
        self.warnings = []
        self.error = text or type(error).__name__
        self._write()

    def set_palette(self, palette: Palette) -> None:
        self._colours = palette
        self._write()

    def set_delay(self, reason: str) -> None:
        """Why the work takes long. It stands above whatever else is said, until it is emptied."""
        if reason != self._delay:
            self._delay = reason
            self._write()

    def _write(self) -> None:
        count = len(self.warnings)
        lines = [
            (self._delay, self._colours.text),
            (self.error and f"Error: {self.error}", self._colours.error),
            *((line, self._colours.text) for line in self.summary.splitlines()),
            *(
                (
                    f"Note {number} of {count}: {warning}" if count > 1 else warning,
                    self._colours.warning,
                )
                for number, warning in enumerate(self.warnings, 1)
            ),
        ]
        written = "".join(
            f'<p style="margin:0 0 3px 0; color:{colour.name()}">{escape(text)}</p>'
            for text, colour in lines
            if text
        )
        if written != self._written:  # Or the reader would lose their place.
            self._written = written
            self.setHtml(written)
