"""The diameter of a usual cell."""

from ..._core.kernels import Singles

USUAL = 10.0  # pixels, where the movie does not say


def estimate_diameter(change: Singles, mean: Singles, noise: Singles) -> float:
    return USUAL
