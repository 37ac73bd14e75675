"""An explicit nonlocal step on a (T, Z, Y, X) grid, along any set of links between its samples.

A link joins each sample to the one at a fixed offset. Its ratio is the net change over the total
change along that offset, in a weighted window of parallel links. Fluxes are antisymmetric, so the
mean is kept, and no new extreme appears while the links' rates sum to 1/2 or less. NaN takes no
part, and that is also what closes the border.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.kernels import Singles, inlined, kernel
from .._core.threads import run_each, spans, thread_count
from .edge_stop import diffusivity
from .lanes import (
    WIDTH,
    aligned,
    load,
    magnitude,
    nan_to_zero,
    registers,
    smaller,
    spread,
    store,
    whole_lanes,
)

_SMALLEST_TASK = 30_000
_LARGEST_TASK = 4_000_000
_BAND_SAMPLES = 12_000
_THREE = (0, 1, 2)


class Links(NamedTuple):
    """One step. Link i's window is `taps[first_tap[i]:first_tap[i + 1]]`.

    Offsets point forward in C order. A link without a window takes R from its two ends.
    """

    offsets: NDArray[np.int64]
    rates: Singles
    eps: float
    threshold: float
    first_tap: NDArray[np.int64]
    taps: NDArray[np.int64]
    tap_weights: Singles

    @property
    def margin(self) -> int:
        return int(np.abs(self.offsets[:, 3]).max(initial=0) + self.taps[:, 3].max(initial=0))


class Grid:
    """Flat buffers in which every row is followed by at least `margin` spare samples."""

    def __init__(self, shape: tuple[int, ...], margin: int) -> None:
        self.shape, self.rows = shape, math.prod(shape[:3])
        self.stride = whole_lanes(shape[3] + margin)
        self.guard = whole_lanes(margin + 1) + 2 * WIDTH

    def buffer(self, spare: float = math.nan, fill: float | None = None) -> Singles:
        """Samples, unset or at `fill`, aligned to a cache line and with `spare` around them."""
        flat = aligned(self.rows * self.stride + 2 * self.guard)
        flat[: self.guard] = flat[-self.guard :] = spare
        rows = flat[self.guard : -self.guard].reshape(-1, self.stride)

        def prepare(span: tuple[int, int]) -> None:
            if fill is not None:
                rows[slice(*span)] = fill
            rows[slice(*span), self.shape[3] :] = spare

        # On every thread, because the first touch of fresh memory is slow.
        run_each(prepare, self.row_spans())
        return flat

    def samples(self, flat: Singles) -> Singles:
        rows = flat[self.guard : -self.guard].reshape(*self.shape[:3], self.stride)
        return rows[..., : self.shape[3]]

    def row_spans(self) -> list[tuple[int, int]]:
        share = -(-self.rows // thread_count())
        tasks = -(-share * self.stride // _LARGEST_TASK)
        return spans(self.rows, max(-(-share // tasks), _SMALLEST_TASK // self.stride))

    def _tiles(self) -> list[tuple[int, int, int, int]]:
        """Bands of rows through runs of planes, narrow enough for linked planes to stay cached."""
        height, planes = self.shape[2], self.rows // self.shape[2]
        if planes == 1:
            return [(0, 1, *span) for span in self.row_spans()]
        bands = -(-height // max(_BAND_SAMPLES // self.stride, 16))
        runs = min(-(-4 * len(self.row_spans()) // bands), -(-planes // 32), planes)
        runs += runs * bands % 2
        return [
            (*run, *band)
            for run in spans(planes, -(-planes // runs))
            for band in spans(height, -(-height // bands))
        ]

    def step(
        self,
        u: Singles,
        sigma: Singles,
        node_ratio: Singles,
        links: Links,
        edge_stop: int,
        following: Singles,
        maps: tuple[Singles, Singles],
        map_weight: float,
    ) -> None:
        """Fill `following`, and add `map_weight` times each sample's mean R and g to `maps`."""
        layout = (*self.shape[:3], self.stride, self.guard)
        weight = map_weight / max(2 * float(links.rates.sum()), 1e-30)
        run_each(
            lambda tile: _step_tile(
                u, sigma, node_ratio, layout, links, edge_stop, tile, following, *maps, weight
            ),
            self._tiles(),
        )

    def add(self, total: Singles, weight: float, values: Singles) -> None:
        def add_rows(rows: tuple[int, int]) -> None:
            part = slice(*(self.guard + row * self.stride for row in rows))
            _add_scaled(total[part], weight, values[part])

        run_each(add_rows, self.row_spans())


@kernel
def _add_scaled(total: Singles, weight: float, values: Singles) -> None:
    for at in range(0, len(total), WIDTH):
        store(total, at, load(total, at) + weight * load(values, at))


@inlined
def _inside(t: int, z: int, y: int, layout: Any) -> bool:
    return bool(
        (t >= 0) & (t < layout[0]) & (z >= 0) & (z < layout[1]) & (y >= 0) & (y < layout[2])
    )


@inlined
def _deposit(target: Singles, at: int, line: Singles, start: int, count: int, scale: float) -> None:
    for x in range(0, count, WIDTH):
        store(target, at + x, load(target, at + x) + scale * load(line, start + x))


