"""The sources that the search of the movie meets in simulated fields, and which are new cells."""

import numpy as np
from fields import HALF, simulate_field

from examples import HIDDEN, SHOWN, cells_of, flipped, flipped_outlines
from napari_nldiff.calcium.cells.network import CENTRE, FIRES, OFFSET, PATCH, RADII
from napari_nldiff.calcium.cells.shapes import Cell
from napari_nldiff.calcium.cells.sources import find_sources
from napari_nldiff.calcium.cells.summaries import standardise


def make_sources(seed):
    """The images of each source in a field, and its targets, with the channels of `network`."""
    rng = np.random.default_rng([*seed, 1])
    field = simulate_field(seed, crowded=rng.random() < 0.75)
    standardise(field.change, field.noise)
    cells = cells_of(field)
    examples = []
    # The first network may find most cells, or only some.
    for fraction in rng.uniform([0.2, 0.5], [0.5, 0.9]):
        order = _known(field, fraction, rng)
        known = [
            Cell(cell.centre + rng.normal(0, 0.3, 2), cell.radii * rng.lognormal(0, 0.1))
            for cell in (cells[index] for index in order)
        ]
        whole = slice(0, HALF), slice(0, HALF)
        for source in find_sources(field.change.copy(), field.noise.copy(), known, whole):
            targets = np.zeros(RADII.stop, np.float32)
            index = _cell_of(source, field)
            if index is not None and index not in order:
                targets[CENTRE] = targets[FIRES] = 1
                targets[OFFSET] = field.centres[index] - source.corner - (PATCH - 1) / 2
                targets[RADII] = np.log(field.radii[index] / 3)
            examples.append((source.images.astype(np.float16), targets))
    return examples


def _known(field, fraction, rng):
    """The cells that the first network would find, of which the clearest come first."""
    clarity = np.hypot(field.in_mean, field.in_time)
    order = np.argsort(-clarity * rng.lognormal(0, 1.2, len(clarity)))
    known = []
    for index in order[: round(fraction * np.sum(clarity > SHOWN))]:
        apart = np.linalg.norm(field.centres[known] - field.centres[index], axis=1)
        if apart.min(initial=np.inf) > 1.2 * field.radii[index].mean():
            known.append(index)
    return known


def _cell_of(source, field):
    """The cell at a source's seed that fires at its moments, if there is one."""
    if not len(field.centres):
        return None
    distances = np.linalg.norm(field.centres - source.corner - PATCH // 2, axis=1)
    traces = field.traces - np.median(field.traces, axis=1, keepdims=True)
    lit = traces @ source.moments / (traces.std(axis=1) + 1e-12)
    radii = field.radii.mean(axis=1)
    fits = (lit > 1.2) & (distances < radii + 1) & (field.in_time > HIDDEN)
    return np.argmax(fits * lit * np.exp(-0.5 * (distances / radii) ** 2)) if fits.any() else None


def source_lessons(images, targets, flips):
    """Stacks of both after `flips`."""
    targets = targets.copy()
    # An offset from the middle flips as a place in an image of one pixel does.
    targets[:, OFFSET], targets[:, RADII] = flipped_outlines(
        targets[:, OFFSET], targets[:, RADII], 1, flips
    )
    return np.ascontiguousarray(flipped(images, flips), np.float32), targets
