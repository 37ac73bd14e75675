"""A named set of pixels."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Roi:
    """A region of interest.

    Attributes:
        name: What its trace is called.
        pixels: (n, 2) of (y, x), or (n, 3) of (z, y, x). They may lie outside the image.
        weights: One for each pixel, or None for a plain mean.
        plane: The Z plane that a flat ROI belongs to, if it is known.
    """

    name: str
    pixels: NDArray[np.intp]
    weights: NDArray[np.float64] | None = None
    plane: int | None = None
