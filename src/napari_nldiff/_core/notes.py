"""Telling the user what deserves a look."""

import warnings
from collections.abc import Iterable


class NoteWarning(UserWarning):
    """A warning that is also in the result's `.notes`; code that shows those may ignore it."""


def warn_caller(notes: Iterable[str]) -> None:
    """Warn of each note, pointing at the code that called our public function."""
    for note in notes:
        warnings.warn(note, NoteWarning, stacklevel=3)


def listed(names: Iterable[str], most: int = 12) -> str:
    """Quote the first few names and count the rest."""
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if quoted[most:] else "")
