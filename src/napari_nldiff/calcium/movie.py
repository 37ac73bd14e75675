"""An image or movie with its calibration."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, eq=False)
class Movie:
    """Pixels, possibly still on disk, and what the file says about them.

    Attributes:
        data: A NumPy or dask array.
        axes: One letter of "TCZYX" for each axis of `data`.
        rate: Frames a second, or None if unknown.
        spacing: The size of a voxel along each of Z, Y and X that is present, or None if unknown.
        unit: The unit of `spacing`, such as "um".
        params: How the data was made, if we made it.
        notes: What had to be assumed in reading it.
    """

    data: Any
    axes: str
    rate: float | None = None
    spacing: tuple[float, ...] | None = None
    unit: str | None = None
    params: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
