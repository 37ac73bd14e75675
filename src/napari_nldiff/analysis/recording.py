"""The recording of an analysis: reading it, finding it again, and knowing that it is the same."""

import os
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cached_property
from hashlib import blake2b
from pathlib import Path
from typing import Any

import numpy as np

from .._core.arrays import as_dask, is_lazy, load
from .._core.cluster import active_client
from .._core.notes import Note, Setting, as_note
from ..calcium.frames import as_frames, as_time_series, at_rate
from ..io.errors import FormatError, NothingFoundError, PathLike, existing
from ..io.movies.read import is_movie, read_movie
from ..io.nwb.movies import as_stored
from ..io.traces.files import read_traces
from ..model.movie import Movie
from ..model.traces import Traces, as_traces

# The keywords of `read_traces`. `read_movie` takes the first, and the setting `axes`.
READING = ("dataset", "axis", "time_unit", "decimal", "encoding", "keep_rejected")

_HASHED_WHOLE = 64 * 2**20
_HASHED_PLANES = 16

# How to read a file: the "reader", which is "movie", "traces" or "plugin", and its "options".
Recipe = dict[str, Any]
# The viewer's way to read the arrays of a file with another napari plugin, by that plugin's name.
PluginReader = Callable[[Path, str], list[Any]]


class RecordingError(FormatError):
    """The recording of an analysis is no longer where it was, or no longer what it was."""

    def __init__(self, problem: str, path: Path) -> None:
        advice = " Point to the recording in the widget Calcium traces, or in a script with "
        super().__init__(Note(problem, advice, Setting("movie"), "."))
        self.problem = problem
        self.is_folder = path.suffix.lower() in ("", ".zarr")

    def __reduce__(self) -> Any:
        return type(self), (self.problem, Path("" if self.is_folder else "a.file"))


class MissingRecordingError(RecordingError, FileNotFoundError):
    pass


@dataclass(frozen=True)
class Origin:
    """The file that holds a recording.

    Attributes:
        path: Where it is, or where it was last seen.
        recipe: How it was read.
        fingerprint: Of the values that it held when the analysis was saved.
        analysis: The name of that saved analysis, for messages.
    """

    path: Path
    recipe: Recipe
    fingerprint: dict[str, Any] | None = None
    analysis: str = ""

    def read(
        self, *, may_differ: bool = False, plugins: PluginReader | None = None
    ) -> tuple[Any, bool]:
        """Return a `Movie`, `Traces` or another plugin's array, and whether it is what it was.

        Other values are refused unless `may_differ`. Another shape always is.
        """
        path = self.path
        if not path.exists():
            problem = f"{self.analysis} belongs to {path.name}, which is no longer at {path}."
            raise MissingRecordingError(problem, path)
        try:
            found = read_by_recipe(path, self.recipe, plugins)
        except (ValueError, OSError) as error:
            problem = f"The recording of {self.analysis} cannot be read: {error}"
            raise RecordingError(problem, path) from error
        shape = tuple((self.fingerprint or {})["shape"])
        fitting = [content for content in found if tuple(values_of(content).shape) == shape]
        for content in fitting:
            if fingerprint(values_of(content)) == self.fingerprint:
                return content, True
        if not fitting:
            raise RecordingError(
                f"{path.name} has changed or is another recording: it has shape "
                f"{values_of(found[0]).shape}, and {self.analysis} was made from one of shape "
                f"{shape}.",
                path,
            )
        if not may_differ:
            raise RecordingError(self._change, path)
        return fitting[0], False

    @property
    def note_of_change(self) -> str:
        return f"{self._change} Check the verdicts and the edited events."

    @property
    def _change(self) -> str:
        return f"The values in {self.path.name} have changed since {self.analysis} was saved."


