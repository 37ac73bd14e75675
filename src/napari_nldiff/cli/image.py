"""`nldiff image`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._core.arrays import as_dask
from ..denoise.image_call import denoise_image
from ..io import ome_zarr
from ..io.movie_writer import write_movie
from ..io.movies import read_movie
from ..model.movie import Movie
from . import outputs
from .batch import Job, Report

_ENDINGS = (".tif", ".tiff", ".zarr")


@dataclass(frozen=True)
class ImageRun:
    options: dict[str, Any]
    dataset: str | None
    keep_type: bool
    maps: bool
    overwrite: bool

    def jobs(self, inputs: Sequence[Path], output: Path, ending: str) -> list[Job]:
        targets = [output]
        if not outputs.names_a_file(output, _ENDINGS, inputs):
            targets = [output / f"{s}_denoised.{ending}" for s in outputs.distinct_stems(inputs)]
        outputs.refuse_to_replace_inputs([p for t in targets for p in self._paths(t)], inputs)
        return [(i, partial(self._run, i, t)) for i, t in zip(inputs, targets, strict=True)]

    def _paths(self, target: Path) -> list[Path]:
        return [target, *(outputs.beside(target, name) for name in "Rg" if self.maps)]

    def _run(self, source: Path, target: Path, report: Report) -> None:
        options, paths = dict(self.options), self._paths(target)
        movie = read_movie(source, axes=options.pop("axes", None), dataset=self.dataset)
        report.notes(movie.notes)
        if (spacing := options.pop("spacing", None)) is not None:
            alike = [spacing] * sum(axis in "ZYX" for axis in movie.axes)
            movie = replace(movie, spacing=tuple(spacing if isinstance(spacing, list) else alike))
        job = {
            "input": ome_zarr.fingerprint(source),
            "setting": [self.options, self.dataset, self.keep_type],
            "version": __version__,
        }
        to_zarr = target.suffix.lower() == ".zarr"
        if not self.overwrite and not to_zarr:
            outputs.refuse_existing(paths)
        elif not self.overwrite:
            records = [ome_zarr.earlier_run(path, job) for path in paths]
            if all(record and record["complete"] for record in records):
                report.notes([f"{target} is finished already; --overwrite makes it anew."])
                return
            if any(records):
                report.notes([f"Resuming {target}."])

        lazy = replace(movie, data=as_dask(movie.data))
        result = denoise_image(lazy, progress=report.stage("measuring the noise"), **options)
        report.notes(result.notes)
        arrays = [result.denoised, *((result.ratio, result.diffusivity) if self.maps else ())]
        target.parent.mkdir(parents=True, exist_ok=True)
        for path, data in zip(paths, arrays, strict=True):
            kind = movie.data.dtype if self.keep_type and path == target else np.float32
            saved = replace(movie, data=data, params=result.params, notes=())
            self._write(path, saved, job if to_zarr else None, np.dtype(kind), report)

    def _write(
        self, path: Path, movie: Movie, job: dict[str, Any] | None, dtype: Any, report: Report
    ) -> None:
        common = {"dtype": dtype.newbyteorder("="), "overwrite": self.overwrite}
        progress = report.stage(f"writing {path.name}")
        if job is None:
            write_movie(path, movie, progress=progress, **common)
        else:
            ome_zarr.write_ome_zarr(path, movie, job, progress=progress, **common)
        report.saved(path)
