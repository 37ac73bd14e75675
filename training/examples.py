"""Simulated fields as the network sees them, and what it should answer."""

from typing import NamedTuple

import numpy as np
from fields import HALF, simulate_field

from napari_nldiff.calcium.cells.network import CENTRE, FIRES, OFFSET, RADII, RAYS
from napari_nldiff.calcium.cells.shapes import Cell
from napari_nldiff.calcium.cells.summaries import network_input, still_images, summarise

SHAPE = (HALF, HALF)
# A cell's bump grows from nothing at the first clarity to its full height at the second.
HIDDEN, SHOWN = 0.6, 1.2


class Example(NamedTuple):
    """The images of `still_images`, and the cells that show, each with the height of its bump."""

    anatomy: np.ndarray
    stills: np.ndarray
    cells: list[Cell]
    heights: np.ndarray


def cells_of(field):
    return [
        Cell(centre, radii, fires=bool(fires > 1))
        for centre, radii, fires in zip(field.centres, field.radii, field.in_time, strict=True)
    ]


def make_example(seed):
    field = simulate_field(seed)
    heights = np.interp(np.hypot(field.in_mean, field.in_time), [HIDDEN, SHOWN], [0, 1])
    cells = [cell for cell, height in zip(cells_of(field), heights, strict=True) if height]
    images = still_images(field.mean, summarise(field.change, field.noise), len(field.change))
    return Example(*(image.astype(np.float16) for image in images), cells, heights[heights > 0])


def lesson(example, flips):
    """The network's input and targets after `flips`: of Y, of X, and of one for the other."""
    images = network_input(flipped(example.anatomy, flips), flipped(example.stills, flips))
    targets = np.zeros((RADII.stop, *SHAPE), np.float32)
    if example.cells:
        _draw_targets(targets, example.cells, example.heights, flips)
    return images.astype(np.float32), targets


def flipped(images, flips):
    images = images[..., :: -1 if flips[0] else 1, :: -1 if flips[1] else 1]
    return images.swapaxes(-1, -2) if flips[2] else images


def flipped_outlines(centres, radii, side, flips):
    """Centres (n, 2) and radii (n, rays) in a square image after `flips`."""
    centres = np.where(flips[:2], side - 1 - centres, centres)
    rays = np.arange(RAYS)
    for flip, order in zip(flips, (-rays, RAYS // 2 - rays, RAYS // 4 - rays), strict=True):
        radii = radii[:, order] if flip else radii
    return centres[:, :: -1 if flips[2] else 1], radii


def _draw_targets(targets, cells, heights, flips):
    """A bump at each centre, and around it that cell's properties."""
    centres = np.array([cell.centre for cell in cells], np.float32)
    radii = np.array([cell.radii for cell in cells], np.float32)
    centres, radii = flipped_outlines(centres, radii, HALF, flips)
    down, across = centres.T[:, :, None] - np.arange(HALF, dtype=np.float32)
    widths = 0.45 + 0.19 * radii.mean(axis=1)
    squares = (down[:, :, None] ** 2 + across[:, None] ** 2) / widths[:, None, None] ** 2
    owner = squares.argmin(axis=0)
    nearest = squares.min(axis=0)
    targets[CENTRE] = heights[owner] * np.minimum(1.25 * np.exp(-0.5 * nearest.clip(max=40)), 1)
    targets[FIRES] = np.array([cell.fires for cell in cells])[owner]
    targets[OFFSET] = centres.T[:, owner] - np.indices(SHAPE)
    targets[RADII] = np.log(radii / 3).T[:, owner]
