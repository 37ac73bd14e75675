"""Finding cells that reach the top of the detector's range.

Noise makes the highest value in an ROI a rare one. Where the detector clips, pixels pile up there
instead. Each ROI is judged in the frame in which it is brightest. Motion correction interpolates
and so spreads the pile, which is therefore sought in the frames as they were recorded.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import load
from ..._core.notes import Cells, Note
from ...model.roi import Roi
from ..frames import Frames
from . import constants


def saturation_notes(
    cells: Sequence[Roi], brightest: list[NDArray[Any]], peaks: list[int], frames: Frames
) -> list[str]:
    """A note that names the saturated cells, if there are any.

    Args:
        cells: The ROIs, placed in the frame.
        brightest: The pixels of each in its brightest frame.
        peaks: That frame, or -1 for a cell that has no value.
        frames: The movie in which they were measured.
    """
    brightest = [pixels[np.isfinite(pixels)] for pixels in brightest]
    recorded = frames.movie.recorded
    samples = brightest
    if recorded is not None and recorded.shape == frames.movie.data.shape:
        original = Frames(replace(frames.movie, data=recorded), frames.channel)
        samples = [
            _pixels_of(cells[row], original, peaks[row]) for row in _likeliest(brightest, peaks)
        ]
    ceiling = max((pixels.max() for pixels in samples if _is_clipped(pixels)), default=None)
    # A detector has one ceiling, so a pile below other cells' values is chance.
    if ceiling is None or any((pixels > ceiling).any() for pixels in samples):
        return []
    least = ceiling if samples is brightest else constants.INTERPOLATED_CEILING * ceiling
    names = [
        cell.name
        for cell, pixels in zip(cells, brightest, strict=True)
        if np.count_nonzero(pixels >= least) >= _fewest_clipped(pixels)
    ]
    if not names:
        return []
    consequence = (
        ", so the largest transients there are cut off and their dF/F is too small. Record with "
        "less light or gain."
    )
    cause = f"The detector saturates (at {ceiling:.5g}) in "
    return [Note(cause, Cells(names), consequence, kind="saturation")]


def _fewest_clipped(pixels: NDArray[Any]) -> float:
    return max(constants.FEWEST_CLIPPED, constants.LEAST_CLIPPED_FRACTION * len(pixels))


def _is_clipped(pixels: NDArray[Any]) -> bool:
    """Whether the pixels pile up at their highest value."""
    values, counts = np.unique(pixels[np.isfinite(pixels)], return_counts=True)
    others = constants.LEAST_PILE_UP * counts[:-1].max(initial=0)
    if not len(values) or counts[-1] < max(_fewest_clipped(pixels), others):
        return False
    return len(values) > constants.FEWEST_OTHER_VALUES or values[-1] in constants.FULL_SCALES


def _likeliest(brightest: list[NDArray[Any]], peaks: list[int]) -> list[int]:
    """The few cells whose brightest pixels reach highest."""
    heights = {
        row: np.sort(pixels)[-int(_fewest_clipped(pixels))]
        for row, pixels in enumerate(brightest)
        if len(pixels) >= constants.FEWEST_CLIPPED and peaks[row] >= 0
    }
    return sorted(heights, key=lambda row: -heights[row])[: constants.MOST_CELLS_REREAD]


def _pixels_of(cell: Roi, frames: Frames, frame: int) -> NDArray[Any]:
    corner = cell.pixels.min(axis=0)
    box = tuple(map(slice, corner.tolist(), (cell.pixels.max(axis=0) + 1).tolist()))
    patch = load(frames.read(slice(frame, frame + 1), box))[0]
    return np.asarray(patch[tuple((cell.pixels - corner).T)], np.float64)
