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
        if self.kind in (bool, str):
            if not isinstance(value, self.kind) and not (
                self.kind is bool and _is_numpy_bool(value)
            ):
                wanted = "true or false" if self.kind is bool else "text"
                raise ValueError(f"{self.name} must be {wanted}, not {value!r}")
            return self.kind(value)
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
        bounds = {
            "above" if self.above_minimum else "at least": self.minimum,
            "at most": self.maximum,
        }
        allowed = " and ".join(f"{word} {at:g}" for word, at in bounds.items() if math.isfinite(at))
        wanted = f"{'a whole number' if whole else 'a number'} {allowed}".strip()
        raise ValueError(f"{self.name} must be {wanted}, not {value!r}")


RATE = Parameter("rate", float, "Samples a second.", above_minimum=True)


SPACING = Parameter(
    "spacing", float, "Voxel size along Z (if present), Y and X.", above_minimum=True, per_axis=True
)


def _is_numpy_bool(value: Any) -> bool:
    """Without importing NumPy, for which `nldiff --help` would wait."""
    return getattr(value, "dtype", None) == "bool" and value.shape == ()


def by_name(*parameters: Parameter) -> dict[str, Parameter]:
    return {parameter.name: parameter for parameter in parameters}


def check_parameters(declared: dict[str, Parameter], given: dict[str, Any]) -> dict[str, Any]:
    """Check the value that `given` holds for each declared parameter."""
    return {name: parameter.check(given.get(name)) for name, parameter in declared.items()}
