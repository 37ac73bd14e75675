"""The controls of "Calcium traces" that say what to analyse, and how."""

from dataclasses import dataclass, replace
from typing import Any

from napari.layers import Image, Layer
from qtpy.QtWidgets import QHBoxLayout, QLabel, QVBoxLayout, QWidget

from ..._core.parameter import RATE
from ...calcium.parameters import CALCIUM_PARAMETERS
from ...denoise.traces.parameters import TRACE_PARAMETERS
from .. import owned
from ..geometry import layer_rate, levels, possible_axes, stated_axes
from ..image_job import DENOISED
from ..rois import ROI_LAYERS, roi_reader
from ..trace_job import NotReady, TraceJob
from ..trace_source import alignment_notes, layer_movie, stored_traces
from .controls import (
    Choice,
    LayerChoice,
    ParameterForm,
    Strength,
    check_box,
    describe_axes,
    field,
    folded,
    form_layout,
    on_edited,
    read_field,
    row,
    scrolling,
    show_row,
)
from .signals import Signal

_FRAME_RATE = replace(RATE, help="Frames a second. Leave it empty to use the file's.")
_OPTIONS_HEIGHT = 150


@dataclass(frozen=True)
class Inputs:
    """The layers and choices behind a job. `extraction` holds keywords of `roi_traces`."""

    source: Image
    rois: Layer | None
    background: Layer | None
    extraction: dict[str, Any]