@dataclass(frozen=True, eq=False)
class Recording:
    """A movie or traces, and where they came from.

    Attributes:
        content: A movie has its axes in the order in which napari shows them.
        name: For titles.
        origin: None if no file is known to hold it.
        unread: Whether the movie's array is only a stand-in, of the right shape and type. A
            saved analysis reads its movie when a stage first needs the pixels.
        known_fingerprint: That of the values, if it was saved.
    """

    content: Movie | Traces
    name: str = ""
    origin: Origin | None = None
    unread: bool = False
    known_fingerprint: dict[str, Any] | None = None

    @cached_property
    def fingerprint(self) -> dict[str, Any]:
        return self.known_fingerprint or fingerprint(values_of(self.content))

    def pixels(self) -> Any:
        if self.unread:
            return self._read
        if self.origin is not None and is_lazy(values_of(self.content)):
            _ = self.fingerprint  # The file may be gone by the time that the analysis is saved.
        return values_of(self.content)

    def shown_as(self, content: Movie | Traces, name: str) -> "Recording":
        """The same values under another name, clock or axes."""
        return Recording(content, name, self.origin, self.unread, self._fingerprint_so_far)

    @property
    def _fingerprint_so_far(self) -> dict[str, Any] | None:
        known: dict[str, Any] | None = vars(self).get("fingerprint", self.known_fingerprint)
        return known

    def __reduce__(self) -> Any:
        """A stand-in would be written out in full."""
        content = self.content
        known = self._fingerprint_so_far
        if not (self.unread and isinstance(content, Movie)):
            return Recording, (content, self.name, self.origin, self.unread, known)
        facts = {name: fact for name, fact in vars(content).items() if name != "data"}
        return unread_movie, (facts, content.data.dtype.name, self.name, self.origin, known)

    @cached_property
    def _read(self) -> Any:
        if self.origin is None:
            problem = f"The movie {self.name!r} came from no file, and was too large to be kept."
            raise MissingRecordingError(problem, Path("movie.tif"))
        return values_of(self.origin.read()[0])

    def with_settings(self, axes: str | None, rate: float | None) -> Movie | Traces:
        """The content with the user's axes and rate, which silences any doubt about the rate."""
        content = self.content
        if isinstance(content, Traces):
            if rate is None:
                return content
            notes = tuple(note for note in content.notes if as_note(note).kind != "no rate")
            return replace(as_traces(content, rate), notes=notes)
        if axes not in (None, content.axes):
            content = replace(as_frames(content, axes, 0)[0].movie, notes=content.notes)
        return at_rate(content, rate)


def unread_movie(
    facts: dict[str, Any], dtype: str, name: str, origin: Origin | None, known: dict[str, Any]
) -> Recording:
    """A recording with these keywords of `Movie`, whose pixels are read when they are needed."""
    stand_in = np.broadcast_to(np.zeros((), dtype), known["shape"])
    return Recording(Movie(stand_in, **facts), name, origin, True, known)


def open_recording(
    source: Any, kind: str | None = None, axes: str | None = None, **reading: Any
) -> Recording:
    """Take a path, a `Movie`, `Traces` or an array. `kind` is "movie", "traces" or unknown."""
    reading = {name: value for name, value in reading.items() if value is not None}
    if isinstance(source, str | os.PathLike):
        return _open_file(existing(source).absolute(), kind, axes, reading)
    if reading:
        raise ValueError(f"{next(iter(reading))} is for reading a file, and the source is none")
    is_array = not isinstance(source, Movie | Traces)
    if isinstance(source, Traces) or (is_array and kind != "movie" and np.ndim(source) <= 2):
        return Recording(deepcopy(as_traces(source)), "traces")
    movie = _as_movie(source, axes)
    return Recording(
        replace(movie, time=deepcopy(movie.time), params=deepcopy(movie.params)), "movie"
    )


def _open_file(
    path: Path, kind: str | None, axes: str | None, reading: dict[str, Any]
) -> Recording:
    options = {"axes": axes, "dataset": reading.get("dataset")}
    options = {name: value for name, value in options.items() if value is not None}
    movie = None
    if kind == "movie" or (kind is None and is_movie(path)):
        # HDF5, MATLAB and NumPy files may hold either, so their kind alone does not tell.
        try:
            movie = read_movie(path, **options)
        except NothingFoundError:
            if kind is not None:
                raise
    if movie is None or (kind is None and len(movie.axes) <= 2):
        try:
            recipe = {"reader": "traces", "options": reading}
            return Recording(read_traces(path, **reading), path.name, Origin(path, recipe))
        except FormatError:
            if movie is None:
                raise
    movie = _as_movie(movie, None)
    # Several stages and the fingerprint would each decode it again. A cluster reads for itself.
    if movie.data.nbytes <= _HASHED_WHOLE and not active_client():
        movie = replace(movie, data=load(movie.data))
    return Recording(movie, path.name, Origin(path, {"reader": "movie", "options": options}))


