"""A Shapes, Points or Labels layer as the sheet on which a table of cells is drawn.

A sheet reads what the user has drawn, and draws what the table holds. It remembers how each cell
looked, so that an undo brings back an ellipse as an ellipse, in its colour and with its features.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from zlib import crc32

import numpy as np
import pandas as pd
from napari.layers import Labels, Layer, Points, Shapes
from napari.utils.colormaps import DirectLabelColormap
from napari.utils.colormaps.standardize_color import transform_color

from ...analysis.cells import CellTable, same_pixels
from ...analysis.curation import REJECTED
from ...calcium.drawn_rois import Array, Grid, from_labels, from_shapes, outline_key
from ...calcium.outlines import short_names
from ...model.roi import Roi, fingerprint
from ..layers.geometry import KEY, LINK, levels, our_metadata
from ..layers.layer_data import shown_outline
from ..layers.rois import IDENTITY, drawn_shapes, given_names
from .layers import ROI_COLOURS

DIMMED = 0.25
_TEXT_POINTS = 8

_LARGEST_COMPARED = 2**26
# Labels above the highest that keep a colour of their own while some are dimmed.
_SPARE_LABELS = 256


class Sheet:
    """`cells` is the table that it shows, or last showed. A cell's key is its index or label."""

    def __init__(self, layer: Any) -> None:
        self.layer = layer
        self.cells = CellTable(sheet=layer.unique_id)
        self.keys: dict[str, int] = {}
        self.first: tuple[Roi, ...] | None = None  # The ROIs before any edit, for a script.
        self.is_numbered = False
        self._grid: Grid | None = None
        self._seen: object = None

    @staticmethod
    def of(layer: Layer) -> "Sheet":
        return _Painted(layer) if isinstance(layer, Labels) else _Drawn(layer)

    @property
    def is_edited(self) -> bool:
        """napari does not announce every edit, such as an undo of paint or a pasted point."""
        return self._seen != self._signature()

    @property
    def is_being_drawn(self) -> bool:
        return any(getattr(self.layer, name, False) for name in ("_is_creating", "_is_moving"))

    def read(self, cells: CellTable, grid: Grid) -> CellTable:
        """The table after whatever has been done to the layer; the same table if nothing has."""
        has_moved = self._grid is not None and not grid.same_as(self._grid)
        if has_moved or self.is_edited:
            rois = self._read(cells, grid, has_moved=has_moved)
            if len(rois) != len(cells.rows) or tuple(rois) != cells.rois:
                cells = cells.with_rois(rois)
            self._name(cells.rois)
        self._note(cells, grid)
        return cells

    def show(self, cells: CellTable) -> bool:
        """Draw the table. Returns False, and leaves the layer alone, if this kind cannot."""
        if self._grid is not None and cells.rois != self.cells.rois:
            if not self._draw(cells, self._grid):
                return False
            self._note(cells, self._grid)
        self.cells = cells
        self.dim_rejected()
        return True

    def assume(self, cells: CellTable) -> None:
        """Take it that the layer shows these cells, as in a saved analysis."""

    def remember(self) -> None:
        """Keep each cell's look. Call it before shapes go, since they may have been recoloured."""

    def show_numbers(self) -> None:
        """Write each cell's number on it from now on, unless the user has a text of their own."""

    def start_drawing(self) -> None:
        """Choose napari's tool for one more cell."""
        raise NotImplementedError

    def dim_rejected(self) -> None:
        raise NotImplementedError

    def selected(self) -> set[int]:
        raise NotImplementedError

    def select(self, keys: set[int], current: int) -> None:
        raise NotImplementedError

    def colour(self, key: int) -> Array | None:
        """The RGBA that tells a cell from the others, if it has a hue."""
        raise NotImplementedError

    def _note(self, cells: CellTable, grid: Grid) -> None:
        self.cells = cells
        self.first = cells.rois if self.first is None else self.first
        self._grid = grid
        self._seen = self._signature()

    def _signature(self) -> object:
        raise NotImplementedError

    def _read(self, cells: CellTable, grid: Grid, *, has_moved: bool) -> list[Roi]:
        raise NotImplementedError

    def _draw(self, cells: CellTable, grid: Grid) -> bool:
        raise NotImplementedError

    def _name(self, rois: Sequence[Roi]) -> None:
        raise NotImplementedError


class _Look(NamedTuple):
    """One shape or point: its vertices or centre, napari's keywords for it, and its features."""

    data: Array
    style: dict[str, Any]
    features: dict[str, Any]


