"""Controls that both widgets use, built from the declared parameters."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from magicgui.widgets import ComboBox, Container, LineEdit
from napari.layers import Layer
from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QCheckBox,
    QComboBox,
    QDoubleSpinBox,
    QFormLayout,
    QHBoxLayout,
    QPushButton,
    QScrollArea,
    QSlider,
    QWidget,
)
from superqt import QCollapsible
from superqt.utils import signals_blocked

from ..._core.parameter import Parameter
from ..owned import role_of
from .signals import Signal

AUTO = "auto"

_AXIS_WORDS = {"T": "time", "Z": "depth", "C": "channels"}
_STRENGTH_TICK = 0.05
_STRENGTH_ON_SLIDER = 3.0


def tooltip(text: str) -> str:
    """Qt wraps a tooltip only if it is rich text."""
    return f"<p>{text}</p>"


def button(text: str, help_text: str, pressed: Callable[[], Any]) -> QPushButton:
    made = QPushButton(text)
    made.setToolTip(tooltip(help_text))
    made.clicked.connect(lambda *_: pressed())
    return made


def check_box(text: str, help_text: str, *, checked: bool = False) -> QCheckBox:
    made = QCheckBox(text)
    made.setToolTip(tooltip(help_text))
    made.setChecked(checked)
    return made


def form_layout(rows: Mapping[str, QWidget]) -> QFormLayout:
    form = QFormLayout()
    form.setFieldGrowthPolicy(QFormLayout.FieldGrowthPolicy.AllNonFixedFieldsGrow)
    for label, widget in rows.items():
        form.addRow(label, widget)
    return form


def show_row(form: QFormLayout, widget: QWidget, shown: bool) -> None:
    widget.setVisible(shown)
    if (label := form.labelForField(widget)) is not None:
        label.setVisible(shown)


def scrolling(content: QWidget) -> QScrollArea:
    """Keeps tall content from pushing the window off a small screen."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def row(*widgets: QWidget, stretch: int | None = 0) -> QWidget:
    """Widgets side by side. The one numbered `stretch` takes the spare room."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for index, widget in enumerate(widgets):
        layout.addWidget(widget, int(index == stretch))
    return holder


def folded(title: str, content: QWidget) -> Any:
    section: Any = QCollapsible(title)
    section.setDuration(0)
    section.addWidget(content)
    for layout in (section.layout(), section.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    return section


class Choice(QComboBox):
    """A drop-down list whose entries can be replaced without losing the choice."""

    changed = Signal()

    def __init__(self, help_text: str) -> None:
        super().__init__()
        self.setToolTip(tooltip(help_text))
        # A long layer name must not widen the dock.
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
        self.setMinimumContentsLength(5)
        self._values: list[Any] = []
        self.currentIndexChanged.connect(self._announce)

    @property
    def value(self) -> Any:
        return self._values[self.currentIndex()] if self._values else None

    @value.setter
    def value(self, value: Any) -> None:
        self.setCurrentIndex(self._values.index(value))

    def offer(self, entries: Mapping[Any, str], *, keep: bool = True, quiet: bool = False) -> None:
        """List values by their texts. Unless the old choice is kept, the first is chosen."""
        before = self.value
        self.blockSignals(True)
        self.clear()
        self._values = list(entries)
        self.addItems(list(entries.values()))
        if keep and before in entries:
            self.value = before
        self.blockSignals(False)
        if self.value != before and not quiet:
            self.changed.emit()

    def _announce(self, *_: object) -> None:
        self.changed.emit()


class LayerChoice(Choice):
    """The viewer's layers that pass a test: the user's from the top down, then ours."""

    def __init__(self, help_text: str, accepts: Callable[[Layer], bool], nothing: str = "") -> None:
        super().__init__(help_text)
        self._accepts = accepts
        self._first = {None: nothing} if nothing else {}

    def refresh(self, layers: Iterable[Layer]) -> None:
        ordered = sorted(layers, key=lambda layer: role_of(layer) is None)[::-1]
        self.offer(self._first | {layer: layer.name for layer in ordered if self._accepts(layer)})

    def prefer(self, layer: Layer | None) -> None:
        if layer is not None and layer in self._values:
            self.value = layer


def field(parameter: Parameter) -> Any:
    """A magicgui control for a parameter.

    Numbers are typed, not spun: a spin box cannot be left empty, rounds 1e-3 to 0 and stops at 999.
    """
    common: dict[str, Any] = {"name": parameter.name, "tooltip": tooltip(parameter.help)}
    if parameter.choices:
        choices = [(choice, choice) for choice in parameter.choices]
        unset = [(AUTO, None)] if parameter.default is None else []
        return ComboBox(choices=[*unset, *choices], value=parameter.default, **common)
    control = LineEdit(**common)
    default = parameter.default
    control.native.setPlaceholderText(AUTO if default is None else describe(default))
    return control


def read_field(parameter: Parameter, control: Any) -> Any:
    """A control's checked value, or None if it is left to the default."""
    if parameter.choices:
        return None if control.value == parameter.default else control.value
    # A comma parts the values for several axes, and is otherwise a decimal comma.
    words = control.value.replace(",", " " if parameter.per_axis else ".").split()
    try:
        numbers = [parameter.kind(word) for word in words]
    except ValueError:
        return parameter.check(control.value)
    if not numbers:
        return None
    return parameter.check(numbers[0] if len(numbers) == 1 else numbers)


