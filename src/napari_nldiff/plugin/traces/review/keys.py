"""The keys of curation, which work wherever in the window the focus is.

None of them is one of napari's, so none does something else under one of its tools.
"""

from collections.abc import Callable, Mapping
from typing import Any

from qtpy import QtGui
from qtpy.QtCore import QEvent, QObject
from qtpy.QtGui import QKeySequence
from qtpy.QtWidgets import QAbstractSpinBox, QApplication, QLineEdit

KEYS = {
    "accept": "K",
    "reject": "Q",
    "uncheck": "U",
    "add": "N",
    "merge": "J",
    "split": "H",
    "remove": "W",
    "previous": ",",
    "next": ".",
    "undo": "Ctrl+Z",
    "redo": "Ctrl+Shift+Z",
}
_FIELDS: Any = (QLineEdit, QAbstractSpinBox)


class Keys(QObject):
    """They work while `owner` is in sight."""

    def __init__(self, owner: Any, actions: Mapping[str, Callable[[], object]]) -> None:
        super().__init__(owner)
        for name, action in actions.items():
            shortcut = QtGui.QShortcut(QKeySequence(KEYS[name]), owner)  # type: ignore[attr-defined]
            shortcut.activated.connect(action)
        application: Any = QApplication.instance()
        application.focusChanged.connect(self._focus_moved)

    def _focus_moved(self, before: Any, now: Any) -> None:
        if isinstance(before, _FIELDS):
            before.removeEventFilter(self)
        if isinstance(now, _FIELDS):
            now.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        """A field claims Ctrl+Z for its text. It keeps it only while something is being typed."""
        if event.type() != QEvent.Type.ShortcutOverride:
            return False
        field = watched if isinstance(watched, QLineEdit) else watched.findChild(QLineEdit)
        kinds = QKeySequence.StandardKey
        is_ours = event.matches(kinds.Undo) or event.matches(kinds.Redo)
        if is_ours and not field.isModified():
            event.ignore()
            return True
        return False
