"""How far one frame lies from a template.

Cross-correlation finds the place. A Gauss-Newton step on the pixels that both show then refines
it, free of the pull towards zero that the correlation's window exerts.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.signal.windows import tukey

from ..._core.kernels import Singles, summing_kernel
from .resampling import moved_back

Doubles = NDArray[np.float64]

PARTS = 6  # along each side; their disagreement gives the error of a shift
WARP_ROUNDS, BROAD_ROUNDS = 6, 3
BROAD = 3.0  # pixels of blur, with which the first rounds find a patch that lies far off
WARP_SPREAD = 1.0  # pixels: what a patch is expected to move on its own


class Match(NamedTuple):
    """`quality` is a correlation; `beyond` says that a better one lies past the search range."""

    shift: Doubles
    quality: float
    beyond: bool = False
    error: float = np.nan
    warp: Singles | None = None


@dataclass(frozen=True, eq=False)
class Template:
    """An image to match frames with.

    Attributes:
        ceiling: Brighter pixels are cut to this in the search, so that one cell cannot decide it.
        emphasis: The weight of each spatial frequency.
        spectrum: What a frame's spectrum is multiplied by to give the correlation.
        model: (3, Y, X): the image, and its slopes along y and x.
        probes: Those, weighted by how far each pixel and frequency can be trusted.
        trust: That weight of each pixel.
    """

    ceiling: float
    emphasis: Singles
    spectrum: NDArray[np.complex64]
    model: Singles
    probes: Singles
    trust: Singles

    @classmethod
    def of(cls, image: Singles, ceiling: float, emphasis: Singles, trust: Singles) -> "Template":
        spectrum = windowed_spectrum(image, ceiling).conj() * emphasis
        model = np.stack([image - image.mean(), _slope(image, 0), _slope(image, 1)])
        size = padded_shape(image.shape)
        weighted = fft.rfft2(model * (trust * _window(image.shape, 8)), size) * emphasis
        probes = fft.irfft2(weighted, size)[:, : image.shape[0], : image.shape[1]]
        probes = np.ascontiguousarray(probes / (np.abs(probes).max() or 1), np.float32)
        return cls(ceiling, emphasis, spectrum, model, probes, trust)

    def search(self, frame: Singles, reach: float) -> Match:
        """The peak of the correlation within `reach` pixels along each axis."""
        spectrum, size = windowed_spectrum(frame, self.ceiling), padded_shape(frame.shape)
        power = _power(spectrum, self.emphasis)
        if not power > 0:
            return Match(np.zeros(2), np.nan)
        spectrum *= self.spectrum
        surface = fft.irfft2(spectrum, size, overwrite_x=True)
        ys, xs = (np.arange(-(far := min(int(np.ceil(reach)), n // 2 - 1)), far + 1) for n in size)
        near = surface[np.ix_(ys, xs)]
        row, column = np.unravel_index(near.argmax(), near.shape)
        y, x, peak = ys[row], xs[column], float(near[row, column])
        around = np.arange(-1, 2)
        shift = np.array([y + _vertex(surface[y + around, x]), x + _vertex(surface[y, x + around])])
        at_limit = abs(y) == ys[-1] or abs(x) == xs[-1]
        beyond = surface.max() > (1 if at_limit else 1.3) * peak
        return Match(shift, peak / np.sqrt(power), bool(beyond))

    def match(self, frame: Singles, reach: float, patches: tuple[int, int] | None = None) -> Match:
        """`search`, refined; with a warp on that many patches, if any are asked for."""
        found = self.search(frame, reach)
        if np.isnan(found.quality):
            return found
        sums = self._sums(moved_back(frame, found.shift), self.probes, (PARTS, PARTS))
        step, error = _rigid_step(sums)
        found = found._replace(shift=found.shift + step, error=error)
        if patches is None:
            return found
        warp = np.zeros((*patches, 2), np.float32)
        rows, columns = patches
        for turn in range(WARP_ROUNDS):
            probes = self._broad_probes if turn < BROAD_ROUNDS else self.probes
            # What the patches leave unexplained in smaller parts is noise.
            sums = self._sums(moved_back(frame, found.shift, warp), probes, (3 * rows, 2 * columns))
            error = _rigid_step(sums)[1]
            warp += _warp_step(
                sums.reshape(rows, 3, columns, 2, 4, 5).sum(axis=(1, 3)), warp, error
            )
        quality = self.search(moved_back(frame, found.shift, warp), 1).quality
        return found._replace(warp=warp, error=error, quality=quality)

    @cached_property
    def _broad_probes(self) -> Singles:
        faded = self.model * self.trust * _window(self.trust.shape, 8)
        near, far = (gaussian_filter(faded, (0, s, s), mode="constant") for s in (BROAD, 3 * BROAD))
        return np.asarray((near - far) / (np.abs(near).max() or 1), np.float32)

    def _sums(self, frame: Singles, probes: Singles, parts: tuple[int, int]) -> Doubles:
        """(rows, columns, 4, 5): in each part, (probes, 1) times (model, 1, frame)."""
        sums = np.zeros((*parts, 4, 5))
        _add_products(frame, probes, self.model, sums)
        return sums


def padded_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(fft.next_fast_len(n, real=True) for n in shape)


def windowed_spectrum(image: Singles, ceiling: float = np.inf) -> NDArray[np.complex64]:
    """The spectrum of an image that fades to its mean at the border and in gaps."""
    level = np.empty_like(image)
    _level(image, np.float32(ceiling), _window(image.shape, min(image.shape) // 8), level)
    spectrum: NDArray[np.complex64] = fft.rfft2(level, padded_shape(image.shape))
    return spectrum


@lru_cache(8)
def _window(shape: tuple[int, ...], rim: int) -> Singles:
    return np.asarray(np.outer(*(tukey(n + 2, 2 * rim / n)[1:-1] for n in shape)), np.float32)


def _slope(image: Singles, axis: int) -> Singles:
    step = np.eye(2)[axis] / 8
    return np.asarray(4 * (moved_back(image, step) - moved_back(image, -step)), np.float32)


def _vertex(three: Singles) -> float:
    bend = float(2 * three[1] - three[0] - three[2])
    return min(max(float(three[2] - three[0]) / (2 * bend), -0.5), 0.5) if bend > 0 else 0.0


def _fit(sums: Doubles) -> Doubles:
    """The frame as gain, two slopes and a level."""
    total = sums.sum(axis=(0, 1))
    try:
        return np.asarray(np.linalg.solve(total[:, :4], total[:, 4]), np.float64)
    except np.linalg.LinAlgError:
        return np.zeros(4)


def _rigid_step(sums: Doubles) -> tuple[Doubles, float]:
    """What to add to the shift, and its standard error in pixels."""
    fit = _fit(sums)
    if not fit[0] > 0 or np.abs(fit[1:3]).max() > 1.5 * fit[0]:
        return np.zeros(2), np.nan
    misfits = (sums[..., 4] - sums[..., :4] @ fit).reshape(-1, 4)
    pulls = np.linalg.solve(sums.sum(axis=(0, 1))[:, :4], misfits.T)[1:3]
    return -fit[1:3] / fit[0], float(np.sqrt(np.sum(pulls**2)) / fit[0])


def _warp_step(sums: Doubles, warp: Singles, error: float) -> Singles:
    """Each patch's own step; one with little to go by follows its neighbours."""
    gain, *_, level = _fit(sums)
    if not (gain > 0 and np.isfinite(error)):
        return np.zeros_like(warp)
    stiffness = gain * sums[..., 1:3, 1:3]
    pull = gain * sums[..., 1:3, 0] + level * sums[..., 1:3, 3] - sums[..., 1:3, 4]
    usual = np.abs(np.trace(stiffness, axis1=2, axis2=3)).mean() / 2
    # A usual patch has this many times the variance of the whole frame's shift.
    prior = usual * (0.02 + error**2 * warp[..., 0].size / WARP_SPREAD**2)
    pull += prior * (gaussian_filter(warp, (1, 1, 0), mode="nearest") * 0.9 - warp)
    step = np.linalg.pinv(stiffness + prior * np.eye(2)) @ pull[..., None]
    return np.asarray(step[..., 0].clip(-1.5, 1.5), np.float32)


