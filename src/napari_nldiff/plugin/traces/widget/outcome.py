"""The traces that the widget shows, and the work in the background that gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...._core.arrays import is_lazy
from ....analysis import stages
from ....analysis.cells import CellTable
from ....analysis.chain import Chain
from ....analysis.computed import Computed, compute
from ....model.movie import Movie
from ....model.roi import fingerprint

_LARGEST_UNASKED = 2**31
# With more ROIs than this, an edited one is shown before all are analysed again.
_FEW = 8


@dataclass(frozen=True)
class Entry:
    """One trace: row `row` of `analysis`. `key` is its index or label in the ROI layer."""

    key: int
    name: str
    analysis: Computed
    row: int
    fingerprint: bytes = b""


@dataclass(frozen=True)
class Outcome:
    """An analysis before curation, with an entry for each of its traces."""

    analysis: Computed
    entries: list[Entry]

    @classmethod
    def of(cls, analysis: Computed, keys: Mapping[str, int]) -> "Outcome":
        """`keys` are those of the cells' identities."""
        if not analysis.rois:
            return cls(
                analysis, [Entry(r, n, analysis, r) for r, n in enumerate(analysis.raw.names)]
            )
        return cls(
            analysis,
            [
                Entry(keys.get(str(roi.id), -1 - row), roi.name, analysis, row, fingerprint(roi))
                for row, roi in enumerate(analysis.rois)
            ],
        )


def is_slow(chain: Chain) -> bool:
    """Whether the traces take a pass over the whole of a large movie on disk."""
    movie = chain.inputs.source
    if not isinstance(movie, Movie) or not is_lazy(movie.data):
        return False
    if stages.size_in_bytes(movie.data) <= _LARGEST_UNASKED:
        return False
    if stages.EXTRACTION.name in stages.known_results(chain):
        return False
    return stages.SEARCH.applies(chain.inputs) or stages.earlier_extraction(chain) is None


def glimpse(chain: Chain, shown: list[Entry], keys: Mapping[str, int]) -> list[Entry] | None:
    """The entries after an edit of a few ROIs, with only those denoised, if that saves time."""
    cells = chain.inputs.cells
    if cells is None or len(shown) <= _FEW or stages.SEARCH.applies(chain.inputs):
        return None
    before = shown[0].analysis.inputs
    is_alike = before.settings == chain.inputs.settings and before.stimuli is chain.inputs.stimuli
    if not (cells.rois and is_alike and stages.earlier_extraction(chain)):
        return None
    known = {entry.fingerprint: entry for entry in shown}
    prints = list(map(fingerprint, cells.rois))
    rows = [row for row, own in enumerate(prints) if own not in known]
    if len(rows) > _FEW or len(rows) == len(prints):
        return None
    if rows:
        part = CellTable(tuple(cells.rows[row] for row in rows), cells.search, cells.found_with)
        few = Chain(replace(chain.inputs, cells=part), dict(chain.cache))
        few.adopt(stages.EXTRACTION, [channel.only(rows) for channel in chain[stages.EXTRACTION]])
        try:
            known |= {entry.fingerprint: entry for entry in Outcome.of(compute(few), keys).entries}
        except ValueError:
            return None  # The full run reports an empty ROI, say, by its name.
    return [
        replace(known[own], key=keys.get(str(roi.id), -1), name=roi.name)
        for roi, own in zip(cells.rois, prints, strict=True)
    ]
