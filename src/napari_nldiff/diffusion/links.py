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

from .edge_stop import diffusivity
from .lanes import (
    WIDTH,
    inlined,
    kernel,
    load,
    magnitude,
    nan_to_zero,
    smaller,
    spread,
    store,
    whole_lanes,
)
from .threads import run_each, spans, thread_count

Singles = NDArray[np.float32]

_SMALLEST_TASK = 30_000
_LARGEST_TASK = 4_000_000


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
        self.guard = whole_lanes(margin + 1)

    def buffer(self, spare: float = math.nan) -> Singles:
        """Unset samples, aligned to a cache line, with `spare` around them."""
        size = self.rows * self.stride + 2 * self.guard
        room = np.empty(size + WIDTH, np.float32)
        flat = room[-room.ctypes.data // 4 % WIDTH :][:size]
        flat[: self.guard] = flat[-self.guard :] = spare
        flat[self.guard : -self.guard].reshape(-1, self.stride)[:, self.shape[3] :] = spare
        return flat

    def samples(self, flat: Singles) -> Singles:
        rows = flat[self.guard : -self.guard].reshape(*self.shape[:3], self.stride)
        return rows[..., : self.shape[3]]

    def row_spans(self) -> list[tuple[int, int]]:
        share = -(-self.rows // thread_count())
        tasks = -(-share * self.stride // _LARGEST_TASK)
        return spans(self.rows, max(-(-share // tasks), _SMALLEST_TASK // self.stride))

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
            lambda rows: _step_rows(
                u, sigma, node_ratio, layout, links, edge_stop, *rows, following, *maps, weight
            ),
            self.row_spans(),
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


@kernel
def _step_rows(
    u: Singles,
    sigma: Singles,
    node_ratio: Singles,
    layout: tuple[int, ...],
    links: Links,
    edge_stop: int,
    first: int,
    last: int,
    following: Singles,
    ratio_map: Singles,
    g_map: Singles,
    map_weight: float,
) -> None:
    """Only rows `first` to `last` are written, in an order that does not depend on those two."""
    _, depth, height, stride, guard = layout
    offsets, taps = links.offsets, links.taps
    ahead = 0
    for i in range(len(offsets)):
        ahead = max(ahead, (offsets[i, 0] * depth + offsets[i, 1]) * height + offsets[i, 2])
    span = stride + 2 * guard
    lines = np.zeros(3 * span, np.float32)  # flux, R and g of one row of links
    reached, weights = np.zeros(len(taps) + 1, np.int64), np.zeros(len(taps) + 1, np.float32)

    for row in range(first - ahead, last):
        if row + ahead < last:
            begin = guard + (row + ahead) * stride
            for at in range(begin, begin + stride, WIDTH):
                store(following, at, load(u, at))
        if row < 0:
            continue
        t, z, y = row // (depth * height), row // height % depth, row % height
        here = guard + row * stride
        for i in range(len(offsets)):
            dt, dz, dy, dx = offsets[i, 0], offsets[i, 1], offsets[i, 2], offsets[i, 3]
            other = row + (dt * depth + dz) * height + dy
            if not _inside(t + dt, z + dz, y + dy, layout) or other < first:
                continue
            if row < first and other >= last:
                continue
            there, count = guard + other * stride, 0
            for k in range(links.first_tap[i], links.first_tap[i + 1]):
                a, b, c = t + taps[k, 0], z + taps[k, 1], y + taps[k, 2]
                if _inside(a, b, c, layout) & _inside(a + dt, b + dz, c + dy, layout):
                    reached[count] = guard + ((a * depth + b) * height + c) * stride + taps[k, 3]
                    weights[count] = links.tap_weights[k]
                    count += 1
            jump = there + dx - here
            eps, scale, rate = links.eps / 2, 1 / links.threshold, links.rates[i]
            for x in range(0, stride, WIDTH):
                at = here + x
                if count:
                    net = spread(0.0, u)
                    total = (load(sigma, at) + load(sigma, at + jump)) * eps + 1e-20
                    for k in range(count):
                        tap = reached[k] + x
                        change = nan_to_zero(load(u, tap + jump) - load(u, tap))
                        net += weights[k] * change
                        total += weights[k] * magnitude(change)
                    ratio = magnitude(net) / total
                else:
                    ratio = (load(node_ratio, at) + load(node_ratio, at + jump)) * 0.5
                g = diffusivity(edge_stop, smaller(ratio * scale, 1e6))
                change = load(u, at + jump) - load(u, at)
                store(lines, guard + x, nan_to_zero(g * change))
                if map_weight:
                    store(lines, span + guard + x, nan_to_zero(change * 0.0 + ratio))
                    store(lines, 2 * span + guard + x, nan_to_zero(change * 0.0 + g - 1.0))
            for end in range(2):
                if (row if end == 0 else other) < first or (end == 1 and other >= last):
                    continue
                at, start = (here, guard) if end == 0 else (there, guard - dx)
                _deposit(following, at, lines, start, stride, rate if end == 0 else -rate)
                if map_weight:
                    _deposit(ratio_map, at, lines, span + start, stride, rate * map_weight)
                    _deposit(g_map, at, lines, 2 * span + start, stride, rate * map_weight)
