"""`nldiff traces`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import click

from ..calcium.extraction import extract_quietly
from ..calcium.figure import traces_figure
from ..calcium.pipeline import Analysis, analyse_traces
from ..io.atomic import atomic_path
from ..io.events import write_events
from ..io.movies import read_movie
from ..io.rois import read_rois
from ..io.traces import read_traces, write_traces
from ..model.traces import Traces
from . import outputs
from .batch import Job, Report

READING = ("dataset", "axis", "time_unit", "decimal", "encoding", "keep_rejected")
_MOVIE_ENDINGS = (".tif", ".tiff", ".btf", ".zarr")


@dataclass(frozen=True)
class TraceRun:
    options: dict[str, Any]
    reading: dict[str, Any]
    background: Path | None
    overwrite: bool

    def jobs(self, inputs: Sequence[Path], rois: Sequence[Path], output: Path) -> list[Job]:
        if len(rois) not in (0, 1, len(inputs)):
            raise click.UsageError(f"Give --rois once, or once for each of {len(inputs)} inputs.")
        if self.background and not rois:
            raise click.UsageError("--background needs a movie and --rois.")
        if outputs.names_a_file(output, (".csv",), inputs):
            plans = [self._paths(output, output.with_suffix(""), bool(rois))]
        else:
            plans = [
                self._paths(output / f"{stem}_denoised.csv", output / stem, bool(rois))
                for stem in outputs.distinct_stems(inputs)
            ]
        sources = [*inputs, *rois, *filter(None, [self.background])]
        outputs.refuse_to_replace_inputs([p for plan in plans for p in plan.values()], sources)
        return [
            (source, partial(self._run, source, rois[i % len(rois)] if rois else None, plan))
            for i, (source, plan) in enumerate(zip(inputs, plans, strict=True))
        ]

    def _paths(self, denoised: Path, base: Path, from_movie: bool) -> dict[str, Path]:
        wanted = {"raw.csv": from_movie, "dff.csv": self.options.get("dff", from_movie)}
        names = [name for name, on in wanted.items() if on] + ["events.csv", "figure.png"]
        return {"denoised": denoised} | {n[:-4]: base.with_name(f"{base.name}_{n}") for n in names}

    def _run(self, source: Path, rois: Path | None, paths: dict[str, Path], report: Report) -> None:
        if not self.overwrite:
            outputs.refuse_existing(paths.values())
        options = {**self.options, "dff": "dff" in paths}
        axes, channel = options.pop("axes", None), options.pop("channel", None)
        if rois is not None:
            raw = self._extract(source, rois, axes, channel, report)
        elif source.suffix.lower() in _MOVIE_ENDINGS and source.exists():
            raise ValueError("a movie needs --rois, or use 'nldiff image' to denoise its pixels.")
        else:
            raw = read_traces(source, **self.reading)
        analysis = analyse_traces(raw, progress=report.stage("denoising"), **options)
        report.notes(analysis.denoised.notes)
        report.stage("saving")
        save_analysis(paths, raw, analysis, source.name, self.overwrite)
        for path in paths.values():
            report.saved(path)

    def _extract(
        self, source: Path, rois: Path, axes: str | None, channel: int | None, report: Report
    ) -> Traces:
        movie = read_movie(source, axes=axes, dataset=self.reading["dataset"])
        report.notes(movie.notes)
        return extract_quietly(
            replace(movie, rate=self.options.get("rate", movie.rate)),
            read_rois(rois, keep_rejected=self.reading["keep_rejected"]),
            channel=channel,
            neuropil=self.options.get("neuropil", 0.0),
            background=read_rois(self.background) if self.background else None,
            progress=report.stage("extracting"),
        )


def save_analysis(
    paths: dict[str, Path], raw: Traces, analysis: Analysis, title: str, overwrite: bool
) -> None:
    """The denoised traces come last, so that they are there only if the rest is."""
    paths["denoised"].parent.mkdir(parents=True, exist_ok=True)
    figure = traces_figure(analysis.raw, analysis.denoised, analysis.events, title=title)
    with atomic_path(paths["figure"], overwrite=overwrite) as temporary:
        figure.savefig(temporary, format="png", dpi=130)
    write_events(paths["events"], analysis.events, overwrite=overwrite)
    for name, traces in (("raw", raw), ("dff", analysis.raw), ("denoised", analysis.denoised)):
        if name in paths:
            write_traces(paths[name], replace(traces, neuropil=None), overwrite=overwrite)
