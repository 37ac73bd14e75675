"""The schema of a .nldiff file's values: plain JSON and arrays, with nothing pickled.

A value that JSON cannot hold becomes an object whose member "$" names its kind. RECORDS lists the
kinds of result and their members, as docs/file-format.md does. Those names belong to the format:
if a class or a field is renamed, only its side of an entry changes. A member that a later release
adds must have a default, which an older file then gets.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.notes import Note
from ...calcium.cells.finding import FoundCells
from ...calcium.dff.step import Normalised
from ...calcium.extraction.background import EmptyPlaces
from ...calcium.extraction.roi_means import Extraction, Field, Measurement
from ...io.analysis_archive import Arrays
from ...model.registration import Registration
from ...model.result import Result
from ...model.roi import Roi
from ...model.traces import Traces

_KIND = "$"
_ROI_FACTS = ("name", "plane", "score", "id")


class Record(NamedTuple):
    """One kind of result.

    Attributes:
        kind: The class that holds it today.
        members: Its members in the file. Each is the field of that name, unless `taken` has it.
        taken: How to get the other members from a result.
        make: Makes the result from its members, where the class does not take them as they are.
    """

    kind: type
    members: str
    taken: dict[str, Callable[[Any], Any]] = {}  # noqa: RUF012
    make: Callable[..., Any] | None = None


def _maps(result: Result) -> list[Any]:
    """R and g are only looked at, and three digits keep them a small part of the file."""
    return [np.asarray(one, np.float16) for one in (result.ratio, result.diffusivity)]


def _denoising(maps: list[Any], noise: Any, **members: Any) -> Result:
    single = [one.astype(np.float32) for one in maps]
    return Result(**members, _find_maps=partial(tuple, single), _find_noise=noise.copy)


def _measurements(extraction: Extraction) -> dict[str, Any] | None:
    """In columns, since a ZIP of thousands of small arrays is slow."""
    if not (cells := extraction.cells):
        return None
    rois, peaks, brightest, lined, levels, dim, alone, twin = zip(*cells, strict=True)
    columns = {"peak": peaks, "level": levels, "dim": dim, "alone": alone, "twin": twin}
    saved = {name: np.array(column) for name, column in columns.items()}
    return saved | {"rois": list(rois)} | joined("brightest", brightest) | joined("lined", lined)


def _extraction(traces: Traces, field: Field | None, cells: dict[str, Any] | None) -> Extraction:
    if cells is None:
        return Extraction(traces)
    peaks, *others = (cells[name].tolist() for name in ("peak", "level", "dim", "alone", "twin"))
    columns = cells["rois"], peaks, split("brightest", cells), split("lined", cells), *others
    return Extraction(traces, field, [Measurement(*row) for row in zip(*columns, strict=True)])


RECORDS = {
    "traces": Record(
        Traces,
        "values names time rate neuropil params notes noise quantity neuropil_removed demixed "
        "background_removed",
    ),
    "motion": Record(
        Registration, "shifts poor warps quality line_offset verdict residual params notes"
    ),
    "search": Record(FoundCells, "rois mean activity params notes", {"rois": list}),
    "extraction": Record(Extraction, "traces field cells", {"cells": _measurements}, _extraction),
    "field": Record(Field, "empty region blank no_resting_light notes"),
    "empty places": Record(EmptyPlaces, "trace excess error"),
    "normalisation": Record(Normalised, "traces fluorescence f0"),
    "denoising": Record(
        Result,
        "denoised params chosen notes stop_time snapshots repaired cleaned names time rate axis "
        "record maps noise",
        {"maps": _maps},
        _denoising,
    ),
}
_NAMES = {record.kind: name for name, record in RECORDS.items()}
_NAMES_IN_VERSION_2 = {
    "Traces": "traces",
    "Registration": "motion",
    "FoundCells": "search",
    "Normalised": "normalisation",
    "Result": "denoising",
    "Note": "note",
}


def joined(name: str, parts: Any) -> Arrays:
    """Arrays of unequal length as one, with the places at which to `split` it."""
    whole = np.concatenate(parts) if len(parts) else np.empty(0)
    return {name: whole, f"{name}_ends": np.cumsum([len(part) for part in parts], dtype=np.int64)}


def split(name: str, arrays: Arrays) -> list[Any]:
    return np.split(arrays[name], arrays[f"{name}_ends"][:-1])


class Packer:
    """Call it on values; the arrays that they hold gather in `arrays`, each only once."""

    def __init__(self, folder: str) -> None:
        self.arrays: Arrays = {}
        self._folder = folder
        self._names: dict[int, str] = {}

    def __call__(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Note):
            return {_KIND: "note", **value.plain()}
        if isinstance(value, float) and not math.isfinite(value):
            return {_KIND: "float", "text": str(value)}
        if isinstance(value, np.ndarray):
            return {_KIND: "array", "name": self._filed(value)}
        if isinstance(value, pd.DataFrame):
            columns = {str(name): self._column(column) for name, column in value.items()}
            return {_KIND: "table", "columns": columns, "attrs": self(value.attrs)}
        if name := _NAMES.get(type(value)):
            return {_KIND: name, **self._members(value, RECORDS[name])}
        if isinstance(value, list) and value and isinstance(value[0], Roi):
            return self._rois(value)
        if isinstance(value, tuple):
            return {_KIND: "tuple", "items": list(map(self, value))}
        if isinstance(value, dict):
            items = {str(name): self(item) for name, item in value.items()}
            return {_KIND: "dict", "items": items} if _KIND in items else items
        return list(map(self, value)) if isinstance(value, list) else value

    def _filed(self, array: Any) -> str:
        if id(array) not in self._names:
            self._names[id(array)] = f"{self._folder}/{len(self.arrays)}"
            self.arrays[self._names[id(array)]] = array
        return self._names[id(array)]

    def _members(self, result: Any, record: Record) -> dict[str, Any]:
        return {
            name: self(
                record.taken[name](result) if name in record.taken else getattr(result, name)
            )
            for name in record.members.split()
        }

    def _column(self, column: "pd.Series[Any]") -> Any:
        if column.dtype.kind in "biuf":
            return self(column.to_numpy())
        codes, words = pd.factorize(column)
        return {_KIND: "text", "words": list(map(str, words)), "codes": self(codes)}

    def _rois(self, rois: Sequence[Roi]) -> Any:
        """Their pixels are joined, since a ZIP of thousands of small arrays is slow."""
        weights = [roi.weights for roi in rois if roi.weights is not None]
        moving = {str(row): roi.track for row, roi in enumerate(rois) if roi.track is not None}
        return {
            _KIND: "rois",
            **({"tracks": self(moving)} if moving else {}),
            "facts": [self({name: getattr(roi, name) for name in _ROI_FACTS}) for roi in rois],
            "layout": self(np.array([[*r.pixels.shape, r.weights is not None] for r in rois])),
            "pixels": self(np.concatenate([roi.pixels.ravel() for roi in rois])),
            "weights": self(np.concatenate([np.empty(0), *weights])),
        }


def unpack(packed: Any, arrays: Arrays) -> Any:
    """The value that a `Packer` was given."""
    if isinstance(packed, list):
        return [unpack(item, arrays) for item in packed]
    if not isinstance(packed, dict):
        return packed
    kind: Any = packed.get(_KIND)
    kind = _NAMES_IN_VERSION_2.get(kind, kind)
    if kind == "note":
        return Note.from_plain(packed)
    members = packed["items"] if kind == "dict" else packed
    parts = {name: unpack(part, arrays) for name, part in members.items()}
    if kind in (None, "dict"):
        return parts
    del parts[_KIND]
    if kind == "array":
        return arrays[parts["name"]]
    if kind == "float":
        return float(parts["text"])
    if kind == "tuple":
        return tuple(parts["items"])
    if kind == "text":
        words = np.array([*parts["words"], None], dtype=object)
        return pd.Series(words[parts["codes"]], dtype=str)
    if kind == "table":
        table = pd.DataFrame(parts["columns"])
        table.attrs = parts["attrs"]
        return table
    if kind == "rois":
        return _rois(**parts)
    record = RECORDS[kind]
    return (record.make or record.kind)(**parts)


def _rois(
    facts: list[dict[str, Any]], layout: Any, pixels: Any, weights: Any, tracks: Any = ()
) -> list[Roi]:
    counts, ndims, weighted = layout.T
    places = np.split(pixels, np.cumsum(counts * ndims)[:-1])
    parts = np.split(weights, np.cumsum(counts * weighted)[:-1])
    rois = [
        Roi(pixels=place.reshape(-1, ndim), weights=part if has_weights else None, **own)
        for own, place, part, ndim, has_weights in zip(
            facts, places, parts, ndims, weighted, strict=True
        )
    ]
    for row in tracks:
        rois[int(row)] = replace(rois[int(row)], track=tracks[row])
    return rois
