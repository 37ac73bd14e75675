"""What "Calcium traces" does, with no widget and no display."""

from collections.abc import Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Image, Layer

from ..._core.notes import warn_caller
from ...calcium.cells.parameters import CELL_PARAMETERS
from ...calcium.curation import ACCEPTED, REJECTED, UNCHECKED, Curation
from ...calcium.motion.parameters import MOTION_PARAMETERS
from ...calcium.parameters import EXCLUDE
from ...io.errors import PathLike
from ...io.parameter_file import OPTIONS, Command
from ...io.stimuli import read_stimuli
from ...model.roi import Roi
from ...model.stimuli import Stimuli
from ...model.traces import Traces
from .. import owned
from ..geometry import FOUND_WITH, KEY, layer_axes, levels, placement
from ..image_job import DENOISED
from ..layer_data import rois_layer
from ..rois import ROI_LAYERS, roi_reader
from ..trace_job import Motion, NotReady, Outcome, TraceEngine, TraceJob
from ..trace_layers import (
    label_new_shapes,
    show_corrected,
    show_summaries,
    show_traces,
    summary_index,
)
from ..trace_source import layer_movie, stored_traces
from .results import Results, curated, known
from .roi_marks import dim_rejected, keep_names
from .work import ANALYSIS, WORK, Work, checked_settings, find_token, token_of, touched, work_of

# How far from a peak, in frames, a time may be and still mean it.
_REACH = 2
FOUND_CELLS = {"motion": True, "demix": True}


