"""Saving the work on a recording as one .nldiff file, and opening it again as layers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Layer

from ..._core.notes import warn_caller
from ...analysis import stages
from ...analysis.analysis import restored
from ...analysis.history import State
from ...analysis.recording import MissingRecordingError
from ...analysis.saved.file import ROLES, Saved, can_be_held, located, read_saved, write_saved
from ...io.analysis_archive import KIND
from ...io.errors import PathLike, existing, reading
from ...model.movie import Movie
from ..layers.geometry import KEY, LINK, SAVED_IN
from ..layers.layer_data import LayerData, movie_layer, rois_layer
from ..layers.owned import unwrapped
from ..traces.link import Link
from ..traces.workbench import Workbench
from .saved_rois import unpack_rois
from .saved_source import STAND_IN, read_with_plugin, source_layer

_PLACEMENT = ("scale", "units", "translate")


def save_analysis(viewer: Any, path: PathLike, *, overwrite: bool = False) -> None:
    """Save the ROIs, settings, curation, edits and stimuli of the recording last worked on.

    The results that have been computed are saved too. The file refers to the recording by a
    relative path. One that came from no file is kept inside it, up to 256 MiB. The widget need
    not be open.

    Example:
        >>> import numpy as np
        >>> from napari.components import ViewerModel
        >>> viewer = ViewerModel()
        >>> _ = viewer.add_image(np.ones((50, 16, 16)))
        >>> _ = viewer.add_points([[4, 4], [11, 11]], size=5)
        >>> Workbench(viewer).reject("ROI 2")
        >>> save_analysis(viewer, "monday.nldiff")
        >>> open_analysis(ViewerModel(), "monday.nldiff").curation.verdict("ROI 2")
        'rejected'
    """
    analysis_writer(Workbench(viewer), overwrite=overwrite)(Path(path))


def open_analysis(viewer: Any, path: PathLike, *, movie: PathLike | None = None) -> Workbench:
    """Add the recording and the ROIs of a saved analysis to a viewer, with all the work on them.

    If the movie is missing and the file holds results, they are shown on its mean frame.

    Args:
        viewer: A napari `Viewer` or `ViewerModel`. If anything fails, it is left as it was.
        path: A .nldiff file.
        movie: Where the recording is now, if it has moved. One that has changed is taken only
            if it is given here, with a warning.

    Example:
        >>> import numpy as np
        >>> from napari.components import ViewerModel
        >>> viewer = ViewerModel()
        >>> _ = viewer.add_image(np.ones((50, 16, 16)))
        >>> Workbench(viewer).configure(strength=1.5)
        >>> save_analysis(viewer, "tuesday.nldiff")
        >>> open_analysis(ViewerModel(), "tuesday.nldiff").settings
        {'strength': 1.5}
    """
    saved, notes = read_analysis(path, movie)
    warn_caller(notes)
    return add_analysis(unwrapped(viewer), saved)


def add_analysis(viewer: Any, saved: list[LayerData]) -> Workbench:
    with reading(Path(saved[0][1]["metadata"][KEY][SAVED_IN]), KIND):
        layers = [Layer.create(*data) for data in saved]
    for layer in layers:
        viewer.add_layer(layer)
    bench = Workbench(viewer, layers[0])
    bench._link.pull()
    return bench


def analysis_writer(bench: Workbench, *, overwrite: bool) -> Callable[[Path], None]:
    """Take down what there is now, computed or not, and return the slow rest, for any thread."""
    finish = bench.analysis._for_saving()

    def write(path: Path) -> None:
        saved = finish()
        recording = saved.recording
        if recording.origin is None and not (recording.unread or can_be_held(recording)):
            raise ValueError(
                f"no file holds what the layer {recording.name!r} does, and it is too large to "
                "keep in the analysis. Save the layer, and open that file in its place"
            )
        write_saved(path, saved, overwrite=overwrite)

    return write


def read_analysis(
    path: PathLike, movie: PathLike | None = None
) -> tuple[list[LayerData], list[str]]:
    """The layers of a saved analysis, and notes. The first is the recording, with the work."""
    file = existing(path)
    saved = read_saved(file)
    try:
        saved, found, note = located(saved, movie, read_with_plugin)
    except MissingRecordingError as error:
        if saved.recording.unread and stages.EXTRACTION.name not in saved.results:
            raise
        found = None
        note = f"{error.problem} The saved results are shown."
    with reading(file, KIND):
        analysis = restored(saved)
        cells = analysis._known_cells()
        search = cells and cells.search
        source = source_layer(saved, found, search.mean if search else None)
        regions = {"background": saved.state.background, "rois": cells and cells.rois}
        layers = {
            role: layer
            for role in ROLES
            if (layer := _roi_layer(saved, role, regions[role], source[1])) is not None
        }
    link = Link(analysis, awaited=layers)
    link.touch()
    for role, (_, options, _) in {"source": source, **layers}.items():
        options["metadata"][LINK] = link
        options["metadata"][KEY] |= {SAVED_IN: str(file), "role": role}
    return [source, *layers.values()], [note] if note else []


def _roi_layer(saved: Saved, role: str, rois: Any, source: dict[str, Any]) -> LayerData | None:
    """The layer as the viewer saved it, or else outlines of the ROIs that lie on the movie."""
    if role in saved.layers:
        return unpack_rois(*saved.layers[role])
    if not any(len(roi.pixels) for roi in rois or ()):
        return None
    data, options, kind = rois_layer(list(rois), "cells" if role == "rois" else role)
    place: dict[str, Any] = {
        name: tuple(source[name])[-2:] for name in _PLACEMENT if name in source
    }
    if "affine" in source:
        place |= {"affine": np.array(source["affine"])[-3:, -3:], "shear": source["shear"][-1:]}
        place["rotate"] = np.array(source["rotate"])[-2:, -2:]
    return data, options | place, kind


def attach_movie(bench: Workbench, path: PathLike) -> list[str]:
    """Put the movie at `path` in the place of its stand-in, and return any notes."""
    after, _, note = located(Saved(bench.analysis._recording, State()), path, read_with_plugin)
    layer = bench.source
    if isinstance(movie := after.recording.content, Movie):
        data, options, _ = movie_layer(movie, layer.name)
        if note:  # Another recording has a clock of its own.
            kept = {name: fact for name, fact in layer.metadata[KEY].items() if name != "time"}
            layer.metadata[KEY] = kept | options["metadata"][KEY]
        bench._link.attach_pixels(after.recording, data, same_values=not note)
    layer.name = layer.name.removesuffix(STAND_IN)
    return [note] if note else []
