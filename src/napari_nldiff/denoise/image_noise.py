"""The noise of images and movies: its level at each brightness, and its correlation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from .robust import robust_variance

Singles = NDArray[np.float32]
Floats = NDArray[np.float64]

_LONGEST_LAG = 4
_TAIL_LAG = 7
_BRIGHTNESS_EDGES = (0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.95, 0.98, 0.995, 1)
_FEWEST_IN_BIN = 400
_MOST_IN_BINS = 100_000
_CALM_SHARE = 0.3
_STEEP = 8  # times the median slope
_LEEWAY = 1.1


class ImageNoise(NamedTuple):
    """`sigmas` at the brightnesses `levels`; correlations at 1, 2, ... pixels along Y and X."""

    typical: float = 0.0
    levels: tuple[float, ...] = (0.0,)
    sigmas: tuple[float, ...] = (0.0,)
    along_y: tuple[float, ...] = ()
    along_x: tuple[float, ...] = ()

    def sigma_at(self, brightness: NDArray[Any]) -> Singles:
        return np.asarray(np.interp(brightness, self.levels, self.sigmas), np.float32)

    def scaled(self, factor: float) -> "ImageNoise":
        sigmas = tuple(factor * sigma for sigma in self.sigmas)
        return self._replace(typical=factor * self.typical, sigmas=sigmas)

    @property
    def excess(self) -> float:
        """How much more of it survives averaging than of white noise, as a ratio of sigmas."""
        y, x = (max(1 + 2 * sum(along), 1) for along in (self.along_y, self.along_x))
        return float(np.sqrt(y * x))

    @property
    def eps_factor(self) -> float:
        """Correlated noise looks more monotone than white noise, and needs a larger eps."""
        return float(self.excess ** (2 / 3))

    def imitation(self, shape: tuple[int, ...]) -> Singles:
        """Noise of unit variance with this correlation, the same on every call."""
        bits = np.random.Generator(np.random.PCG64(0)).bytes(int(np.prod(shape)))
        noise = (np.frombuffer(bits, np.uint8) & 1).astype(np.float32).reshape(shape) * 2 - 1
        for axis, correlations in ((-2, self.along_y), (-1, self.along_x)):
            if any(correlations):
                angles = np.outer(np.arange(1, len(correlations) + 1), 2 * np.pi * fft.fftfreq(32))
                power = np.maximum(1 + 2 * np.array(correlations) @ np.cos(angles), 0)
                taps = fft.fftshift(fft.ifft(np.sqrt(power)).real)[9:24]
                noise = ndimage.correlate1d(noise, taps / np.linalg.norm(taps), axis, mode="wrap")
        return noise


def measure_planes(tiles: Sequence[Singles]) -> ImageNoise:
    """Measure from second differences along Y and X at once, where the image is calmest.

    Correlated noise is told from fine structure by the way those differences level off with the
    distance between their pixels.
    """
    planes = np.concatenate([tile.reshape(-1, *tile.shape[-2:]) for tile in tiles])
    known = ~np.isnan(planes)
    brightness = _local_mean(planes, known, 5)
    usable = np.where(_saturated(planes), np.float32("nan"), planes)
    usable[_edges(planes, known, brightness, _bends(usable, 1, 1))] = np.nan
    unrest = _unrest(brightness)

    fine = _bends(usable, 1, 1)
    bins = _bins(brightness, ~np.isnan(fine), unrest)
    if not bins:
        return ImageNoise()
    first = _by_brightness(fine, brightness, bins)
    if not first.typical or sum(map(len, bins)) < 3 * _FEWEST_IN_BIN:
        return first
    calm = np.concatenate(bins)
    calm = calm[:: 1 + len(calm) // 60_000]
    unit = first.sigma_at(brightness.ravel()[calm])

    def power(lag_y: int, lag_x: int) -> float:
        return robust_variance(_bends(usable, lag_y, lag_x).ravel()[calm] / unit) or np.nan

    powers = np.array([power(lag, lag) for lag in range(1, _LONGEST_LAG + 2)])
    lag = _levelling_lag(powers, len(calm))
    if lag == 1:
        return first
    noise, seen, full = first, powers[0], powers[lag - 1]
    if full > 2 * seen:  # then the finest differences see little of the noise
        noise, seen = _by_brightness(_bends(usable, 2, 2), brightness, bins), powers[1]
        # A camera's own filters leave tails, which can be measured unless structure hides them.
        if (far := power(_TAIL_LAG, _TAIL_LAG)) < 1.2 * full:
            lag, full = _TAIL_LAG, far
    return noise.scaled(float(np.sqrt(full / seen)))._replace(
        along_y=_correlations([power(near, lag) / full for near in range(1, lag)]),
        along_x=_correlations([power(lag, near) / full for near in range(1, lag)]),
    )


def measure_frames(tiles: Sequence[Singles]) -> ImageNoise:
    """Measure from second differences in time, which no still structure enters."""
    movie = np.concatenate(tiles, axis=1)
    usable = np.where(_saturated(movie), np.float32("nan"), movie)
    bends = (usable[2:] - 2 * usable[1:-1] + usable[:-2]) * np.float32(6**-0.5)
    if min(movie.shape[2:]) >= 12:  # light that flickers over a wide area is no noise
        bends -= _local_mean(bends, ~np.isnan(bends), 17)
    known = ~np.isnan(movie)
    brightness = ndimage.uniform_filter1d(_local_mean(movie, known, 3), 9, axis=0)
    unrest = ndimage.uniform_filter1d(np.square(brightness[2:] - brightness[:-2]), 9, axis=0)
    brightness = brightness[1:-1]
    bins = _bins(brightness, ~np.isnan(bends), ndimage.uniform_filter(unrest, (1, 1, 5, 5)))
    if not bins:
        return ImageNoise()
    noise = _by_brightness(bends, brightness, bins)
    if not noise.typical:
        return noise
    calm = np.zeros(bends.shape, bool)
    calm.ravel()[np.concatenate(bins)] = True
    whitened = np.where(calm, np.clip(bends / noise.sigma_at(brightness), -4, 4), 0)

    def correlations(values: Singles, used: NDArray[np.bool_]) -> tuple[float, ...]:
        found = [
            np.sum(values[..., lag:] * values[..., : -lag or None], dtype=float)
            / max(np.count_nonzero(used[..., lag:] & used[..., : -lag or None]), 1)
            for lag in range(min(_LONGEST_LAG + 2, values.shape[-1]))
        ]
        # What still correlates at a distance is signal.
        near = (np.array(found[1:-1]) - max(found[-1], 0)) / (found[0] or 1)
        return tuple(np.where(near > 3 / np.sqrt(used.sum()), near, 0).tolist())

    return noise._replace(
        along_y=correlations(whitened.swapaxes(-1, -2), calm.swapaxes(-1, -2)),
        along_x=correlations(whitened, calm),
    )


def _local_mean(values: Singles, known: NDArray[np.bool_], width: int) -> Singles:
    size = (1,) * (values.ndim - 2) + (width, width)
    if known.all():
        return np.asarray(ndimage.uniform_filter(values, size))
    share = ndimage.uniform_filter(known.astype(np.float32), size)
    return np.asarray(ndimage.uniform_filter(np.nan_to_num(values), size) / np.maximum(share, 0.01))


def _saturated(values: Singles) -> NDArray[np.bool_]:
    """Patches of one value: clipped, masked or padded. Sparse photon counts are left in."""
    flat = np.zeros(values.shape, bool)
    corner = values[..., 1:, 1:]
    flat[..., 1:, 1:] = (corner == values[..., :-1, 1:]) & (corner == values[..., 1:, :-1])
    if np.count_nonzero(flat) < 50:
        return np.zeros_like(flat)
    size = (min(len(values), 9) if values.ndim == 4 else 1,) + (1,) * (values.ndim - 3) + (5, 5)
    patches = ndimage.minimum_filter(flat, size)
    return np.asarray(ndimage.maximum_filter(patches, (*size[:-2], 7, 7)))


def _edges(
    planes: Singles, known: NDArray[np.bool_], brightness: Singles, bends: Singles
) -> NDArray[np.bool_]:
    """Slopes far steeper than noise makes. Medians give the scale, since edges may be many."""
    bins = _bins(brightness, ~np.isnan(bends))
    medians = np.array([np.median(np.abs(bends.ravel()[members])) for members in bins])
    if not bins or medians.min() <= 0 or min(planes.shape[1:]) < 3:
        return np.zeros(planes.shape, bool)
    levels = np.array([brightness.ravel()[members].mean() for members in bins], float)
    line = _lower_line(levels, medians**2, np.array([len(members) for members in bins]))
    along_y, along_x = np.gradient(_local_mean(planes, known, 3), axis=(1, 2))
    slopes = (along_y**2 + along_x**2) / np.interp(brightness, levels, line)
    return np.asarray(slopes > _STEEP**2 * np.median(slopes[~np.isnan(bends)]))


def _unrest(brightness: Singles) -> Singles:
    """The local energy of structure that is coarser than noise."""
    detail = brightness - ndimage.uniform_filter(brightness, (1, 7, 7))
    return np.asarray(ndimage.uniform_filter(detail * detail, (1, 21, 21)))


def _bends(planes: Singles, lag_y: int, lag_x: int) -> Singles:
    """Second differences along both axes that are long enough; white noise keeps its variance."""
    out = np.full_like(planes, np.nan)
    inner = [slice(None)] * 3
    for axis, lag in ((1, lag_y), (2, lag_x)):
        if planes.shape[axis] > 2:
            p = np.moveaxis(planes, axis, 0)
            bent = (p[2 * lag :] + p[: -2 * lag] - 2 * p[lag:-lag]) * np.float32(6**-0.5)
            planes, inner[axis] = np.moveaxis(bent, 0, axis), slice(lag, -lag)
    if planes.shape != out.shape:
        out[tuple(inner)] = planes
    return out


def _bins(
    brightness: Singles, usable: NDArray[np.bool_], unrest: Singles | None = None
) -> list[NDArray[np.intp]]:
    """Flat indices of the usable samples by brightness; with `unrest`, only the calmest of each."""
    places = np.flatnonzero(usable)
    places = places[:: 1 + 2 * (len(places) // _MOST_IN_BINS)] if unrest is None else places
    if len(places) < 4:
        return []
    edges = [0]
    for share in _BRIGHTNESS_EDGES[1:-1]:
        edge = int(share * len(places))
        if min(edge - edges[-1], len(places) - edge) >= _FEWEST_IN_BIN / _CALM_SHARE:
            edges.append(edge)
    order = np.argpartition(brightness.ravel()[places], edges)
    bins = np.split(places[order], edges[1:])
    if unrest is None:
        return bins
    calmest = []
    for members in bins:
        count = min(max(int(_CALM_SHARE * len(members)), _FEWEST_IN_BIN), len(members))
        calmest.append(
            np.sort(members[np.argpartition(unrest.ravel()[members], count - 1)[:count]])
        )
    return calmest


def _by_brightness(bends: Singles, brightness: Singles, bins: list[NDArray[np.intp]]) -> ImageNoise:
    levels = np.array([brightness.ravel()[members].mean() for members in bins], float)
    variances = np.array([robust_variance(bends.ravel()[members], cut=4.0) for members in bins])
    counts = np.array([len(members) for members in bins])
    variances = np.minimum(variances, _LEEWAY * _lower_line(levels, variances, counts))
    typical = float(np.sqrt(np.average(variances, weights=counts)))
    if typical < 1e-6:  # the data is at unit size, so this is rounding
        return ImageNoise()
    sigmas = np.maximum(np.sqrt(variances), 0.1 * typical)
    return ImageNoise(typical, tuple(levels.tolist()), tuple(sigmas.tolist()))


def _lower_line(levels: Floats, variances: Floats, counts: NDArray[np.intp]) -> Floats:
    """The line through two bins that fits the most, where a bin above it is no great fault.

    Shot and read noise give a straight line. A brightness that occurs only on edges or in texture
    lies above it.
    """
    first, second = np.triu_indices(len(levels))
    run = levels[second] - levels[first]
    slopes = (variances[second] - variances[first]) / np.where(run > 0, run, np.inf)
    lines = variances[first, None] + slopes[:, None] * (levels - levels[first, None])
    lines = np.maximum(lines, variances.min())
    misfit = np.log((variances + 1e-20) / (lines + 1e-20))
    faults = np.minimum(np.abs(misfit), np.where(misfit > 0, 0.4, 1.5))
    return np.asarray(lines[np.argmin(faults @ np.sqrt(counts))])


def _levelling_lag(powers: Floats, count: int) -> int:
    """The first lag beyond which the power hardly grows; 1 if it only keeps growing."""
    growth = np.nan_to_num(powers[1:] / powers[:-1], nan=np.inf)
    doubt = 6 / np.sqrt(count)
    for lag, factor in enumerate(growth, 1):
        rise = powers[lag - 1] / powers[0] - 1
        if factor < 1.03 + doubt or (lag > 1 and factor - 1 < min(0.45 * rise, 0.25)):
            return lag
    return 1


def _correlations(shares: list[float]) -> tuple[float, ...]:
    """Invert share(lag) = 1 - 4/3 correlation(lag) + 1/3 correlation(2 lag)."""
    found = [0.0] * (2 * len(shares) + 1)
    for lag in range(len(shares), 0, -1):
        share = np.nan_to_num(shares[lag - 1], nan=1.0)
        found[lag] = float(np.clip(0.75 * (1 - share) + found[2 * lag] / 4, -0.3, 0.95))
    return tuple(found[1 : len(shares) + 1])
