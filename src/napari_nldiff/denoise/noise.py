"""Measuring the noise."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def trace_noise(values: NDArray[Any]) -> NDArray[np.float64]:
    """The noise's standard deviation in each row."""
    if values.shape[-1] < 2:
        return np.zeros(len(values))
    steps = np.abs(np.diff(np.asarray(values, float)))
    return np.asarray(np.ma.median(np.ma.masked_invalid(steps), axis=-1).filled(0)) / 0.954
