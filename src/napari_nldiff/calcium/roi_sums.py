"""Weighted sums over sets of pixels in a tile of a movie."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import load
from .._core.kernels import summing_kernel
from .._core.threads import run_each, spans, thread_count

_SMALLEST_TASK = 200_000  # pixels


@dataclass(frozen=True)
class PixelSets:
    """Set i is `pixels[starts[i]:starts[i + 1]]`, flat indices into a frame of the tile."""

    pixels: NDArray[np.intp]
    weights: NDArray[np.float64]
    starts: NDArray[np.intp]


def sums_while_reading(tiles: Iterable[tuple[Any, PixelSets]]) -> Iterator[NDArray[np.float64]]:
    """The sums of each tile, found while the next one is read."""
    with ThreadPoolExecutor(1) as helper:
        pending: list[Future[NDArray[np.float64]]] = []
        for tile, sets in tiles:
            pending.append(helper.submit(tile_sums, load(tile), sets))
            if len(pending) > 1:
                yield pending.pop(0).result()
        yield from (future.result() for future in pending)


def tile_sums(tile: Any, sets: PixelSets) -> NDArray[np.float64]:
    """Return (2, sets, frames): the weighted sum of the finite pixels, and their weight."""
    tile, pixels = load(tile), sets.pixels
    compiled_type = tile.dtype.isnative and tile.dtype.char not in "eg?"
    if not (compiled_type and tile.flags.c_contiguous and tile.flags.aligned):
        # Copy the ROIs' pixels alone, never the tile.
        picked = tile[(slice(None), *np.unravel_index(pixels, tile.shape[1:]))]
        tile, pixels = np.ascontiguousarray(picked, np.float64), np.arange(len(pixels))
    frames = tile.reshape(len(tile), -1)
    frames.flags.writeable = False  # one compiled kernel then serves read-only movies too
    sums = np.empty((2, len(sets.starts) - 1, len(frames)))
    layout = (pixels.view(np.uintp), sets.weights, sets.starts.view(np.uintp))
    share = max(-(-len(frames) // thread_count()), _SMALLEST_TASK // len(pixels), 1)
    run_each(lambda span: _sum_sets(frames, *layout, *span, sums), spans(len(frames), share))
    return sums


# Unsigned indices spare the check for negative ones.
@summing_kernel
def _sum_sets(
    frames: NDArray[Any],
    pixels: NDArray[np.uintp],
    weights: NDArray[np.float64],
    starts: NDArray[np.uintp],
    first: int,
    last: int,
    sums: NDArray[np.float64],
) -> None:
    for t in range(first, last):
        frame = frames[t]
        for i in range(len(starts) - 1):
            total = weight = 0.0
            for k in range(starts[i], starts[i + 1]):
                value = frame[pixels[k]]
                if np.isfinite(value):
                    total += weights[k] * value
                    weight += weights[k]
            sums[0, i, t] = total
            sums[1, i, t] = weight
