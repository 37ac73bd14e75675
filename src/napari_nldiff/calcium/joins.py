"""Steps in brightness, where two recordings were joined or the light was changed."""

import numpy as np

from .._core.kernels import kernel
from .._core.order import Floats, select
from .onsets import Frames

_SIDES_IN_WINDOW = 60  # a jump is measured between stretches of this share of the window
_LEAST_JUMP = 8.0  # standard errors
_LEAST_SHARE = 0.03  # of the brightness


@kernel
def find_joins(trace: Floats, window: int, share: float, noise: float) -> Frames:
    """The first frame after each jump that is abrupt and moves the baseline with it.

    The baseline is the quantile `share` over `window` samples. A response that is over within the
    window does not move it, and neither does one within half a window of either end.
    """
    frames, sums, count = np.empty(len(trace) + 1, np.intp), np.zeros(len(trace) + 1), 0
    for i in range(len(trace)):
        if not np.isnan(trace[i]):
            frames[count], sums[count + 1] = i, sums[count] + trace[i]
            count += 1
    side = max(window // _SIDES_IN_WINDOW, 3)
    margin, error = max(window // 2, 4 * side), noise * np.sqrt(2 / side)
    joins, found, at = np.empty(count // margin + 1, np.intp), 0, margin
    while at < count - margin:
        before = (sums[at] - sums[at - side]) / side
        jump = (sums[at + side] - sums[at]) / side - before
        if abs(jump) > max(_LEAST_JUMP * error, _LEAST_SHARE * abs(before)):
            is_peak = True
            for other in range(at - side, at + side + 1):
                bend = sums[other + side] - 2 * sums[other] + sums[other - side]
                is_peak &= other == at or abs(bend) / side <= abs(jump)
            sudden = (trace[frames[at]] - trace[frames[at - 1]]) / jump
            if is_peak and sudden > 0.8 - 3 * noise / abs(jump):
                earlier = _low(sums, max(at - window, 0), at, side, share)
                later = _low(sums, at, min(at + window, count), side, share)
                moved = (
                    later - max(before, earlier) if jump > 0 else before + jump - earlier
                ) / jump
                # A new recording may start bright and fade, but then its jump is beyond doubt.
                if moved > (0.4 if jump > 10 * noise and sudden < 1.2 else 0.75):
                    joins[found], found = frames[at], found + 1
                    at += margin
        at += 1
    return joins[:found]


@kernel
def _low(sums: Floats, first: int, stop: int, side: int, share: float) -> float:
    """The quantile of the means of `side` samples."""
    means = np.empty((stop - first) // side)
    for k in range(len(means)):
        means[k] = (sums[first + (k + 1) * side] - sums[first + k * side]) / side
    return select(means, share)
