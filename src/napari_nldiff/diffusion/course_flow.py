"""Explicit nonlocal steps on sixteen time courses at once, stored (frames, lanes), of unit noise.

A step links each frame to the one `length` frames on. The link's ratio R is the net change over
the total change of three parallel links. A step reaches `length + 1` frames and no further, so any
run of frames gives the same result as the whole movie, away from its ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.kernels import Singles, inlined, kernel
from .edge_stop import EDGE_STOPS, diffusivity
from .lanes import WIDTH, larger, load, magnitude, root, smaller, store

EDGE_STOP = "perona-malik"
_STEERING, _FADING = EDGE_STOPS.index(EDGE_STOP), EDGE_STOPS.index("weickert")


class Steps(NamedTuple):
    """One value of each array for each step."""

    lengths: NDArray[np.int64]
    rates: Singles  # at most 1/2, for stability
    eps: Singles
    side: float  # the weight in R of the two links beside a link
    threshold: float
    fade: float  # the height below which a course fades to rest after the last step
    company: float  # the weight, in that height, of the mean square of all sixteen courses


@inlined
def lane_sum(values: Singles, at: int) -> np.float32:
    """In pairs, so that the additions overlap."""
    a = b = c = d = np.float32(0)
    for i in range(at, at + WIDTH, 4):
        a, b, c, d = a + values[i], b + values[i + 1], c + values[i + 2], d + values[i + 3]
    return (a + b) + (c + d)


@kernel
def diffuse(
    steps: Steps, falls: Singles, frames: int, trail: Singles, ratios: Singles, scratch: Singles
) -> None:
    """From the courses in `trail[0]`, fill each further row with one step, and the last by fading.

    A fall counts in R for `falls` times a rise. `ratios` gets R of the link that starts at each
    frame, for each step. `scratch` has two rows, each two frames longer than `trail`'s.
    """
    change, flux = scratch[0], scratch[1]
    fall, scale = 0.0 - load(falls, 0), 1 / steps.threshold
    end = frames * WIDTH
    for step in range(len(steps.lengths)):
        u, following, ratio = trail[step], trail[step + 1], ratios[step]
        jump = steps.lengths[step] * WIDTH
        links = max(end - jump, 0)
        eps, rate = steps.eps[step], steps.rates[step]
        store(change, 0, 0.0)
        for at in range(0, links, WIDTH):
            store(change, at + WIDTH, load(u, at + jump) - load(u, at))
        store(change, links + WIDTH, 0.0)
        for at in range(0, links, WIDTH):
            before, own = load(change, at), load(change, at + WIDTH)
            after = load(change, at + 2 * WIDTH)
            net = own + (before + after) * steps.side
            total = magnitude(own) + (magnitude(before) + magnitude(after)) * steps.side
            r = larger(net, net * fall) / (total + eps)
            store(ratio, at, r)
            store(flux, at, diffusivity(_STEERING, r * scale) * own * rate)
        for at in range(links, end, WIDTH):
            store(flux, at, 0.0)
            store(ratio, at, 0.0)
        for at in range(0, min(jump, end), WIDTH):
            store(following, at, load(u, at) + load(flux, at))
        for at in range(jump, end, WIDTH):
            store(following, at, load(u, at) + load(flux, at) - load(flux, at - jump))

    u, faded = trail[-2], trail[-1]
    for at in range(0, end, WIDTH):
        store(change, at, load(u, at) * load(u, at))
    for at in range(0, end, WIDTH):
        height = root(load(change, at) + lane_sum(change, at) * (steps.company / WIDTH))
        rest = diffusivity(_FADING, smaller(height * (1 / steps.fade), 100.0))
        store(faded, at, load(u, at) * (1.0 - rest))


@kernel
def blend(trail: Singles, weights: Singles, first: int, count: int, out: Singles) -> None:
    """The mean of the trail's rows under `weights` (rows, lanes), for a run of frames."""
    for at in range(0, count * WIDTH, WIDTH):
        total = load(trail[0], first * WIDTH + at) * load(weights, 0)
        for row in range(1, len(trail)):
            total += load(trail, row * trail.shape[1] + first * WIDTH + at) * load(
                weights, row * WIDTH
            )
        store(out, at, total)


@kernel
def steering(
    steps: Steps, ratios: Singles, weights: Singles, first: int, count: int, out: Singles
) -> None:
    """R and g, in `out`'s two rows: their means over the steps, and over a frame's two links.

    A step counts by the weight of all that follows from it.
    """
    out[:, : count * WIDTH] = 0
    later = load(weights, (len(ratios) + 1) * WIDTH) + 1e-9
    total = later * 0.0
    for step in range(len(ratios) - 1, -1, -1):
        later += load(weights, (step + 1) * WIDTH)
        total += later * 2.0
        for t in range(count):
            for start in (first + t, max(first + t - steps.lengths[step], 0)):
                r = load(ratios[step], start * WIDTH)
                g = diffusivity(_STEERING, r * (1 / steps.threshold))
                store(out[0], t * WIDTH, load(out[0], t * WIDTH) + r * later)
                store(out[1], t * WIDTH, load(out[1], t * WIDTH) + g * later)
    for row in range(2):
        for at in range(0, count * WIDTH, WIDTH):
            store(out[row], at, load(out[row], at) / total)