class TraceSettings(QWidget):
    """`beside_source` and `beside_rois` are buttons to put next to those two lists."""

    source_changed = Signal()
    layers_changed = Signal()
    options_changed = Signal()

    def __init__(self, beside_source: QWidget, beside_rois: QWidget) -> None:
        super().__init__()
        self.source = LayerChoice("A movie, or a layer opened from a trace file.", _is_source)
        self.rois = LayerChoice("A Shapes, Labels or Points layer.", _is_roi_layer)
        self.background = LayerChoice(
            "A layer that marks a region without cells, whose mean is subtracted from every trace.",
            _is_roi_layer,
            nothing="none",
        )
        self.axes = Choice("What the movie's axes are, in order.")
        self.channel = Choice("The channel to take traces from.")
        self.rate = field(_FRAME_RATE)
        self.dff = check_box("ΔF/F", "Divide by a running baseline that follows bleaching.")
        self.strength = Strength(TRACE_PARAMETERS["strength"])
        self.calcium = ParameterForm(CALCIUM_PARAMETERS.values())
        self.denoising = ParameterForm(p for p in TRACE_PARAMETERS.values() if p.name != "strength")
        self._beside_source = beside_source
        self._lay_out(beside_source, beside_rois)

        self.source.changed.connect(self._source_chosen)
        self.axes.changed.connect(self._axes_chosen)
        for choice in (self.rois, self.background):
            choice.changed.connect(lambda: self.layers_changed.emit())
        for signal in (self.channel.changed, self.strength.changed, self.dff.clicked):
            signal.connect(self._option_edited)
        on_edited(self.rate, self._option_edited)
        for form in (self.calcium, self.denoising):
            form.on_edited(self._option_edited)
        self._was_movie: bool | None = None
        self._source_chosen()

    @property
    def is_movie(self) -> bool:
        return self.source.value is None or stored_traces(self.source.value) is None

    def refresh(self, layers: Any) -> None:
        for choice in (self.source, self.rois, self.background):
            choice.refresh(layers)

    def options(self) -> dict[str, Any]:
        """The controls, as keywords of `analyse_traces`."""
        options = {"dff": self.dff.isChecked(), "strength": self.strength.value}
        if (rate := read_field(_FRAME_RATE, self.rate)) is not None:
            options["rate"] = rate
        return options | self.calcium.values() | self.denoising.values()

    def inputs(self) -> Inputs:
        if (source := self.source.value) is None:
            raise NotReady("Open a movie or a trace file, or use File > Open Sample.")
        if not self.is_movie:
            return Inputs(source, None, None, {})
        if self.rois.value is None:
            raise NotReady("Press New ROI layer and draw around a cell, or open a file of ROIs.")
        if self.background.value is self.rois.value:
            raise ValueError("the background must be another layer than the ROIs")
        extraction = {"axes": self.axes.value}
        if self.channel.count() > 1:
            extraction["channel"] = self.channel.value
        return Inputs(source, self.rois.value, self.background.value, extraction)

    def job(self, inputs: Inputs) -> TraceJob:
        source, options = inputs.source, self.options()
        if (traces := stored_traces(source)) is not None:
            return TraceJob(traces, options)
        movie = layer_movie(source, self.axes.value, options.get("rate"))
        rois = roi_reader(inputs.rois, source, movie.axes)
        region = (
            None if inputs.background is None else roi_reader(inputs.background, source, movie.axes)
        )
        return TraceJob(movie, options, inputs.extraction.get("channel"), rois, region)

    def doubts(self, inputs: Inputs) -> list[str]:
        """What the user should check about the layers."""
        if inputs.rois is None:
            return []
        doubts = alignment_notes(inputs.source, [inputs.rois, inputs.background])
        stated = stated_axes(inputs.source)
        if stated is None and self.axes.count() > 1:
            doubts.append("The layer does not name its axes: check the guess above.")
        elif stated is not None and "T" not in stated:
            doubts.append(f"The layer's axes are {stated}; they were read as {self.axes.value}.")
        return doubts

    def _lay_out(self, beside_source: QWidget, beside_rois: QWidget) -> None:
        self.rate.native.setFixedWidth(90)
        self._roi_row = row(self.rois, beside_rois)
        self._axes_row = row(self.axes, self.channel)
        self._form = form_layout(
            {
                "Source": row(self.source, beside_source),
                "Axes": self._axes_row,
                "ROIs": self._roi_row,
                "Rate (Hz)": row(
                    self.rate.native, self.dff, QLabel("  Strength"), self.strength, stretch=3
                ),
            }
        )
        self._background_form = form_layout({"background": self.background})
        left = QVBoxLayout()
        left.addLayout(self._background_form)
        left.addWidget(self.calcium.native)
        left.addStretch()
        columns = QWidget()
        both = QHBoxLayout(columns)
        both.setContentsMargins(0, 0, 4, 0)
        both.addLayout(left, 1)
        both.addWidget(self.denoising.native, 1)
        area = scrolling(columns)
        area.setFixedHeight(_OPTIONS_HEIGHT)
        self.more = folded("Neuropil, baseline, events and denoising", area)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        layout.addLayout(self._form)
        layout.addWidget(self.more)

    def _source_chosen(self) -> None:
        source, is_movie = self.source.value, self.is_movie
        readings = possible_axes(source) if source is not None and is_movie else []
        timed = {axes: describe_axes(axes) for axes in readings if "T" in axes}
        self.axes.offer(timed, keep=False, quiet=True)
        if is_movie != self._was_movie:
            # A movie is fluorescence; a file may hold dF/F already, or a membrane potential.
            self.dff.setChecked(is_movie)
        self._was_movie = is_movie
        show_row(self._form, self._roi_row, is_movie)
        show_row(self._background_form, self.background, is_movie)
        self._beside_source.setVisible(is_movie)
        self._axes_chosen()

    def _axes_chosen(self) -> None:
        source, axes = self.source.value, self.axes.value or ""
        channels = levels(source)[0].shape[axes.index("C")] if "C" in axes else 1
        self.channel.offer({index: f"channel {index}" for index in range(channels)}, quiet=True)
        self.channel.native.setVisible(channels > 1)
        show_row(self._form, self._axes_row, self.axes.count() > 1 or channels > 1)
        self.show_rate(forget_typed=True)
        self.source_changed.emit()

    def show_rate(self, *, forget_typed: bool = False) -> None:
        """Show the source's own rate, which a rate typed for another source must not override."""
        rate = None
        if (source := self.source.value) is not None:
            traces = stored_traces(source)
            rate = layer_rate(source, self.axes.value or "") if traces is None else traces.rate
        self.rate.native.setPlaceholderText("enter it" if rate is None else f"{rate:.5g} (file)")
        if rate is not None and forget_typed:
            self.rate.value = ""

    def _option_edited(self, *_: object) -> None:
        self.options_changed.emit()


def _is_source(layer: Layer) -> bool:
    if not isinstance(layer, Image) or owned.role_of(layer) not in (None, DENOISED):
        return False
    return 3 <= layer.ndim <= 5 - layer.rgb or stored_traces(layer) is not None


def _is_roi_layer(layer: Layer) -> bool:
    return isinstance(layer, ROI_LAYERS)
