"""The preset "auto" for traces: a bank of flows, weighed by their estimated error."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..diffusion.threads import run_each, spans
from .blend import best_weights
from .job import Outputs, Progress
from .trace_bank import FLOWS, Bank
from .trace_noise import Singles, TraceNoise, centre, measure

# A long trace is cut into pieces that fit the cache. The heaviest flow fades within the overlap.
_PIECE = 16_384
_OVERLAP = 2048
_TUNING_PIECES = 4


@dataclass(frozen=True)
class Weighing:
    """How the flows are weighed. Rest, activity and peaks each get weights of their own."""

    probe: float = 0.2  # in noise levels
    guides: tuple[int, ...] = (2, 3)  # the flows whose mean tells the three apart
    heights: tuple[float, ...] = (0.14, 2.5, 3.3)  # in noise levels above the baseline
    caution: tuple[float, ...] = (0.94, 1.0, 0.86)  # the price of kept noise in each
    borrowed: float = 50.0  # samples' worth of evidence that each takes from the whole trace
    ridge: float = 0.5
    doubt: float = 2.0  # in standard errors of the noise level


@dataclass(frozen=True)
class AutoTraces:
    """Runs on (traces, samples). `noises` spares measuring twice."""

    bank: Bank
    strength: float
    weighing: Weighing = Weighing()
    noises: tuple[TraceNoise, ...] | None = None
    reach = (0, None)
    stop_time = 1.0

    def chosen(self) -> dict[str, Any]:
        def span(values: Any) -> Any:
            low, high = float(np.min(values)), float(np.max(values))
            return low if low == high else [low, high]

        bank = self.bank
        return {
            "window": span(bank.window),
            "edge_stop": bank.edge_stop,
            "threshold": span(bank.threshold),
            "eps": span(bank.eps),
            "tau": span(np.divide(bank.time, max(bank.steps, 1))),
            "steps": bank.steps,
            "presmooth": span(np.sqrt(np.multiply(bank.start, 2))),
        }

    def run(
        self,
        block: NDArray[Any],
        origin: tuple[int, ...],
        times: tuple[float, ...],
        out: Outputs,
        progress: Progress,
    ) -> None:
        def run_row(row: int) -> None:
            values, _, size = centre(block[row])
            noise = self.noises[origin[0] + row] if self.noises else measure(values)
            share = progress.part(1 / len(block))
            self._run_trace(block[row], values, size, noise, times, out[row], share)

        run_each(run_row, range(len(block)))

    def _run_trace(
        self,
        raw: NDArray[Any],
        centred: Singles,
        size: float,
        noise: TraceNoise,
        times: tuple[float, ...],
        out: Outputs,
        progress: Progress,
    ) -> None:
        unit = noise.sigma * noise.excess * self.strength
        if unit < 1e-6:  # no noise that single precision could hold
            out.leave_unchanged(raw)
            progress.add(1)
            return
        trace = _Trace(centred, noise, unit)
        pieces = [_Piece(trace, *span) for span in spans(len(raw), _PIECE)]
        sample = {pieces[i * len(pieces) // _TUNING_PIECES] for i in range(_TUNING_PIECES)}
        runs = {p: _Run(p, self.bank, self.weighing, progress) for p in pieces if p in sample}
        weights = _weigh(list(runs.values()), self.weighing)
        changes = np.empty((1 + len(times), len(raw)), np.float32)

        def finish(piece: _Piece) -> None:
            run = runs.pop(piece, None) or _Run(piece, self.bank, self.weighing, progress)
            shares = run.classes.T @ weights
            changes[0, piece.span] = np.einsum("tk,tk->t", shares, run.residuals)
            for array, values in zip(out.maps, run.maps, strict=False):
                array[piece.span] = np.einsum("tk,tk->t", shares, values[run.links]).clip(0, 1)
            for i, time in enumerate(times, 1):
                earlier = _Run(piece, self.bank.at_time(time), self.weighing, progress)
                changes[i, piece.span] = np.einsum("tk,tk->t", shares, earlier.residuals)
            progress.add(1 / len(pieces))

        run_each(finish, pieces)
        changes -= changes[:, trace.known].mean(axis=1, keepdims=True)
        low, high = np.fmin.reduce(raw), np.fmax.reduce(raw)
        for array, change in zip((out.denoised, *out.snapshots), changes, strict=True):
            np.clip(raw + change * np.float64(trace.sign * unit * size), low, high, out=array)


class _Trace:
    """A trace in noise levels, turned so that its transients point up."""

    def __init__(self, centred: Singles, noise: TraceNoise, unit: float) -> None:
        self.excess = noise.excess
        self.known = ~np.isnan(centred)
        filled = np.nan_to_num(centred)
        self.sigma = noise.profile(filled / np.float32(noise.sigma))
        self.sign = _polarity(filled)
        self.values = filled * np.float32(self.sign / unit)
        self.joined = np.append(self.known[1:] & self.known[:-1], False).astype(np.float32)


def _polarity(values: Singles) -> int:
    """1 if the trace rises faster than it falls, or else strays further up than down."""
    evidence = 0.0
    smooth = values.astype(float)
    for width in (1, 2, 4, 8, 16):
        if len(smooth) < 8:
            break
        pairs = len(smooth) // 2 * 2
        smooth = smooth[:pairs:2] + smooth[1:pairs:2]
        steps = smooth[2:] - smooth[:-2]
        evidence += _skew(steps) / width**0.5 + _skew(smooth - smooth.mean()) / (4 * width**0.5)
    return -1 if (evidence or values[np.abs(values).argmax()]) < 0 else 1


def _skew(values: NDArray[np.float64]) -> float:
    squares = values * values
    return float(squares @ values * len(values) ** 0.5 / max(squares.sum(), 1e-100) ** 1.5)


class _Piece:
    def __init__(self, trace: _Trace, start: int, stop: int) -> None:
        self.trace, self.span = trace, slice(start, stop)
        self.outer = slice(max(start - _OVERLAP, 0), stop + _OVERLAP)
        self.inner = slice(start - self.outer.start, stop - self.outer.start)


@lru_cache(maxsize=32)
def _probe(excess: float) -> Singles:
    """Noise like the trace's. Averaged, it is as strong as white noise of unit variance."""
    bits = np.random.Generator(np.random.PCG64(0)).bytes(_PIECE)
    white = (np.frombuffer(bits, np.uint8) & 1).astype(np.float32) * 2 - 1
    if excess == 1:
        return white
    return np.asarray(ndimage.gaussian_filter1d(white, excess**2 / (2 * np.pi**0.5), mode="wrap"))


