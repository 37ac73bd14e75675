"""Reading images and movies."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from imageio.v3 import imread

from ..model.movie import Movie
from . import hdf5, nwb
from .axes import name_axes, rename_axes
from .errors import FormatError, NothingFoundError, PathLike, choose, existing, reading
from .lazy import lazy_array
from .matlab import is_hdf5_mat, read_mat
from .numpy_files import NpySource, read_npz
from .tiff import sequence
from .tiff.read import read_tiff
from .zarr_store import is_zarr, read_zarr

PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".bmp")


def read_movie(
    path: PathLike | Iterable[PathLike], *, axes: str | None = None, dataset: str | None = None
) -> Movie:
    """Open an image or movie, leaving its pixels on disk.

    Args:
        path: A TIFF, NWB, HDF5, Zarr, NumPy, MATLAB or picture file; or a numbered sequence of
            TIFF files, as a list or a folder.
        axes: One letter of "TCZYX" for each axis, in place of what the file says or suggests.
        dataset: Which image to take from a file that holds several. The error lists them.

    Returns:
        A `Movie`, whose `notes` say what had to be assumed.
    """
    paths = [existing(one) for one in ([path] if isinstance(path, str | os.PathLike) else path)]
    if not paths:
        raise ValueError("The list of files is empty.")
    movie = _read_one(paths[0], dataset) if len(paths) == 1 else read_tiff(paths, dataset)
    return movie if axes is None else rename_axes(movie, axes)


def _read_one(path: Path, dataset: str | None) -> Movie:
    suffix = path.suffix.lower()
    if path.is_dir():
        if is_zarr(path):
            return read_zarr(path, dataset)
        return read_tiff(sequence.tiffs_in(path), dataset)
    if suffix in sequence.SUFFIXES:
        return read_tiff([path], dataset)
    if suffix in hdf5.SUFFIXES or (suffix == ".mat" and is_hdf5_mat(path)):
        with hdf5.open_hdf5(path) as file:
            if nwb.is_nwb(file):
                return nwb.read_nwb_movie(path, file, dataset)
            if "estimates/C" in file and dataset is None:
                raise NothingFoundError(f"{path.name} holds CaImAn's results, not a movie.")
            return hdf5.read_hdf5_movie(path, file, dataset)
    if suffix == ".npy":
        source = NpySource.at(path)
        if source.ndim < 2 or 0 in source.shape:
            raise NothingFoundError(f"{path.name} has shape {source.shape}, so it is no image.")
        return _unlabelled(lazy_array(source, 3 if source.shape[2:][-1:] in ((3,), (4,)) else 2))
    if suffix in (".npz", ".mat"):
        return _variable(path, dataset)
    if suffix in PICTURE_SUFFIXES:
        with reading(path, "a picture"):
            pixels = imread(path, plugin="pillow")
        return Movie(pixels, "YXC"[: pixels.ndim])
    raise FormatError(
        f"{path.name} is not of a kind that holds a movie (TIFF, NWB, HDF5, Zarr, .npy, .mat, PNG)."
    )


def _variable(path: Path, dataset: str | None) -> Movie:
    matlab = path.suffix.lower() == ".mat"
    arrays = read_mat(path) if matlab else read_npz(path)
    images = [name for name, array in arrays.items() if sum(n > 1 for n in array.shape) >= 2]
    stacks = [name for name in images if arrays[name].ndim > 2]
    pixels = arrays[choose(path, "images", stacks if stacks and not dataset else images, dataset)]
    # MATLAB users put rows and columns first and time last.
    return _unlabelled(pixels.transpose(*range(pixels.ndim - 1, 1, -1), 0, 1) if matlab else pixels)


def _unlabelled(data: Any) -> Movie:
    notes: list[str] = []
    axes = name_axes("?" * data.ndim, data.shape, notes)
    return Movie(data, axes, notes=tuple(notes))
