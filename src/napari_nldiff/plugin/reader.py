"""Opening files that are dropped on napari. What is not ours goes to napari's own reader."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..io import suite2p
from ..io.errors import ChoiceError, FormatError, NothingFoundError, existing
from ..io.movies import read_movie
from ..io.numpy_files import NpySource, holds_objects
from ..io.rois import read_rois
from ..io.tables.read import SUFFIXES as TABLE_SUFFIXES
from ..io.tiff.sequence import SUFFIXES as TIFF_SUFFIXES
from ..io.traces import read_traces
from ..model.movie import Movie
from ..model.roi import Roi
from ..model.traces import Traces
from .layer_data import LayerData, movie_layer, rois_layer, traces_layer

# A matrix that is this many times longer than wide is taken for traces, not for an image.
_TRACE_ASPECT = 4
_MOST_CHOICES = 24
_NAPARI_TABLES = (b"index,axis-0", b"index,shape-type", b"axis-0,")

Paths = str | list[str]


def get_reader(path: Paths) -> Callable[[Paths], list[LayerData]]:
    return read_layers


def read_layers(path: Paths) -> list[LayerData]:
    names = [str(name) for name in path] if isinstance(path, list) else [str(path)]
    if any("://" in name for name in names):
        return _built_in(path)
    files = [existing(name) for name in names]
    suffixes = {file.suffix.lower() for file in files}
    if suffixes <= set(TIFF_SUFFIXES):
        return _tiff(files)
    if suffixes == {".roi"}:
        return [_layer([roi for file in files for roi in read_rois(file)], _name(files[0]))]
    if suffixes == {".npy"} and len(files) > 1 and all(map(_is_npy_image, files)):
        return _built_in(names)
    return [layer for file in files for layer in _read_file(file)]


def _read_file(file: Path) -> list[LayerData]:
    suffix = file.suffix.lower()
    if suffix in (".roi", ".zip"):
        return [_layer(read_rois(file), _name(file))]
    if suffix in TABLE_SUFFIXES:
        with file.open("rb") as stream:
            is_naparis = stream.read(32).startswith(_NAPARI_TABLES)
        return _built_in(str(file)) if is_naparis else _everything(file, [read_traces])
    if suffix == ".npy":
        if file.name == "stat.npy":
            return [_layer(read_rois(file), "suite2p ROIs")]
        return _everything(file, [read_movie if _is_npy_image(file) else read_traces])
    if suffix == ".abf":
        return _everything(file, [read_traces])
    if suffix in TIFF_SUFFIXES:
        return _tiff([file])
    return _container(file)


def _tiff(files: list[Path]) -> list[LayerData]:
    if len(files) == 1:
        with suppress(NothingFoundError):
            return _everything(files[0], [read_movie])
        return _built_in(str(files[0]))
    return [_layer(read_movie(files), _name(files[0]))]


def _container(file: Path) -> list[LayerData]:
    """All that an NWB, HDF5 or MATLAB file holds."""
    from ..io import caiman, hdf5, nwb

    if file.suffix.lower() in hdf5.SUFFIXES:
        with hdf5.open_hdf5(file) as store:
            is_standard = nwb.is_nwb(store) or caiman.is_caiman(store)
        if is_standard:
            return _everything(file, [read_movie, read_traces, read_rois])
    with suppress(NothingFoundError):
        images = _contents(file, [read_movie])
        if not all(_looks_like_traces(np.shape(movie.data)) for movie, _ in images):
            return [_layer(*image) for image in images]
    return _everything(file, [read_traces])


def _everything(file: Path, readers: list[Callable[..., Any]]) -> list[LayerData]:
    return [_layer(*found) for found in _contents(file, readers)]


def _contents(file: Path, readers: list[Callable[..., Any]]) -> list[tuple[Any, str]]:
    """Each thing that the readers find, with a name, since a drop cannot say which is meant."""
    found: list[tuple[Any, str]] = []
    absent: list[FormatError] = []
    for read in readers:
        try:
            found.append((read(file), _name(file)))
        except ChoiceError as error:
            if len(error.choices) > _MOST_CHOICES:
                raise
            for choice in error.choices:
                with suppress(NothingFoundError):
                    found.append((read(file, dataset=choice), f"{_name(file)} {choice}"))
            absent.append(FormatError(str(error)))
        except NothingFoundError as error:
            absent.append(error)
    if not found:
        raise absent[0]
    return found


def _layer(content: Movie | Traces | list[Roi], name: str) -> LayerData:
    if isinstance(content, list):
        return rois_layer(content, name)
    for note in content.notes:
        warnings.warn(f"{name}: {note}", stacklevel=1)
    return movie_layer(content, name) if isinstance(content, Movie) else traces_layer(content, name)


def _is_npy_image(file: Path) -> bool:
    if file.name in (*suite2p.TRACE_FILES, *suite2p.OTHER_FILES) or holds_objects(file):
        return False
    return not _looks_like_traces(NpySource.at(file).shape)


def _looks_like_traces(shape: tuple[int, ...]) -> bool:
    longest = max(shape, default=0)
    return len(shape) < 2 or (len(shape) == 2 and longest**2 >= _TRACE_ASPECT * math.prod(shape))


def _name(file: Path) -> str:
    return file.stem.removesuffix(".ome")


def _built_in(path: Paths) -> list[LayerData]:
    from napari_builtins.io import napari_get_reader

    read: Any = napari_get_reader(path)
    return list(read(path))
