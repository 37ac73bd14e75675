"""The edge-stopping functions g, which turn the ratio R into a diffusivity."""

from .._core.kernels import inlined
from .lanes import Lanes, larger, smaller

EDGE_STOPS = ("perona-malik", "gaussian", "weickert", "tukey")

# The paper's traces diffuse for 1e6 squared samples, so a larger floor would blur them.
FLOOR = 1e-10
_WEICKERT = 3.31488  # puts the largest flux at the threshold


@inlined
def _decay(x: Lanes) -> Lanes:
    """exp(-x) for x >= 0, down to the floor: a series at x/64, squared six times."""
    y = smaller(x, 24.0) * (-1 / 64)
    series = y * (1 / 362880) + 1 / 40320
    for coefficient in (1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = series * y + coefficient
    for _ in range(6):
        series = series * series
    return series


@inlined
def diffusivity(kind: int, relative: Lanes) -> Lanes:
    """g of R / threshold, for the function at index `kind` of EDGE_STOPS."""
    square = relative * relative
    if kind == 0:
        g = 1.0 / (1.0 + square)
    elif kind == 1:
        g = _decay(square * 0.5)
    elif kind == 2:
        fourth = larger(square * square, 1e-6)
        g = 1.0 - _decay(_WEICKERT / (fourth * fourth))
    else:
        rest = larger(1.0 - square, 0.0)
        g = rest * rest
    return larger(g, FLOOR)
