"""The table of cells, and the buttons that judge and edit them."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from qtpy.QtCore import QAbstractTableModel, QItemSelection, QItemSelectionModel, Qt
from qtpy.QtWidgets import QAbstractItemView, QGridLayout, QTableView, QVBoxLayout, QWidget

from ...._core.parameter import Parameter
from ....analysis.curation import ACCEPTED, REJECTED, UNCHECKED
from ...qt.colours import Palette
from ...qt.controls import Choice, Field, Form, button, read_field
from ...qt.signals import Signal

RESPONSE = "response"
# For each column of the table: its heading, and what it means.
COLUMNS = {
    "roi": ("cell", "Its name."),
    "verdict": ("✓", "Whether it is accepted (✓) or rejected (✗)."),
    RESPONSE: ("response", "The height of its response to the chosen stimulus, if it responds."),
    "score": ("score", "How sure the search was of it, from 0 to 1."),
    "snr": ("SNR", "The trace's greatest distance from its median, in noise levels."),
    "events_per_minute": (
        "ev./min",
        "Events a minute. Gaps do not count as time. It needs the rate.",
    ),
    "mean_amplitude": ("amplitude", "The mean of its events."),
    "area": ("area", "In pixels."),
    "noise": ("noise", "The standard deviation of the raw trace's noise."),
    "repaired": ("repaired", "The fraction of the samples that were replaced."),
}
_NAMES = list(COLUMNS)
_SIDES = {"below": "below", "above": "above"}
_BOUND = Parameter(
    "bound", float, "Cells beyond it are rejected, unless accepted.", minimum=-math.inf
)
_VERDICTS = {ACCEPTED: "✓", REJECTED: "✗", UNCHECKED: ""}
_ROW_HEIGHT = 20
_Role = Qt.ItemDataRole


class CellModel(QAbstractTableModel):
    """It sorts by itself, since a proxy would call into Python for every comparison."""

    def __init__(self, parent: QWidget, palette: Palette) -> None:
        super().__init__(parent)
        self.colours = palette
        self._columns: dict[str, Any] = {name: np.empty(0) for name in COLUMNS}
        self._order = np.empty(0, np.intp)
        self._sorting = (0, False)
        self._responses: dict[str, float] = {}

    @property
    def names(self) -> list[str]:
        """From the top down."""
        return list(self._columns["roi"][self._order])

    @property
    def has_scores(self) -> bool:
        return bool(np.isfinite(self._columns["score"]).any())

    def show(self, cells: pd.DataFrame | None, *, in_place: bool) -> None:
        """With `in_place`, the rows are the same and stay where they are, under the user's eye."""
        if cells is not None:
            cells = cells.assign(**{RESPONSE: cells["roi"].map(self._responses).astype(float)})
            cells = cells if "score" in cells else cells.assign(score=np.nan)
        columns = {n: np.empty(0) if cells is None else cells[n].to_numpy() for n in COLUMNS}
        if in_place and 0 < len(columns["roi"]) == len(self._order):
            self._columns = columns
            self.dataChanged.emit(
                self.index(0, 0), self.index(len(self._order) - 1, len(_NAMES) - 1)
            )
            return
        self.beginResetModel()
        self._columns = columns
        self._arrange()
        self.endResetModel()

    def show_responses(self, heights: dict[str, float]) -> None:
        """Fill that column by the cells' names. The rows stay where they are."""
        self._responses = heights
        self.show(pd.DataFrame(self._columns), in_place=True)

    def sort(self, column: int, order: Qt.SortOrder = Qt.SortOrder.AscendingOrder) -> None:
        self.beginResetModel()
        self._sorting = (max(column, 0), order == Qt.SortOrder.DescendingOrder)
        self._arrange()
        self.endResetModel()

    def rowCount(self, parent: Any = None) -> int:
        return 0 if parent is not None and parent.isValid() else len(self._order)

    def columnCount(self, parent: Any = None) -> int:
        return len(COLUMNS)

    def headerData(self, section: int, orientation: Any, role: int = _Role.DisplayRole) -> Any:
        if orientation != Qt.Orientation.Horizontal:
            return None
        heading, meaning = COLUMNS[_NAMES[section]]
        return (
            heading if role == _Role.DisplayRole else meaning if role == _Role.ToolTipRole else None
        )

    def data(self, index: Any, role: int = _Role.DisplayRole) -> Any:
        name = _NAMES[index.column()]
        cell = self._order[index.row()]
        if role == _Role.DisplayRole:
            return _text(name, self._columns[name][cell])
        if role == _Role.ForegroundRole and self._columns["verdict"][cell] == REJECTED:
            return self.colours.faint(0.45)
        if role == _Role.TextAlignmentRole and index.column() > 1:
            return Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter
        return None

    def _arrange(self) -> None:
        column, descending = self._sorting
        # By name, "ROI 10" would come before "ROI 2".
        values = self._columns[_NAMES[column]] if column else np.arange(len(self._columns["roi"]))
        ordered = pd.Series(values).sort_values(ascending=not descending, kind="stable")
        self._order = ordered.index.to_numpy()


