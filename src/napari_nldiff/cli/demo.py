"""`nldiff demo`."""

import itertools
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from matplotlib.figure import Figure

from ..analysis.analysis import prepare
from ..analysis.exports import save_figure
from ..analysis.stages import corrected_movie
from ..calcium.simulation import simulate_movie
from ..denoise.image_call import denoise_image
from ..io.movies.write import write_movie
from ..model.result import Result
from . import outputs
from .analyse import AnalysisRun
from .batch import Job, run_batch
from .report import Report


def run_demo(output: Path | None) -> None:
    if output is None and _has_display():
        click.echo("Opening napari.", err=True)
        # In a process of its own, because Qt aborts where it cannot reach the display.
        viewer = subprocess.run([sys.executable, "-m", "napari_nldiff.plugin.demo"], check=False)
        if viewer.returncode == 0:
            return
        click.echo("napari could not run, so the results are saved instead.", err=True)
    folder = output or _unused_folder()
    run_batch([Job("demo", lambda report: _save(folder, report))])
    click.echo(f"The results and figures are in {folder.resolve()}", err=True)


def _has_display() -> bool:
    if os.environ.get("QT_QPA_PLATFORM") == "offscreen":
        return False
    return sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))


def _unused_folder() -> Path:
    names = itertools.chain(["nldiff-demo"], (f"nldiff-demo-{n}" for n in itertools.count(2)))
    return next(path for path in map(Path, names) if not path.exists())


def _save(folder: Path, report: Report) -> None:
    run = AnalysisRun()
    results = run.paths(folder / "movie")
    names = ("movie.tif", "movie_denoised.tif", "movie_frame.png")
    recorded, clean, picture = files = [folder / name for name in names]
    outputs.refuse_existing([*files, *results.values()])

    movie = simulate_movie(shake=1.5).movie
    folder.mkdir(parents=True, exist_ok=True)
    write_movie(recorded, movie, dtype=movie.data.dtype)
    analysis = prepare(recorded)
    run.finish(analysis, folder / "movie", results, report)
    still = corrected_movie(analysis.chain())
    still = replace(still, data=np.asarray(still))
    result = denoise_image(still, maps=True, progress=report.stage("denoising the movie"))
    write_movie(clean, replace(still, data=result.denoised, params=result.params))
    save_figure(picture, _frame_figure(still.data, result), overwrite=False)
    for path in files:
        report.saved(path)


def _frame_figure(movie: np.ndarray, result: Result) -> Figure:
    frame = int(np.nanmean(result.denoised, axis=(1, 2)).argmax())
    low, high = np.nanpercentile(movie[frame], [0.5, 99.8])
    figure = Figure(figsize=(12, 3.4), dpi=130, layout="constrained")
    panels = (
        (f"Frame {frame}", movie, "gray", low, high),
        ("Denoised", result.denoised, "gray", low, high),
        ("R", result.ratio, "magma", 0, None),
        ("g", result.diffusivity, "viridis", 0, 1),
    )
    for axes, (title, data, colours, least, most) in zip(
        figure.subplots(1, 4), panels, strict=True
    ):
        axes.imshow(data[frame], cmap=colours, vmin=least, vmax=most)
        axes.set_title(title)
        axes.set_axis_off()
    return figure
