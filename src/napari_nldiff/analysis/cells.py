"""The table of cells: for each its identity, name, ROI, verdict and edited events.

The identity stays when a cell is renamed, sorted, redrawn or saved. A cell that the search finds
gets a digest of its pixels. Any other is known by its first name.
"""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core.notes import listed
from ..calcium.cells.finding import FoundCells
from ..calcium.reshaping import overlaps
from ..model.roi import Roi, fingerprint
from .curation import ACCEPTED, REJECTED, UNCHECKED, Curation

# Two outlines are of one cell if they share this much of the smaller.
_SAME_CELL = 0.5


@dataclass(frozen=True)
class Cell:
    """One row. Its `roi` bears the same name and identity, and a trace from a file has none.

    `added` and `removed` hold the frames of `Curation`'s edits, without the name.
    """

    id: str
    name: str
    roi: Roi | None = None
    verdict: str = UNCHECKED
    added: frozenset[tuple[int, ...]] = frozenset()
    removed: frozenset[tuple[int, ...]] = frozenset()

    @property
    def is_curated(self) -> bool:
        return bool(self.verdict != UNCHECKED or self.added or self.removed)


@dataclass(frozen=True, eq=False)
class CellTable:
    """It is replaced and never changed, so an undo only has to keep the table before.

    Attributes:
        rows: In the order of the traces.
        search: The search that the cells began as, if they did.
        found_with: The settings in effect for that search.
        former: Curated rows that were dropped. A cell that comes back gets its verdict back.
        last_number: The highest that a name such as "ROI 7" has had, so that none is used twice.
        sheet: Whatever a view knows the place by in which it draws these cells.
    """

    rows: tuple[Cell, ...] = ()
    search: FoundCells | None = None
    found_with: Mapping[str, Any] = field(default_factory=dict)
    former: tuple[Cell, ...] = ()
    last_number: int = 0
    sheet: Hashable = None

    @classmethod
    def of_names(cls, names: Iterable[str]) -> Self:
        return cls(tuple(Cell(name, name) for name in distinct(names)))

    @classmethod
    def of_search(cls, found: FoundCells, found_with: Mapping[str, Any]) -> Self:
        return cls(search=found, found_with=found_with).with_rois(found)

    @cached_property
    def names(self) -> list[str]:
        return [row.name for row in self.rows]

    @cached_property
    def rois(self) -> tuple[Roi, ...]:
        return tuple(row.roi for row in self.rows if row.roi is not None)

    @cached_property
    def found(self) -> frozenset[str]:
        """The identities of the cells that are as the search outlined them. The rest are drawn."""
        outlined = {roi.id: roi for roi in self.search or ()}
        return frozenset(
            str(roi.id)
            for roi in self.rois
            if roi.id in outlined and same_pixels(roi, outlined[roi.id])
        )

    @cached_property
    def curation(self) -> Curation:
        rows = self.rows
        return Curation(
            [row.name for row in rows if row.verdict == ACCEPTED],
            [row.name for row in rows if row.verdict == REJECTED],
            [(row.name, *frames) for row in rows for frames in row.added],
            [(row.name, *frames) for row in rows for frames in row.removed],
        )

    def roi(self, name: str) -> Roi:
        return self.rois[self.names.index(known(name, self.names)[0])]

    def new_names(self, count: int) -> list[str]:
        return [f"ROI {self.last_number + number}" for number in range(1, count + 1)]

    def with_curation(self, curation: Curation) -> Self:
        """What it says of a name that no cell has waits for a cell of that identity."""
        edits: dict[str, tuple[set[Any], set[Any]]] = {}
        for side, made in enumerate((curation.added, curation.removed)):
            for name, *frames in made:
                edits.setdefault(name, (set(), set()))[side].add(tuple(frames))

        def curated(row: Cell) -> Cell:
            added, removed = map(frozenset, edits.get(row.name, ((), ())))
            return Cell(row.id, row.name, row.roi, curation.verdict(row.name), added, removed)

        named = {*curation.accepted, *curation.rejected, *edits}
        strangers = sorted(named - set(self.names) - {row.id for row in self.rows})
        former = (*self.former, *(curated(Cell(name, name)) for name in strangers))
        return replace(self, rows=tuple(map(curated, self.rows)), former=former)

    def with_rois(self, rois: Sequence[Roi]) -> Self:
        """These cells in place of the present ones. Each keeps what its identity has been given."""
        earlier = {row.id: row for row in (*self.former, *self.rows)}
        rows = []
        for roi in identified(rois):
            own = str(roi.id)
            rows.append(replace(earlier.pop(own, Cell(own, own)), name=roi.name, roi=roi))
        numbers = (re.fullmatch(r"ROI (\d+)", text) for row in rows for text in (row.id, row.name))
        return replace(
            self,
            rows=tuple(rows),
            former=tuple(replace(row, roi=None) for row in earlier.values() if row.is_curated),
            last_number=max([self.last_number, *(int(n[1]) for n in numbers if n)]),
        )

    def replacing(self, names: Sequence[str], rois: Sequence[Roi]) -> Self:
        """`rois` where the first of these cells was, or else at the end, and the others gone."""
        place = min(map(self.names.index, known(names, self.names)), default=len(self.rows))
        kept = [roi for roi in self.rois if roi.name not in names]
        return self.with_rois([*kept[:place], *rois, *kept[place:]])

    def after_search(self, found: FoundCells, found_with: Mapping[str, Any]) -> Self:
        """The cells of another search, with what the user did to those that lay in their places.

        A cell that is found again keeps its identity, its verdict and a name that it was given.
        What was drawn stays, and nothing comes back where a cell was removed or drawn.
        """
        before = list(self.search or ())
        drawn = [roi for roi in self.rois if roi.id not in self.found]
        gone = [roi for roi in before if roi.id not in self.found]
        is_free = overlaps(found, [*drawn, *gone]).max(axis=1, initial=0) <= _SAME_CELL
        kept = [roi for roi in before if roi.id in self.found]
        shared = overlaps(found, kept) * is_free[:, None]
        names = {row.id: row.name for row in self.rows}
        outlined = list(found)
        cells = list(found)
        while shared.size and shared.max() > _SAME_CELL:
            new, old = np.unravel_index(shared.argmax(), shared.shape)
            shared[new] = shared[:, old] = 0
            outlined[new] = cells[new] = replace(found[new], id=kept[old].id)
            if (name := names[str(kept[old].id)]) != kept[old].name:
                cells[new] = replace(cells[new], name=name)
        search = FoundCells(outlined, found.mean, found.activity, found.params, found.notes)
        cells = [roi for roi, free in zip(cells, is_free, strict=True) if free]
        # The user's names come first, so that it is a new cell that gives way.
        named = identified([*drawn, *cells])
        table = replace(self, search=search, found_with=found_with)
        return table.with_rois([*named[len(drawn) :], *named[: len(drawn)]])


