"""What a user can say about a file, and the readers' advice reworded to name those controls."""

import re
from dataclasses import asdict, dataclass
from typing import Any, Literal

Kind = Literal["movie", "traces", "ROIs"]

FORM = "Open file"
LABELS = {
    "kind": "Read as",
    "dataset": "Dataset",
    "axes": "Axes",
    "axis": "Time axis",
    "time_unit": "Time unit",
    "decimal": "Decimal mark",
    "encoding": "Encoding",
    "keep_rejected": "Rejected cells too",
}
AXIS_CHOICES = {0: "down each column", 1: "along each row"}

_TAKEN_BY = {
    "movie": ("dataset", "axes"),
    "traces": ("dataset", "axis", "time_unit", "decimal", "encoding", "keep_rejected"),
    "ROIs": ("dataset", "keep_rejected"),
}
_ARGUMENT = re.compile(
    rf"(\bpass )?(?<![\w/'-])({'|'.join(LABELS)})=(True\b|[01]\b|'[^']*'|(?!\w))"
)


@dataclass(frozen=True)
class OpenOptions:
    """The keywords of the three readers, and which of them to use. None leaves it to the file."""

    kind: Kind | None = None
    dataset: str | None = None
    axes: str | None = None
    axis: int | None = None
    time_unit: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    keep_rejected: bool = False

    def __post_init__(self) -> None:
        if self.kind not in (None, *_TAKEN_BY):
            raise ValueError(f"kind must be 'movie', 'traces' or 'ROIs', not {self.kind!r}.")

    def given(self, kind: Kind | None = None) -> dict[str, Any]:
        """Those that are set; with `kind`, only those that its reader takes."""
        return {
            name: value
            for name, value in asdict(self).items()
            if value is not None and value is not False and (not kind or name in _TAKEN_BY[kind])
        }


def names_an_option(message: str) -> bool:
    return bool(_ARGUMENT.search(message))


def in_terms_of_form(message: str) -> str:
    """Name the form's controls in place of Python's arguments."""

    def control(found: re.Match[str]) -> str:
        verb, name, value = found.groups()
        label = f'"{LABELS[name]}"'
        if value == "True":
            return f"tick {label}" if verb else label
        if name == "axis" and value:
            value = f'"{AXIS_CHOICES[int(value)]}"'
        if verb:
            return f"set {label} to {value}" if value else f"set {label}"
        is_repeated = value and f"{name}=" in message[: found.start()]
        return value if is_repeated else f"{label} {value}".rstrip()

    return _ARGUMENT.sub(control, message).replace("; use read_events", "")


def in_terms_of_viewer(message: str) -> str:
    """The same for a message that is shown outside the form, and so has to say where that is."""
    where = f" This is in Plugins > Nonlocal diffusion > {FORM}." * names_an_option(message)
    return in_terms_of_form(message) + where