def _text(column: str, value: Any) -> str:
    if isinstance(value, str):
        return _VERDICTS[value] if column == "verdict" else value
    if np.isnan(value):
        return ""
    if column == "score":
        return f"{value:.2f}"
    if column == "repaired":
        return f"{100 * value:.2g}%" if value < 0.995 else "100%"
    if 0 < abs(value) < 0.01:
        return f"{value:.1e}".replace("e-0", "e-")  # or it would not fit its column
    return f"{value:.0f}" if column == "area" or abs(value) >= 100 else f"{value:#.3g}"


class CellPanel(QWidget):
    """Cells are known by their names."""

    chosen = Signal(list, str)  # those that are selected, and the current one
    sorted = Signal()

    def __init__(
        self,
        palette: Palette,
        buttons: Sequence[QWidget],
        reject_where: Callable[[], None],
    ) -> None:
        super().__init__()
        self._following = False
        self.model = CellModel(self, palette)
        table: Any = QTableView()
        table.setModel(self.model)
        self.table = table
        self._selector = table.selectionModel()
        self.bound_column = Choice(_BOUND.help, "bound_column")
        self.bound_side = Choice(_BOUND.help, "bound_side")
        self.bound_column.offer({name: COLUMNS[name][0] for name in _NAMES[2:] if name != RESPONSE})
        self.bound_column.value = "snr"
        self.bound_side.offer(_SIDES)
        self.bound_side.native.setMinimumContentsLength(2)
        self.bound = Field(_BOUND)
        self.bound_button = button("Reject these", _BOUND.help, reject_where)
        self.bound_column.label, self.bound_side.label = "reject all with", "that is"
        self.bound_form = Form([self.bound_column, self.bound_side, self.bound])
        self._lay_out(buttons)
        self._selector.selectionChanged.connect(self._selected)
        self.model.modelReset.connect(self._fit_columns)
        self.model.modelReset.connect(self.sorted)

    def bounds(self) -> tuple[str, dict[str, float]]:
        """The arguments of `reject_where`."""
        if (bound := read_field(_BOUND, self.bound)) is None:
            raise ValueError("enter a bound")
        column = self.bound_column.value
        return column, {self.bound_side.value: bound / 100 if column == "repaired" else bound}

    def show_responses(self, heights: dict[str, float] | None, *, sort: bool) -> None:
        """Show the column of responses and perhaps sort by it, or with None take it away."""
        column = _NAMES.index(RESPONSE)
        self.model.show_responses(heights or {})
        self.table.setColumnHidden(column, heights is None)
        if heights is not None and sort:
            self.table.sortByColumn(column, Qt.SortOrder.DescendingOrder)
        elif heights is None and self.table.horizontalHeader().sortIndicatorSection() == column:
            self.table.sortByColumn(0, Qt.SortOrder.AscendingOrder)

    def select(self, names: set[str], current: str | None) -> None:
        """Follow a selection that was made elsewhere."""
        if self._following:
            return
        shown = self.model.names
        selection = QItemSelection()
        for at in (at for at, name in enumerate(shown) if name in names):
            selection.select(self.model.index(at, 0), self.model.index(at, len(COLUMNS) - 1))
        flags = QItemSelectionModel.SelectionFlag
        selector = self._selector
        self._following = True
        selector.select(selection, flags.ClearAndSelect)
        if current in shown:
            across = self.table.horizontalScrollBar().value()
            selector.setCurrentIndex(self.model.index(shown.index(current), 0), flags.NoUpdate)
            self.table.horizontalScrollBar().setValue(across)
        self._following = False

    def _lay_out(self, buttons: Sequence[QWidget]) -> None:
        table = self.table
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setMinimumHeight(3 * _ROW_HEIGHT)
        table.verticalHeader().hide()
        table.verticalHeader().setMinimumSectionSize(_ROW_HEIGHT)
        table.verticalHeader().setDefaultSectionSize(_ROW_HEIGHT)
        header = table.horizontalHeader()
        header.setSortIndicator(0, Qt.SortOrder.AscendingOrder)
        header.setHighlightSections(False)
        header.setMinimumSectionSize(20)
        self._fit_columns()
        table.setColumnHidden(_NAMES.index(RESPONSE), True)
        table.setSortingEnabled(True)
        self.bound.native.setPlaceholderText("")
        grid = QGridLayout()
        grid.setSpacing(2)
        for index, one in enumerate(buttons):
            one.setStyleSheet("padding: 3px 1px")
            grid.addWidget(one, *divmod(index, 4))
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        layout.addWidget(table, 1)
        layout.addLayout(grid)

    def _fit_columns(self) -> None:
        """Each name is shown whole. Qt's own fitting would ask for every row of every column."""
        self.table.setColumnHidden(_NAMES.index("score"), not self.model.has_scores)
        width = self.table.fontMetrics().horizontalAdvance
        for column, (heading, _) in enumerate(COLUMNS.values()):
            texts = [heading, *sorted(self.model.names, key=len)[-3:]] if column == 0 else [heading]
            least = 0 if column == 1 else width("0.000")
            self.table.setColumnWidth(column, max(least, *map(width, texts)) + 16)

    def _selected(self, *_: object) -> None:
        rows = sorted({index.row() for index in self._selector.selectedRows()})
        if rows and not self._following:
            shown = self.model.names
            current = self.table.currentIndex().row()
            self._following = True
            self.chosen.emit(
                [shown[at] for at in rows], shown[current if current in rows else rows[0]]
            )
            self._following = False
