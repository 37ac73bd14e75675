"""Any sequence of settings, edits, undo, saving and reopening ends where a fresh analysis does.

The machine keeps its own plain model of the cells and verdicts, with a history, to compare with.
"""

import pickle
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule
from napari.components import ViewerModel
from napari.layers import Shapes
from scipy.signal import lfilter

import napari_nldiff as nld
from napari_nldiff import plugin
from napari_nldiff.calcium.outlines import polygon_pixels

pytestmark = pytest.mark.filterwarnings("ignore::napari_nldiff._core.notes.NoteWarning")

SHAPE = (32, 72)
BOX = np.array([[0, 0], [0, 6], [6, 6], [6, 0]]) - 0.5
SETTINGS = {
    "strength": [None, 1.5],
    "neuropil": [None, 0.7],
    "demix": [None, True, False],
    "dff": [None, False],
    "rate": [None, 20],
    "background": [None, "none"],
}
CORNERS = st.tuples(st.integers(0, 26), st.integers(0, 66))
PICK = st.integers(0, 99)


def square(corner):
    return frozenset(map(tuple, polygon_pixels(BOX + corner, SHAPE).tolist()))


def pixels_of(roi):
    return frozenset(map(tuple, roi.pixels.tolist()))


class Routes(RuleBasedStateMachine):
    @initialize(in_viewer=st.booleans(), kind=st.sampled_from(["shapes", "labels"]))
    def start(self, in_viewer, kind):
        rng = np.random.default_rng(0)
        corners = [(4, 4), (4, 13), (20, 8), (12, 58)]
        labels = np.zeros(SHAPE, np.uint8)
        for label, corner in enumerate(corners, 1):
            labels[*np.transpose(list(square(corner)))] = label
        activity = np.r_[np.zeros((1, 80)), lfilter([2], [1, -0.8], rng.random((4, 80)) < 0.05)]
        light = 30 + 40 * (labels > 0) * (1 + activity.T[:, labels])
        self.folder = Path(tempfile.mkdtemp())
        self.movie = self.folder / "m.tif"
        nld.write_movie(self.movie, nld.Movie(rng.poisson(light), "TYX", 10, (2, 2), "um"))
        self.bench = None
        if in_viewer:
            viewer = ViewerModel()
            plugin.open_file(viewer, self.movie)
            place = {"scale": (2, 2), "units": "um"}
            if kind == "shapes":
                viewer.add_shapes([BOX + corner for corner in corners], **place)
            else:
                viewer.add_labels(labels, **place)
            self.bench = plugin.Workbench(viewer)
        self.analysis = self.bench.analysis if in_viewer else nld.analyse(self.movie, labels)
        self.settings = {}
        self.cells = {f"ROI {n}": (square(c), "unchecked") for n, c in enumerate(corners, 1)}
        self.past, self.future = [], []

    @property
    def editor(self):
        return self.bench or self.analysis

    def name(self, pick):
        return sorted(self.cells)[pick % len(self.cells)]

    def step(self, gone=(), **cells):
        after = {name: cell for name, cell in self.cells.items() if name not in gone} | cells
        if after != self.cells:
            self.past.append(self.cells)
            self.future = []
            self.cells = after

    def has_shapes(self):
        return self.bench is not None and isinstance(self.bench.rois, Shapes)

    @rule(name=st.sampled_from(sorted(SETTINGS)), pick=PICK)
    def configure(self, name, pick):
        self.settings[name] = SETTINGS[name][pick % len(SETTINGS[name])]
        self.editor.configure(**{name: self.settings[name]})

    @rule(pick=PICK, verdict=st.sampled_from(["accepted", "rejected", "unchecked"]))
    def judge(self, pick, verdict):
        self.editor.judge(name := self.name(pick), verdict)
        self.step(**{name: (self.cells[name][0], verdict)})

    @rule(pick=PICK)
    def rename(self, pick):
        name = self.name(pick)
        self.analysis.rename(name, f"{name}'")
        self.step([name], **{f"{name}'": self.cells[name]})

    @rule(corner=CORNERS)
    def add(self, corner):
        mask = np.zeros(SHAPE, bool)
        mask[*np.transpose(list(square(corner)))] = True
        self.step(**{self.editor.add_cell(mask): (square(corner), "unchecked")})

    @precondition(lambda self: len(self.cells) > 1)
    @rule(pick=PICK)
    def remove(self, pick):
        self.editor.remove_cell(name := self.name(pick))
        self.step([name])

    @precondition(lambda self: len(self.cells) > 1)
    @rule(pick=PICK)
    def merge(self, pick):
        names = self.name(pick), self.name(pick + 1)
        whole = self.cells[names[0]][0] | self.cells[names[1]][0]
        self.step(names, **{self.editor.merge_cells(names): (whole, "unchecked")})

    @rule(pick=PICK)
    def split(self, pick):
        if len(whole := self.cells[name := self.name(pick)][0]) > 8:
            names = self.editor.split_cell(name)
            parts = {r.name: pixels_of(r) for r in self.analysis.rois if r.name in names}
            assert sorted(pixel for part in parts.values() for pixel in part) == sorted(whole)
            self.step([name], **{own: (part, "unchecked") for own, part in parts.items()})

    @precondition(lambda self: len(self.cells) > 1)
    @rule()
    def assign(self):
        if rois := self.analysis.rois[1:]:
            self.analysis.rois = rois
            self.step(set(self.cells) - {roi.name for roi in rois})

    @precondition(has_shapes)
    @rule(corner=CORNERS)
    def draw(self, corner):
        self.bench.rois.add_rectangles(BOX + corner)
        self.step(**{self.bench.rois.features["name"].iloc[-1]: (square(corner), "unchecked")})

    @precondition(has_shapes)
    @rule(pick=PICK, corner=CORNERS)
    def move(self, pick, corner):
        layer = self.bench.rois
        index = list(layer.features["name"]).index(name := self.name(pick))
        if square(corner) != self.cells[name][0]:
            layer.data = [BOX + corner if n == index else one for n, one in enumerate(layer.data)]
            self.step(**{name: (square(corner), self.cells[name][1])})

    @precondition(lambda self: self.has_shapes() and len(self.cells) > 1)
    @rule(pick=PICK)
    def delete(self, pick):
        layer = self.bench.rois
        layer.selected_data = {list(layer.features["name"]).index(name := self.name(pick))}
        layer.remove_selected()
        self.step([name])

    @rule()
    def undo(self):
        self.editor.undo()
        if self.past:
            self.future.append(self.cells)
            self.cells = self.past.pop()

    @rule()
    def redo(self):
        self.editor.redo()
        if self.future:
            self.past.append(self.cells)
            self.cells = self.future.pop()

    @rule(in_viewer=st.booleans())
    def reopen(self, in_viewer):
        path = self.folder / "a.nldiff"
        if self.bench is None:
            self.analysis.save(path, overwrite=True)
        else:
            plugin.save_analysis(self.bench.viewer, path, overwrite=True)
        self.bench = plugin.open_analysis(ViewerModel(), path) if in_viewer else None
        self.analysis = self.bench.analysis if in_viewer else nld.open_analysis(path)
        self.past, self.future = [], []

    @rule()
    def send_to_another_process(self):
        self.bench, self.analysis = None, pickle.loads(pickle.dumps(self.analysis))

    @rule()
    def compare(self):
        results = self.editor.results(rejected=True)
        rows = zip(results.rois, results.cells["verdict"], strict=True)
        assert {roi.name: (pixels_of(roi), verdict) for roi, verdict in rows} == self.cells
        fresh = nld.analyse(self.movie, results.rois, **self.settings)
        assert self.editor.settings == fresh.settings
        np.testing.assert_allclose(results.fluorescence, fresh.fluorescence, rtol=1e-6)
        np.testing.assert_allclose(results.denoised, fresh.denoised, atol=1e-3)
        assert results.computed.notes == fresh.notes
        if self.bench is not None:
            drawn = plugin.roi_traces(self.bench.source, self.bench.rois)
            plain = nld.extract_traces(nld.read_movie(self.movie), results.rois)
            assert sorted(drawn.values.tolist()) == sorted(plain.values.tolist())

    def teardown(self):
        if hasattr(self, "folder"):
            try:
                self.compare()
            finally:
                shutil.rmtree(self.folder)


TestRoutes = Routes.TestCase
# Shrinking a failure would take many minutes.
TestRoutes.settings = settings(max_examples=20, stateful_step_count=16, phases=[Phase.generate])
