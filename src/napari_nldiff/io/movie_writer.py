"""Saving images and movies."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from ..model.movie import Movie
from .atomic import atomic_path
from .errors import PathLike
from .tiff import sequence
from .tiff.write import TYPES, write_tiff


def write_movie(
    path: PathLike,
    movie: Movie,
    *,
    dtype: DTypeLike | None = None,
    overwrite: bool = False,
    progress: Callable[[float], object] | None = None,
) -> None:
    """Save a movie with its calibration and parameters, computing a lazy one chunk by chunk.

    Args:
        path: A name in .tif for ImageJ's format, or in .ome.tif for OME-TIFF.
        movie: What to save.
        dtype: float32 if None. For an integer type, values are rounded and clipped; NaN gives 0.
        overwrite: Whether a file at `path` may be replaced.
        progress: Called with the fraction done. An exception from it cancels the write.
    """
    name = Path(path).name.lower()
    if not name.endswith(sequence.SUFFIXES):
        raise ValueError(f"A movie is saved as .tif or .ome.tif, not as {Path(path).name}.")
    if not isinstance(movie, Movie):
        raise TypeError("write_movie takes a Movie, such as Movie(array, axes='TYX').")
    if not {"Y", "X"} <= set(movie.axes) or 0 in np.shape(movie.data):
        raise ValueError("A movie needs the axes Y and X, and at least one pixel, to be saved.")
    if np.iscomplexobj(movie.data):
        raise ValueError("Complex values cannot be saved.")
    stored = np.dtype(np.float32 if dtype is None else dtype).newbyteorder("=")
    if stored.name not in TYPES:
        raise ValueError(f"TIFF files cannot hold {stored}; dtype can be {', '.join(TYPES)}.")
    with atomic_path(path, overwrite=overwrite) as temporary:
        write_tiff(
            temporary, movie, stored, ome=Path(name).stem.endswith(".ome"), progress=progress
        )
