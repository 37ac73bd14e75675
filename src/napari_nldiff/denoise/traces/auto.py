"""The preset "auto" for traces: a bank of flows, weighed by their estimated error."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.kernels import Singles
from ..._core.progress import Progress
from ..._core.threads import run_each, spans
from ..blend import assumed_noise
from ..flow import Outputs
from ..noise.trace import TraceNoise, measure
from ..noise.trace_scale import centre
from .bank import Bank
from .weights import BankRun, Stretch, weigh

# A long trace is cut into pieces that fit the cache. The heaviest flow fades within the overlap.
_PIECE = 16_384
_OVERLAP = 2048
_TUNING_PIECES = 4


@dataclass(frozen=True)
class AutoTraces:
    """Runs on (traces, samples). `noises` spares measuring twice."""

    bank: Bank
    strength: float
    noises: tuple[TraceNoise, ...] | None = None
    reach = (0, None)
    stop_time = 1.0

    def chosen(self) -> dict[str, Any]:
        def span(values: Any) -> Any:
            low, high = float(np.min(values)), float(np.max(values))
            return low if low == high else f"{low:.3g} to {high:.3g}"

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
            values, size = centre(block[row])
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
        unit = noise.sigma * noise.excess * assumed_noise(self.strength)
        if unit < 1e-10:  # of the trace's range
            out.leave_unchanged(raw)
            progress.add(1)
            return
        known = ~np.isnan(centred)
        filled = np.where(known, centred, np.float32(0))
        sigma = noise.profile(np.divide(filled, noise.sigma, dtype="f"))
        values = filled * np.float32(1 / unit)
        pieces = spans(len(raw), _PIECE)

        def run_piece(piece: tuple[int, int], bank: Bank = self.bank) -> BankRun:
            outer = slice(max(piece[0] - _OVERLAP, 0), piece[1] + _OVERLAP)
            inner = slice(piece[0] - outer.start, piece[1] - outer.start)
            stretch = Stretch(values[outer], sigma[outer], known[outer], inner, noise.excess)
            return BankRun(stretch, bank, progress)

        sample = sorted({pieces[i * len(pieces) // _TUNING_PIECES] for i in range(_TUNING_PIECES)})
        runs = dict(zip(sample, run_each(run_piece, sample), strict=True))
        weights = weigh(list(runs.values()))
        changes = np.empty((1 + len(times), len(raw)), np.float32)

        def finish(piece: tuple[int, int]) -> None:
            run, span = runs.pop(piece, None) or run_piece(piece), slice(*piece)
            changes[0, span] = run.change(weights)
            for i, time in enumerate(times, 1):
                changes[i, span] = run.change(weights, run_piece(piece, self.bank.at_time(time)))
            if out.maps:
                for array, steering in zip(out.maps, run.maps(weights), strict=True):
                    np.minimum(steering, 1, out=array[span])
            progress.add(1 / len(pieces))

        run_each(finish, pieces)
        changes -= changes.sum(axis=1, keepdims=True) / np.count_nonzero(known)
        low, high = np.fmin.reduce(raw), np.fmax.reduce(raw)
        for array, change in zip((out.denoised, *out.snapshots), changes, strict=True):
            np.clip(raw + change * np.float64(unit * size), low, high, out=array)
