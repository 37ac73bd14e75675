"""Telling the user what deserves a look."""

import warnings
from collections.abc import Iterable, Sequence

MOST_NAMES = 8


class NoteWarning(UserWarning):
    """A warning that is also in the result's `.notes`; code that shows those may ignore it."""


def warn_caller(notes: Iterable[str]) -> None:
    """Warn of each note, pointing at the code that called our public function."""
    for note in notes:
        warnings.warn(note, NoteWarning, stacklevel=3)


def listed(names: Sequence[str]) -> str:
    """Quote the first few names and count the rest."""
    shown = ", ".join(map(repr, names[:MOST_NAMES]))
    return shown if len(names) <= MOST_NAMES else f"{shown} and {len(names) - MOST_NAMES} more"
