"""Splitting patches into time courses, diffusing those, and putting the patches together again."""

from typing import NamedTuple

import numpy as np

from ..._core.kernels import Singles, kernel
from ...diffusion.course_flow import Steps, blend, diffuse, lane_sum, steering
from ...diffusion.lanes import WIDTH, load, spread, store
from .patches import AREA, BANDS, SIDE, add_tapered, multiply, to_pixels, to_spectra
from .shapes import Shapes

BRIDGE = 3  # a gap takes its values from frames that are at most this far
_FILLING_ROUNDS = 5


class Settings(NamedTuple):
    steps: Steps
    gains: Singles
    weights: Singles  # (classes, the start and each step and the fade)
    rest_power: float
    rest_kept: float  # the least share that is kept of the bands that do not diffuse


@kernel
def bridge_gaps(strip: Singles) -> None:
    """Fill each NaN of (frames, rows, columns) from the nearest known frames, if they are near."""
    frames, height, width = strip.shape
    known = np.empty(frames, np.bool_)
    for y in range(height):
        sums = np.zeros(width, np.float32)
        for t in range(frames):
            sums += strip[t, y]
        for x in np.flatnonzero(np.isnan(sums)):
            for t in range(frames):
                known[t] = not np.isnan(strip[t, y, x])
            for t in range(frames):
                if known[t]:
                    continue
                total, count = np.float32(0), 0
                for way in (-1, 1):
                    for other in range(t + way, t + way * (BRIDGE + 1), way):
                        if 0 <= other < frames and known[other]:
                            total, count = total + strip[other, y, x], count + 1
                            break
                if count:
                    strip[t, y, x] = total / count


@kernel
def _fill(pixels: Singles, own: Singles, gains: Singles, spectrum: Singles) -> None:
    """The spectrum of a patch with a lasting gap, in which its shapes are continued."""
    filled, guess = np.zeros((1, SIDE, SIDE), np.float32), np.zeros((1, AREA), np.float32)
    for _ in range(_FILLING_ROUNDS if len(own) else 1):
        for y in range(SIDE):
            for x in range(SIDE):
                value = pixels[y, x]
                filled[0, y, x] = guess[0, y * SIDE + x] if np.isnan(value) else value
        to_spectra(filled, 0, gains, spectrum)
        guess[:] = 0
        for shape in own:
            amount = _inner(shape, spectrum[0])
            for at in range(0, AREA, WIDTH):
                store(guess, at, load(guess, at) + load(shape, at) * amount)
        to_pixels(guess, gains, guess)


@kernel
def _inner(a: Singles, b: Singles) -> np.float32:
    total, lanes = spread(0.0, a), np.empty(WIDTH, np.float32)
    for at in range(0, AREA, WIDTH):
        total += load(a, at) * load(b, at)
    store(lanes, 0, total)
    return lane_sum(lanes, 0)


@kernel
def _project(spectra: Singles, own: Singles, courses: Singles) -> None:
    across = np.zeros((AREA, WIDTH), np.float32)
    for k in range(len(own)):
        for at in range(AREA):
            across[at, k] = own[k, at]
    multiply(spectra.reshape(-1), AREA, 1, across, courses)


@kernel
def _add_shapes(courses: Singles, own: Singles, sign: float, spectra: Singles) -> None:
    for t in range(len(spectra)):
        for k in range(len(own)):
            amount = np.float32(sign) * courses[t, k]
            for at in range(0, AREA, WIDTH):
                place = t * AREA + at
                store(spectra, place, load(spectra, place) + load(own, k * AREA + at) * amount)


@kernel
def split(
    strip: Singles, x: int, own: Singles, gains: Singles, courses: Singles, rest: Singles
) -> None:
    """Fill `courses` (groups, frames, 16) from the patch at `x`, and `rest` with what is left."""
    to_spectra(strip, x, gains, rest)
    for t in range(len(rest)):
        if np.isnan(rest[t, 0]):
            _fill(strip[t, :, x : x + SIDE], own, gains, rest[t : t + 1])
    _project(rest, own, courses[0])
    _add_shapes(courses[0], own, -1.0, rest)
    for t in range(len(rest)):
        for band in range(len(courses) - 1):
            for lane in range(WIDTH):
                at = np.uint64(BANDS[band, lane])
                courses[band + 1, t, lane], rest[t, at] = rest[t, at], 0


