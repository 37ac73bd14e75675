"""From a snapshot of the layers to analysed traces, doing again only what has changed."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from hashlib import blake2b
from typing import Any

import numpy as np
import psutil

from .._core.arrays import is_lazy
from ..calcium.extraction import extract_quietly
from ..calcium.pipeline import Analysis, analyse_traces
from ..model.movie import Movie
from ..model.roi import Roi
from ..model.traces import Traces
from .rois import RoiReader

Progress = Callable[[float], object]

_LARGEST_LOAD = 2**31
_LOADING_STEP = 2**25
# With more ROIs than this, an edited one is shown before all are analysed again.
_FEW = 8


@dataclass(frozen=True)
class TraceJob:
    """All that the analysis needs from the viewer, taken at one moment.

    Attributes:
        source: A movie, or traces that need no extracting.
        options: The keywords of `analyse_traces`.
    """

    source: Movie | Traces
    options: dict[str, Any]
    channel: int | None = None
    rois: RoiReader = dict
    background: RoiReader | None = None


@dataclass(frozen=True)
class Entry:
    """One trace: row `row` of `analysis`. `key` is its index or label in the ROI layer."""

    key: int
    name: str
    analysis: Analysis
    row: int
    fingerprint: bytes = b""


@dataclass(frozen=True)
class Outcome:
    """A finished analysis, and what it was made from."""

    job: TraceJob
    analysis: Analysis
    entries: list[Entry]
    rois: list[Roi] = field(default_factory=list)


def fits_in_memory(data: Any) -> bool:
    """Whether reading the movie again for every edit is quick, or can be made so by loading it."""
    size = np.prod(data.shape, dtype=float) * data.dtype.itemsize
    return not is_lazy(data) or bool(size <= min(_LARGEST_LOAD, psutil.virtual_memory().total / 8))


class TraceEngine:
    """Remembers the last movie and raw traces. Use it from one thread at a time."""

    def __init__(self) -> None:
        self._loaded: tuple[Any, Any] | None = None
        self._extracted: tuple[Any, object, Traces] | None = None

    def run(self, job: TraceJob, progress: Progress) -> Outcome:
        if isinstance(job.source, Traces):
            analysis = analyse_traces(job.source, maps=True, progress=progress, **job.options)
            rows = enumerate(analysis.raw.names)
            return Outcome(job, analysis, [Entry(row, name, analysis, row) for row, name in rows])
        rois = job.rois()
        if not rois:
            raise NotReady("Draw around a cell, and its trace appears here.")
        prints = [_fingerprint(roi) for roi in rois.values()]
        raw = self._raw(job, job.source, list(rois.values()), prints, lambda f: progress(0.7 * f))
        analysis = analyse_traces(
            raw, maps=True, progress=lambda f: progress(0.7 + 0.3 * f), **job.options
        )
        entries = [
            Entry(key, roi.name, analysis, row, prints[row])
            for row, (key, roi) in enumerate(rois.items())
        ]
        return Outcome(job, analysis, entries, list(rois.values()))

    def glimpse(self, job: TraceJob, shown: list[Entry], progress: Progress) -> list[Entry] | None:
        """The entries after an edit of a few ROIs, reusing `shown`, if that saves time.

        `shown` must come from the same movie and options.
        """
        # A neuropil ring avoids every other ROI, so with one an edit may change any trace.
        if isinstance(job.source, Traces) or job.options.get("neuropil") or len(shown) <= _FEW:
            return None
        rois = job.rois()
        known = {entry.fingerprint: entry for entry in shown}
        prints = {key: _fingerprint(roi) for key, roi in rois.items()}
        new = [key for key in rois if prints[key] not in known]
        if len(new) > _FEW or not fits_in_memory(job.source.data):
            return None
        if new:
            raw = self._extract(job, job.source, [rois[key] for key in new], progress)
            try:
                analysis = analyse_traces(raw, maps=True, progress=progress, **job.options)
            except ValueError:
                return None  # an empty ROI, say, which the full run reports by name
            known |= {
                prints[k]: Entry(k, "", analysis, row, prints[k]) for row, k in enumerate(new)
            }
        return [replace(known[prints[key]], key=key, name=roi.name) for key, roi in rois.items()]

    def _raw(
        self, job: TraceJob, movie: Movie, rois: list[Roi], prints: list[bytes], progress: Progress
    ) -> Traces:
        region = job.background and [_fingerprint(roi) for roi in job.background().values()]
        names = [roi.name for roi in rois]
        key = (movie.axes, job.channel, job.options.get("neuropil"), prints, names, region)
        last = self._extracted
        if last is None or last[0] is not movie.data or last[1] != key:
            self._extracted = last = (movie.data, key, self._extract(job, movie, rois, progress))
        return replace(last[2], rate=movie.rate, time=None)

    def _extract(self, job: TraceJob, movie: Movie, rois: list[Roi], progress: Progress) -> Traces:
        data = movie.data
        if is_lazy(data) and fits_in_memory(data):
            if self._loaded is None or self._loaded[0] is not data:
                self._loaded = (data, _load(data, progress))
            data, progress = self._loaded[1], _at_end(progress)
        return extract_quietly(
            replace(movie, data=data),
            rois,
            channel=job.channel,
            neuropil=job.options.get("neuropil", 0),
            background=None if job.background is None else list(job.background().values()),
            progress=progress,
        )


class NotReady(Exception):
    """There is nothing to analyse yet, which is no mistake. The message says what to do next."""


def _at_end(progress: Progress) -> Progress:
    return lambda _: progress(1.0)


def _load(data: Any, progress: Progress) -> Any:
    loaded = np.empty(data.shape, data.dtype)
    stored = int(np.max(data.chunks[0])) if getattr(data, "chunks", None) else 1
    step = stored * max(1, _LOADING_STEP // max(1, loaded[:stored].nbytes))
    for start in range(0, len(loaded), step):
        progress(start / len(loaded))
        loaded[start : start + step] = np.asarray(data[start : start + step])
    return loaded


def _fingerprint(roi: Roi) -> bytes:
    digest = blake2b(repr((roi.plane, roi.pixels.shape)).encode(), digest_size=16)
    digest.update(roi.pixels.tobytes())
    digest.update(b"" if roi.weights is None else roi.weights.tobytes())
    return digest.digest()