@inlined
def _owns(tile: Any, plane: int, y: int) -> bool:
    return bool((plane >= tile[0]) & (plane < tile[1]) & (y >= tile[2]) & (y < tile[3]))


@inlined
def _window(
    links: Links, i: int, t: int, z: int, y: int, layout: Any, places: Any, weights: Singles
) -> int:
    """List the rows of link i's window that lie within the grid, and return how many."""
    _, depth, height, stride, guard = layout
    offsets, taps, count = links.offsets, links.taps, 0
    for k in range(links.first_tap[i], links.first_tap[i + 1]):
        a, b, c = t + taps[k, 0], z + taps[k, 1], y + taps[k, 2]
        far_end = _inside(a + offsets[i, 0], b + offsets[i, 1], c + offsets[i, 2], layout)
        if _inside(a, b, c, layout) & far_end:
            places[count] = guard + ((a * depth + b) * height + c) * stride + taps[k, 3]
            weights[count] = links.tap_weights[k]
            count += 1
    return count


@inlined
def _ratios(
    u: Singles,
    sigma: Singles,
    here: int,
    jump: int,
    eps: float,
    places: Any,
    weights: Singles,
    count: int,
    ratios: Singles,
    length: int,
) -> None:
    """R along one row, three sets of lanes at a time, so that their sums overlap."""
    net, total = registers(_THREE), registers(_THREE)
    for x in range(0, length, 3 * WIDTH):
        for j in range(3):
            at = here + x + j * WIDTH
            net[j] = spread(0.0, u)
            total[j] = (load(sigma, at) + load(sigma, at + jump)) * eps + 1e-20
        for k in range(np.uint64(count)):
            for j in range(3):
                tap = places[k] + x + j * WIDTH
                change = nan_to_zero(load(u, tap + jump) - load(u, tap))
                net[j] += change * weights[k]
                total[j] += magnitude(change) * weights[k]
        for j in range(3):
            store(ratios, x + j * WIDTH, magnitude(net[j]) / total[j])


@kernel
def _step_tile(
    u: Singles,
    sigma: Singles,
    node_ratio: Singles,
    layout: tuple[int, ...],
    links: Links,
    edge_stop: int,
    tile: tuple[int, int, int, int],
    following: Singles,
    ratio_map: Singles,
    g_map: Singles,
    map_weight: float,
) -> None:
    """Only the tile's planes and rows are written, in an order that does not depend on them."""
    _, depth, height, stride, guard = layout
    offsets, planes_ahead, rows_ahead = links.offsets, 0, 0
    for i in range(len(offsets)):
        planes_ahead = max(planes_ahead, offsets[i, 0] * depth + offsets[i, 1])
        rows_ahead = max(rows_ahead, offsets[i, 2])
    span = stride + 2 * guard
    lines = np.zeros(3 * span, np.float32)  # flux, R and g - 1 of one row of links
    ratios = np.zeros(stride + 2 * WIDTH, np.float32)
    places = np.zeros(len(links.taps) + 1, np.int64)
    weights = np.zeros(len(places), np.float32)
    eps, scale = links.eps / 2, 1 / links.threshold

    for plane in range(tile[0] - planes_ahead, tile[1]):
        if plane + planes_ahead < tile[1]:
            first = guard + (plane + planes_ahead) * height * stride
            for at in range(first + tile[2] * stride, first + tile[3] * stride, WIDTH):
                store(following, at, load(u, at))
        if plane < 0:
            continue
        t, z = divmod(plane, depth)
        for y in range(max(tile[2] - rows_ahead, 0), tile[3]):
            here = guard + (plane * height + y) * stride
            for i in range(len(offsets)):
                dt, dz, dy, dx = offsets[i, 0], offsets[i, 1], offsets[i, 2], offsets[i, 3]
                owned = _owns(tile, plane, y), _owns(tile, plane + dt * depth + dz, y + dy)
                if not (_inside(t + dt, z + dz, y + dy, layout) and (owned[0] or owned[1])):
                    continue
                jump = ((dt * depth + dz) * height + dy) * stride + dx
                count = _window(links, i, t, z, y, layout, places, weights)
                if count:
                    _ratios(u, sigma, here, jump, eps, places, weights, count, ratios, stride)
                else:
                    for x in range(0, stride, WIDTH):
                        ends = load(node_ratio, here + x) + load(node_ratio, here + x + jump)
                        store(ratios, x, ends * 0.5)
                for x in range(0, stride, WIDTH):
                    ratio = load(ratios, x)
                    g = diffusivity(edge_stop, smaller(ratio * scale, 1e6))
                    change = load(u, here + x + jump) - load(u, here + x)
                    store(lines, guard + x, nan_to_zero(g * change))
                    if map_weight:
                        store(lines, span + guard + x, nan_to_zero(change * 0.0 + ratio))
                        store(lines, 2 * span + guard + x, nan_to_zero(change * 0.0 + g - 1.0))
                rate = links.rates[i]
                for end in range(2):
                    if not owned[end]:
                        continue
                    at, start = here + end * (jump - dx), guard - end * dx
                    _deposit(following, at, lines, start, stride, -rate if end else rate)
                    if map_weight:
                        _deposit(ratio_map, at, lines, span + start, stride, rate * map_weight)
                        _deposit(g_map, at, lines, 2 * span + start, stride, rate * map_weight)
