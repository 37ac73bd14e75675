"""Weighing several flows by their estimated error, without knowing the clean data.

Stein's unbiased risk estimate of a weighted mean of flows is quadratic in the weights: the squared
residual, plus twice what each flow keeps of the noise. The second part is found by running the flow
again on the data with a little known noise added (Ramani, Blu and Unser, 2008).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

from ..diffusion.lanes import WIDTH, convert, kernel, load, spread, store


def best_weights(products: NDArray[Any], kept: NDArray[Any], ridge: float) -> NDArray[np.float64]:
    """The weights w >= 0, of sum 1, that minimise w'(products + ridge)w + 2 kept'w."""
    count = len(kept)
    scale = max(float(np.trace(products)) / count, ridge)
    # On weights of sum 1 a constant can be added to the form, which keeps it well conditioned.
    lower = np.linalg.cholesky(
        (products + ridge * np.eye(count)) / scale + 1e-6 * np.eye(count) + 1
    )
    target = np.linalg.solve(lower, 1 - kept / scale)
    heavy = 1e3
    weights, _ = nnls(np.vstack([lower.T, np.full(count, heavy)]), np.append(target, heavy))
    return np.asarray(weights / weights.sum())


@kernel
def gram(rows: NDArray[np.float32]) -> NDArray[np.float64]:
    """The rows' products with each other, in double precision and whatever the thread count."""
    count, length = rows.shape
    sums = np.zeros((count, count, WIDTH))
    whole, chunk = length // WIDTH * WIDTH, 64 * WIDTH
    for start in range(0, whole, chunk):
        for a in range(count):
            for b in range(a + 1):
                total = spread(0.0, sums)
                for at in range(start, min(start + chunk, whole), WIDTH):
                    left, right = load(rows, a * length + at), load(rows, b * length + at)
                    total += convert(left, sums) * convert(right, sums)
                place = (a * count + b) * WIDTH
                store(sums, place, load(sums, place) + total)
    products = np.zeros((count, count))
    for a in range(count):
        for b in range(a + 1):
            for lane in range(WIDTH):
                products[a, b] += sums[a, b, lane]
            for at in range(whole, length):
                products[a, b] += rows[a, at] * rows[b, at]
            products[b, a] = products[a, b]
    return products
