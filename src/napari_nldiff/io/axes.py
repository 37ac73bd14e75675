"""Naming the axes of an array whose file names only some of them, or none."""

from collections.abc import Sequence
from dataclasses import replace

from ..model.movie import Movie
from .errors import FormatError

MAX_CHANNELS = 4


def name_axes(stated: str, shape: Sequence[int], notes: list[str]) -> str:
    """Keep the letters of TCZYX in `stated`, and give every other axis the likeliest one left."""
    letters = [a if a in "TCZYX" and stated.count(a) == 1 else "" for a in stated]
    if not 2 <= len(letters) <= 5:
        raise FormatError(f"An image has 2 to 5 axes, but this one has shape {tuple(shape)}.")
    if not any(letters) and len(shape) > 2 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 8:
        letters[-1] = "C"
    for letter in "XY":
        if letter not in letters:
            letters[max(i for i, known in enumerate(letters) if not known)] = letter
    guessed = [i for i, known in enumerate(letters) if not known]
    for i in guessed:
        order = "TCZ" if shape[i] <= MAX_CHANNELS else "TZC"
        letters[i] = next(letter for letter in order if letter not in letters)
    axes = "".join(letters)
    if guessed:
        notes.append(f"The file does not name all its axes; they were taken as {axes} (see axes=).")
    return axes


def rename_axes(movie: Movie, axes: str) -> Movie:
    """Give a movie the user's letters, with the calibration that still applies."""
    renamed = Movie(movie.data, axes, params=movie.params)
    spatial = [i for i, letter in enumerate(movie.axes) if letter in "ZYX"]
    sizes = dict(zip(spatial, movie.spacing or (), strict=False))
    wanted = [i for i, letter in enumerate(renamed.axes) if letter in "ZYX"]
    notes = [note for note in movie.notes if "axes=" not in note]
    spacing = tuple(sizes.get(i, 1.0) for i in wanted) if sizes else None
    if sizes and not set(wanted) <= set(sizes):
        notes.append("The file gives no distance between planes; 1 was assumed.")
    rate = movie.rate if "T" in renamed.axes else None
    return replace(renamed, rate=rate, spacing=spacing, unit=movie.unit, notes=tuple(notes))