class Workbench:
    """A recording in a viewer, with its ROIs, settings, curation and stimuli.

    They are kept on the recording's layer, so every `Workbench` of it, and the widget, see the
    same. Times are in seconds on the traces' clock, or in frames if the rate is unknown.

    Args:
        viewer: A napari `Viewer` or `ViewerModel`.
        source: A movie, or a layer opened from a trace file; by default the one last worked on.
        rois: Shapes, Labels or Points; by default those last used with it, or else the topmost.

    Example:
        >>> from napari.components import ViewerModel
        >>> viewer = ViewerModel()
        >>> _ = viewer.add_image(np.random.default_rng(0).normal(100, 5, (200, 16, 16)))
        >>> _ = viewer.add_points([[4, 4], [11, 11]], size=5)
        >>> bench = Workbench(viewer)
        >>> bench.configure(rate=10, strength=1.2)
        >>> bench.reject("ROI 1")
        >>> bench.add_event("ROI 2", 8.0)
        >>> bench.results().events[["roi", "edit"]].values.tolist()
        [['ROI 2', 'added']]
    """

    def __init__(self, viewer: Any, source: Image | None = None, rois: Layer | None = None) -> None:
        self.viewer = owned.unwrapped(viewer)
        source = latest_source(self.viewer) if source is None else owned.unwrapped(source)
        if source is None:
            raise ValueError("the viewer holds no movie and no traces")
        if source not in self.viewer.layers or not is_source(source):
            raise ValueError(f"{source.name!r} is not a movie or a layer of traces in this viewer")
        self.source: Image = source
        # An outcome that is known to be up to date. The widget has one, and spares us the work.
        self.ready: Outcome | None = None
        self._engine = TraceEngine()
        source.events.data.connect(self.forget)
        if rois is not None:
            self.rois = rois

    @property
    def work(self) -> Work:
        return work_of(self.source)

    @property
    def is_movie(self) -> bool:
        return stored_traces(self.source) is None

    @property
    def rois(self) -> Layer | None:
        """The ROI layer. Each has a curation of its own."""
        if not self.is_movie:
            return None
        layers = self.viewer.layers
        if (chosen := find_token(layers, self.work.rois)) is not None:
            return chosen
        others = (layer for layer in reversed(layers) if layer is not self.background)
        return next(filter(is_roi_layer, others), None)

    @rois.setter
    def rois(self, layer: Layer | None) -> None:
        self._link("rois", layer)

    @property
    def background(self) -> Layer | None:
        """A layer that marks a region whose mean is subtracted from every trace."""
        return find_token(self.viewer.layers, self.work.background)

    @background.setter
    def background(self, layer: Layer | None) -> None:
        self._link("background", layer)

    @property
    def settings(self) -> dict[str, Any]:
        """Those that were given. Setting it puts all others back to their defaults."""
        return dict(self.work.settings)

    @settings.setter
    def settings(self, settings: dict[str, Any]) -> None:
        if (checked := checked_settings(settings)) != self.work.settings:
            work = self.work.after((self.work.curations, checked.get("exclude")))
            self._keep(replace(work, settings=checked))

    def configure(self, **settings: Any) -> None:
        """Change settings, by the names of the widget's controls. None means the default."""
        self.settings = self.settings | settings

    @property
    def stimuli(self) -> Stimuli | None:
        return self.work.stimuli

    @stimuli.setter
    def stimuli(self, stimuli: Stimuli | None) -> None:
        checked = stimuli if stimuli is None or isinstance(stimuli, Stimuli) else Stimuli(stimuli)
        self._keep(replace(self.work, stimuli=checked))

    def load_stimuli(self, path: PathLike) -> None:
        """Take them from a table with the columns onset and, if known, duration and label."""
        self.stimuli = read_stimuli(path, self.clock().time)

    @property
    def curation(self) -> Curation:
        """The verdicts and the edits of events. Setting it can be undone, as each edit can."""
        return self.work.curations.get(self._token(), Curation())

    @curation.setter
    def curation(self, curation: Curation) -> None:
        if (rois := self.rois) is not None:
            keep_names(rois)
            self.rois = rois
        curations = {**self.work.curations, self._token(): curation}
        if curation != self.curation:
            self._keep(self.work.after((curations, self.work.step[1])))

    def accept(self, names: str | Iterable[str]) -> None:
        self.judge(names, ACCEPTED)

    def reject(self, names: str | Iterable[str]) -> None:
        """Dim these cells, and leave them out of the results."""
        self.judge(names, REJECTED)

    def judge(self, names: str | Iterable[str], verdict: str) -> None:
        """Call cells "accepted", "rejected" or, again, "unchecked"."""
        if verdict not in (ACCEPTED, REJECTED, UNCHECKED):
            raise ValueError(f"a verdict is accepted, rejected or unchecked, not {verdict!r}")
        self.curation = self.curation.judged(known(names, self._names()), verdict)

    def reject_where(
        self, column: str, *, below: float | None = None, above: float | None = None
    ) -> list[str]:
        """Reject the unchecked cells that lie beyond a bound in `cells()`, and return them."""
        cells = self.cells()
        if column not in (numeric := list(cells.select_dtypes("number"))):
            raise ValueError(f"column must be one of {', '.join(numeric)}, not {column!r}")
        if below is None and above is None:
            raise ValueError("give a bound, as below= or above=")
        low, high = -np.inf if below is None else below, np.inf if above is None else above
        beyond = (cells[column] < low) | (cells[column] > high)
        names: list[str] = cells["roi"][beyond & (cells["verdict"] == UNCHECKED)].tolist()
        self.reject(names)
        return names

    def add_event(self, name: str, time: float, *, within: float = 0.0) -> None:
        """Add an event at the peak nearest to `time`, which may be off by `within`."""
        trace, events, frame, reach = self._pointed_at(name, time, within)
        polarity = self.settings.get("polarity", "auto")
        down = polarity == "down" or (polarity == "auto" and events["amplitude"].sum() < 0)
        sign = -1 if down else 1
        self.curation = self.curation.with_event(name, trace, events, frame, reach, sign)

    def remove_event(self, name: str, time: float, *, within: float = 0.0) -> None:
        """Remove the event that lasts over `time`, which may be off by `within`."""
        self.curation = self.curation.without_event(name, *self._pointed_at(name, time, within))

    def leave_out(self, start: float, stop: float) -> None:
        """Make a gap of this stretch in every trace, by adding it to the setting `exclude`."""
        times = sample_times(self.clock())
        frames = np.flatnonzero((times >= min(start, stop)) & (times <= max(start, stop)))
        if not len(frames):
            raise ValueError(f"there is no frame from {start:g} to {stop:g}")
        self._exclude([*self.left_out(), (frames[0], frames[-1])])

    def bring_back(self, time: float) -> None:
        """Use again the stretch that was left out around `time`."""
        frame, stretches = _frame_at(self.clock(), time), self.left_out()
        kept = [(first, last) for first, last in stretches if not first <= frame <= last]
        if kept == stretches:
            raise ValueError(f"nothing is left out at {time:g}")
        self._exclude(kept)

    def left_out(self) -> list[tuple[int, int]]:
        """The first and last frame of each stretch that is left out."""
        return EXCLUDE.ranges(self.settings.get("exclude"))

    def undo(self) -> None:
        """Take back the last verdict, edit of an event or stretch left out, if there is one."""
        if self.work.past:
            self._keep(self.work.undone())

    def redo(self) -> None:
        if self.work.future:
            self._keep(self.work.redone())

    def cells(self) -> pd.DataFrame:
        """The table of `summarize` for every cell, with the edits counted and a `verdict`."""
        return curated(self.outcome(), self.curation)[1]

    def results(self, *, rejected: bool = False) -> Results:
        """Traces, events and tables. `rejected` keeps rejected cells and removed events, marked."""
        return Results.of(self.outcome(), self.work, self.curation, rejected=rejected)

    def find_cells(self) -> Layer:
        """Add a layer of the cells that `find_cells` finds, and make it the ROIs.

        Unless they are set, the settings `motion` and `demix` are turned on. A ValueError says so
        if there are no cells.
        """
        self.settings = FOUND_CELLS | self.settings
        rois, motion, notes = self._engine.find_cells(self.movie_job(), self.search(), _unseen)
        layer = self.take_cells(rois, motion, notes, self.settings)
        warn_caller(notes)
        return layer

    def add_corrected(self) -> Image:
        """Add the movie with its motion taken out as a layer."""
        if not self.settings.get("motion"):
            raise ValueError("motion is not being corrected; turn the setting motion on")
        movie, motion = self._engine.movie(self.movie_job(), _unseen)
        self.keep_motion(motion)
        return show_corrected(self.viewer, self.source, movie)

    def add_summaries(self) -> list[Image]:
        """Add the movie's mean, maximum and local correlation as layers."""
        images, motion = self._engine.summaries(self.movie_job(), self.summary_index(), _unseen)
        self.keep_motion(motion)
        return show_summaries(self.viewer, self.source, images)

    def add_traces(self) -> list[Image]:
        """Add the denoised traces, R and g as images of ROI by time."""
        return show_traces(self.viewer, self.source, self.outcome().analysis)

    def parameters(self, command: Command) -> dict[str, Any]:
        """The settings as options of `nldiff traces` or `nldiff run`, whose defaults differ."""
        settings = {"dff": self.is_movie, "motion": False, "demix": False} | self.settings
        return {name: value for name, value in settings.items() if name in OPTIONS[command]}

    # What follows is for the widget, which does the slow steps in the background.

    def outcome(self) -> Outcome:
        """The analysis before any curation. It is made again only if something has changed."""
        if self.ready is not None:
            return self.ready
        outcome = self._engine.run(self.job(), _unseen)
        self.keep_motion(outcome.motion)
        return outcome

    def job(self) -> TraceJob:
        """A snapshot of the layers and settings, to be worked on in any thread."""
        job = self.movie_job()
        if isinstance(job.source, Traces):
            return job
        if (rois := self.rois) is None:
            raise NotReady("Press Find cells, draw on a New ROI layer, or open a file of ROIs.")
        if (background := self.background) is rois:
            raise ValueError("the background must be another layer than the ROIs")
        axes = job.source.axes
        region = None if background is None else roi_reader(background, self.source, axes)
        return replace(job, rois=roi_reader(rois, self.source, axes), background=region)

    def movie_job(self) -> TraceJob:
        """A `job` without the ROIs."""
        settings = self.settings
        options = {"dff": self.is_movie} | {k: v for k, v in settings.items() if k in ANALYSIS}
        if (traces := stored_traces(self.source)) is not None:
            return TraceJob(traces, options)
        return TraceJob(
            layer_movie(self.source, settings.get("axes"), settings.get("rate")),
            options,
            settings.get("channel"),
            demix=settings.get("demix", False),
            correction=self._correction(),
            motion=self.motion,
        )

    def summary_index(self) -> tuple[Any, ...]:
        axes = layer_axes(self.source, self.settings.get("axes"))
        return summary_index(self.viewer, self.source, axes, self.settings.get("channel", 0))

    def search(self) -> dict[str, Any]:
        return {name: value for name, value in self.settings.items() if name in CELL_PARAMETERS}

    def take_cells(
        self, rois: list[Roi], motion: Motion | None, notes: list[str], settings: dict[str, Any]
    ) -> Layer:
        self.keep_motion(motion)
        if not rois:
            raise ValueError(" ".join(notes) or "no cells were found")
        data, options, kind = rois_layer(rois, "cells")
        options["metadata"][KEY][FOUND_WITH] = settings
        layer = Layer.create(data, options | placement(self.source, 2), kind)
        label_new_shapes(layer)
        self.viewer.add_layer(layer)
        self.rois = layer
        return layer

    @property
    def motion(self) -> Motion | None:
        """The `shifts` and `poor` frames, if they are known for this movie and these settings."""
        motion, wanted = self.work.motion, (id(levels(self.source)[0]), self._correction())
        return motion if motion is not None and (motion.of, motion.options) == wanted else None

    def keep_motion(self, motion: Motion | None) -> None:
        if motion is not None and motion is not self.work.motion:
            self._keep(replace(self.work, motion=motion))

    def forget(self, *_: object) -> None:
        """The pixels have changed."""
        self._engine = TraceEngine()
        if self.work.motion is not None:
            self._keep(replace(self.work, motion=None))

    def clock(self) -> Traces:
        """No traces, but their clock, which is known before they are."""
        rate = self.settings.get("rate")
        if (traces := stored_traces(self.source)) is not None:
            own = traces.time if rate in (None, traces.rate) else None
            return Traces(traces.values[:0], time=own, rate=rate or traces.rate)
        movie = layer_movie(self.source, self.settings.get("axes"), rate)
        if "T" not in movie.axes:
            raise ValueError(f"a movie needs a time axis, unlike the axes {movie.axes}")
        frames = movie.data.shape[movie.axes.index("T")]
        return Traces(np.empty((0, frames)), time=movie.time, rate=movie.rate)

    def show_verdicts(self) -> None:
        if (rois := self.rois) is not None:
            if self._token() in self.work.curations:
                keep_names(rois)
            dim_rejected(rois, self.curation.rejected)

    def touch(self) -> None:
        """Make this the recording that is being worked on."""
        self._keep(self.work)

    def _keep(self, work: Work) -> None:
        before = self.curation.rejected
        self.source.metadata = {**self.source.metadata, WORK: touched(work, self.viewer.layers)}
        if self.curation.rejected != before and (rois := self.rois) is not None:
            dim_rejected(rois, self.curation.rejected)

    def _link(self, role: str, layer: Layer | None) -> None:
        layer = owned.unwrapped(layer)
        if layer is not None and not (is_roi_layer(layer) and layer in self.viewer.layers):
            raise ValueError(
                f"{layer.name!r} is not a Shapes, Labels or Points layer of the viewer"
            )
        if layer is not None and not self.is_movie:
            raise ValueError(f"{self.source.name!r} holds traces already, so it takes no ROIs")
        link: dict[str, Any] = {
            role: None if layer is None else token_of(layer, self.viewer.layers)
        }
        if link[role] != getattr(self.work, role):
            self._keep(replace(self.work, **link))

    def _token(self) -> str:
        return "" if (rois := self.rois) is None else token_of(rois, self.viewer.layers)

    def _names(self) -> list[str]:
        if self.ready is None and self.is_movie:
            return [roi.name for roi in self.job().rois().values()]
        return self.outcome().analysis.raw.names

    def _pointed_at(self, name: str, time: float, within: float) -> tuple[Any, Any, int, int]:
        """A cell's denoised trace and detected events, and a time with its tolerance in frames."""
        analysis = self.outcome().analysis
        denoised, events = analysis.denoised, analysis.events
        trace = denoised.values[denoised.names.index(known(name, denoised.names)[0])]
        reach = max(_REACH, round(within * (denoised.rate or 1)))
        return trace, events[events["roi"] == name], _frame_at(denoised, time), reach

    def _exclude(self, stretches: list[tuple[Any, Any]]) -> None:
        self.configure(exclude=",".join(f"{first}-{last}" for first, last in stretches))

    def _correction(self) -> dict[str, Any] | None:
        if not self.settings.get("motion"):
            return None
        names = ("axes", "channel", *MOTION_PARAMETERS)
        return {name: value for name, value in self.settings.items() if name in names}


def _unseen(_: float) -> None:
    """Progress that nobody watches."""


def is_source(layer: Layer) -> bool:
    if not isinstance(layer, Image) or owned.role_of(layer) not in (None, DENOISED):
        return False
    return 3 <= layer.ndim <= 5 - layer.rgb or stored_traces(layer) is not None


def is_roi_layer(layer: Layer) -> bool:
    return isinstance(layer, ROI_LAYERS)


def latest_source(viewer: Any) -> Image | None:
    """The recording that was last worked on, or else the user's topmost."""
    sources = filter(is_source, reversed(viewer.layers))
    return max(sources, key=lambda s: (work_of(s).touched, not owned.role_of(s)), default=None)


def sample_times(traces: Traces) -> Any:
    """The time of each sample: seconds, or frames where the rate is unknown."""
    return np.arange(traces.values.shape[1], dtype=float) if traces.time is None else traces.time


def _frame_at(traces: Traces, time: float) -> int:
    times, step = sample_times(traces), 1 / (traces.rate or 1)
    if not (isinstance(time, Real) and times.min() - step <= time <= times.max() + step):
        raise ValueError(f"{time!r} is not a time of the recording, {times[0]:g} to {times[-1]:g}")
    return int(np.abs(times - time).argmin())
