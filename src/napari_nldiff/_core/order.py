"""Order statistics for use inside kernels, where NumPy's own take seconds to compile."""

import numpy as np
from numpy.typing import NDArray

from .kernels import kernel

Floats = NDArray[np.float64]

_SPREAD_SAMPLES = 1024
_CALM_SHARE, _CALM_MEAN = 0.8, 0.5586  # the mean of the smallest 80% of |N(0, 1)|


@kernel
def select(values: Floats, share: float) -> float:
    """The value with that share of the others below it; 0 if there are none.

    It reorders `values`, which must hold no NaN, so that the smaller ones come first.
    """
    if not len(values):
        return 0.0
    wanted = min(int(share * len(values)), len(values) - 1)
    low, high = 0, len(values)
    while high - low > 1:
        a, b, c = values[low], values[(low + high) // 2], values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        # Swapping always and stepping sometimes leaves no branch to mispredict.
        edge = low
        for i in range(low, high):
            value = values[i]
            values[i], values[edge] = values[edge], value
            edge += value < pivot
        if wanted < edge:
            high = edge
        elif edge > low:
            low = edge
        else:  # the pivot is the least, so its equals go first
            for i in range(low, high):
                value = values[i]
                values[i], values[edge] = values[edge], value
                edge += not value > pivot
            if wanted < edge:
                break
            low = edge
    return float(values[wanted])


@kernel
def median_of(values: Floats, first: int, stop: int) -> float:
    """The median of those of values[first:stop] that exist and are not NaN; NaN if none."""
    first, stop = max(first, 0), min(stop, len(values))
    kept, count = np.empty(max(stop - first, 0) + 1), 0
    for i in range(first, stop):
        kept[count] = values[i]
        count += not np.isnan(values[i])
    if not count:
        return np.nan
    upper = lower = select(kept[:count], 0.5)
    if count % 2 == 0:
        lower = kept[0]
        for i in range(count // 2):
            lower = max(lower, kept[i])
    return lower / 2 + upper / 2


@kernel
def calm_sigma(values: Floats) -> float:
    """The sigma of zero-mean noise among NaN and up to a fifth of outliers. Spoils `values`."""
    count, total = 0, 0.0
    for i in range(len(values)):
        values[count] = abs(values[i])
        count += not np.isnan(values[count])
    select(values[:count], _CALM_SHARE)
    calm = int(_CALM_SHARE * count + 0.5)
    for i in range(calm):
        total += values[i]
    return total / max(calm, 1) / _CALM_MEAN


@kernel
def jitter(trace: Floats, lag: int) -> float:
    """The sigma of the white noise that would bend the trace as much over `lag` samples."""
    bends, count = np.empty(_SPREAD_SAMPLES + 1), 0
    # An odd stride does not keep time with a pattern of 2, 4 or 10 frames.
    for i in range(lag, len(trace) - lag, (len(trace) // _SPREAD_SAMPLES + 1) | 1):
        bends[count], count = (trace[i - lag] - 2 * trace[i] + trace[i + lag]) * 6**-0.5, count + 1
    return calm_sigma(bends[:count])


@kernel
def clipped_moments(
    values: Floats, centre: float, scale: float, limit: float
) -> tuple[float, float]:
    """The second and third central moment of (values - centre) / scale, cut to within `limit`."""
    mean = squares = cubes = 0.0
    for value in values:
        z = min(max((value - centre) / scale, -limit), limit)
        mean, squares, cubes = mean + z, squares + z * z, cubes + z * z * z
    mean, squares, cubes = mean / len(values), squares / len(values), cubes / len(values)
    return squares - mean**2, cubes - 3 * mean * squares + 2 * mean**3
