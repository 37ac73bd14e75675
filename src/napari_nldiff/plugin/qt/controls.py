"""Controls that both widgets use, built from the declared parameters.

Those that hold a setting are magicgui widgets, so that a script can read and set their `value`.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any
from weakref import ref

from magicgui.widgets import (
    CheckBox,
    ComboBox,
    Container,
    FloatSpinBox,
    Label,
    LineEdit,
    Slider,
    Widget,
)
from napari.layers import Layer
from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import (
    QAbstractSlider,
    QAbstractSpinBox,
    QCheckBox,
    QComboBox,
    QHBoxLayout,
    QPushButton,
    QScrollArea,
    QVBoxLayout,
    QWidget,
)
from superqt import QCollapsible

from ..._core.parameter import Parameter
from ...denoise.parameters import CHOICE
from ..layers.owned import role_of

AUTO = "auto"

_AXIS_WORDS = {"T": "time", "Z": "depth", "C": "channels"}
_LABEL_WIDTH = 96
_TIME_STEPS = 16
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


def tick(name: str, text: str, help_text: str, *, checked: bool = False) -> CheckBox:
    return CheckBox(name=name, text=text, value=checked, tooltip=tooltip(help_text))


def native(widget: QWidget | Widget) -> QWidget:
    """What to put into a Qt layout."""
    return widget if isinstance(widget, QWidget) else widget.native


class WheelGuard(QObject):
    """The wheel scrolls past the controls in a widget, and changes none of them."""

    def __init__(self, widget: Any) -> None:
        super().__init__(widget)
        turned: Any = (QAbstractSlider, QAbstractSpinBox, QComboBox)
        for control in widget.findChildren(QWidget):
            if isinstance(control, turned) and not control.inherits("QScrollBar"):
                control.setFocusPolicy(Qt.FocusPolicy.StrongFocus)
                control.installEventFilter(self)

    def eventFilter(self, watched: Any, event: Any) -> bool:
        if event.type() != QEvent.Type.Wheel:
            return False
        event.ignore()  # Qt then offers it to the parents.
        return True


def keep_room(widget: QWidget) -> None:
    """Also while it is hidden."""
    policy = widget.sizePolicy()
    policy.setRetainSizeWhenHidden(True)
    widget.setSizePolicy(policy)


def scrolling(content: QWidget) -> QScrollArea:
    """Keeps tall content from pushing the window off a small screen."""
    area = QScrollArea()
    area.setWidget(content)
    area.setWidgetResizable(True)
    area.setFrameShape(QScrollArea.Shape.NoFrame)
    area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
    return area


def row(*widgets: QWidget | Widget, stretch: int | None = 0) -> QWidget:
    """Widgets side by side. The one numbered `stretch` takes the spare room."""
    holder = QWidget()
    layout = QHBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    for index, widget in enumerate(widgets):
        layout.addWidget(native(widget), int(index == stretch))
    return holder


def column(*widgets: QWidget | Widget, stretch: int | None = None) -> QWidget:
    """Widgets one above the other."""
    holder = QWidget()
    layout = QVBoxLayout(holder)
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(3)
    for index, widget in enumerate(widgets):
        layout.addWidget(native(widget), int(index == stretch))
    return holder


def folded(title: str, content: QWidget) -> Any:
    section: Any = QCollapsible(title)
    section.setDuration(0)
    section.addWidget(content)
    for layout in (section.layout(), section.content().layout()):
        layout.setContentsMargins(0, 0, 0, 0)
    section.toggled.connect(partial(_refit, ref(section)))
    return section


def _refit(section: Any, _: bool) -> None:
    """Beside wrapped text, Qt would keep the old height, and squeeze the section into it."""
    widget = section()
    while widget is not None:
        if (layout := widget.layout()) is not None:
            layout.invalidate()
        widget.updateGeometry()
        widget = widget.parentWidget()


class Choice(ComboBox):
    """A drop-down list whose entries can be replaced without losing the choice."""

    def __init__(self, help_text: str, name: str = "") -> None:
        self._entries: list[tuple[str, Any]] = []
        # A callable, because magicgui goes back to its first choices when it gets a new parent.
        super().__init__(choices=self._listed, name=name, tooltip=tooltip(help_text))
        # A long layer name must not widen the dock.
        policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
        self.native.setSizeAdjustPolicy(policy)
        self.native.setMinimumContentsLength(5)
        self.native.currentIndexChanged.connect(self._chosen)

    def count(self) -> int:
        return len(self._entries)

    def offer(self, entries: Mapping[Any, str], *, keep: bool = True, quiet: bool = False) -> None:
        """List values by their texts. Unless the old choice is kept, the first is chosen."""
        before = self.value
        listed = [(text, value) for value, text in entries.items()]
        with self.changed.blocked():
            if listed != self._entries:
                # Emptied first, or magicgui would keep the old order.
                self.native.clear()
                self._entries = listed
                self.reset_choices()
            if listed:
                self.value = before if keep and before in entries else listed[0][1]
        if self.value != before and not quiet:
            self.changed.emit(self.value)

    def _chosen(self, index: int) -> None:
        """magicgui says nothing when the entry that stands for None is chosen."""
        if index >= 0 and self.value is None:
            self.changed.emit(None)

    def _listed(self, _: object) -> list[tuple[str, Any]]:
        return self._entries


class LayerChoice(Choice):
    """The viewer's layers that pass a test: the user's from the top down, then ours."""

    def __init__(
        self, help_text: str, name: str, accepts: Callable[[Layer], bool], nothing: str = ""
    ) -> None:
        super().__init__(help_text, name)
        self._accepts = accepts
        self._first = {None: nothing} if nothing else {}

    def refresh(self, layers: Iterable[Layer]) -> None:
        ordered = sorted(layers, key=lambda layer: role_of(layer) is None)[::-1]
        self.offer(self._first | {layer: layer.name for layer in ordered if self._accepts(layer)})

    def prefer(self, layer: Layer | None) -> None:
        if layer is not None and layer in self.choices:
            self.value = layer


class Field(LineEdit):
    """A parameter's number, or None while it is left empty.

    Numbers are typed, not spun: a spin box cannot be left empty, rounds 1e-3 to 0 and stops at 999.
    """

    def __init__(self, parameter: Parameter) -> None:
        self._parameter = parameter
        super().__init__(name=parameter.name, tooltip=tooltip(parameter.help))
        unset = "" if parameter.kind is str else AUTO
        default = parameter.default
        self.native.setPlaceholderText(unset if default is None else describe(default))

    @property
    def value(self) -> Any:
        """Text that is no number is given as it is, for the parameter's check to name."""
        text = self.native.text()
        parameter = self._parameter
        if parameter.kind is str or not text.strip():
            return text.strip() or None
        # A comma parts the values for several axes, and is otherwise a decimal comma.
        words = text.replace(",", " " if parameter.per_axis else ".").split()
        try:
            numbers = [parameter.kind(word) for word in words]
        except ValueError:
            return text
        return numbers[0] if len(numbers) == 1 else numbers

    @value.setter
    def value(self, value: Any) -> None:
        if value != self.value:
            parts = value if isinstance(value, list | tuple) else [value]
            self.native.setText("" if value is None else ", ".join(map(str, parts)))