def on_edited(control: Any, callback: Callable[[], Any]) -> None:
    """Call back when a value is complete, not at every key."""
    if not isinstance(control, LineEdit):
        control.changed.connect(lambda *_: callback())
        return

    def finished() -> None:
        # Qt also reports a field that merely loses the focus.
        if control.native.isModified():
            control.native.setModified(False)
            callback()

    control.native.editingFinished.connect(finished)


def describe(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(describe, value))
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def describe_axes(axes: str) -> str:
    words = [_AXIS_WORDS[axis] for axis in axes if axis in _AXIS_WORDS]
    return f"{axes} ({', '.join(words)})" if words else axes


class ParameterForm:
    """One labelled control for each of some parameters."""

    def __init__(self, parameters: Iterable[Parameter]) -> None:
        self._parameters = {parameter.name: parameter for parameter in parameters}
        self.controls = {name: field(p) for name, p in self._parameters.items()}
        self._container = Container(widgets=list(self.controls.values()))
        self._container.margins = (0, 0, 0, 0)
        self.native = self._container.native

    def values(self) -> dict[str, Any]:
        """The parameters that are set. Raises a ValueError that names a bad one."""
        read = {name: read_field(p, self.controls[name]) for name, p in self._parameters.items()}
        return {name: value for name, value in read.items() if value is not None}

    def show_chosen(self, chosen: Mapping[str, Any]) -> None:
        """Say in each empty field what the preset made of it."""
        for name, parameter in self._parameters.items():
            if not parameter.choices and parameter.default is None:
                text = f"{AUTO}: {describe(chosen[name])}" if name in chosen else AUTO
                self.controls[name].native.setPlaceholderText(text)

    def on_edited(self, callback: Callable[[], Any]) -> None:
        for control in self.controls.values():
            on_edited(control, callback)


class Strength(QWidget):
    """A slider over the usual strengths, and a field for any that is allowed."""

    changed = Signal()

    def __init__(self, parameter: Parameter) -> None:
        super().__init__()
        self.setToolTip(tooltip(parameter.help))
        self.slider = QSlider(Qt.Orientation.Horizontal)
        self.slider.setMaximum(round(_STRENGTH_ON_SLIDER / _STRENGTH_TICK))
        self.number = QDoubleSpinBox()
        self.number.setRange(parameter.minimum, parameter.maximum)
        self.number.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.number.setKeyboardTracking(False)
        self.number.setSingleStep(_STRENGTH_TICK)
        layout = QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider, 1)
        layout.addWidget(self.number)
        self.slider.valueChanged.connect(self._slid)
        self.number.valueChanged.connect(self._typed)
        self.number.setValue(parameter.default)

    @property
    def value(self) -> float:
        return float(self.number.value())

    def _slid(self, ticks: int) -> None:
        self.number.setValue(ticks * _STRENGTH_TICK)

    def _typed(self, value: float) -> None:
        with signals_blocked(self.slider):
            self.slider.setValue(round(value / _STRENGTH_TICK))
        self.changed.emit()
