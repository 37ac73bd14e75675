"""Uneven illumination stays with the microscope, and would hide that the tissue moves."""

from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander

from ..._core.kernels import Singles
from .resampling import bridged

MOST_DEGREE, PIXELS_PER_DEGREE = 10, 12


def unshaded(frame: Singles) -> Singles:
    """A frame less the polynomial surface that fits it best. Gaps stay gaps."""
    rows, columns = map(_polynomials, frame.shape)
    gaps = np.isnan(frame)
    if gaps.all():
        return frame
    known = bridged(frame) if gaps.any() else frame
    level = known[len(known) // 2, 0]  # so that a flat frame comes out as exact zeros
    surface: Singles = rows @ (rows.T @ (known - level) @ columns) @ columns.T
    surface += level
    return frame - surface


@lru_cache(8)
def _polynomials(length: int) -> Singles:
    """Orthonormal columns."""
    degree = min(MOST_DEGREE, length // PIXELS_PER_DEGREE)
    return np.asarray(np.linalg.qr(legvander(np.linspace(-1, 1, length), degree))[0], np.float32)