class _Drawn(Sheet):
    """Shapes or Points. Their features hold each cell's name and identity."""

    def __init__(self, layer: Shapes | Points) -> None:
        super().__init__(layer)
        self._is_shapes = isinstance(layer, Shapes)
        self._edge = "edge_color" if self._is_shapes else "border_color"
        form = ["shape_type", "edge_width"] if self._is_shapes else ["size"]
        self._styles = [*form, self._edge, "face_color"]
        # By identity: the form in the layer that an ROI stands for, and the ROI.
        self._shown: dict[str, tuple[object, Roi]] = {}
        self._looks: dict[tuple[str, bytes], _Look] = {}

    def assume(self, cells: CellTable) -> None:
        rois = {roi.id: roi for roi in cells.rois}
        ids = given_names(self.layer, IDENTITY if IDENTITY in self.layer.features else "name")
        pairs = zip(ids, self._forms(), strict=True)
        self._shown = {own: (form, rois[own]) for own, form in pairs if own in rois}

    def remember(self) -> None:
        if list(self._shown) != given_names(self.layer, IDENTITY):
            return
        styles = {name: getattr(self.layer, name) for name in self._styles}
        rows = zip(self._shown.items(), self.layer.data, self._feature_rows(), strict=True)
        for index, ((own, (_, roi)), data, features) in enumerate(rows):
            style = {name: np.array(values[index]).tolist() for name, values in styles.items()}
            self._looks[own, fingerprint(roi)] = _Look(np.array(data), style, features)

    def show_numbers(self) -> None:
        if not self.is_numbered and not np.any(self.layer.text.values != ""):
            self.is_numbered = True
            self._write_numbers()

    def start_drawing(self) -> None:
        self.layer.selected_data = set()
        self.layer.mode = "add_ellipse" if self._is_shapes else "add"

    def _write_numbers(self) -> None:
        if self.is_numbered:
            names = short_names(given_names(self.layer))
            string = {"array": np.array(names, dtype=str), "default": ""}
            # In its outline's colour it shows on a bright cell too, and dims with it.
            colours = {"array": getattr(self.layer, self._edge)[: len(names)], "default": "white"}
            self.layer.text = {
                "string": string,
                "color": colours if names else "white",
                "size": _TEXT_POINTS,
            }

    def dim_rejected(self) -> None:
        faint = np.zeros(len(self.layer.data), bool)
        for row in self.cells.rows:
            if row.verdict == REJECTED and self.keys.get(row.id, len(faint)) < len(faint):
                faint[self.keys[row.id]] = True
        for part in (self._edge, "face_color"):
            colours = np.array(getattr(self.layer, part))[: len(faint)]
            opacity = colours[:, 3]
            # Only opaque colours are dimmed, so that each can be brought back exactly.
            ours = np.isclose(opacity, DIMMED, atol=0.004) | (opacity == 1)
            wanted = np.where(ours, np.where(faint, DIMMED, 1.0), opacity)
            if not np.allclose(wanted, opacity):
                setattr(self.layer, part, np.column_stack([colours[:, :3], wanted]))
                self._write_numbers()

    def selected(self) -> set[int]:
        return set(map(int, self.layer.selected_data))

    def select(self, keys: set[int], current: int) -> None:
        self.layer.selected_data = {key for key in keys if key < len(self.layer.data)}

    def colour(self, key: int) -> Array | None:
        if key >= len(self.layer.data):
            return None
        both = getattr(self.layer, self._edge)[key], self.layer.face_color[key]
        return _with_hue(max(both, key=lambda colour: np.ptp(colour[:3]) * (colour[3] > 0)))

    def _feature_rows(self) -> list[dict[str, Any]]:
        return list(self.layer.features.to_dict("records")) or [{}] * len(self.layer.data)

    def _forms(self) -> list[object]:
        kinds = self.layer.shape_type if self._is_shapes else self.layer.size.tolist()
        return list(zip(kinds, map(outline_key, self.layer.data), strict=True))

    def _signature(self) -> object:
        return self._forms(), given_names(self.layer), given_names(self.layer, IDENTITY)

    def _read(self, cells: CellTable, grid: Grid, *, has_moved: bool) -> list[Roi]:
        shapes = drawn_shapes(self.layer, grid, cells.last_number)
        forms = self._forms()
        if has_moved:
            self._looks.clear()
        rois: dict[int, Roi] = {}
        for index, (name, own, *_) in enumerate(shapes):
            form, roi = self._shown.get(own, (None, None))
            if roi is not None and form == forms[index] and not has_moved:
                rois[index] = roi if roi.name == name else replace(roi, name=name)
        changed = [index for index in range(len(shapes)) if index not in rois]
        drawn = from_shapes([shapes[index] for index in changed], our_metadata(self.layer), grid)
        for index, roi in zip(changed, drawn.values(), strict=True):
            before = self._shown.get(str(roi.id), (None, roi))[1]
            # A flat outline cannot say in which plane its cell lies.
            rois[index] = replace(roi, plane=before.plane) if roi.plane is None else roi
        if LINK in self.layer.metadata and self.first is not None:
            self._tint([index for index in changed if rois[index].id not in self._shown], cells)
        return [rois[index] for index in range(len(shapes))]

    def _tint(self, new: list[int], cells: CellTable) -> None:
        if new:
            colours = np.array(self.layer.edge_color)
            colours[new] = [_nth_colour(cells.last_number + n) for n in range(len(new))]
            self.layer.edge_color = colours

    def _draw(self, cells: CellTable, grid: Grid) -> bool:
        self.remember()
        wanted = [r for r in cells.rois if len(r.pixels) or (r.id, fingerprint(r)) in self._looks]
        by_id = {roi.id: roi for roi in wanted}
        staying = [
            own
            for own, (_, roi) in self._shown.items()
            if own in by_id and same_pixels(roi, by_id[own])
        ]
        # napari can only append, so all that follows the first newcomer is drawn again.
        pairs = enumerate(zip(staying, wanted, strict=False))
        count = next((index for index, (own, roi) in pairs if own != roi.id), len(staying))
        looks = []
        for number, roi in enumerate(wanted[count:], count):
            look = self._looks.get((str(roi.id), fingerprint(roi)))
            if look is None and not self._is_shapes:
                return False
            looks.append(look or self._outline(roi, grid, number))
        kept = {self.keys[own] for own in staying[:count]}
        self.layer.selected_data = set()
        self.layer.remove([index for index in range(len(self.layer.data)) if index not in kept])
        if looks:
            self._append(looks)
        self._name(wanted)
        return True

    def _outline(self, roi: Roi, grid: Grid, number: int) -> _Look:
        vertices = grid.in_layer(outline := shown_outline(roi), roi.plane or 0)
        if np.array_equal(vertices, outline):
            # Whatever else reads the layer then gets the ROI's own pixels and weights too.
            ours = self.layer.metadata[KEY] = dict(our_metadata(self.layer))
            ours["rois"] = [*ours.get("rois", ()), roi]
            ours["outlines"] = [*ours.get("outlines", ()), outline]
        style = {"shape_type": "polygon", "edge_width": self.layer.current_edge_width}
        style |= {"edge_color": _nth_colour(number), "face_color": np.zeros(4)}
        return _Look(vertices, style, {})

    def _append(self, looks: list[_Look]) -> None:
        layer = self.layer
        features = [*self._feature_rows(), *(look.features for look in looks)]
        styles = {name: [look.style[name] for look in looks] for name in self._styles}
        if self._is_shapes:
            colours = {name: np.array(styles[name]) for name in (self._edge, "face_color")}
            layer.add([look.data for look in looks], **styles | colours)
        else:
            layer.add(np.array([look.data for look in looks]))
            layer.selected_data = set()
            for name, values in styles.items():
                setattr(layer, name, np.array([*getattr(layer, name)[: -len(looks)], *values]))
        layer.features = pd.DataFrame(features, index=range(len(features)))

    def _name(self, rois: Sequence[Roi]) -> None:
        layer = self.layer
        wanted = {"name": [roi.name for roi in rois], IDENTITY: [str(roi.id) for roi in rois]}
        changed = {
            feature: np.array(values, dtype=object)
            for feature, values in wanted.items()
            if feature not in layer.features or values != given_names(layer, feature)
        }
        if changed:
            layer.features = layer.features.assign(**changed)
        # napari would hand a new ROI the features of the last that was selected, even if deleted.
        blank = {f: "" for f in wanted if pd.api.types.is_string_dtype(layer.features[f].dtype)}
        layer.feature_defaults = {**layer.feature_defaults.iloc[0], **blank}
        self.keys = {own: index for index, own in enumerate(wanted[IDENTITY])}
        self._shown = dict(zip(self.keys, zip(self._forms(), rois, strict=True), strict=True))
        self.remember()
        self._write_numbers()


