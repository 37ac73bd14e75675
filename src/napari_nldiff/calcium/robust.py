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


def step_noise(values: Rows) -> Rows:
    """Each row's white noise, from the median of a few thousand steps spread along it."""
    if values.shape[1] < 2:
        return np.zeros(len(values))
    stride = max(1, values.shape[1] // 4096)
    steps = np.abs(values[:, 1::stride] - values[:, :-1:stride])
    return np.nan_to_num(row_quantile(steps, 0.5) / float(np.sqrt(2) * ndtri(0.75)))
