"""Weighing several flows by their estimated error, without knowing the clean data.

Stein's unbiased risk estimate of a weighted mean of flows is quadratic in the weights: the squared
residual, plus twice what each flow keeps of the noise. The second part is found by running the flow
again on the data with a little known noise added (Ramani, Blu and Unser, 2008).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls


def best_weights(products: NDArray[Any], kept: NDArray[Any], ridge: float) -> NDArray[np.float64]:
    """The weights w >= 0, of sum 1, that minimise w'(products + ridge)w + 2 kept'w."""
    count = len(kept)
    scale = max(float(np.trace(products)) / count, ridge)
    # On weights of sum 1 a constant can be added to the form, which keeps it well conditioned.
    lower = np.linalg.cholesky((products + ridge * np.eye(count)) / scale + 1e-6 * np.eye(count) + 1)
    target = np.linalg.solve(lower, 1 - kept / scale)
    heavy = 1e3
    weights, _ = nnls(np.vstack([lower.T, np.full(count, heavy)]), np.append(target, heavy))
    return np.asarray(weights / weights.sum())
