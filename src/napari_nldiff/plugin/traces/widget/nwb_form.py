"""Asking for what an NWB file must state and the recording does not."""

from collections.abc import Callable
from typing import Any

from magicgui.widgets import LineEdit
from qtpy.QtWidgets import QDialog, QDialogButtonBox, QLabel, QVBoxLayout, QWidget

from ...._core.notes import Value, Wording
from ....io.nwb.session import FIELDS, session_from_text
from ...qt.controls import Form

# Nothing is filled in, since nothing may be made up.
_LABELS = {name: name.capitalize() for name in FIELDS} | {"start": "Recording started"}


class _AsFields(Wording):
    def setting(self, name: str, value: Value) -> str:
        return f'"{_LABELS[name]}"'

    def change(self, name: str, value: Value) -> str:
        return f"fill in {self.setting(name, value)}"


class NwbForm(QDialog):
    """It keeps its answers, so that a second export needs no typing."""

    def __init__(self, parent: QWidget) -> None:
        super().__init__(parent)
        self.setWindowTitle("Export as NWB")
        self.setMinimumWidth(560)
        self._then: Callable[[dict[str, Any]], None] | None = None
        self.fields = {name: LineEdit(name=name, label=_LABELS[name]) for name in FIELDS}
        for name, hint in FIELDS.items():
            self.fields[name].native.setPlaceholderText(hint)
        self.message = QLabel()
        self.message.setWordWrap(True)
        choices = QDialogButtonBox.StandardButton
        buttons = QDialogButtonBox(choices.Ok | choices.Cancel)
        buttons.accepted.connect(self.accept)
        buttons.rejected.connect(self.reject)
        self._form = Form(self.fields.values())
        layout = QVBoxLayout(self)
        for part in (self._form.native, self.message, buttons):
            layout.addWidget(part)

    def ask(self, then: Callable[[dict[str, Any]], None]) -> None:
        """Call `then` with keywords for `write_nwb`, unless the user cancels."""
        self._then = then
        self.message.setText(
            "The start and a description are needed. DANDI also needs the subject and its species. "
            "Rejected cells are saved too, and marked as such."
        )
        self.open()

    def accept(self) -> None:
        try:
            answers = session_from_text({name: field.value for name, field in self.fields.items()})
        except ValueError as error:
            self.message.setText(_AsFields()(error))
            return
        super().accept()
        then = self._then
        self._then = None
        if then is not None:
            then(answers)