def field(parameter: Parameter) -> Any:
    """A magicgui control for a parameter."""
    common: dict[str, Any] = {"name": parameter.name, "tooltip": tooltip(parameter.help)}
    if parameter.choices:
        listed = Choice(parameter.help, parameter.name)
        unset = {None: AUTO} if parameter.default is None else {}
        listed.offer(unset | {choice: choice for choice in parameter.choices}, quiet=True)
        listed.value = parameter.default
        return listed
    if parameter.kind is bool:
        return CheckBox(value=bool(parameter.default), **common)
    return Field(parameter)


def read_field(parameter: Parameter, control: Any) -> Any:
    """A control's checked value, or None if it is left to the default."""
    if isinstance(control, Field):
        return None if control.value is None else parameter.check(control.value)
    default = bool(parameter.default) if parameter.kind is bool else parameter.default
    return None if control.value == default else control.value


def on_edited(control: Any, callback: Callable[[], Any]) -> None:
    """Call back when a value is complete: at once if a script sets it, but not at every key."""
    if not isinstance(control, LineEdit):
        control.changed.connect(lambda *_: callback())
        return

    def finished() -> None:
        # Qt also reports a field that merely loses the focus.
        if control.native.isModified():
            control.native.setModified(False)
            callback()

    control.native.editingFinished.connect(finished)
    control.changed.connect(lambda *_: control.native.isModified() or callback())


def describe(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(describe, value))
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= abs(value) < 1e6 else f"{value:.3g}"
    return str(value)


def describe_axes(axes: str) -> str:
    words = [_AXIS_WORDS[axis] for axis in axes if axis in _AXIS_WORDS]
    return f"{axes} ({', '.join(words)})" if words else axes