@summing_kernel
def _power(spectrum: NDArray[np.complex64], weights: Singles) -> float:
    total = 0.0
    for y in range(spectrum.shape[0]):
        for x in range(spectrum.shape[1]):
            value = spectrum[y, x]
            total += weights[y, x] * (value.real * value.real + value.imag * value.imag)
    return total


@summing_kernel
def _level(image: Singles, ceiling: np.float32, window: Singles, out: Singles) -> None:
    height, width = image.shape
    total, count = 0.0, 0
    for y in range(height):
        for x in range(width):
            seen = not np.isnan(image[y, x])
            out[y, x] = ceiling if image[y, x] > ceiling else image[y, x]
            total += out[y, x] if seen else 0.0
            count += seen
    mean = np.float32(total / max(count, 1))
    for y in range(height):
        for x in range(width):
            value = (out[y, x] - mean) * window[y, x]
            out[y, x] = np.float32(0) if np.isnan(value) else value


@summing_kernel
def _add_products(frame: Singles, probes: Singles, model: Singles, sums: Doubles) -> None:
    height, width = frame.shape
    rows, columns = sums.shape[:2]
    ones, zero = np.ones(width, np.float32), np.float32(0)
    for y in range(height):
        for column in range(columns):
            part = slice(column * width // columns, (column + 1) * width // columns)
            values, image = frame[y, part], model[0, y, part]
            down, across = model[1, y, part], model[2, y, part]
            for i in range(4):
                probe = probes[i, y, part] if i < 3 else ones[part]
                a = b = c = d = e = zero
                for x in range(len(values)):
                    seen = not np.isnan(values[x])
                    weight = probe[x] if seen else zero
                    a += weight * image[x]
                    b += weight * down[x]
                    c += weight * across[x]
                    d += weight
                    e += weight * (values[x] if seen else zero)
                for j, total in enumerate((a, b, c, d, e)):
                    sums[y * rows // height, column, i, j] += total
