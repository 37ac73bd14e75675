"""The noise of a trace: its level, its correlation, and how it grows with brightness."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._core.kernels import Singles, kernel
from ..._core.robust import curvature, robust_variance
from .trace_scale import centre

_OCTAVES = 7
_FLAT_RUN = 7
_LEVEL_BINS = np.array([0.3, 0.6, 0.8, 0.92])  # the shares of samples below each border
_NARROWEST_BIN = 0.08
_FEWEST_IN_BIN = 24


class TraceNoise(NamedTuple):
    """Variance is `sigma**2 * (1 + slope * (level - median) / sigma)`, within limits.

    `excess` is how much more of it survives averaging than of white noise, as a ratio of sigmas,
    and `length` is the number of samples over which it is correlated.
    """

    sigma: float
    slope: float = 0.0
    excess: float = 1.0
    length: int = 1

    def profile(self, centred: Singles) -> Singles:
        """The relative sigma at each sample of a finite trace, centred and in units of sigma."""
        if not self.slope:
            return np.ones_like(centred)
        level = ndimage.uniform_filter1d(centred, 4 * self.length + 1, mode="nearest")
        return np.asarray(np.sqrt(np.clip(1 + np.float32(self.slope) * level, 0.4, 100)))


def measure(trace: Singles) -> TraceNoise:
    """Measure a trace whose median is 0 and whose size is about 1. NaN is left out."""
    trace = _without_flat_runs(trace)
    spectrum = _octave_spectrum(trace)
    if not spectrum or spectrum[0] <= 0:
        return TraceNoise(0.0)
    octave = _last_noise_octave(trace, spectrum)
    length = 2 ** max(octave - 1, 0)
    variance = robust_variance(curvature(trace, length)) if octave else spectrum[0]
    variance = max(variance, spectrum[0])
    at_median, slope = _growth_with_level(trace, length, variance)
    sigma = float(np.sqrt(variance * at_median))
    excess = max(float(np.sqrt(spectrum[octave] / variance)), 1.0)
    return TraceNoise(sigma, slope * sigma, excess, length)


def _without_flat_runs(trace: Singles) -> Singles:
    """Saturated or blanked stretches say nothing of the noise, and nor do their edges."""
    same = trace[1:] == trace[:-1]
    if np.count_nonzero(same) < _FLAT_RUN:
        return trace
    flat = ndimage.minimum_filter1d(np.append(same, False), _FLAT_RUN, mode="constant")
    return np.where(ndimage.maximum_filter1d(flat, 2 * _FLAT_RUN + 1), np.float32("nan"), trace)


def _octave_spectrum(trace: Singles) -> list[float]:
    """Noise power at 1, 2, 4, ... samples; flat for white noise."""
    spectrum: list[float] = []
    for octave in range(_OCTAVES):
        width = 2**octave
        if len(trace) < (24 * width if octave else 5):
            break
        spectrum.append(width * robust_variance(curvature(trace, width)))
        if octave == 1 and spectrum[1] < 1.4 * spectrum[0]:
            break
        trace = (trace[width:] + trace[:-width]) / 2
    return spectrum


def _last_noise_octave(trace: Singles, spectrum: list[float]) -> int:
    """Where correlated noise levels off, or 0 for white noise.

    Over white noise a signal makes the spectrum climb ever faster. Correlated noise climbs fast at
    first and then slows. So do dense transients, but they rise and fall at different speeds, and so
    does an oscillation, but its spectrum drops again.
    """
    if len(spectrum) < 4 or min(spectrum) <= 0:
        return 0
    growth = np.array(spectrum[1:]) / spectrum[:-1]
    last = 1 if growth[1] < 1.4 * growth[0] else 0
    while 0 < last < min(len(growth) - 1, 4) and 1.25 < growth[last] > growth[last + 1]:
        last += 1
    if not last or growth[last] > min(0.92 * growth[0], 2.7) or growth.min() < 0.6:
        return 0
    low, middle, high = np.nanquantile(trace[2:] - trace[:-2], [0.05, 0.5, 0.95])
    if abs(low + high - 2 * middle) > 0.16 * (high - low):
        return 0
    return last + 1 if growth[last] < 1.5 else last


def _growth_with_level(trace: Singles, lag: int, variance: float) -> tuple[float, float]:
    """The variance at the median, relative to `variance`, and its relative slope with level."""
    level = ndimage.uniform_filter1d(np.where(np.isnan(trace), 0, trace), 4 * lag + 1)[lag:-lag]
    bends = curvature(trace, lag)
    usable = ~np.isnan(bends)
    if np.count_nonzero(usable) < lag * _FEWEST_IN_BIN / _NARROWEST_BIN:
        return 1.0, 0.0
    level, bends = level[usable], bends[usable]
    some = np.sort(level[:: 1 + len(level) // 1000])
    grouped, ends, x = _group(bends, level, some[(_LEVEL_BINS * len(some)).astype(int)])
    counts = np.diff(ends)
    y = np.array([robust_variance(grouped[a:b]) for a, b in pairwise(ends)]) / variance
    weight = counts / (5 * lag * np.maximum(y, 0.4) ** 2)
    x_mean, y_mean = weight @ x / weight.sum(), weight @ y / weight.sum()
    precision = weight @ (x - x_mean) ** 2
    if precision <= 0:
        return 1.0, 0.0
    slope = weight @ ((x - x_mean) * y) / precision
    # A slope within two standard errors of none is none.
    slope *= max(0.0, 1 - 4 / max(slope**2 * precision, 1e-30))
    if not slope:
        return 1.0, 0.0
    at_median = max(y_mean - slope * x_mean, 0.25)
    return float(at_median), float(slope / at_median)


@kernel
def _group(values: Singles, level: Singles, borders: Singles) -> tuple[Singles, Any, Any]:
    """The values bin after bin, where each bin begins and ends, and the mean level of each."""
    grouped, ends = np.empty(len(values) + 1, np.float32), np.zeros(len(borders) + 2, np.int64)
    means, filled = np.zeros(len(borders) + 1), 0
    for k in range(len(means)):
        low = borders[k - 1] if k else -np.inf
        high = borders[k] if k < len(borders) else np.inf
        total = 0.0
        for i in range(len(values)):
            inside = (low <= level[i]) & (level[i] < high)
            grouped[filled] = values[i]
            filled += inside
            total += level[i] * inside
        ends[k + 1], means[k] = filled, total / max(filled - ends[k], 1)
    return grouped, ends, means


def noise_levels(traces: NDArray[Any]) -> NDArray[np.float64]:
    """The noise's standard deviation in each row, in the data's units."""
    return np.array([abs(size) * measure(values).sigma for values, size in map(centre, traces)])
