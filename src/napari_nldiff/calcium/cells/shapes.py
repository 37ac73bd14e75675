"""Which sources have the shape of a cell body."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_fill_holes, gaussian_filter, label

from ..._core.kernels import Singles
from .active import EDGE, Candidate

SMALLEST, LARGEST = 0.55, 2.0  # times the usual diameter
LONGEST = 2.4  # length over width
MOST_SHARED = 0.6


def body_of(light: Singles, diameter: float) -> NDArray[np.bool_]:
    """The largest connected part of a footprint that is not faint."""
    smooth = gaussian_filter(light, 0.08 * diameter)
    parts = label(smooth > EDGE * np.quantile(smooth[light > 0], 0.95))[0]
    largest = np.bincount(parts.ravel(), smooth.ravel())[1:].argmax() + 1
    return np.asarray(binary_fill_holes(parts == largest))


def axes_of(body: NDArray[np.bool_]) -> tuple[float, float]:
    """The width and length of the ellipse that has the body's moments."""
    points = np.argwhere(body)
    points = points - points.mean(axis=0)
    width, length = 4 * np.sqrt(np.linalg.eigvalsh(points.T @ points / len(points)) + 1 / 12)
    return float(width), float(length)


def distinct_cells(
    sources: list[Candidate], diameter: float, shape: tuple[int, ...]
) -> list[Candidate]:
    """Drop dendrites, specks, glows, and what is left over from a clearer cell."""
    owner = np.zeros(shape, int)
    cells: list[Candidate] = []
    for source in sorted(sources, key=lambda source: -source.evidence):
        body = body_of(source.light, diameter)
        width, length = axes_of(body)
        across = 2 * np.sqrt(body.sum() / np.pi)
        if not SMALLEST <= across / diameter <= LARGEST or length > LONGEST * width:
            continue
        if body.sum() < 0.7 * np.pi / 4 * width * length:
            continue
        if np.bincount(owner[source.box][body])[1:].max(initial=0) > MOST_SHARED * body.sum():
            continue
        cells.append(source)
        owner[source.box][body & (owner[source.box] == 0)] = len(cells)
    return cells