@kernel
def _join(courses: Singles, own: Singles, settings: Settings, rest: Singles) -> None:
    """The inverse of `split`, into `rest`, which is dropped unless it stands above its noise."""
    noise = settings.rest_power * (AREA - (len(courses) - 1) * WIDTH)
    for t in range(len(rest)):
        share = max(1 - noise / (_inner(rest[t], rest[t]) + 1e-9), settings.rest_kept)
        for at in range(t * AREA, (t + 1) * AREA, WIDTH):
            store(rest, at, load(rest, at) * share)
        for band in range(len(courses) - 1):
            for lane in range(WIDTH):
                rest[t, np.uint64(BANDS[band, lane])] = courses[band + 1, t, lane]
    # The bands must add nothing to the shapes.
    added = np.empty((len(rest), WIDTH), np.float32)
    _project(rest, own, added)
    _add_shapes(courses[0] - added, own, 1.0, rest)


@kernel
def denoise_strip(
    strip: Singles,
    lefts: np.ndarray,
    patch: int,
    shapes: Shapes,
    settings: Settings,
    first: int,
    totals: Singles,
    top: int,
) -> None:
    """Add the tapered patches of a strip, from frame `first` on, to row `top` of `totals`.

    `totals` is (outputs, frames, rows, columns): the result, and then R and g if there is room.
    The patches start at `lefts`, and the first of them is number `patch`.
    """
    frames, count, steps = len(strip), totals.shape[1], settings.steps
    stages = settings.weights.shape[1]
    rest = np.empty((frames, AREA), np.float32)
    trail = np.empty((stages, frames * WIDTH), np.float32)
    ratios = np.empty((stages - 2, frames * WIDTH), np.float32)
    scratch = np.empty((2, (frames + 2) * WIDTH), np.float32)
    weights, even = np.empty((stages, WIDTH), np.float32), np.ones(WIDTH, np.float32)
    for x in lefts:
        own, groups = shapes.spectra[shapes.first[patch] : shapes.first[patch + 1]], 1
        groups += shapes.bands[patch]
        courses = np.empty((groups, frames, WIDTH), np.float32)
        smooth = np.empty((groups, count, WIDTH), np.float32)
        maps = np.empty((groups, 2, count * WIDTH), np.float32)
        split(strip, x, own, settings.gains, courses, rest)
        for group in range(groups):
            for lane in range(WIDTH):
                kind = shapes.classes[patch, WIDTH + group - 1 if group else lane]
                for stage in range(stages):
                    weights[stage, lane] = settings.weights[kind, stage]
            for at in range(0, frames * WIDTH, WIDTH):
                store(trail, at, load(courses, group * frames * WIDTH + at))
            diffuse(steps, even if group else shapes.falls[patch], frames, trail, ratios, scratch)
            blend(trail, weights, first, count, smooth[group])
            if len(totals) > 1:
                steering(steps, ratios, weights, first, count, maps[group])
        pixels = rest[first : first + count]
        _join(smooth, own, settings, pixels)
        to_pixels(pixels, settings.gains, pixels)
        add_tapered(pixels, totals[0], top, x)
        for which in range(len(totals) - 1):
            _spread_map(maps, which, own, shapes.powers[patch], settings.gains, pixels)
            add_tapered(pixels, totals[1 + which], top, x)
        patch += 1


@kernel
def _spread_map(
    maps: Singles, which: int, own: Singles, powers: Singles, gains: Singles, pixels: Singles
) -> None:
    """The courses' R or g at each pixel: a course counts by the variance that it has there."""
    shares = np.empty((len(own) + 1, AREA), np.float32)
    to_pixels(own, gains, shares)
    cosines = np.float32(1e-6) + powers[WIDTH : WIDTH + len(maps) - 1]
    for at in range(AREA):
        total = shares[-1, at] = cosines.sum() * WIDTH / AREA
        for k in range(len(own)):
            shares[k, at] = shares[k, at] ** 2 * powers[k]
            total += shares[k, at]
        for k in range(len(shares)):
            shares[k, at] /= total
    values = np.zeros((len(pixels), len(shares)), np.float32)
    scale = 1 / (WIDTH * cosines.sum())
    for t in range(len(pixels)):
        for k in range(len(own)):
            values[t, k] = maps[0, which, t * WIDTH + k]
        for band in range(len(cosines)):
            values[t, -1] += lane_sum(maps[band + 1, which], t * WIDTH) * cosines[band] * scale
    multiply(values.reshape(-1), len(shares), 1, shares, pixels)
