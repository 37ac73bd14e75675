"""Statistics that ignore the few values where the signal shows."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..diffusion.lanes import kernel

_CUT = 3.0
# The mean square of a standard normal variable, given that it lies within the cut.
_KEPT = 1 - 2 * _CUT * math.exp(-(_CUT**2) / 2) / math.sqrt(2 * math.pi) / math.erf(_CUT / 2**0.5)


def robust_variance(values: NDArray[Any]) -> float:
    """The variance of zero-mean noise among outliers and NaN; 0 if nothing is left."""
    return _clipped_variance(np.ascontiguousarray(values, np.float32).ravel())


@kernel
def _clipped_variance(values: NDArray[np.float32]) -> float:
    """Drop what lies beyond the cut, again and again. Unlike a median this works for counts."""
    limit, variance = np.inf, 0.0
    for _ in range(40):
        total, count = 0.0, 0
        for value in values:
            square = value * value
            inside = square <= limit
            total += square if inside else 0.0
            count += inside
        previous, variance = variance, total / max(count, 1) / _KEPT
        if abs(variance - previous) <= 0.003 * variance:
            break
        limit = _CUT**2 * variance
    return variance
