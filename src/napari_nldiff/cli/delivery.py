"""Making a recording's results appear whole or not at all, and knowing them again later.

They are written under hidden names. When all are there, a list of the moves is saved, and then
carried out. So whatever stops a run leaves either hidden files, which the next run deletes, or
that list, which the next run finishes.
"""

import json
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from hashlib import blake2b
from pathlib import Path
from typing import Any

from ..io.analysis_archive import read_record
from ..io.atomic import NO_ROOM, atomic_path, check_target, no_room

_MOVES = "-moves.json"
_SAMPLED_BYTES = 2**20


class Delivery:
    """The files of the recording whose results are called BASE_something."""

    def __init__(self, base: Path) -> None:
        self._folder = base.parent
        # It is short enough to be whole in the names of `atomic_path`, which are cleared up too.
        self._mark = f"{base.name[:24]}.{zlib.crc32(base.name.encode(errors='replace')):08x}"

    def recover(self) -> None:
        """Finish or undo what an earlier run left."""
        for path in self._hidden():
            if path.name.endswith(_MOVES):
                self._carry_out(path)
        for path in self._hidden():
            path.unlink(missing_ok=True)

    @contextmanager
    def staging(
        self, paths: Mapping[str, Path], stale: Iterable[Path] = (), *, overwrite: bool
    ) -> Iterator[dict[str, Path]]:
        """Yield where to write each of `paths`. They appear from the last to the first.

        `stale` files go at the same time.
        """
        self._folder.mkdir(parents=True, exist_ok=True)
        for path in paths.values():
            check_target(path, overwrite)
        prefix = f".{self._mark}.{uuid.uuid4().hex[:6]}"
        staged = {
            name: self._folder / f"{prefix}-{number}{''.join(path.suffixes[-1:])}"
            for number, (name, path) in enumerate(paths.items())
        }
        journal = self._folder / f"{prefix}{_MOVES}"
        try:
            yield staged
            moves = []
            for name, path in reversed(list(paths.items())):
                check_target(path, overwrite)
                pairs = zip(with_record(staged[name]), with_record(path), strict=True)
                moves += [[old.name, new.name] for old, new in pairs if old.exists()]
            # The earlier analysis goes first, since it is the sign of finished results.
            earlier = [*list(paths.values())[:1], *stale]
            gone = (
                [file.name for path in earlier for file in with_record(path)] if overwrite else []
            )
            with atomic_path(journal, overwrite=False) as temporary:
                temporary.write_text(json.dumps({"delete": gone, "move": moves}))
        except OSError as error:
            meant = {path.name: paths[name] for name, path in staged.items()}
            if error.errno in NO_ROOM and error.filename:
                target = meant.get(Path(error.filename).name.removesuffix(".json"), self._folder)
                raise no_room(target, error) from None
            raise
        finally:
            self.recover()

    def _hidden(self) -> list[Path]:
        names = self._folder.glob(".*") if self._folder.is_dir() else ()
        return [path for path in names if path.name.lstrip(".").startswith(self._mark.lstrip("."))]

    def _carry_out(self, journal: Path) -> None:
        """It can be stopped anywhere and begun again."""
        listed = json.loads(journal.read_text())
        moves = [[self._folder / Path(name).name for name in pair] for pair in listed["move"]]
        if all(staged.exists() for staged, _ in moves):
            for name in listed["delete"]:
                (self._folder / Path(name).name).unlink(missing_ok=True)
        for staged, path in moves:
            with suppress(FileNotFoundError):
                staged.replace(path)
        journal.unlink()


def with_record(path: Path) -> list[Path]:
    """A table's record of parameters lies beside it."""
    return [path.with_name(f"{path.name}.json"), path] if path.suffix.lower() == ".csv" else [path]


def is_ours(path: Path) -> bool:
    """Whether a file that is named like a result is one, and not the user's own data."""
    from ..io.movies.read import read_movie

    with suppress(ValueError, OSError, zipfile.BadZipFile):
        if path.suffix == ".csv":
            return path.is_file() and b'"format_version"' in with_record(path)[0].read_bytes()
        if path.suffix == ".zip":
            with zipfile.ZipFile(path) as archive:
                return b'"min_score"' in archive.comment  # Only a search records that.
        if path.suffix == ".tif":
            return "motion" in read_movie(path).params
        return path.is_file()
    return False


def digest(path: Path) -> str:
    """What tells a file or a folder from another, wherever it lies. A large file is sampled."""
    made = blake2b(digest_size=12)
    files = sorted(filter(Path.is_file, path.rglob("[!.]*"))) if path.is_dir() else [path]
    made.update(repr([file.stat().st_size for file in files]).encode())
    for file in dict.fromkeys(files[:1] + files[-1:]):
        size = file.stat().st_size
        with file.open("rb") as opened:
            for start in sorted({0, size // 2, max(0, size - _SAMPLED_BYTES)}):
                opened.seek(start)
                made.update(opened.read(_SAMPLED_BYTES))
    return made.hexdigest()


def command_of(analysis: Path) -> dict[str, Any] | None:
    """What the command that made a saved analysis was asked for, if one did."""
    with suppress(ValueError, OSError):
        command: dict[str, Any] | None = read_record(analysis).get("command")
        return command
    return None
