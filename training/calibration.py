"""Turning the height of the network's peaks into probabilities, on fields that it has not seen.

For each pass of the search, a logistic curve (Platt scaling) predicts from a peak's logit
whether a cell is there. The search itself is run, since its second pass depends on its first.
"""

import numpy as np
from fields import HALF, simulate_field
from scipy.optimize import minimize
from scipy.special import expit, logit

from examples import HIDDEN
from napari_nldiff._core.progress import Progress
from napari_nldiff.calcium.cells.binning import Binned
from napari_nldiff.calcium.cells.detection import detect

NEAR = 0.3  # diameters between the centre of a cell and that of its ROI


def outcomes(weights, seeds):
    """A row for each ROI in these fields: its pass, its score, and whether it is a cell."""
    rows = []
    for number, seed in enumerate(seeds):
        # Each pass is judged on the fields that its network learns from.
        crowded = number % 3 == 0
        field = simulate_field(seed, crowded)
        binned = Binned(field.change, field.noise, 1.0, field.mean, 2)
        found = detect(binned, (HALF, HALF), weights, Progress())
        shows = np.hypot(field.in_mean, field.in_time) > HIDDEN
        radii = NEAR * 2 * field.radii[shows].mean(axis=1)
        for cell in found.cells:
            distances = np.linalg.norm(field.centres[shows] - cell.centre, axis=1) / radii
            is_cell = distances.min(initial=np.inf) < 1
            if is_cell:
                radii[distances.argmin()] = 1e-9  # A second ROI on one cell is none.
            if cell.moments is not None or not crowded:
                rows.append((cell.moments is not None, cell.score, is_cell))
    return np.array(rows, float)


def calibrated(weights, seeds):
    """The weights with a slope and an intercept for each pass."""
    calibration = np.array([[1.0, 0.5], [1.0, 0.5]])
    # The first round finds roughly which cells the second pass will know.
    for some in (seeds[: len(seeds) // 4], seeds):
        passes, scores, hits = outcomes({**weights, "calibration": calibration}, some).T
        for number, (slope, intercept) in enumerate(calibration):
            own = passes == number
            logits = (logit(scores[own].clip(max=1 - 1e-12)) - intercept) / slope
            calibration[number] = _logistic_curve(logits, hits[own])
    return {**weights, "calibration": calibration}


def _logistic_curve(values, hits):
    def loss(line):
        # Squares, unlike the likelihood, let no few sure misses flatten the curve.
        return np.sum((expit(line[0] * values + line[1]) - hits) ** 2)

    return minimize(loss, [1.0, 0.0]).x


def reliability(weights, seeds):
    """Lines that compare the mean score in each range with the fraction of ROIs that are cells."""
    _, scores, hits = outcomes(weights, seeds).T
    for low, high in (0.3, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1.0):
        own = (low < scores) & (scores <= high)
        yield (
            f"scores of {low} to {high}: {own.sum()} ROIs, "
            f"mean score {scores[own].mean():.3f}, cells {hits[own].mean():.3f}"
        )
