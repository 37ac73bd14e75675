"""The events of one trace: which way they point, where they are, and their scores."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._core.kernels import Singles, kernel
from .._core.order import Floats
from ..denoise.noise.trace_scale import centre
from ..denoise.traces.constants import FITTED, Constants
from .measures import SHORT_GAP, count_decays, measure
from .onsets import Frames, choose_events
from .surprise import FEWEST_SAMPLES, surprise
from .transients import find_transients

_USUAL_RATE = 15.0  # stands in for an unknown one
_USUAL_THRESHOLD = 2.0  # for a trace too short to tell of its own noise
# As shares of the least rise: the loss that ends an event, and the slope a sample that is drift.
_FALL, _DRIFT = 0.25, 0.005
# Noise that is still in a trace climbs and falls by this many of its own sigmas.
_NOISE_RISE, _NOISE_FALL = 6.0, 4.0
_DOWN_ODDS = 4.0  # a trace points down if it has this many times the evidence for that


class Recording(NamedTuple):
    """One trace. `raw` is None if only the denoised one is at hand."""

    smooth: Floats
    raw: Floats | None
    noise: float  # the sigma of the raw trace
    left: float  # the sigma of the white noise that `smooth` still has


class _Surprise(NamedTuple):
    scores: Singles
    width: float
    noise: float
    evidence: float


@dataclass(frozen=True)
class Detector:
    rate: float | None
    threshold: float | None = None
    polarity: str = "auto"
    constants: Constants = FITTED

    def run(self, trace: Recording) -> tuple[Floats, int]:
        """What `measure` gives for the trace's events; and 1 if they point up, or else -1."""
        known, smooth, raw = _without_gaps(
            trace.smooth, trace.smooth if trace.raw is None else trace.raw
        )
        sign = -1 if self.polarity == "down" else 1
        if len(known) < FEWEST_SAMPLES or not (trace.noise or trace.left):
            return self._events(trace, sign, known, smooth, None), sign
        lost = np.sqrt(max(trace.noise**2 - trace.left**2, 0.0)) if trace.raw is None else 0.0
        seen = self._surprise(raw, sign, lost)
        if self.polarity == "auto" and centre(raw)[1] < 0:
            down = self._surprise(raw, -1, lost)
            if down.evidence > _DOWN_ODDS * seen.evidence + 1:
                dips = self._events(trace, -1, known, smooth, down)
                # A fall that never comes back is no transient. A threshold asks for plain climbs,
                # so it takes more to turn those over.
                needed = len(dips) / 3 if self.threshold is None else max(0.75 * len(dips), 2)
                if count_decays(dips) > needed:
                    return dips, -1
        return self._events(trace, sign, known, smooth, seen), sign

    def _events(
        self, trace: Recording, sign: int, known: Frames, smooth: Floats, seen: _Surprise | None
    ) -> Floats:
        last = len(trace.smooth) - 1
        if seen is None or self.threshold is not None:
            return measure(trace.smooth, *self._climbs(trace, sign, known, seen), last, 0)
        c = self.constants
        rule = c.quiet_score, c.crowding, c.height_share, c.least_size, c.size_growth
        smooth = smooth if sign > 0 else -smooth
        wiggle = max(trace.noise / 2, _NOISE_FALL * trace.left * (trace.raw is None))
        frames, scores = choose_events(
            seen.scores, smooth, seen.width, seen.noise, wiggle, (*rule, c.size_thinning)
        )
        if len(known) <= last:
            kept = _seen_through_gaps(smooth, frames, known, seen.width)
            frames, scores = known[frames[kept]], scores[kept]
        return measure(trace.smooth, frames, scores, last, SHORT_GAP)

    def _surprise(self, raw: Floats, sign: int, lost: float) -> _Surprise:
        usual = self.constants.event_width * (self.rate or _USUAL_RATE)
        return _Surprise(*surprise(raw if sign > 0 else -raw, float(lost), usual))

    def _climbs(
        self, trace: Recording, sign: int, known: Frames, seen: _Surprise | None
    ) -> tuple[Frames, Floats]:
        """Every climb of more than the threshold, likely or not."""
        threshold = self.threshold or _USUAL_THRESHOLD
        rise = threshold * trace.noise
        frames = find_transients(
            sign * trace.smooth,
            max(rise, _NOISE_RISE * trace.left * threshold / _USUAL_THRESHOLD),
            max(_FALL * rise, _NOISE_FALL * trace.left),
            _DRIFT * rise,
        )[:, :2].copy()
        if seen is None:
            return frames, sign * np.diff(trace.smooth[frames])[:, 0] / (trace.noise or np.nan)
        spans = np.searchsorted(known, frames).tolist()
        scores = [seen.scores[min(a, len(known) - 1) : b + 1].max() for a, b in spans]
        return frames, np.array(scores, np.float64)


@kernel
def _without_gaps(smooth: Floats, raw: Floats) -> tuple[Frames, Floats, Floats]:
    """The frames at which both traces are known, and their values there."""
    known, values, count = np.empty(len(raw), np.intp), np.empty((2, len(raw))), 0
    for i in range(len(raw)):
        known[count], values[0, count], values[1, count] = i, smooth[i], raw[i]
        count += not np.isnan(smooth[i] - raw[i])
    return known[:count], values[0, :count], values[1, :count]


@kernel
def _seen_through_gaps(smooth: Floats, frames: Frames, known: Frames, width: float) -> Frames:
    """The events that rise in plain sight, or in a short gap after which they decay."""
    kept, count = np.empty(len(frames), np.intp), 0
    for k in range(len(frames)):
        onset, peak = frames[k, 0], frames[k, 1]
        half, longest, unseen, decays = (smooth[peak] - smooth[onset]) / 2, 0, 0.0, False
        for i in range(onset, peak):
            hidden = known[i + 1] - known[i] - 1
            longest = max(longest, hidden)
            unseen += (hidden > 0) * (smooth[i + 1] - smooth[i])
        for i in range(peak, min(peak + int(40 * width), len(smooth))):
            decays |= smooth[i] < smooth[peak] - half
        kept[count] = k
        count += unseen < half or (decays and longest <= max(3 * width, SHORT_GAP))
    return kept[:count]
