"""The files of a suite2p plane folder, of which any but the one asked for may be missing."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..model.roi import Roi
from ..model.traces import Traces
from . import limits
from .errors import FormatError, NothingFoundError, reading
from .numpy_files import read_npy, read_pickled_npy
from .units import positive

# Each file of traces, and the file of its neuropil.
TRACE_FILES = {
    "F.npy": "Fneu.npy",
    "F_chan2.npy": "Fneu_chan2.npy",
    "Fneu.npy": None,
    "Fneu_chan2.npy": None,
    "spks.npy": None,
}
OTHER_FILES = ("stat.npy", "ops.npy", "iscell.npy")


def file_in(folder: Path, name: str) -> Path:
    """Find a file in a plane folder, or in the only plane below `folder`."""
    for pattern in (name, f"plane*/{name}", f"suite2p/plane*/{name}"):
        found = sorted(folder.glob(pattern))
        if len(found) > 1:
            raise FormatError(f"{folder.name} holds {len(found)} planes; give the folder of one.")
        if found:
            return found[0]
    raise NothingFoundError(f"The folder {folder.name} does not hold suite2p's {name}.")


def read_suite2p_traces(path: Path, keep_rejected: bool) -> Traces:
    """Read one of `TRACE_FILES` with whatever its neighbours add."""
    values, notes = read_npy(path), list[str]()
    limits.check(path, values.size, limits.TABLE_VALUES, "values")
    partner = path.with_name(TRACE_FILES[path.name] or path.name)
    neuropil = read_npy(partner) if partner != path and partner.exists() else None
    rate = None
    if path.with_name("ops.npy").exists():
        try:
            rate = positive(read_pickled_npy(path.with_name("ops.npy")).item().get("fs"))
        except (ValueError, AttributeError) as error:
            notes.append(f"The frame rate is unknown, as ops.npy could not be used: {error}")
    return cell_traces(path, values, neuropil, _iscell(path), rate, keep_rejected, notes)


def cell_traces(
    path: Path,
    values: NDArray[Any],
    neuropil: NDArray[Any] | None,
    iscell: NDArray[Any] | None,
    rate: float | None,
    keep_rejected: bool,
    notes: list[str],
) -> Traces:
    """Combine suite2p's arrays, whether from its .npy files or from Fall.mat."""
    values = np.atleast_2d(values)
    if values.ndim != 2 or not values.size:
        raise FormatError(f"{path.name} has shape {values.shape}, not (ROIs, frames).")
    if neuropil is not None and neuropil.shape != values.shape:
        raise FormatError(f"{path.name} has shape {values.shape}, but Fneu {neuropil.shape}.")
    kept = _kept(path, iscell, len(values), keep_rejected)
    if len(kept) < len(values):
        notes.append(
            f"{len(values) - len(kept)} of {len(values)} ROIs are not cells according to iscell "
            "and were left out (see keep_rejected=)."
        )
    # The user types fs in, and runs that never needed it leave a placeholder.
    if rate == 1:
        notes.append("suite2p's fs is 1, which is usually a placeholder; the rate is unknown.")
        rate = None
    elif rate is not None:
        notes.append(f"The rate of {rate:g} Hz is suite2p's setting fs, not a measurement.")
    return Traces(
        values[kept],
        [f"ROI {row}" for row in kept],
        rate=rate,
        neuropil=None if neuropil is None else neuropil[kept],
        notes=tuple(notes),
    )


def read_suite2p_rois(path: Path, keep_rejected: bool) -> list[Roi]:
    """Read stat.npy. Pixels shared between ROIs are kept."""
    stat = np.ravel(read_pickled_npy(path))
    if not all(isinstance(cell, dict) and {"ypix", "xpix"} <= set(cell) for cell in stat):
        raise NothingFoundError(f"{path.name} does not hold suite2p's ROIs, as stat.npy does.")
    limits.check(path, len(stat), limits.ROIS, "ROIs")
    iscell = _iscell(path) if path.name == "stat.npy" else None
    with reading(path, "suite2p's stat.npy"):
        limits.check(path, sum(len(c["ypix"]) for c in stat), limits.ROI_PIXELS, "ROI pixels")
        return [_roi(row, stat[row]) for row in _kept(path, iscell, len(stat), keep_rejected)]


def _roi(row: int, cell: dict[str, Any]) -> Roi:
    weights = None if cell.get("lam") is None else np.maximum(cell["lam"], 0)
    return Roi(f"ROI {row}", np.column_stack([cell["ypix"], cell["xpix"]]), weights)


def _iscell(path: Path) -> NDArray[Any] | None:
    beside = path.with_name("iscell.npy")
    return read_npy(beside) if beside.exists() else None


def _kept(
    path: Path, iscell: NDArray[Any] | None, count: int, keep_rejected: bool
) -> NDArray[np.intp]:
    if iscell is None or keep_rejected:
        return np.arange(count)
    if len(iscell) != count:
        raise FormatError(
            f"{path.name} has {count} ROIs but iscell has {len(iscell)}; "
            "pass keep_rejected=True to read them all."
        )
    kept = np.flatnonzero(iscell.reshape(count, -1)[:, 0]) if count else np.arange(0)
    if count and not kept.size:
        raise FormatError(f"iscell rejects every ROI of {path.name}; pass keep_rejected=True.")
    return kept
