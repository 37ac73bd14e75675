"""Show a lazy result without computing a block again for every frame in it."""

import math
from collections import OrderedDict
from collections.abc import Sequence
from contextlib import suppress
from threading import Lock, Thread
from typing import Any
from uuid import uuid4

import dask.array as da
import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._core.arrays import load, load_together

_BUDGET = 2**29

BlockId = tuple[int, ...]


class _Blocks:
    """The latest blocks of some arrays that come out of one computation."""

    def __init__(self, arrays: Sequence[Any], time_axis: int | None) -> None:
        self._arrays, self._time_axis = arrays, time_axis
        size = sum(math.prod(array.chunksize) * array.dtype.itemsize for array in arrays)
        self._most = max(3, _BUDGET // size)
        self._kept: OrderedDict[BlockId, list[NDArray[Any]]] = OrderedDict()
        self._last_asked: dict[int, BlockId] = {}
        self._keeping, self._computing = Lock(), Lock()
        self.looking_ahead: Thread | None = None

    def get(self, which: int, block_id: BlockId) -> NDArray[Any]:
        block = self._fetch(block_id)[which]
        last, self._last_asked[which] = self._last_asked.get(which), block_id
        if self._time_axis is not None and last and block_id in (last, self._after(last)):
            self._look_ahead(self._after(block_id))  # the movie seems to be playing
        return block

    def _after(self, block_id: BlockId) -> BlockId:
        counts = self._arrays[0].numblocks
        return tuple((at + (i == self._time_axis)) % counts[i] for i, at in enumerate(block_id))

    def _look_ahead(self, block_id: BlockId) -> None:
        def fetch() -> None:
            with suppress(Exception):  # it is raised again if that block is asked for
                self._fetch(block_id)

        busy = self.looking_ahead is not None and self.looking_ahead.is_alive()
        if not busy and block_id not in self._kept:
            self.looking_ahead = Thread(target=fetch, name="nldiff-look-ahead", daemon=True)
            self.looking_ahead.start()

    def _fetch(self, block_id: BlockId) -> list[NDArray[Any]]:
        if blocks := self._recall(block_id):
            return blocks
        # One at a time: the kernels use every core, and the next caller may want this very block.
        with self._computing:
            if blocks := self._recall(block_id):
                return blocks
            blocks = load_together(*(array.blocks[block_id] for array in self._arrays))
            for block in blocks:
                block.flags.writeable = False
            with self._keeping:
                self._kept[block_id] = blocks
                if len(self._kept) > self._most:
                    self._kept.popitem(last=False)
            return blocks

    def _recall(self, block_id: BlockId) -> list[NDArray[Any]] | None:
        with self._keeping:
            if block_id in self._kept:
                self._kept.move_to_end(block_id)
            return self._kept.get(block_id)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Blocks, (self._arrays, None)


class _Block:
    """A task without arguments, in which dask finds nothing to hash or to take for a key."""

    def __init__(self, blocks: _Blocks, which: int, block_id: BlockId) -> None:
        self.blocks, self.which, self.block_id = blocks, which, block_id

    def __call__(self) -> NDArray[Any]:
        return self.blocks.get(self.which, self.block_id)


class _Local(da.Array):  # type: ignore[misc]
    """A dask array whose slices NumPy computes in this process, where the kept blocks are.

    A dask client is the default scheduler, and would get a copy without them for each slice.
    """

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _Local(part.dask, part.name, part.chunks, meta=part._meta)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(load(self), dtype)


def remembering(arrays: Sequence[Any], time_axis: int | None = None) -> list[Any]:
    """Equal dask arrays that keep their latest blocks, and compute each block for all at once.

    While one is stepped through along `time_axis`, its next block is made in the background.
    """
    arrays = [array.rechunk(arrays[0].chunks) for array in arrays]
    blocks, remembered = _Blocks(arrays, time_axis), []
    for which, array in enumerate(arrays):
        name = f"nldiff-{uuid4().hex}"
        graph = {(name, *at): (_Block(blocks, which, at),) for at in np.ndindex(array.numblocks)}
        remembered.append(_Local(graph, name, array.chunks, dtype=array.dtype))
    return remembered
