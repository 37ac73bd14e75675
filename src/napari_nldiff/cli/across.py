"""What the command does across recordings: `collect`, `match`, and the overview of a batch."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path

import click

from .._core.notes import listed, without_warnings
from ..analysis.across.collection import collect
from ..analysis.across.days import matched
from ..analysis.across.overview import NEEDS_A_LOOK, Overview
from ..analysis.analysis import open_analysis
from ..analysis.exports import EXPORTS, save_figure
from ..io.analysis_archive import SUFFIX
from ..io.tables.saved import read_record, write_csv
from . import outputs
from .flags import FlagWording
from .report import ERROR, SAVED, Report

_TABLES = ("recordings", "cells", "events", "responses")
_REPORT = EXPORTS["report"].ending


def collect_job(
    inputs: Sequence[Path], groups: Path | None, output: Path, overwrite: bool, report: Report
) -> None:
    paths = {name: output / f"{name}.csv" for name in _TABLES}
    figure = output / "groups.png"
    _check_targets([*paths.values(), figure], [groups] if groups else [], overwrite)
    collection = without_warnings(collect)(inputs, groups, progress=report.stage("reading"))
    report.notes(collection.notes)
    output.mkdir(parents=True, exist_ok=True)
    for name, path in paths.items():
        table = getattr(collection, name)
        # A table of responses from an earlier collection must not outlive the others.
        if name != "responses" or len(table) or path.exists():
            write_csv(path, table, None, overwrite, kind=name, notes=collection.notes)
            report.saved(path)
    save_figure(figure, collection.figure(), overwrite)
    report.saved(figure)
    if not collection.complete:
        raise ValueError(
            f"the tables hold only the {len(collection.recordings)} that could be read."
        )


def match_job(inputs: Sequence[Path], output: Path, overwrite: bool, report: Report) -> None:
    path = output if output.suffix.lower() == ".csv" else output / "matches.csv"
    picture = path.with_suffix(".png")
    _check_targets([path, picture], [source for source in inputs if source.is_file()], overwrite)
    report.stage("aligning")
    path.parent.mkdir(parents=True, exist_ok=True)
    table = matched(inputs, picture, overwrite)
    report.notes(table.attrs["notes"])
    write_csv(path, table.round(3), None, overwrite, kind="matches", **table.attrs)
    report.saved(path)
    report.saved(picture)


def write_overview(
    inputs: Sequence[Path], output: Path, overwrite: bool, reports: Sequence[Report]
) -> None:
    """Save the overview of a batch, with the inputs that failed, and say where to look."""
    stems = outputs.distinct_stems(inputs)
    names = (f"overview_{number}.csv" if number > 1 else "overview.csv" for number in count(1))
    # That of another batch in the same folder stays.
    path = next(p for p in map(output.joinpath, names) if overwrite or _is_free_for(p, stems))
    if path.exists() and not overwrite and not any(report.said(SAVED) for report in reports):
        return
    overview = Overview()
    for stem, report in zip(stems, reports, strict=True):
        page = output / f"{stem}_{_REPORT}"
        _enter(overview, output / f"{stem}{SUFFIX}", page.name if page.is_file() else "", report)
    table = overview.table()
    try:
        output.mkdir(parents=True, exist_ok=True)
        write_csv(path, table, None, True, kind="overview", recordings=stems)
    except OSError as error:
        raise click.ClickException(f"the overview could not be saved: {error}") from None
    flagged = table["recording"][table[NEEDS_A_LOOK] != ""]
    verdict = f"look at {listed(flagged, 6)}" if len(flagged) else "no recording stands out"
    click.echo(f"Overview in {path}: {verdict}.", err=True)


def _is_free_for(path: Path, stems: list[str]) -> bool:
    """Whether no overview is there, or only the untouched one of an earlier go at this batch."""
    if not path.exists():
        return True
    earlier = read_record(path, []).get("recordings")
    return earlier is not None and set(earlier) <= set(stems)


def _enter(overview: Overview, path: Path, page: str, report: Report) -> None:
    if errors := report.said(ERROR):
        overview.add_failure(path.stem, f"It gave no results: {errors[0].splitlines()[0]}", page)
        return
    try:
        results = replace(open_analysis(path).results(), wording=FlagWording())
    except (ValueError, OSError) as error:
        overview.add_failure(path.stem, str(error), page)
    else:
        overview.add(path.stem, results, page)


def _check_targets(targets: Sequence[Path], sources: Sequence[Path], overwrite: bool) -> None:
    outputs.refuse_to_replace_inputs(targets, sources)
    if not overwrite:
        outputs.refuse_existing(targets)
