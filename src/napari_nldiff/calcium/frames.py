"""One channel of a movie, read a tile at a time whatever holds its pixels."""

import itertools
import math
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np

from .._core.arrays import as_array, load
from .._core.axes import guess_movie_axes
from ..model.movie import Movie

TILE_BYTES = 32 * 2**20

Box = tuple[slice, ...]


@dataclass(frozen=True)
class Frames:
    """A movie seen as (T, Y, X) or (T, Z, Y, X)."""

    movie: Movie
    channel: int = 0

    @property
    def axes(self) -> str:
        return "TZYX" if "Z" in self.movie.axes else "TYX"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(int(self.movie.data.shape[self.movie.axes.index(a)]) for a in self.axes)

    def read(self, span: slice, box: Box) -> Any:
        """The pixels of `box` over the frames of `span`: a view, or still lazy, where possible."""
        index = {"C": self.channel, **dict(zip(self.axes, (span, *box), strict=True))}
        tile = self.movie.data[tuple(index[axis] for axis in self.movie.axes)]
        if not hasattr(tile, "dask"):
            tile = load(tile)
        stored = self.movie.axes.replace("C", "")
        return tile if stored == self.axes else tile.transpose(list(map(stored.index, self.axes)))

    def tiles(self) -> tuple[list[slice], list[Box]]:
        """Spans of time and boxes of space whose tiles are small, yet cut no stored chunk."""
        chunks = [self._chunk_sizes(axis) for axis in self.axes]
        size = np.dtype(self.movie.data.dtype).itemsize * math.prod(map(max, chunks))
        cuts = []
        for sizes in reversed(chunks):
            merged = max(1, min(len(sizes), TILE_BYTES // size))
            size *= merged
            edges = [0, *itertools.accumulate(sizes)]
            edges = [*edges[:-1:merged], edges[-1]]
            cuts.append([slice(*pair) for pair in itertools.pairwise(edges)])
        spans, *space = reversed(cuts)
        return spans, list(itertools.product(*space))

    def _chunk_sizes(self, axis: str) -> list[int]:
        position = self.movie.axes.index(axis)
        length = int(self.movie.data.shape[position])
        chunks = getattr(self.movie.data, "chunks", None)
        chunk = chunks[position] if chunks else (1 if axis == "T" else length)
        if isinstance(chunk, tuple):
            return list(chunk)
        return [min(chunk, length - start) for start in range(0, length, chunk)]


def as_frames(movie: Any, axes: str | None, channel: int | None) -> tuple[Frames, list[str]]:
    """Check a movie, and return it with whatever had to be guessed."""
    guesses = []
    data, rate = (movie.data, movie.rate) if isinstance(movie, Movie) else (movie, None)
    data = as_array(data, "the movie")
    if axes is None and isinstance(movie, Movie):
        axes = movie.axes
    elif axes is None:
        axes = guess_movie_axes(data.shape)
        if axes != "TYX":
            guesses.append(f"The axes were taken to be {axes}; set axes if they are not.")
    checked = Movie(data, axes, rate)
    if not set("TYX") <= set(checked.axes):
        raise ValueError(
            f"traces need a movie with the axes T, Y and X, and this one has {checked.axes}; "
            "set axes if that is wrong"
        )

    channels = data.shape[checked.axes.index("C")] if "C" in checked.axes else 1
    if channel is None:
        channel = 0
        if channels > 1:
            guesses.append(f"Channel 0 of {channels} channels was used; set channel for another.")
    elif not isinstance(channel, Integral) or not 0 <= channel < channels:
        raise ValueError(f"channel must be from 0 to {channels - 1}, not {channel!r}")
    return Frames(checked, int(channel)), guesses
