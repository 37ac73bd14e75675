"""A step of the analysis in the dock: a line that says what it did, and opens to its settings."""

from collections.abc import Iterable

from magicgui.widgets import Widget
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QHBoxLayout, QLabel, QPushButton, QSizePolicy, QVBoxLayout, QWidget

from ...qt.controls import column

_HEADING = "QPushButton { text-align: left; font-weight: bold; padding: 3px 4px }"


class Step(QWidget):
    """`front` is always in sight, and `body` while the step is open."""

    def __init__(
        self, title: str, front: Iterable[QWidget | Widget], body: Iterable[QWidget | Widget]
    ) -> None:
        super().__init__()
        self._title = title
        self.heading = QPushButton()
        self.heading.setCheckable(True)
        self.heading.setStyleSheet(_HEADING)
        self.status = QLabel()
        self.status.setStyleSheet("background: transparent")
        self.status.setAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        self.status.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.status.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        line = QHBoxLayout(self.heading)
        line.setContentsMargins(115, 0, 6, 0)
        line.addWidget(self.status)
        self.body = column(*body)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(3)
        layout.addWidget(self.heading)
        if front := list(front):
            layout.addWidget(column(*front))
        layout.addWidget(self.body)
        self.heading.toggled.connect(self._show)
        self._show(False)

    def expand(self, is_open: bool = True) -> None:
        self.heading.setChecked(is_open)

    def _show(self, is_open: bool) -> None:
        self.heading.setText(f"{'▾' if is_open else '▸'} {self._title}")
        self.body.setVisible(is_open)
