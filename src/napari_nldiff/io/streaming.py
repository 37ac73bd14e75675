"""Computing an array block by block, each once, with only a few in memory at a time."""

import math
from collections.abc import Callable, Iterator
from itertools import accumulate, islice, product
from typing import Any

import dask
import dask.array as da
import numpy as np
from numpy.typing import NDArray

from .._core.cluster import active_client

BATCH_BYTES = 64 * 2**20

Corner = tuple[int, ...]
Store = Callable[[Corner, NDArray[Any]], None]


def computed_blocks(data: Any, store: Store, progress: Callable[[float], object] | None) -> None:
    """Call `store(corner, block)` for each block, and `progress(fraction)` after it."""
    if not isinstance(data, da.Array):
        chunks = ("auto",) + (-1,) * (np.ndim(data) - 1)
        data = (
            da.from_array(data, chunks=chunks, name=False) if _on_disk(data) else np.asarray(data)
        )
    if isinstance(data, np.ndarray):
        step = max(1, BATCH_BYTES // data[0].nbytes)
        starts = range(0, len(data), step)
        total = len(starts)
        places = [(start,) + (0,) * (data.ndim - 1) for start in starts]
        steps: Iterator[None] = map(store, places, (data[i : i + step] for i in starts))
    else:
        corners = product(*(accumulate(sizes[:-1], initial=0) for sizes in data.chunks))
        tasks = zip(corners, data.to_delayed().ravel(), strict=True)
        total, client = data.npartitions, active_client()
        batch = max(1, BATCH_BYTES // (math.prod(data.chunksize) * data.itemsize))
        steps = _here(tasks, store, batch) if client is None else _on_cluster(tasks, store, client)
    for count, _ in enumerate(steps, 1):
        if progress:
            progress(count / total)


def _on_disk(data: Any) -> bool:
    return hasattr(data, "shape") and hasattr(data, "dtype") and not isinstance(data, np.ndarray)


def _here(tasks: Iterator[tuple[Corner, Any]], store: Store, batch: int) -> Iterator[None]:
    while some := dict(islice(tasks, batch)):
        blocks = dict(zip(some, dask.compute(*some.values(), optimize_graph=True), strict=True))
        for corner in some:
            # Popped, so that no block is still held while the next is computed.
            store(corner, np.asarray(blocks.pop(corner)))
            yield


def _on_cluster(tasks: Iterator[tuple[Corner, Any]], store: Store, client: Any) -> Iterator[None]:
    """Keep every worker busy, but write from here: workers need not share this disk."""
    from distributed import wait

    running: list[tuple[Corner, Any]] = []
    while True:
        room = max(0, sum(client.nthreads().values()) + 1 - len(running))
        running += [(corner, client.compute(task)) for corner, task in islice(tasks, room)]
        if not running:
            return
        wait([future for _, future in running], return_when="FIRST_COMPLETED")
        finished = next((i for i, (_, future) in enumerate(running) if future.done()), 0)
        corner, future = running.pop(finished)
        store(corner, np.asarray(future.result()))
        yield
