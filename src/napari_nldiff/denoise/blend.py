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


def assumed_noise(strength: float) -> float:
    """Strength acts as a factor on the noise level. Below 1 it is the share of noise removed."""
    return max(strength, float(np.sqrt(strength)))


def best_weights(products: NDArray[Any], kept: NDArray[Any], ridge: float) -> NDArray[np.float64]:
    """The weights w >= 0, of sum 1, that minimise w'(products + ridge)w + 2 kept'w."""
    count, scale = len(kept), max(float(kept.max()), ridge)
    # On weights of sum 1 a constant can be added to the form, which keeps it well conditioned.
    form = products / scale + 1
    form.flat[:: count + 1] += ridge / scale + 1e-9 * form.diagonal()
    lower = np.linalg.cholesky(form)
    system, target = np.empty((count + 1, count)), np.empty(count + 1)
    system[:-1], target[:-1] = lower.T, np.linalg.solve(lower, 1 - kept / scale)
    system[-1] = target[-1] = 1e3  # a heavy row holds the sum at 1
    lengths = np.linalg.norm(system, axis=0)
    weights = nnls(system / lengths, target, maxiter=100 * count)[0] / lengths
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
                products[a, b] += np.float64(rows[a, at]) * rows[b, at]
            products[b, a] = products[a, b]
    return products
