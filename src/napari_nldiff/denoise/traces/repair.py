"""Repairing traces before their noise is measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.arrays import result_dtype
from ..._core.robust import white_noise


def repair_rows(rows: NDArray[Any]) -> NDArray[Any]:
    """Replace each sample that stands far from both neighbours by their mean."""
    out = rows.astype(result_dtype(rows.dtype))
    if out.shape[1] > 32:
        before, after = out[:, 1:-1] - out[:, :-2], out[:, 1:-1] - out[:, 2:]
        noise = white_noise(out)[:, None]
        wild = (np.minimum(abs(before), abs(after)) > 6 * noise) & (noise > 0)
        wild &= abs(before - after) < 0.25 * abs(before + after) / 2
        out[:, 1:-1][wild] -= (before + after)[wild] / 2
    return out