class _Painted(Sheet):
    """Labels. Label 7 is the cell whose identity is "ROI 7", whatever its name."""

    def __init__(self, layer: Labels) -> None:
        super().__init__(layer)
        # The layer's own colours, ours in their place, and the labels that ours dim.
        self._dimming: tuple[Any, Any, frozenset[int]] = (None, None, frozenset())

    def dim_rejected(self) -> None:
        layer = self.layer
        rejected = (row.id for row in self.cells.rows if row.verdict == REJECTED)
        faint = frozenset(self.keys[own] for own in rejected if own in self.keys)
        own, ours, before = self._dimming
        if layer.colormap is not ours:
            own, before = layer.colormap, frozenset()
        if faint == before:
            return
        if faint:
            present = np.array([0, *self.keys.values()])
            labels = np.union1d(present, present.max() + np.arange(_SPARE_LABELS))
            labels = labels[
                labels <= np.iinfo(layer.dtype if layer.dtype.kind != "b" else "u1").max
            ]
            colours = np.array(own.map(labels))
            colours[np.isin(labels, list(faint)), 3] *= DIMMED
            listed = dict(zip(labels.tolist(), colours, strict=True))
            ours = DirectLabelColormap(color_dict={0: "transparent", **listed, None: "white"})
        layer.colormap = ours if faint else own
        self._dimming = (own, layer.colormap, faint)

    def start_drawing(self) -> None:
        self.layer.selected_label = self.cells.last_number + 1
        self.layer.mode = "paint"

    def selected(self) -> set[int]:
        return {int(self.layer.selected_label)}

    def select(self, keys: set[int], current: int) -> None:
        self.layer.selected_label = current

    def colour(self, key: int) -> Array | None:
        return _with_hue(self.layer.colormap.map(np.array([key]))[0])

    def _signature(self) -> object:
        data = levels(self.layer)[0]
        if isinstance(data, np.ndarray) and data.nbytes <= _LARGEST_COMPARED:
            return data.shape, crc32(np.ascontiguousarray(data).data)
        histories = [getattr(self.layer, name, ()) for name in ("_undo_history", "_redo_history")]
        return id(data), [(len(steps), steps and id(steps[-1])) for steps in histories]

    def _read(self, cells: CellTable, grid: Grid, *, has_moved: bool) -> list[Roi]:
        painted = {roi.name: roi for roi in from_labels(levels(self.layer)[0], grid).values()}
        rois = []
        for row in cells.rows:
            if (roi := painted.pop(row.id, None)) is not None:
                roi = replace(roi, name=row.name, id=row.id)
                rois.append(row.roi if row.roi and same_pixels(row.roi, roi) else roi)
        was_sorted = rois == sorted(rois, key=_label)
        rois += [replace(roi, id=roi.name) for roi in painted.values()]
        return sorted(rois, key=_label) if was_sorted else rois

    def _draw(self, cells: CellTable, grid: Grid) -> bool:
        shown = {roi.id: fingerprint(roi) for roi in self.cells.rois}
        wanted = {roi.id: fingerprint(roi) for roi in cells.rois}
        if shown == wanted or self._retrace(wanted, grid):
            self._name(cells.rois)
            return True
        data = self.layer.data
        labels = list(map(_label, cells.rois))
        if not isinstance(data, np.ndarray) or data.shape != grid.shape or 0 in labels:
            return False
        # A new array, since the layer's is the user's.
        painted = np.zeros(
            data.shape, np.result_type(data, np.min_scalar_type(max(labels, default=0)))
        )
        for label, roi in zip(labels, cells.rois, strict=True):
            pixels = roi.pixels
            if pixels.shape[1] != data.ndim or ((pixels < 0) | (pixels >= data.shape)).any():
                return False
            painted[*pixels.T] = label
        # Overlaps, weights and another grid all show as a difference here.
        if _fingerprints(painted, grid) != wanted:
            return False
        self.layer.data = painted
        self._name(cells.rois)
        return True

    def _retrace(self, wanted: dict[str | None, bytes], grid: Grid) -> bool:
        """Take back or repeat the last stroke of napari's brush, if that gives these cells."""
        layer = self.layer
        for steps, forth, back in (
            ("_undo_history", layer.undo, layer.redo),
            ("_redo_history", layer.redo, layer.undo),
        ):
            if getattr(layer, steps, None):
                forth()
                if _fingerprints(levels(layer)[0], grid) == wanted:
                    return True
                back()
        return False

    def _name(self, rois: Sequence[Roi]) -> None:
        self.keys = {str(roi.id): _label(roi) for roi in rois}


def _fingerprints(labels: Any, grid: Grid) -> dict[str | None, bytes]:
    return {roi.name: fingerprint(roi) for roi in from_labels(labels, grid).values()}


def _label(roi: Roi) -> int:
    """0 for a cell whose identity names no label."""
    number = re.fullmatch(r"ROI (\d+)", str(roi.id))
    return int(number[1]) if number else 0


def _nth_colour(number: int) -> Array:
    return np.asarray(transform_color(ROI_COLOURS[number % len(ROI_COLOURS)])[0])


def _with_hue(rgba: Array) -> Array | None:
    return rgba if np.ptp(rgba[:3]) > 0.1 else None
