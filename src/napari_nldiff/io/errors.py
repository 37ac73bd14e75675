"""The errors that a bad file gets, and the guard that puts a library's failure into words."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any

from .._core.notes import listed

PathLike = str | os.PathLike[str]


class FormatError(ValueError):
    """A file cannot be read as what was asked for."""


class NothingFoundError(FormatError):
    """A sound file holds nothing of the kind that was asked for."""


class ChoiceError(FormatError):
    """A file holds several things, and `dataset=` must say which of `choices` to read."""

    def __init__(self, message: str, choices: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.choices = list(choices)


def existing(path: PathLike) -> Path:
    """Return the absolute path of something that is there and is not an empty file."""
    found = Path(path).expanduser().absolute()
    if not found.exists():
        raise FileNotFoundError(f"{os.fspath(path)} does not exist.")
    if found.is_file() and found.stat().st_size == 0:
        raise FormatError(f"{found.name} is empty.")
    return found


def beside(path: Path, name: str) -> Path:
    """Return the file that describes `path`, which has no header of its own."""
    if not path.with_name(name).is_file():
        raise FormatError(f"{path.name} cannot be read without {name} beside it.")
    return existing(path.with_name(name))


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report whatever a parser raises on a damaged file as one sentence about that file."""
    try:
        yield
    except (FormatError, PermissionError, FileNotFoundError, ImportError):
        raise
    except Exception as error:
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0][:160].rstrip(".")
        raise FormatError(f"{path.name} is cut short, damaged or not {kind} ({cause}).") from error


def choose(path: Path, what: str, names: Iterable[str], dataset: str | None) -> str:
    """Return the name that `dataset` gives in full or by its last parts, or else the only one."""
    choices = list(names)
    if not choices:
        raise NothingFoundError(f"{path.name} holds no {what}.")
    matches = choices
    if dataset is not None:
        wanted = str(dataset).strip("/")
        matches = [name for name in choices if name == wanted]
        matches = matches or [name for name in choices if name.endswith(f"/{wanted}")]
        if not matches:
            raise FormatError(f"{path.name} has no {dataset!r}; dataset= can be {listed(choices)}.")
    if len(matches) > 1:
        message = f"{path.name} holds several {what}; choose with dataset= from {listed(matches)}."
        raise ChoiceError(message, matches)
    return matches[0]


def cut_short(path: Path) -> FormatError:
    return FormatError(f"{path.name} is cut short: some of its frames are missing.")


def needs_extra(path: Path, library: str) -> FormatError:
    """The error for a sound file that takes a library of the `formats` extra."""
    return FormatError(
        f"{path.name} needs {library}, which comes with napari-nldiff[formats]. "
        'In the folder that you installed from, run: pip install ".[formats]"'
    )


def is_installed(name: str) -> bool:
    """Import a library if it is there."""
    try:
        import_module(name)
    except ImportError:
        return False
    return True


def optional_module(name: str, path: Path) -> Any:
    """Import a library of the `formats` extra."""
    try:
        return import_module(name)
    except ImportError as error:
        raise needs_extra(path, name) from error