class _Run:
    """The bank's results on one piece."""

    def __init__(self, piece: _Piece, bank: Bank, weighing: Weighing, progress: Progress) -> None:
        trace, inner = piece.trace, piece.inner
        data, sigma = trace.values[piece.outer], trace.sigma[piece.outer]
        joined = trace.joined[piece.outer].copy()
        joined[-1] = 0
        probe = np.resize(np.roll(_probe(trace.excess), inner.start), len(data))
        nudge = (
            probe
            * sigma
            * np.float32(weighing.probe)
        )
        u, ratio, g = bank.run(data, data + nudge, sigma, joined, progress)
        guide = u[:, weighing.guides].mean(axis=1)
        self.classes = _classes(guide, weighing.heights)[:, inner] * trace.known[piece.span]
        self.sigma, self.nudge = sigma[inner], nudge[inner]
        self.residuals = u[inner, :FLOWS] - data[inner, None]
        self.response = u[inner, FLOWS:] - u[inner, :FLOWS]
        # R and g lie between samples. Each takes those before it, so a rise shows where it lands.
        links = np.arange(len(data))
        self.links = np.where(np.roll(joined, 1) > 0, links - 1, links)[inner]
        self.maps = ratio[:, :FLOWS], g[:, :FLOWS]


def _classes(guide: Singles, heights: tuple[float, ...]) -> Singles:
    """How much each sample belongs to each height above the running baseline; sums to 1."""
    starts = np.arange(0, len(guide), 8)
    coarse = np.add.reduceat(guide, starts) / np.diff(starts, append=len(guide))
    baseline = ndimage.percentile_filter(coarse, 30, 75, mode="reflect")
    height = np.abs(guide - np.repeat(baseline.astype(np.float32), 8)[: len(guide)])
    above = np.ones((len(heights) + 1, len(guide)), np.float32)
    for i in range(1, len(heights)):
        np.clip((height - heights[i - 1]) / (heights[i] - heights[i - 1]), 0, 1, out=above[i])
    above[-1] = 0
    return above[:-1] - above[1:]


def _weigh(runs: list[_Run], weighing: Weighing) -> Singles:
    """For each class, the weight of each flow. What is missing from 1 goes to the raw data."""
    count = len(weighing.heights)
    products, kept = np.zeros((count, FLOWS + 1, FLOWS + 1)), np.zeros((count, FLOWS + 1))
    for run in runs:
        precision = run.classes / run.sigma**2
        for i in range(count):
            products[i, 1:, 1:] += (run.residuals.T * precision[i]) @ run.residuals
        kept[:, 1:] += (precision * run.nudge) @ run.response / weighing.probe**2
        kept[:, 0] += precision @ run.nudge**2 / weighing.probe**2
    share = weighing.borrowed / max(kept[:, 0].sum(), weighing.borrowed)
    products += share * products.sum(axis=0)
    # The noise level of a short trace is uncertain, and too low a guess would keep noise.
    kept *= 1 + weighing.doubt / np.sqrt(kept[:, 0].sum())
    kept += share * kept.sum(axis=0)
    return np.array(
        [
            best_weights(products[i], caution * kept[i], weighing.ridge)[1:]
            for i, caution in enumerate(weighing.caution)
        ],
        np.float32,
    )
