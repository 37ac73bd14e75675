"""Putting the files of a numbered sequence in order."""

import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from ..errors import FormatError

SUFFIXES = (".tif", ".tiff", ".btf", ".tf8")

_NOT_TIME = re.compile(r"(?<![a-z])(c|ch|chan|channel|plane)[-_ ]?$", re.IGNORECASE)


def tiffs_in(folder: Path) -> list[Path]:
    """Return the TIFF files of a folder that holds one sequence."""
    paths = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".")
    )
    for path in paths:
        if _words(path) != _words(paths[0]):
            raise FormatError(
                f"{paths[0].name} and {path.name} are not of one numbered sequence; "
                "pass a list of the files to read."
            )
    return paths


def in_order(paths: Sequence[Path]) -> list[Path]:
    """Sort names that differ only in their numbers; leave any others as they were given."""
    return sorted(paths, key=_numbers) if _is_numbered(paths) else list(paths)


def check_numbering(paths: Sequence[Path]) -> list[str]:
    """Refuse to run channels together in time, and report files that seem to be missing."""
    if not _is_numbered(paths):
        return []
    fields = list(zip(*map(_numbers, paths), strict=True))
    varying = [i for i, numbers in enumerate(fields) if len(set(numbers)) > 1]
    if any(_NOT_TIME.search(_words(paths[0])[i]) for i in varying):
        raise FormatError(
            f"The files from {paths[0].name} to {paths[-1].name} are of several channels or "
            "planes; pass a list of the files of one."
        )
    if len(varying) == 1:
        numbers = fields[varying[0]]
        steps = [after - before for before, after in pairwise(numbers)]
        usual = min(steps)
        gaps = [path for path, step in zip(paths, steps, strict=False) if step != usual]
        if gaps:
            return [f"The numbering jumps after {gaps[0].name}; files may be missing."]
    return []


def _is_numbered(paths: Sequence[Path]) -> bool:
    return len({(path.parent, *_words(path)) for path in paths}) == 1


def _words(path: Path) -> list[str]:
    return re.split(r"\d+", path.stem)


def _numbers(path: Path) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", path.stem)]
