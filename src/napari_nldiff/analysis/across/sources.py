"""Several analyses, given as objects, files or folders, each under a name of its own."""

import os
import re
from collections import Counter
from collections.abc import Iterable
from itertools import zip_longest
from pathlib import Path
from typing import Any

from ...io.analysis_archive import SUFFIX
from ..analysis import Analysis
from ..cells import distinct


def listed_sources(analyses: Any) -> list[Any]:
    """One or many as a list, in which a path is a `Path` and a folder stands for its analyses."""
    single = isinstance(analyses, Analysis | str | os.PathLike)
    if not single and not isinstance(analyses, Iterable):
        raise ValueError(f"pass analyses or their paths, not {type(analyses).__name__}")
    sources: list[Any] = []
    for source in [analyses] if single else analyses:
        if not isinstance(source, str | os.PathLike):
            sources.append(source)
        elif (path := Path(source).expanduser()).is_dir():
            # A name that begins with a dot is the litter that macOS leaves on shared drives.
            found = sorted(path.glob(f"[!.]*{SUFFIX}"))
            if not found:
                raise ValueError(f"the folder {path} holds no {SUFFIX} file")
            sources += found
        else:
            sources.append(path)
    if not sources:
        raise ValueError("there are no analyses")
    paths = Counter(source.resolve() for source in sources if isinstance(source, Path))
    if twice := [path for path, count in paths.items() if count > 1]:
        raise ValueError(f"{twice[0]} is given twice, and would count as two recordings")
    return sources


def recording_names(sources: list[Any]) -> list[str]:
    """Each file's name without its ending. Namesakes get the folders that differ: "day1_movie"."""
    names = [_own_name(source, number) for number, source in enumerate(sources, 1)]
    namesakes: dict[str, list[int]] = {}
    for row, source in enumerate(sources):
        if isinstance(source, Path):
            namesakes.setdefault(names[row], []).append(row)
    for rows in namesakes.values():
        parents = (reversed(sources[row].absolute().parent.resolve().parts[1:]) for row in rows)
        for folders in zip_longest(*parents, fillvalue=""):
            longer = {
                row: f"{folder}_{names[row]}" if folder else names[row]
                for row, folder in zip(rows, folders, strict=True)
            }
            if len(set(longer.values())) > len({names[row] for row in rows}):
                names = [longer.get(row, name) for row, name in enumerate(names)]
    return distinct(names)


def _own_name(source: Any, number: int) -> str:
    if isinstance(source, Path):
        return source.stem
    if isinstance(source, Analysis):
        return re.sub(r"(\.ome)?\.[A-Za-z]\w*$", "", source.name)
    return f"recording {number}"
