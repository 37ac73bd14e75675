"""Checks on the data given to the public calls."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_lazy(data: Any) -> bool:
    """Whether the array may be larger than memory: dask, Zarr, HDF5 or a memory map."""
    return isinstance(data, np.memmap) or not isinstance(data, np.ndarray)


def as_array(data: Any, name: str) -> Any:
    """A real, non-empty array. One that is stored elsewhere stays there."""
    if isinstance(data, np.ma.MaskedArray) and data.dtype.kind in "buif":
        data = np.ma.filled(data.astype(result_dtype(data.dtype)), np.nan)
    elif not isinstance(data, np.memmap) and not (
        hasattr(data, "chunks") and isinstance(getattr(data, "dtype", None), np.dtype)
    ):
        try:
            data = np.asarray(data)
        except ValueError:
            raise ValueError(f"{name} must be an array; its rows differ in length") from None
    elif hasattr(data, "dims"):
        data = data.data  # an xarray's own array
    if data.dtype.kind == "c":
        raise ValueError(f"{name} is complex; denoise its real part or its magnitude")
    if data.dtype.kind not in "buif":
        raise ValueError(f"{name} must hold numbers, not {data.dtype}")
    if 0 in data.shape:
        raise ValueError(f"{name} is empty: its shape is {tuple(data.shape)}")
    return data


def result_dtype(dtype: Any) -> np.dtype[Any]:
    """Single precision where it holds the input exactly, else double."""
    return np.dtype(np.float32 if np.can_cast(dtype, np.float32) else np.float64)


def find_gaps(block: NDArray[Any]) -> NDArray[np.bool_] | None:
    """Where the data is NaN, or None if nowhere. Infinite values are an error."""
    if block.dtype.kind != "f" or np.isfinite(block).all():
        return None
    if np.isinf(block).any():
        raise ValueError("the data holds infinite values; set them to NaN to treat them as gaps")
    return np.asarray(np.isnan(block))


def as_dask(data: Any) -> Any:
    """Stored data as a dask array, without reading or copying it."""
    import dask.array as da

    if isinstance(data, da.Array):
        return data
    chunks = getattr(data, "chunks", None) or {0: "auto"}
    return da.from_array(
        _Stored(data),
        chunks=da.core.normalize_chunks(
            "auto",
            data.shape,
            limit=1 << 24,
            dtype=data.dtype,
            previous_chunks=chunks if isinstance(chunks, tuple) else (1, *data.shape[1:]),
        ),
        name=False,
        fancy=False,
        meta=np.empty((0,) * data.ndim, data.dtype),
    )


class _Stored:
    """Hides that a memory map is an ndarray, which dask would copy whole."""

    def __init__(self, data: Any) -> None:
        self.data, self.shape, self.dtype, self.ndim = data, data.shape, data.dtype, data.ndim

    def __getitem__(self, index: Any) -> NDArray[Any]:
        return np.asarray(self.data[index])
