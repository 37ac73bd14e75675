"""Reading and writing tables of events."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import limits
from .errors import FormatError, PathLike, existing
from .hdf5 import open_hdf5
from .nwb_events import read_nwb_events
from .tables.numbers import decimal_mark, parse
from .tables.saved import read_csv, read_record, unescape, write_csv
from .tables.text import text_rows
from .tables.workbook import is_workbook, sheet_rows


def write_events(
    path: PathLike,
    table: pd.DataFrame,
    *,
    params: Mapping[str, Any] | None = None,
    overwrite: bool = False,
) -> None:
    """Save what `detect_events` gave as CSV, one row for each event.

    The parameters (by default `table.attrs["params"]`) and the format version go into a file
    beside it, named NAME.csv.json.
    """
    table = checked_events(table)
    dtypes = {str(name): kind.name for name, kind in table.dtypes.items() if kind.kind in "biuf"}
    params = table.attrs.get("params") if params is None else params
    write_csv(path, table, params, overwrite, kind="events", dtypes=dtypes)


def checked_events(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table of events that can be saved, with the names of its ROIs as text."""
    if not isinstance(table, pd.DataFrame) or "roi" not in table.columns:
        raise ValueError('A table of events is a DataFrame with a column "roi".')
    if not table.columns.astype(str).is_unique:
        raise ValueError("The columns of a table of events must have different names.")
    return table.assign(roi=table["roi"].astype(str))


def read_events(path: PathLike, *, dataset: str | None = None) -> pd.DataFrame:
    """Read a table of events, also after a spreadsheet has saved it again.

    Its parameters are in `.attrs["params"]`.
    """
    file = existing(path)
    if file.suffix.lower() == ".nwb":
        with open_hdf5(file) as store:
            return read_nwb_events(file, store, dataset)
    record = read_record(file, [])
    if record.get("kind") == "events":
        table = read_csv(file, dtype=str, skip_blank_lines=False).rename(columns=unescape)
        for name in table.columns:
            kind = record["dtypes"].get(name)
            if kind is None:
                table[name] = table[name].map(unescape).astype(str)
            elif kind.lower().startswith("bool"):
                table[name] = table[name].map({"True": True, "False": False}).astype(kind)
            else:
                table[name] = pd.Series([float(cell or "nan") for cell in table[name]]).astype(kind)
    else:
        table = _read_edited(file)
    table.attrs["params"] = record.get("params", {})
    return table


def _read_edited(path: Path) -> pd.DataFrame:
    source, delimiter = (
        (sheet_rows(path, None), ",") if is_workbook(path) else text_rows(path, None, [])
    )
    names: list[str] = []
    rows: dict[int, list[str]] = {}
    for number, cells in source:
        cells = [cell.strip() for cell in cells]
        if not names and "roi" in map(str.lower, cells):
            names = ["roi" if cell.lower() == "roi" else unescape(cell) for cell in cells]
        elif names and any(cells):
            if any(cells[len(names) :]):
                raise FormatError(f"Line {number} of {path.name} has more cells than the header.")
            rows[number] = cells + [""] * (len(names) - len(cells))
            limits.check(path, len(rows) * len(names), limits.TABLE_VALUES, "values")
    if not names:
        raise FormatError(f'{path.name} is not a table of events: it has no column "roi".')
    roi = names.index("roi")
    numbers = [cells[:roi] + cells[roi + 1 :] for cells in list(rows.values())[:1000]]
    decimal = decimal_mark(path, numbers, delimiter, [])
    columns = {}
    for column, name in enumerate(names):
        cells = [row[column] for row in rows.values()]
        if name:
            columns[name] = _column(path, name, dict(zip(rows, cells, strict=True)), decimal)
    return pd.DataFrame(columns)


def _column(path: Path, name: str, cells: dict[int, str], decimal: str) -> pd.Series:
    values = {number: parse(cell, decimal) for number, cell in cells.items()}
    wrong = [number for number, value in values.items() if value is None]
    if name == "roi" or (wrong and len(wrong) == sum(map(bool, cells.values()))):
        return pd.Series([unescape(cell) for cell in cells.values()], dtype=str)
    if wrong:
        raise FormatError(
            f"Line {wrong[0]} of {path.name} has {cells[wrong[0]][:40]!r} in column {name}, "
            "which is not a number."
        )
    whole = bool(cells) and all(cell.isdigit() and len(cell) < 16 for cell in cells.values())
    return pd.Series(list(values.values()), dtype=np.int64 if whole else np.float64)
