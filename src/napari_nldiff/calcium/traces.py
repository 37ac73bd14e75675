"""A set of named traces on one time axis."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Traces:
    """Traces, one to a row.

    Attributes:
        values: (n, T). Gaps are NaN.
        names: One for each row.
        time: (T,) in seconds, or None if unknown.
        rate: Samples a second, or None if unknown.
        neuropil: (n, T), the surroundings of each ROI, where the source has them.
        params: How the values were made, if we made them.
        notes: What had to be assumed, or deserves a look.
    """

    values: NDArray[np.floating[Any]]
    names: list[str]
    time: NDArray[np.float64] | None = None
    rate: float | None = None
    neuropil: NDArray[np.floating[Any]] | None = None
    params: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
