"""Show a lazy result without computing a block again for every frame in it."""

from collections.abc import Sequence
from functools import lru_cache
from threading import Lock
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np

from .._core.arrays import load_together

_BUDGET = 2**30


class _Blocks:
    """The latest blocks of some arrays that come out of one computation."""

    def __init__(self, arrays: Sequence[Any]) -> None:
        self._arrays = arrays
        size = sum(np.prod(array.chunksize) * array.dtype.itemsize for array in arrays)
        self._remembered = lru_cache(max(2, int(_BUDGET // size)))(self._compute)
        self._lock = Lock()

    def get(self, which: int, block_id: tuple[int, ...]) -> Any:
        # One at a time: the kernels use every core, and the next caller may want this very block.
        with self._lock:
            return self._remembered(block_id)[which]

    def _compute(self, block_id: tuple[int, ...]) -> Any:
        blocks = load_together(*(array.blocks[block_id] for array in self._arrays))
        for block in blocks:
            block.flags.writeable = False
        return blocks

    def __reduce__(self) -> tuple[Any, ...]:
        return _Blocks, (self._arrays,)


def remembering(arrays: Sequence[Any]) -> list[Any]:
    """Equal dask arrays that keep their latest blocks, and compute each block for all at once."""
    arrays = [array.rechunk(arrays[0].chunks) for array in arrays]
    blocks = _Blocks(arrays)
    return [
        da.map_blocks(
            blocks.get,
            which,
            name=f"nldiff-{uuid4().hex}",
            chunks=array.chunks,
            meta=np.empty((0,) * array.ndim, array.dtype),
        )
        for which, array in enumerate(arrays)
    ]