def same_pixels(one: Roi, other: Roi) -> bool:
    return one is other or fingerprint(one) == fingerprint(other)


def with_new_identity(roi: Roi) -> Roi:
    """Another search numbers its cells anew, and must not inherit the verdicts by number."""
    # The letter keeps a spreadsheet from reading the digest as a number.
    return replace(roi, id="c" + fingerprint(replace(roi, weights=None)).hex()[:10])


def known(names: Iterable[str], among: Iterable[str]) -> list[str]:
    """One name or several, checked."""
    wanted = [names] if isinstance(names, str) else list(names)
    if strangers := sorted(set(wanted) - set(among), key=str):
        raise ValueError(f"there is no ROI {listed(strangers)}")
    return wanted


def identified(rois: Sequence[Roi]) -> list[Roi]:
    """Give each ROI a name and an identity that no other has."""
    names = distinct(roi.name for roi in rois)
    ids = distinct(roi.id or name for roi, name in zip(rois, names, strict=True))
    return [
        roi if (roi.name, roi.id) == (name, own) else replace(roi, name=name, id=own)
        for roi, name, own in zip(rois, names, ids, strict=True)
    ]


def distinct(names: Iterable[str]) -> list[str]:
    """Events name their cell, so a second "cell" becomes "cell (2)"."""
    given = list(names)
    taken = set(given)
    seen: set[str] = set()
    result = []
    for name in given:
        candidate = name
        number = 1
        while name in seen and candidate in taken:
            number += 1
            candidate = f"{name} ({number})"
        seen.add(name)
        taken.add(candidate)
        result.append(candidate)
    return result


def cell_facts(names: Sequence[str], rois: Sequence[Roi]) -> pd.DataFrame:
    """The columns `score`, `y`, `x`, `plane` and `cell_id`. Traces without ROIs have only an id."""
    if not rois:
        return pd.DataFrame({"cell_id": pd.Series(names, dtype=str)})
    centres = np.array([_centre(roi) for roi in rois]).round(1)
    facts = {
        "score": np.array([roi.score for roi in rois], dtype=float),
        "y": centres[:, 1],
        "x": centres[:, 2],
    }
    if np.isfinite(planes := centres[:, 0].round()).any():
        facts["plane"] = planes.astype(int) if np.isfinite(planes).all() else planes
    return pd.DataFrame(facts).assign(cell_id=pd.Series([roi.id for roi in rois], dtype=str))


def _centre(roi: Roi) -> list[float]:
    """The plane, row and column, with NaN for what is unknown."""
    centre = roi.pixels.mean(axis=0).tolist() if len(roi.pixels) else [np.nan, np.nan]
    return (
        list(centre) if len(centre) == 3 else [np.nan if roi.plane is None else roi.plane, *centre]
    )