class Form(Container):  # type: ignore[type-arg]
    """Labelled controls: one that is made for each `Parameter`, and others as they are given."""

    def __init__(self, items: Iterable[Parameter | Widget]) -> None:
        items = list(items)
        widgets = [field(item) if isinstance(item, Parameter) else item for item in items]
        super().__init__(widgets=[getattr(one, "panel", one) for one in widgets])
        self._parameters = {item.name: item for item in items if isinstance(item, Parameter)}
        self.controls: dict[str, Any] = {widget.name: widget for widget in widgets}
        self.margins = (0, 0, 0, 0)
        self.native.layout().setSpacing(3)

    def _unify_label_widths(self, *_: object) -> None:
        """All forms share one width, so that their fields stand in one column."""
        for widget in self:
            if (labelled := widget._labeled_widget()) is not None:
                labelled.label_width = _LABEL_WIDTH
                labelled.margins = (0, 0, 0, 0)

    def values(self) -> dict[str, Any]:
        """The parameters that are set. Raises a ValueError that names a bad one."""
        read = {name: read_field(p, self.controls[name]) for name, p in self._parameters.items()}
        return {name: value for name, value in read.items() if value is not None}

    def show_values(self, given: Mapping[str, Any], in_effect: Mapping[str, Any]) -> None:
        """Show what was given, and for the rest what is in effect. A field in error is left."""
        for name, parameter in self._parameters.items():
            control = self.controls[name]
            if not isinstance(control, Field):
                control.value = in_effect.get(name, parameter.default)
            elif not control.native.isModified():
                with suppress(ValueError):
                    read_field(parameter, control)
                    control.value = given.get(name)

    def show_chosen(self, chosen: Mapping[str, Any]) -> None:
        """Say in each control that is left to the program what it made of it."""
        for name, parameter in self._parameters.items():
            control = self.controls[name].native
            value = chosen.get(name)
            text = AUTO if value is None else f"{AUTO}: {describe(value)}"
            if parameter.kind in (int, float):
                is_plain = parameter.default is not None and value in (None, parameter.default)
                control.setPlaceholderText(describe(parameter.default) if is_plain else text)
            elif parameter.choices and parameter.default is None:
                control.setItemText(0, text)

    def on_edited(self, callback: Callable[[], Any]) -> None:
        for control in self.controls.values():
            on_edited(control, callback)


def _with_slider(slider: Slider, readout: Widget, name: str, help_text: str) -> Any:
    panel: Any = Container(widgets=[slider, readout], layout="horizontal", labels=False, name=name)
    panel.margins = (0, 0, 0, 0)
    panel.tooltip = tooltip(help_text)
    readout.native.setFixedWidth(66)
    return panel


class Strength(FloatSpinBox):
    """A field for any strength that is allowed. `panel` adds a slider over the usual ones."""

    def __init__(self, parameter: Parameter) -> None:
        limits: dict[str, Any] = {"min": parameter.minimum, "max": parameter.maximum}
        super().__init__(value=parameter.default, step=_STRENGTH_TICK, name="strength", **limits)
        self.number = self.native
        self.number.setButtonSymbols(QAbstractSpinBox.ButtonSymbols.NoButtons)
        self.number.setKeyboardTracking(False)
        self.number.setStyleSheet("min-width: 0; padding: 1px")
        self.slider = Slider(max=round(_STRENGTH_ON_SLIDER / _STRENGTH_TICK), readout=False)
        self.panel = _with_slider(self.slider, self, "strength", parameter.help)
        self.slider.changed.connect(self._slid)
        self.number.valueChanged.connect(self._typed)
        self._typed(parameter.default)

    def _slid(self, ticks: int) -> None:
        self.number.setValue(ticks * _STRENGTH_TICK)

    def _typed(self, value: float) -> None:
        with self.slider.changed.blocked():
            self.slider.value = min(round(value / _STRENGTH_TICK), int(self.slider.max))


class DiffusionTime(Slider):
    """Moves from the raw data to the result. Its value counts the moments of `diffusion_times`."""

    def __init__(self) -> None:
        super().__init__(value=_TIME_STEPS, max=_TIME_STEPS, readout=False, name="diffusion_time")
        self.readout_label = Label()
        help_text = "Look at the diffusion on its way from the raw data to the result."
        self.panel = _with_slider(self, self.readout_label, "diffusion_time", help_text)

    @property
    def is_at_end(self) -> bool:
        return bool(self.value == _TIME_STEPS)

    def show_time(self, stop_time: float, chosen: Mapping[str, Any]) -> None:
        time = diffusion_times(stop_time, chosen)[self.value]
        self.readout_label.value = f"t = {float(f'{time:.2g}'):g}"


def diffusion_times(stop_time: float, chosen: Mapping[str, Any]) -> list[float]:
    """They lie closer together at the start, where most happens, and on whole steps if any."""
    times = [stop_time * (moment / _TIME_STEPS) ** 2 for moment in range(_TIME_STEPS + 1)]
    tau = chosen.get("tau")
    if isinstance(tau, float) and math.isclose(tau * chosen.get("steps", 0), stop_time):
        return [round(time / tau) * tau for time in times]
    return times


def comparison() -> Choice:
    """The list of presets to show beside the one in effect."""
    choice = Choice("Show another preset beside this one, at the same strength.", "compare")
    choice.offer({None: "with nothing", **{name: name for name in CHOICE["preset"].choices}})
    return choice
