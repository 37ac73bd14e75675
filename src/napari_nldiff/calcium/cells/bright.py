"""Cells that stand out in the mean image, whether or not they fire."""

import numpy as np
from scipy.ndimage import binary_dilation, gaussian_filter, grey_closing, maximum_filter
from skimage.measure import label
from skimage.segmentation import watershed

from ..._core.kernels import Singles
from .shapes import Box, Candidate, box_around

CONVINCING = 4.3  # how far a cell lies above its surroundings, in their own spread
EDGE = 0.4  # of that height
SMALLEST = 0.75  # diameters
PEAKED = 2.2  # a centre this many times as high is a speck's


def find_bright(mean: Singles, diameter: float, known: list[Candidate]) -> list[Candidate]:
    """Blobs that no known cell explains, the clearest first."""
    taken = np.zeros(mean.shape, bool)
    for other in known:
        taken[other.box] |= other.body
    # Closing fills the dark nucleus of a cell that is labelled in its cytoplasm.
    side = 1 + 2 * round(0.25 * diameter)
    smooth = gaussian_filter(mean, 0.06 * diameter)
    whole = 0.25 * smooth + 0.75 * grey_closing(smooth, (side, side))
    blobs = gaussian_filter(whole, 0.27 * diameter) - gaussian_filter(whole, 0.6 * diameter)
    peaks = (blobs == maximum_filter(blobs, 1 + 2 * round(0.3 * diameter))) & (blobs > 0)
    basins = watershed(-blobs, label(peaks), mask=blobs > -0.5 * maximum_filter(blobs, 2 * side))
    found = []
    for centre in np.argwhere(peaks & ~taken):
        box = box_around(centre, round(1.3 * diameter) + 1, mean.shape)
        own = basins[box] == basins[*centre]
        if cell := _judged(whole[box], own, taken[box], centre, box, diameter):
            found.append(cell)
    return sorted(found, key=lambda cell: -cell.evidence)


def _judged(
    image: Singles,
    own: np.ndarray,
    taken: np.ndarray,
    centre: np.ndarray,
    box: Box,
    diameter: float,
) -> Candidate | None:
    y, x = np.ogrid[box]
    distance = np.hypot(y - centre[0], x - centre[1]) / diameter
    around = image[(distance > 0.75) & ~taken]
    if around.size < 8:
        return None
    # Neighbours may fill half of the surroundings, so their darker part is the measure.
    low, level = np.quantile(around, [0.1, 0.4])
    height = np.quantile(image[distance <= 0.35], 0.3) - level
    evidence = height / (CONVINCING * max(level - low, 0.005 * height, 1e-30))
    if evidence < 0.4 or image[distance <= 0.35].max() - level > PEAKED * height:
        return None
    above = image - level > EDGE * height
    body = above & own
    rim = binary_dilation(body) & ~body
    if body.sum() < np.pi / 4 * (SMALLEST * diameter) ** 2:
        return None
    # A cell ends on most sides; a ridge or the corner of a bright area goes on.
    if (above & rim).sum() > 0.3 * rim.sum() or taken[body].mean() > 0.3:
        return None
    light = np.minimum(image - level, 1.5 * height) * body
    return Candidate(box, light.astype(np.float32), float(evidence), diameter)
