"""Reading a small part of a registered movie without moving whole frames."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.arrays import load
from ...model.registration import Registration
from ...quality.blanks import with_gaps
from ..frames import Box, Frames
from .resampling import RADIUS, moved_back, without_line_offset


@dataclass(frozen=True, kw_only=True)
class RegisteredWindows(Frames):
    """Frames whose boxes are cut from the `recorded` frames first, and moved afterwards.

    A warp is laid over the whole frame, so this is for rigid shifts only.
    """

    recorded: Frames
    motion: Registration

    def read(self, span: slice, box: Box) -> Any:
        *planes, rows, columns = box
        shifts = self.motion.shifts[span, *planes]
        # Both the line offset and the shift are interpolated, and each needs its own margin.
        margin = int(np.abs(shifts).max() + abs(self.motion.line_offset)) + 2 * RADIUS + 2
        top = max(0, rows.start - margin) // 2 * 2  # Odd rows must stay odd.
        left = max(0, columns.start - margin)
        around = slice(top, rows.stop + margin), slice(left, columns.stop + margin)
        pixels = load(self.recorded.read(span, (*planes, *around)))
        images = with_gaps(pixels.reshape(-1, *pixels.shape[-2:]))
        images = without_line_offset(images, self.motion.line_offset)
        moved = moved_back(images, shifts.reshape(-1, 2)).reshape(pixels.shape)
        inside = (
            slice(rows.start - top, rows.stop - top),
            slice(columns.start - left, columns.stop - left),
        )
        return np.ascontiguousarray(moved[..., *inside])
