"""A parameter, declared once for the functions, the widgets and the flags."""

import math
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any


@dataclass(frozen=True)
class Parameter:
    """A parameter's type, range and help text. A default of None lets the preset decide."""

    name: str
    kind: type
    help: str
    default: Any = None
    minimum: float = 0
    maximum: float = math.inf
    above_minimum: bool = False
    choices: tuple[str, ...] = ()
    per_axis: bool = False

    def check(self, value: Any) -> Any:
        """Return `value` as plain JSON, or raise a ValueError that says what is allowed."""
        if value is None:
            return self.default
        if self.choices:
            if not isinstance(value, str) or value not in self.choices:
                allowed = ", ".join(map(repr, self.choices))
                raise ValueError(f"{self.name} must be one of {allowed}, not {value!r}")
            return value
        if self.per_axis and not isinstance(value, str) and hasattr(value, "__len__"):
            return [self._check_number(item) for item in value]
        return self._check_number(value)

    def _check_number(self, value: Any) -> Any:
        whole = self.kind is int
        if (
            isinstance(value, Integral if whole else Real)
            and not isinstance(value, bool)
            and math.isfinite(number := float(value))
            and self.minimum <= number <= self.maximum
            and not (self.above_minimum and number == self.minimum)
        ):
            return self.kind(value)
        allowed = f"{'above' if self.above_minimum else 'at least'} {self.minimum:g}"
        if math.isfinite(self.maximum):
            allowed += f" and at most {self.maximum:g}"
        noun = "a whole number" if whole else "a number"
        raise ValueError(f"{self.name} must be {noun} {allowed}, not {value!r}")


RATE = Parameter("rate", float, "Samples a second.", above_minimum=True)


SPACING = Parameter(
    "spacing", float, "Voxel size along Z (if present), Y and X.", above_minimum=True, per_axis=True
)
