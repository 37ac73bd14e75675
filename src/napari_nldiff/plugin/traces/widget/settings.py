"""The controls of "Calcium traces" that say what to analyse, and how."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from qtpy.QtWidgets import QLabel, QVBoxLayout, QWidget

from ...._core.parameter import RATE, by_name
from ....analysis import settings as groups
from ....analysis.settings import AXES, CHANNEL, SETTINGS
from ....calcium.cells.parameters import CELL_PARAMETERS
from ....calcium.extraction.parameters import DEMIX
from ....calcium.responses.parameters import AFTER, BEFORE
from ....denoise.traces.parameters import TRACE_PARAMETERS
from ...layers.geometry import layer_axes, layer_rate, levels, possible_axes, stated_axes
from ...layers.source import alignment_notes, stored_traces
from ...qt.controls import (
    Choice,
    Field,
    LayerChoice,
    ParameterForm,
    Strength,
    column,
    describe_axes,
    folded,
    form_layout,
    on_edited,
    read_field,
    row,
    scrolling,
    show_row,
    tick,
)
from ...qt.dock import controls_of
from ...qt.signals import Signal
from ..link import is_roi_layer, is_source
from ..workbench import Workbench
from .notes import EMPTY_PLACES, MORE

_FRAME_RATE = replace(RATE, help="Frames a second. Leave it empty to use the file's.")
_OPTIONS_HEIGHT = 130
# These describe one recording, and are not carried over to the next.
_OF_THE_RECORDING = (
    *("axes", "channel", "motion_channel", "reference_channel"),
    *("exclude", "offset", "baseline", "motion", "line_offset", "demix"),
)
# These have controls of their own, or stand with the settings of movies.
_ELSEWHERE = ("dff", "demix", "background", "motion")
_OF_ALL_TRACES = [
    parameter
    for name, parameter in (groups.EXTRACTION | groups.NORMALISATION | groups.DETECTION).items()
    if name not in _ELSEWHERE
]


class TraceSettings(QWidget):
    """Shows a workbench's settings, and passes each edit on to it.

    `beside_source` and `beside_rois` are buttons to put next to those two lists.
    """

    edited = Signal()

    def __init__(self, beside_source: QWidget, beside_rois: list[QWidget]) -> None:
        super().__init__()
        self._bench: Workbench | None = None
        self._showing = False
        self._carried_rate: float | None = None
        self.source = LayerChoice("A movie, or a layer opened from a trace file.", is_source)
        self.rois = LayerChoice("A Shapes, Labels or Points layer.", is_roi_layer)
        self.background = LayerChoice(
            "A layer that marks a region without cells, whose mean is subtracted from every trace.",
            is_roi_layer,
            nothing="no region",
        )
        self.axes = Choice(AXES.help)
        self.channel = Choice(CHANNEL.help)
        self.rate = Field(_FRAME_RATE)
        self.motion = tick("Correct motion", "Register the frames before finding cells and traces.")
        self.dff = tick("ΔF/F", "Divide by the resting level, F0.", checked=True)
        self.strength = Strength(TRACE_PARAMETERS["strength"])
        self.before = Field(BEFORE)
        self.after = Field(AFTER)
        self.calcium = ParameterForm(_OF_ALL_TRACES)
        self.empty_places = tick(EMPTY_PLACES, SETTINGS["background"].help, checked=True)
        registration = (p for name, p in groups.REGISTRATION.items() if name not in _ELSEWHERE)
        self.cells = ParameterForm([DEMIX, *CELL_PARAMETERS.values(), *registration])
        self.denoising = ParameterForm(p for p in TRACE_PARAMETERS.values() if p.name != "strength")
        self._beside_source = beside_source
        self._lay_out(beside_source, beside_rois)

        self.controls = controls_of(self)
        for name, control in self.controls.items():
            if name != "source":
                on_edited(control, partial(self._pass_on, name))

    def refresh(self, layers: Any) -> None:
        with self._quiet():
            self.rois.refresh(layers)
            self.background.refresh(layers)
        self.source.refresh(layers)
        self.show_work()

    def follow(self, bench: Workbench | None) -> None:
        """A recording that is new to us starts with the settings of the last one."""
        last = self._bench
        self._bench = bench
        if bench is not None:
            settings = bench.settings if bench._link.touched else self._carried(last, bench)
            carried = last is not None and not bench._link.touched
            self._carried_rate = settings.get("rate") if carried else None
            bench.settings = self._with_axes(settings)
            bench._link.touch()
        self.show_work()

    def show_work(self) -> None:
        bench = self._bench
        is_movie = bench is None or bench.is_movie
        for part in (self._beside_source, self.motion.native, self.cells.native):
            part.setVisible(is_movie)
        show_row(self._form, self._roi_row, is_movie)
        for control in (self.background, self.empty_places):
            show_row(self._background_form, control, is_movie)
        with self._quiet():
            self._show_axes()
            if bench is not None:
                self._show_values(bench)

    def check(self) -> None:
        """Raise a ValueError if a field holds what could not be passed on."""
        for name, control in self.controls.items():
            if isinstance(control, Field):
                read_field(SETTINGS[name], control)

    def cautions(self, bench: Workbench) -> list[str]:
        """What the user should check about the layers."""
        cautions = []
        if self._carried_rate is not None and self._carried_rate == bench.settings.get("rate"):
            cautions.append(
                "The rate is the one that was entered for the last recording: check it."
            )
        if not bench.is_movie:
            return cautions
        cautions += alignment_notes(bench.source, [bench.rois, bench.background])
        stated = stated_axes(bench.source)
        if stated is None and self.axes.count() > 1:
            cautions.append("The layer does not name its axes: check the guess above.")
        elif stated is not None and "T" not in stated:
            cautions.append(f"The layer's axes are {stated}; they were read as {self.axes.value}.")
        return cautions

    def _lay_out(self, beside_source: QWidget, beside_rois: list[QWidget]) -> None:
        self.rate.native.setFixedWidth(90)
        self._roi_row = row(self.rois, *beside_rois)
        self._axes_row = row(self.axes, self.channel)
        self._form = form_layout(
            {
                "Source": row(self.source, self.motion, beside_source),
                "Axes": self._axes_row,
                "ROIs": self._roi_row,
                "Rate (Hz)": row(
                    self.rate, self.dff, QLabel("  Strength"), self.strength, stretch=3
                ),
            }
        )
        self._background_form = form_layout({"background": self.background, "": self.empty_places})
        background = QWidget()
        background.setLayout(self._background_form)
        self._background_form.setContentsMargins(0, 0, 0, 0)
        left = column(background, self.calcium.native, self.cells.native, QWidget(), stretch=3)
        right = column(self.denoising.native, QWidget(), stretch=1)
        area = scrolling(row(left, right, stretch=None))
        area.setFixedHeight(_OPTIONS_HEIGHT)
        self.more = folded(MORE, area)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(self._form)
        layout.addWidget(self.more)

    @contextmanager
    def _quiet(self) -> Iterator[None]:
        """What is shown meanwhile is no edit."""
        before = self._showing
        self._showing = True
        try:
            yield
        finally:
            self._showing = before

    def _pass_on(self, name: str) -> None:
        if self._showing or (bench := self._bench) is None:
            return
        if name in ("rois", "background"):
            setattr(bench, name, self.controls[name].value)
        elif name == "empty_places":
            bench.configure(background=None if self.empty_places.value else "none")
        else:
            with suppress(ValueError):  # `check` raises it for as long as the field holds it
                bench.settings = self._with_axes(bench.settings | {name: self.controls[name].value})
        self.edited.emit()

    def _carried(self, last: Workbench | None, bench: Workbench) -> dict[str, Any]:
        settings = {} if last is None else last.settings
        if last is None:
            shared = (*_OF_ALL_TRACES, RATE, *TRACE_PARAMETERS.values())
            for name, parameter in by_name(*shared).items():
                with suppress(ValueError):
                    value = read_field(parameter, self.controls[name])
                    settings |= {} if value is None else {name: value}
        settings = {k: v for k, v in settings.items() if k not in _OF_THE_RECORDING}
        if last is None or last.is_movie != bench.is_movie:
            # A movie is fluorescence; a file may hold dF/F already, or a membrane potential.
            settings.pop("dff", None)
        if self._own_rate(bench) is not None:
            settings.pop("rate", None)
        return settings

    def _with_axes(self, settings: dict[str, Any]) -> dict[str, Any]:
        """With the axes and the channel that the lists will show, where a movie needs them."""
        if self._bench is None or not self._bench.is_movie:
            return settings
        source = self._bench.source
        axes = settings.get("axes") or next(iter(_timed_axes(source)), None)
        channels = _channels(source, axes)
        channel = min(settings.get("channel") or 0, channels - 1) if channels > 1 else None
        return settings | {"axes": None if axes == layer_axes(source) else axes, "channel": channel}

    def _show_axes(self) -> None:
        readings = []
        chosen = None
        channels = 1
        if (bench := self._bench) is not None and bench.is_movie:
            readings = _timed_axes(bench.source)
            chosen = bench.settings.get("axes") or next(iter(readings), None)
            channels = _channels(bench.source, chosen)
        self.axes.offer({axes: describe_axes(axes) for axes in [*readings, chosen] if axes})
        if chosen:
            self.axes.value = chosen
        self.channel.offer({index: f"channel {index}" for index in range(channels)})
        self.channel.native.setVisible(channels > 1)
        show_row(self._form, self._axes_row, self.axes.count() > 1 or channels > 1)

    def _show_values(self, bench: Workbench) -> None:
        settings = bench.settings
        rate = self._own_rate(bench)
        self.rois.prefer(bench.rois)
        if bench.background in self.background.choices:
            self.background.value = bench.background
        if settings.get("channel", 0) in self.channel.choices:
            self.channel.value = settings.get("channel", 0)
        self.rate.native.setPlaceholderText("enter it" if rate is None else f"{rate:.5g} (file)")
        for name in ("rate", "before", "after"):
            self.controls[name].value = settings.get(name)
        self.empty_places.value = settings.get("background") != "none"
        effect = bench.analysis._inputs().options(["dff", "motion", "demix"])
        settings |= effect
        self.dff.value = effect["dff"]
        self.motion.value = effect["motion"]
        self.strength.value = settings.get("strength", SETTINGS["strength"].default)
        for form in (self.calcium, self.cells, self.denoising):
            form.show_values(settings)

    def _own_rate(self, bench: Workbench) -> float | None:
        if (traces := stored_traces(bench.source)) is not None:
            return traces.rate
        axes = bench.settings.get("axes") or next(iter(_timed_axes(bench.source)), "")
        return layer_rate(bench.source, axes)


def _timed_axes(source: Any) -> list[str]:
    return [axes for axes in possible_axes(source) if "T" in axes]


def _channels(source: Any, axes: str | None) -> int:
    return int(dict(zip(axes or "", levels(source)[0].shape, strict=False)).get("C", 1))
