"""The many spellings of units of time and length, and calibration that makes sense."""

import math
from collections.abc import Mapping
from typing import Any

_SECONDS = {
    1e-9: "ns nsec nanosecond nanoseconds",
    1e-6: "us usec microsecond microseconds",
    1e-3: "ms msec msecs millisec millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "min mins minute minutes",
    3600.0: "h hr hrs hour hours",
}
_MICROMETRES = {
    1e-3: "nm nanometer nanometers nanometre",
    1.0: "um micron microns micrometer micrometers micrometre",
    1e3: "mm millimeter millimeters millimetre",
    1e4: "cm centimeter centimeters centimetre",
    25400.0: "in inch inches",
    1e6: "m meter meters metre",
}

Calibration = tuple[tuple[float, ...] | None, str | None]


def seconds(amount: Any, unit: object) -> float | None:
    """Convert a duration, or return None if it or its unit is not known."""
    return _convert(amount, unit, _SECONDS)


def micrometres(amount: Any, unit: object) -> float | None:
    """Convert a length, or return None if it or its unit is not known."""
    return _convert(amount, unit, _MICROMETRES)


def positive(value: Any) -> float | None:
    """Files mark an unknown number with 0, NaN, infinity or text; all of them give None."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        return None
    return number if 0 < number < math.inf else None


def rate_from(interval: float | None) -> float | None:
    """Samples a second, without the rounding noise of a division."""
    return positive(f"{1 / interval:.12g}") if interval else None


def calibration(axes: str, sizes: Mapping[str, float | None], notes: list[str]) -> Calibration:
    """Return a movie's spacing and unit from sizes in micrometres by axis letter."""
    if not (sizes.get("Y") and sizes.get("X")):
        return None, None
    if "Z" in axes and not sizes.get("Z"):
        notes.append("The file gives no distance between planes; 1 um was assumed.")
    return tuple(float(f"{sizes.get(a) or 1:.9g}") for a in axes if a in "ZYX"), "um"


def _convert(amount: Any, unit: object, table: Mapping[float, str]) -> float | None:
    name = str(unit).strip().lower()
    # ImageJ writes the micro sign as an escape.
    for micro in ("\\u00b5", "\N{MICRO SIGN}", "\N{GREEK SMALL LETTER MU}"):
        name = name.replace(micro, "u")
    number = positive(amount)
    factors = [factor for factor, names in table.items() if name in names.split()]
    return number * factors[0] if number and factors else None
