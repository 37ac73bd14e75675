"""Pictures of the cells from a few frames of the registered movie: the field, and a close-up."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import load
from ..calcium.frames import Box
from ..calcium.responses.significance import known_mean
from ..model.movie import Movie
from . import stages
from .chain import Chain
from .computed import Computed
from .recording import RecordingError

_SAMPLED_FRAMES = 60
_PEAKS = 12
_AROUND_A_PEAK = (0, 1, 2)
_LEAST_SIDE = 24  # pixels
_SIDE_IN_CELLS = 3.5


class CloseUp(NamedTuple):
    """A cell's surroundings. An image is None where the movie is missing or there is no event.

    Attributes:
        corner: The (y, x) of the images' first pixel in the movie.
        shape: That of the images.
        plane: The cell's plane, if it has one.
        mean: The mean frame.
        firing: The frames at the peaks of its events, less that mean.
    """

    corner: tuple[int, int]
    shape: tuple[int, int]
    plane: int | None
    mean: NDArray[Any] | None
    firing: NDArray[Any] | None


def field_image(computed: Computed) -> NDArray[Any] | None:
    """The mean frame (Y, X), over all planes; None if it would take a movie that is missing."""
    if computed.search is not None:
        return np.asarray(computed.search.mean.reshape(-1, *frame_shape(computed)).max(axis=0))
    height, width = frame_shape(computed)
    return _mean(computed, _sample(computed), None, (slice(0, height), slice(0, width)))


def close_up(computed: Computed, row: int, peaks: Sequence[int]) -> CloseUp:
    """`peaks` are samples of the cell's trace, the most telling first."""
    roi = computed.rois[row]
    size = np.array(frame_shape(computed))
    pixels = roi.pixels[:, -2:] if len(roi.pixels) else size[None] // 2
    side = max(_LEAST_SIDE, int(_SIDE_IN_CELLS * np.ptp(pixels, axis=0).max()))
    shape = np.minimum(side, size)
    corner = np.clip(pixels.mean(axis=0).round().astype(int) - shape // 2, 0, size - shape)
    box = tuple(map(slice, corner.tolist(), (corner + shape).tolist()))
    is_volume = roi.pixels.shape[1] == 3 and len(roi.pixels)
    plane = int(np.median(roi.pixels[:, 0])) if is_volume else roi.plane

    if computed.search is None:
        mean = _mean(computed, _sample(computed), plane, box)
    else:
        mean = computed.search.mean.reshape(-1, *size)[plane or 0][box]
    # A reference that lay among the frames has halved the trace.
    step = _length(computed) // computed.raw.values.shape[1]
    frames = {step * (peak + later) for peak in peaks[:_PEAKS] for later in _AROUND_A_PEAK}
    firing = _mean(computed, sorted(f for f in frames if f < _length(computed)), plane, box)
    firing = None if firing is None or mean is None else firing - mean
    return CloseUp((corner[0], corner[1]), (shape[0], shape[1]), plane, mean, firing)


def frame_shape(computed: Computed) -> tuple[int, int]:
    movie = _movie(computed)
    return movie.data.shape[movie.axes.index("Y")], movie.data.shape[movie.axes.index("X")]


def _movie(computed: Computed) -> Movie:
    assert isinstance(computed.inputs.source, Movie)
    return computed.inputs.source


def _length(computed: Computed) -> int:
    return int(_movie(computed).data.shape[_movie(computed).axes.index("T")])


def _sample(computed: Computed) -> list[int]:
    return list(np.unique(np.linspace(0, _length(computed) - 1, _SAMPLED_FRAMES).astype(int)))


def _mean(computed: Computed, times: list[int], plane: int | None, box: Box) -> NDArray[Any] | None:
    if not times:
        return None
    chain = Chain(computed.inputs, {})
    if computed.motion is not None:
        chain.adopt(stages.MOTION, computed.motion)
    try:
        frames = stages.windows(chain, chain.inputs.setting("channel"))[0]
        if "Z" in frames.axes:
            box = (slice(0, frames.depth) if plane is None else slice(plane, plane + 1), *box)
        tiles = [load(frames.read(slice(time, time + 1), box)) for time in times]
    except (RecordingError, FileNotFoundError):
        return None
    images = np.concatenate(tiles).astype(np.float32)
    return np.asarray(known_mean(images.reshape(-1, *images.shape[-2:]), axis=0))
