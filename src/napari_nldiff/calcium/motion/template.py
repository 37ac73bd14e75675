"""Building a template from a sample of a movie that moves.

The sample is split in two, and each half is aligned to the other's mean, so that no frame is drawn
to its own noise. What the two means share is the tissue; what frames differ by is noise and
activity. Each spatial frequency is weighted by these.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter, gaussian_filter1d

from ..._core.kernels import Singles, kernel
from ..._core.progress import Progress
from ..._core.threads import run_each
from .matching import Match, Template, padded_shape, windowed_spectrum
from .resampling import moved_back

ROUNDS = 2
LEAST_CLARITY = 7.5  # aligning pure noise gives up to about 7, and more in a few frames
_SPECTRA = 12  # frames of each half whose noise is measured
_BANDS = 48


class _Half(NamedTuple):
    """Aligned frames: their mean and variance, a few of their departures from it, their shifts."""

    mean: Singles
    variance: Singles
    departures: list[Singles]
    shifts: NDArray[np.float64]


def build_template(
    sample: Singles, reach: float, patches: tuple[int, int] | None, progress: Progress
) -> Template | None:
    """The template of frames (n, Y, X), or None if they show too little to be aligned by."""
    middle, ceiling = np.nanpercentile(
        sample.ravel()[:: 1 + 2 * (sample.size // 400_000)], [50, 99.5]
    )
    ceiling = float(ceiling) if ceiling > middle else np.inf
    radius = _frequencies(sample.shape[1:])
    emphasis = (np.exp(-((radius / 0.15) ** 2)) * radius / (radius + 0.03)).astype(np.float32)
    trust = np.ones(sample.shape[1:], np.float32)
    image = _seed(sample[1::2])
    clarity, centre = 0.0, np.zeros(2)
    rounds = ROUNDS if patches is None else ROUNDS + 2
    for turn in range(rounds):
        halves = []
        for frames in (sample[::2], sample[1::2]):
            template = Template.of(image, ceiling, emphasis, trust)
            # The seed may lie at one end of the motion.
            search = partial(template.search, reach=2 * reach)
            match = partial(template.match, reach=2 * reach, patches=patches)
            halves.append(_aligned(frames, run_each(match if turn else search, frames)))
            image = halves[-1].mean
            progress.add(0.5 / rounds)
        if turn < rounds - ROUNDS:
            continue  # warps that are not yet undone would pass for noise
        emphasis, clarity = _emphasis(*halves)
        variance = gaussian_filter(halves[0].variance + halves[1].variance, 1.5)
        trust = 1 / (1 + variance / (0.5 * np.median(variance) or variance.mean() or 1))
        trust = trust if patches is None else np.maximum(trust, 0.15)  # every patch must count
        centre = np.median(np.concatenate([half.shifts for half in halves]), axis=0)
    if clarity < LEAST_CLARITY + 5 / np.sqrt(len(sample)):
        return None
    image = _filled(moved_back((halves[0].mean + halves[1].mean) / 2, -np.round(centre)))
    return Template.of(
        image, ceiling, emphasis, np.roll(trust, np.round(centre).astype(int), (0, 1))
    )


def _seed(frames: Singles) -> Singles:
    """The mean of the frames that are most alike, which lie at one place."""
    step = 1 + min(frames.shape[1:]) // 200
    small = np.array([gaussian_filter(_filled(frame), step)[::step, ::step] for frame in frames])
    detail = (small - gaussian_filter(small, (0, 4, 4))).reshape(len(frames), -1)
    detail /= np.maximum(np.linalg.norm(detail, axis=1, keepdims=True), 1e-30)
    likeness = detail @ detail.T
    alike = np.argsort(-likeness, axis=1)[:, : max(1, len(frames) // 5)]
    best = alike[np.take_along_axis(likeness, alike, axis=1).sum(axis=1).argmax()]
    return np.asarray(np.mean([_filled(frames[i]) for i in best], axis=0), np.float32)


def _aligned(frames: Singles, matches: list[Match]) -> _Half:
    quality = np.nan_to_num([match.quality for match in matches])
    kept = np.flatnonzero(quality >= min(0.5 * np.median(quality), quality.max()))
    origin = _filled(frames[kept[0]])  # sums about it keep their precision
    sums = np.zeros((3, *frames.shape[1:]), np.float32)
    few, warps = [], [matches[i].warp for i in kept]
    if warps[0] is not None:  # the template takes the usual shape, and so cannot creep
        warps = list(np.array(warps) - np.median(np.array(warps), axis=0))
    for number, i in enumerate(kept):
        frame = moved_back(frames[i], matches[i].shift, warps[number])
        _accumulate(frame, origin, sums)
        if number % -(-len(kept) // _SPECTRA) == 0:
            few.append(frame)
    count, total, squares = sums
    with np.errstate(invalid="ignore"):
        change = total / count
    mean, variance = _filled(origin + change), _filled(squares / np.maximum(count, 1) - change**2)
    shifts = np.array([matches[i].shift for i in kept])
    return _Half(mean, np.maximum(variance, 0), [frame - mean for frame in few], shifts)


def _emphasis(one: _Half, other: _Half) -> tuple[Singles, float]:
    """The weight of each frequency, and how many sigmas a frame's correlation peak then has."""
    radius = _frequencies(one.mean.shape)
    bands = min(_BANDS, min(one.mean.shape) // 2)
    place = np.sqrt(radius / radius.max()) * (bands - 1)
    band = np.rint(place).astype(np.intp).ravel()
    members = np.bincount(band, minlength=bands)

    def profile(power: Any) -> NDArray[np.float64]:
        means = np.bincount(band, power.ravel(), bands)[members > 0] / members[members > 0]
        return np.asarray(np.interp(np.arange(bands), np.flatnonzero(members), means))

    a, b = (windowed_spectrum(half.mean).astype(np.complex128) for half in (one, other))
    shared, whole = profile((a * b.conj()).real), profile(np.abs(a + b) ** 2 / 4)
    departures = one.departures + other.departures
    noise = profile(sum(np.abs(windowed_spectrum(d)).astype(float) ** 2 for d in departures))
    # Without noise, the limit is how well frames are interpolated.
    noise = noise / len(departures) + 1e-3 * whole + 1e-30
    # Interpolation smooths the finest noise, which the frames as recorded still have.
    noise = np.maximum(noise, noise[int(0.7 * bands)])
    weights = gaussian_filter1d(np.clip(shared / (whole + 1e-30), 0, 1), 1) / noise
    weights[0] = 0
    spread = np.sqrt(np.sum(members * weights**2 * whole * noise) / 2)
    if not spread > 0:
        return np.zeros(radius.shape, np.float32), 0.0
    emphasis = np.interp(place, np.arange(bands), weights / weights.max()) * (radius < 0.45)
    return emphasis.astype(np.float32), float(np.sum(members * weights * shared) / spread)


def _frequencies(shape: tuple[int, ...]) -> NDArray[np.float64]:
    height, width = padded_shape(shape)
    return np.asarray(np.hypot(fft.fftfreq(height)[:, None], fft.rfftfreq(width)))


def _filled(image: Singles) -> Singles:
    seen = ~np.isnan(image)
    return np.where(seen, image, image[seen].mean() if seen.any() else np.float32(0))


@kernel
def _accumulate(frame: Singles, origin: Singles, sums: Singles) -> None:
    for y in range(frame.shape[0]):
        for x in range(frame.shape[1]):
            change = frame[y, x] - origin[y, x]
            if not np.isnan(change):
                sums[0, y, x] += 1
                sums[1, y, x] += change
                sums[2, y, x] += change * change
