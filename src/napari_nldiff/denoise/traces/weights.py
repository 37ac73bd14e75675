"""The bank's results on a stretch of a trace, and the weights that they get."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._core.kernels import Singles, kernel
from ..._core.progress import Progress
from ...diffusion.lanes import WIDTH, convert, load, store
from ..blend import best_weights, random_signs
from .bank import FLOWS, Bank

_PROBE = 0.2  # in noise levels
_PROBE_LENGTH = 16_384
# Rest, activity and peaks each get weights of their own. Two of the flows tell them apart.
_GUIDES = (2, 3)
_HEIGHTS = (0.14, 2.5, 3.3)  # in noise levels above the baseline
_PRICES = (0.94, 1.0, 0.86)  # of the noise that is kept in each class
_CLASSES = len(_HEIGHTS)
_BASELINE_BLOCK = 8
_BORROWED = 50.0  # samples' worth of evidence that each class takes from those below
_DOUBT = 2.0  # standard errors that are added to the noise of a short trace
_RIDGE = 0.5


@dataclass(frozen=True, eq=False)
class Stretch:
    """Samples in noise levels, of which those at `inner` are wanted and the rest are overlap."""

    values: Singles
    sigma: Singles
    known: NDArray[np.bool_]
    inner: slice
    excess: float


class BankRun:
    def __init__(self, stretch: Stretch, bank: Bank, progress: Progress) -> None:
        data, known, inner = stretch.values, stretch.known, stretch.inner
        self._stretch = stretch
        self._joined = np.append(known[1:] & known[:-1], False).astype(np.float32)
        places = np.arange(-inner.start, len(data) - inner.start)
        self._nudge = _probe(stretch.excess).take(places, mode="wrap") * stretch.sigma
        self._u, self._ratio, self._g = bank.run(
            data, data + self._nudge, stretch.sigma, self._joined, progress
        )
        guide, blocks = _guide(self._u, len(data))
        baseline = ndimage.percentile_filter(blocks, 30, 75, mode="reflect")
        self._classes = _memberships(guide, baseline, known)

    def evidence(self) -> NDArray[np.float64]:
        """For each class, the products of the flows' residuals, and then the noise they keep."""
        stretch, inner = self._stretch, self._stretch.inner
        return _evidence(
            self._u,
            stretch.values,
            self._nudge,
            stretch.sigma,
            self._classes,
            inner.start,
            inner.stop,
        )

    def change(self, weights: Singles, other: "BankRun | None" = None) -> Singles:
        """What the weighted flows, or those of `other` in our classes, add to the data."""
        flows = (other or self)._u
        return self._blended(flows, weights, self._stretch.values, np.zeros_like(self._joined))

    def maps(self, weights: Singles) -> list[Singles]:
        """R and g of the link before each sample, so that a rise shows where it lands."""
        zero, back = np.zeros_like(self._joined), np.roll(self._joined, 1)
        return [self._blended(values, weights, zero, back) for values in (self._ratio, self._g)]

    def _blended(self, flows: Singles, weights: Singles, less: Singles, back: Singles) -> Singles:
        return _blend(flows, less, back, self._classes, weights)[self._stretch.inner]


def weigh(runs: list[BankRun]) -> Singles:
    """For each class, the weight of each flow. What is missing from 1 goes to the raw data."""
    sums = np.sum([run.evidence() for run in runs], axis=0)
    products, kept = np.zeros((_CLASSES, FLOWS + 1, FLOWS + 1)), np.empty((_CLASSES, FLOWS + 1))
    products[:, 1:, 1:] = sums[:, :FLOWS, :FLOWS]
    kept[:, 1:], kept[:, 0] = sums[:, FLOWS, :FLOWS], sums[:, FLOWS + 1, 0]
    count = max(kept[:, 0].sum(), 1.0)
    kept *= 1 + _DOUBT / np.sqrt(count)
    share = min(_BORROWED / count, 1.0)
    products += share * products.cumsum(axis=0)
    kept += share * kept.cumsum(axis=0)
    weights = [best_weights(products[i], _PRICES[i] * kept[i], _RIDGE) for i in range(_CLASSES)]
    return np.array(weights, np.float32)[:, 1:].copy()


@lru_cache(maxsize=32)
def _probe(excess: float) -> Singles:
    """A little noise like the trace's. Averaged, it is as strong as white noise."""
    white = random_signs(_PROBE_LENGTH) * np.float32(_PROBE)
    if excess == 1:
        return white
    return np.asarray(ndimage.gaussian_filter1d(white, excess**2 / (2 * np.pi**0.5), mode="wrap"))


@kernel
def _guide(u: Singles, length: int) -> tuple[Singles, Singles]:
    """The mean of the guiding flows, and its means in blocks."""
    guide = np.zeros(length, np.float32)
    blocks = np.zeros(-(-length // _BASELINE_BLOCK), np.float32)
    for i in range(length):
        guide[i] = (u[i, _GUIDES[0]] + u[i, _GUIDES[1]]) / 2
        block = i // _BASELINE_BLOCK
        blocks[block] += guide[i] / min(_BASELINE_BLOCK, length - block * _BASELINE_BLOCK)
    return guide, blocks


@kernel
def _memberships(guide: Singles, baseline: Singles, known: NDArray[np.bool_]) -> Singles:
    """How much each known sample belongs to each class; it sums to 1."""
    classes = np.zeros((len(guide), _CLASSES), np.float32)
    rest, active, peak = _HEIGHTS
    for i in range(len(guide)):
        if known[i]:
            height = abs(guide[i] - baseline[i // _BASELINE_BLOCK])
            above_rest = min(max((height - rest) / (active - rest), 0.0), 1.0)
            at_peak = min(max((height - active) / (peak - active), 0.0), 1.0)
            classes[i, 0], classes[i, 1] = 1 - above_rest, above_rest - at_peak
            classes[i, 2] = at_peak
    return classes


@kernel
def _evidence(
    u: Singles,
    data: Singles,
    nudge: Singles,
    sigma: Singles,
    classes: Singles,
    first: int,
    last: int,
) -> NDArray[Any]:
    """Only the first FLOWS lanes mean anything. The last row is the noise in the raw data."""
    sums = np.zeros((_CLASSES, FLOWS + 2, WIDTH))
    for i in range(first, last):
        flows = load(u, i * WIDTH)
        residuals = convert(flows - data[i], sums)
        response = convert(load(u, i * WIDTH + FLOWS) - flows, sums)
        for kind in range(_CLASSES):
            if classes[i, kind]:
                precision, at = (
                    classes[i, kind] / np.float64(sigma[i]) ** 2,
                    kind * (FLOWS + 2) * WIDTH,
                )
                for flow in range(FLOWS):
                    store(
                        sums, at, load(sums, at) + residuals * ((u[i, flow] - data[i]) * precision)
                    )
                    at += WIDTH
                echo = precision * nudge[i] / _PROBE**2
                store(sums, at, load(sums, at) + response * echo)
                sums[kind, FLOWS + 1, 0] += echo * nudge[i]
    return sums


@kernel
def _blend(
    flows: Singles, less: Singles, back: Singles, classes: Singles, weights: Singles
) -> Singles:
    out = np.zeros(len(less), np.float32)
    for i in range(len(less)):
        row = i - 1 if back[i] else i
        for kind in range(_CLASSES):
            if classes[i, kind]:
                total = np.float32(0)
                for flow in range(FLOWS):
                    total += weights[kind, flow] * (flows[row, flow] - less[i])
                out[i] += classes[i, kind] * total
    return out
