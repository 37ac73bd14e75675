"""Running a flow block by block, at once for data in memory and on demand for the rest."""

import itertools
import math
import threading
import uuid
from contextlib import nullcontext
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.arrays import find_gaps, load, result_dtype
from .._core.cluster import holding_client
from .._core.progress import Progress
from .._core.threads import run_each, thread_count
from .flow import Flow, Outputs

# Samples in a block, overlap included. A flow needs some 25 bytes for each.
BLOCK_SAMPLES = 20_000_000
# Frames in a block, so that showing one does not wait for thousands.
_MOST_FRAMES = 400
_VIEWED_SAMPLES = 2**24
_RUNNING = threading.Lock()

Region = tuple[slice, ...]


def plan_chunks(
    shape: tuple[int, ...], reach: tuple[int | None, ...], viewing: bool = False
) -> list[list[int]]:
    """Block lengths along each axis: few overlaps, and no block over BLOCK_SAMPLES if possible.

    For `viewing`, blocks have few frames: each shows sooner, though all of them take longer.
    """
    pieces = [1] * len(shape)

    def extent(axis: int, count: int) -> int:
        overlap = min(count - 1, 2) * (reach[axis] or 0)
        return min(shape[axis], -(-shape[axis] // count) + overlap)

    def worth_cutting(axis: int) -> float:
        """How much a block's length exceeds its overlap."""
        length, overlap = -(-shape[axis] // pieces[axis]), reach[axis]
        if overlap is None or length <= max(overlap, 1):
            return 0
        return length / overlap if overlap else math.inf

    if len(shape) == 5 and reach[1] is not None:
        frames = max(_MOST_FRAMES, 8 * reach[1])
        if viewing:
            frames = min(frames, max(_VIEWED_SAMPLES // math.prod(shape[2:]), 4))
        pieces[1] = -(-shape[1] // frames)
    while math.prod(extent(axis, count) for axis, count in enumerate(pieces)) > BLOCK_SAMPLES:
        axis = max(range(len(shape)), key=worth_cutting)
        if not worth_cutting(axis):
            break
        pieces[axis] = min(shape[axis], pieces[axis] + max(1, pieces[axis] // 16))
    return [
        np.diff(np.arange(count + 1) * length // count).tolist()
        for length, count in zip(shape, pieces, strict=True)
    ]


def _regions(chunks: list[list[int]]) -> list[Region]:
    edges = [[0, *itertools.accumulate(lengths)] for lengths in chunks]
    return list(itertools.product(*([slice(*p) for p in itertools.pairwise(e)] for e in edges)))


def _widen(region: Region, shape: tuple[int, ...], flow: Flow) -> tuple[Region, Region]:
    """The region with its overlap, and where the region lies within that."""
    outer = tuple(
        slice(max(part.start - (reach or 0), 0), min(part.stop + (reach or 0), length))
        for part, reach, length in zip(region, flow.reach, shape, strict=True)
    )
    return outer, within(region, outer)


def within(region: Region, outer: Region) -> Region:
    """The region, counted from the corner of one that holds it."""
    return tuple(
        slice(part.start - wide.start, part.stop - wide.start)
        for part, wide in zip(region, outer, strict=True)
    )


def _corner(region: Region) -> tuple[int, ...]:
    return tuple(part.start for part in region)


def run_block(
    flow: Flow,
    block: NDArray[Any],
    origin: tuple[int, ...],
    times: tuple[float, ...],
    maps: bool,
    progress: Progress,
) -> Outputs:
    gaps = find_gaps(block)
    out = Outputs.empty(block.shape, result_dtype(block.dtype), maps, len(times))
    flow.run(block, origin, times, out, progress)
    if gaps is not None:
        for array in out.arrays():
            array[gaps] = np.nan
    return out


def run_now(
    flow: Flow, data: NDArray[Any], times: tuple[float, ...], maps: bool, progress: Progress
) -> Outputs:
    regions = _regions(plan_chunks(data.shape, flow.reach))
    if len(regions) == 1:
        return run_block(flow, data, (0,) * data.ndim, times, maps, progress)
    out = Outputs.empty(data.shape, result_dtype(data.dtype), maps, len(times))
    for region in regions:
        outer, inner = _widen(region, data.shape, flow)
        share = progress.part(1 / len(regions))
        part = run_block(flow, data[outer], _corner(outer), times, maps, share)
        for whole, piece in zip(out[region].arrays(), part[inner].arrays(), strict=True):
            _copy(piece, whole)
    return out


def _copy(source: NDArray[Any], target: NDArray[Any]) -> None:
    axis = next((axis for axis, length in enumerate(source.shape) if length > 1), 0)
    halves = zip(*(np.array_split(a, thread_count(), axis) for a in (target, source)), strict=True)
    run_each(lambda pair: np.copyto(*pair), halves)


def run_later(
    flow: Flow, data: Any, times: tuple[float, ...], maps: bool, viewing: bool
) -> list[Any]:
    """Dask arrays in the order of `Outputs.arrays`. Each chunk reads its own overlap."""
    import dask.array as da
    from dask.highlevelgraph import HighLevelGraph

    chunks = plan_chunks(data.shape, flow.reach, viewing)
    name = f"nldiff-{uuid.uuid4().hex}"
    places = list(itertools.product(*(range(len(lengths)) for lengths in chunks)))
    task, regions = _LazyBlock(flow, data.shape, times, maps), _regions(chunks)
    outers = [_widen(region, data.shape, flow)[0] for region in regions]
    # Chunks that a cluster holds must come to a task as its dependencies.
    held = [data[o].rechunk(-1) for o in outers] if holding_client(data) else []
    reader = _Reader(data)
    inputs = [(part.name, *[0] * part.ndim) for part in held] or [
        (reader, _Place(outer)) for outer in outers
    ]
    flows = {
        (name, *place): (task, _Place(region), block)
        for place, region, block in zip(places, regions, inputs, strict=True)
    }
    made = HighLevelGraph.from_collections(name, flows, held)
    arrays = []
    for i, kind in enumerate(
        Outputs.empty((), result_dtype(data.dtype), maps, len(times)).arrays()
    ):
        picked = f"{name}-{i}"
        picks = {(picked, *place): (_pick, (name, *place), i) for place in places}
        graph = HighLevelGraph(
            {**made.layers, picked: picks}, {**made.dependencies, picked: {name}}
        )
        meta = np.empty((0,) * data.ndim, kind.dtype)
        arrays.append(da.Array(graph, picked, tuple(map(tuple, chunks)), meta=meta))
    return arrays


def _pick(arrays: tuple[NDArray[Any], ...], index: int) -> NDArray[Any]:
    return arrays[index]


class _Place:
    """A region that dask will not search for keys."""

    def __init__(self, region: Region) -> None:
        self.region = region


class _Reader:
    def __init__(self, data: Any) -> None:
        self.data = data

    def __call__(self, place: _Place) -> NDArray[Any]:
        return load(self.data[place.region])


class _LazyBlock:
    def __init__(
        self, flow: Flow, shape: tuple[int, ...], times: tuple[float, ...], maps: bool
    ) -> None:
        self.flow, self.shape, self.times, self.maps = flow, shape, times, maps

    def __call__(self, place: _Place, block: NDArray[Any]) -> tuple[NDArray[Any], ...]:
        outer, inner = _widen(place.region, self.shape, self.flow)
        # A block uses every core, so several at once would only take more memory.
        with _RUNNING if thread_count() > 1 else nullcontext():
            out = run_block(self.flow, block, _corner(outer), self.times, self.maps, Progress())
        return tuple(array[inner] for array in out.arrays())