def _as_movie(source: Any, axes: str | None) -> Movie:
    if isinstance(source, Movie) and axes is None:
        source = as_time_series(source)
    frames, guesses = as_frames(source, axes, 0, "an analysis needs")
    movie = frames.movie
    if isinstance(source, Movie):
        movie = replace(movie, params=source.params, notes=source.notes, **_scale(source, movie))
    return in_display_order(replace(movie, notes=tuple(map(as_note, (*movie.notes, *guesses)))))


def _scale(source: Movie, movie: Movie) -> dict[str, Any]:
    """The source's calibration, for those of its spatial axes that the movie still has."""
    sizes = dict(zip((a for a in source.axes if a in "ZYX"), source.spacing or (), strict=False))
    spatial = [axis for axis in movie.axes if axis in "ZYX"]
    if not set(spatial) <= set(sizes):
        return {}
    return {"spacing": tuple(sizes[axis] for axis in spatial), "unit": source.unit}


def in_display_order(movie: Movie) -> Movie:
    """Put rows and columns last, unless the colours of an RGB image follow them."""
    if movie.axes.endswith("YX") or is_rgb(movie):
        return movie
    axes = "".join(axis for axis in "TZCYX" if axis in movie.axes)
    data = as_dask(movie.data) if is_lazy(movie.data) else movie.data
    ordered = replace(movie, data=data.transpose([movie.axes.index(a) for a in axes]), axes=axes)
    return replace(ordered, **_scale(movie, ordered))


def is_rgb(movie: Movie) -> bool:
    return movie.axes.endswith("C") and movie.data.shape[-1] in (3, 4)


def read_by_recipe(path: Path, recipe: Recipe, plugins: PluginReader | None = None) -> list[Any]:
    """All that the file gives when it is read so. Without `plugins`, our own reader stands in."""
    options = recipe["options"]
    if recipe["reader"] == "traces":
        return [read_traces(path, **options)]
    if recipe["reader"] == "movie":
        movie = in_display_order(read_movie(path, **options))
        # Analyses of format version 1 have their ROIs on NWB's frames as they are stored.
        return [movie, as_stored(movie)] if path.suffix.lower() == ".nwb" else [movie]
    if plugins is None:
        return [read_movie(path)]
    if not (arrays := plugins(path, options["plugin"])):
        raise ValueError(f"{path.name} holds no image.")
    return arrays


def values_of(content: Any) -> Any:
    """The array of a movie or of traces, or the finest level of a pyramid."""
    if isinstance(content, list | tuple):
        return content[0]
    if isinstance(content, Traces):
        return content.values
    return content.data if isinstance(content, Movie) else content


def fingerprint(data: Any) -> dict[str, Any]:
    """The shape and a digest of the values: of all, or of some planes if they are many."""
    shape = tuple(data.shape)
    digest = blake2b(digest_size=16)
    picks: list[Any] = [...]
    if len(shape) > 2 and data.size * data.dtype.itemsize > _HASHED_WHOLE:
        lead = shape[: -3 if shape[-1] <= 4 and len(shape) > 3 else -2]
        planes = np.linspace(0, np.prod(lead) - 1, _HASHED_PLANES).round().astype(np.int64)
        picks = [tuple(map(int, np.unravel_index(plane, lead))) for plane in planes]
    for pick in picks:
        # In one type, so that a reader that keeps more digits, or another NaN, changes nothing.
        values = load(data[pick]).astype("<f4", order="C")
        values[np.isnan(values)] = np.nan
        digest.update(values.data)
    return {"shape": list(shape), "digest": digest.hexdigest()}


def relative_path(path: Path, analysis: PathLike) -> str:
    """How a saved analysis refers to its recording, so that the two can move together."""
    folder = Path(analysis).expanduser().resolve().parent
    try:
        # The file itself may be a link into a store, which should be followed afresh each time.
        return Path(os.path.relpath(path.parent.resolve() / path.name, folder)).as_posix()
    except ValueError:  # It is on another drive.
        return path.as_posix()


def likeliest_path(saved: str, analysis: Path) -> Path:
    """Where the analysis says that its recording is, or else beside the analysis if it is there."""
    folder = analysis.resolve().parent
    for path in (folder / saved, folder / Path(saved).name):
        if path.exists():
            return path.parent.resolve() / path.name
    return Path(os.path.normpath(folder / saved))
