"""Quick statistics of rows that may have gaps."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

Rows = NDArray[np.floating[Any]]


def row_quantile(values: Rows, share: float) -> Rows:
    """Along the last axis, without NaN; `np.nanquantile` would loop in Python."""
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    return np.take_along_axis(ordered, (share * count).astype(np.intp), axis=-1)[..., 0]


def white_noise(values: Rows) -> Rows:
    """The noise that changes from sample to sample in each row, which a denoised row has lost.

    It is taken from the median of a few thousand second differences, which slopes do not enter.
    """
    if values.shape[1] < 3:
        return np.zeros(len(values))
    step = max(1, values.shape[1] // 4096)
    bends = np.abs(values[:, :-2:step] - 2 * values[:, 1:-1:step] + values[:, 2::step])
    return np.nan_to_num(row_quantile(bends, 0.5) / float(np.sqrt(6) * ndtri(0.75)))
