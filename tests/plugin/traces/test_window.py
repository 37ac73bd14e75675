"""The window of "Calcium traces": what it shows of the method, its keys, and its room."""

import numpy as np
import pytest
from napari.utils.key_bindings import coerce_keybinding
from napari.utils.shortcuts import default_shortcuts
from qtpy.QtCore import QPoint, QPointF, Qt
from qtpy.QtGui import QWheelEvent
from qtpy.QtWidgets import QApplication, QFileDialog, QTableWidgetItem
from scipy.signal import lfilter

import napari_nldiff as nld
from napari_nldiff.plugin.traces.review.keys import KEYS
from napari_nldiff.plugin.traces.widget.dock import CalciumTracesWidget

BOX = np.array([[0, 0], [0, 6], [6, 6], [6, 0]]) - 0.5
CORNERS = [(4, 4), (4, 10), (20, 20)]
# The controls of the last release, which programs reach by these names.
RELEASED = """source rois background axes channel rate motion dff strength before after empty_places
neuropil reference_channel baseline baseline_window baseline_percentile offset exclude
reference_method polarity event_threshold demix diameter min_score silent motion_channel max_shift
piecewise patch_size line_offset preset repair window edge_stop threshold eps tau steps presmooth
bound_column bound_side bound onsets_from first every count duration trigger labels shown
burst_window burst_fraction"""

pytestmark = pytest.mark.qt_log_level_fail("WARNING")


def write_movie(path, seed=0):
    rng = np.random.default_rng(seed)
    light = np.full((200, 32, 32), 50.0)
    for y, x in CORNERS:
        firing = lfilter([100], [1, -0.85], rng.random(200) < 0.03)
        light[:, y : y + 6, x : x + 6] += 50 + firing[:, None, None]
    nld.write_movie(path, nld.Movie(rng.poisson(light).astype(np.uint16), "TYX", 10))
    return path


@pytest.fixture
def widget(viewer, dock, qtbot, tmp_path):
    viewer.open(write_movie(tmp_path / "m.tif"), plugin="napari-nldiff")
    viewer.add_shapes([BOX + corner for corner in CORNERS], name="outlines")
    opened = dock("Calcium traces")
    opened.settle()
    opened.window().activateWindow()
    qtbot.waitUntil(opened.window().isActiveWindow)
    return opened


def test_the_released_controls_keep_their_names(widget):
    assert set(RELEASED.split()) <= set(widget.controls)


def test_no_key_is_one_of_naparis():
    theirs = {key for keys in default_shortcuts.values() for key in keys}
    assert not theirs & set(map(coerce_keybinding, KEYS.values()))


def test_keys_edit_the_cells_and_undo_works_from_a_field_and_from_the_canvas(viewer, widget, qtbot):
    canvas = viewer.window._qt_viewer.canvas.native

    def press(where, key, modifier=Qt.KeyboardModifier.NoModifier):
        where.setFocus()
        qtbot.keyClick(where, key, modifier)
        widget.settle()
        return widget.review.cells.model.names

    widget.view.select_names(["ROI 1", "ROI 2"], "ROI 1")
    assert press(canvas, "j") == ["ROI 4", "ROI 3"]
    assert press(canvas, "h") == ["ROI 5", "ROI 6", "ROI 3"]
    assert press(canvas, "w") == ["ROI 6", "ROI 3"]
    assert viewer.layers["outlines"].text.values.tolist() == ["6", "3"]
    for where in (widget.rate.native, widget.strength.number, canvas):
        names = press(where, "z", Qt.KeyboardModifier.ControlModifier)
    assert names == ["ROI 1", "ROI 2", "ROI 3"]
    assert viewer.layers["outlines"].shape_type == ["rectangle"] * 3
    press(canvas, "n")
    assert viewer.layers["outlines"].mode == "add_ellipse"


def test_cell_maps_follow_the_settings_and_the_verdicts(viewer, widget):
    widget.maps_button.click()
    layer = viewer.layers["m cells g"]
    widget.strength.value = 2
    assert layer.name == "m cells g (out of date)"
    widget.settle()
    widget.bench.reject("ROI 1")
    assert layer.name == "m cells g"
    wanted = widget.bench.results().result.diffusivity[-1]
    np.testing.assert_allclose(layer.data[:, 22, 22], wanted)
    assert np.isnan(layer.data[:, 5, 5]).all()


def test_the_plot_goes_through_diffusion_time_and_beside_another_preset(widget):
    results = widget.bench.results()
    widget["diffusion_time"].value = 8
    widget.settle()
    wanted = nld.denoise_traces(results.dff, times=[0.25]).snapshots[0]
    np.testing.assert_allclose(widget.view.rows[0].denoised, wanted[0], atol=1e-5)
    assert widget["diffusion_time"].readout_label.value == "t = 0.25"

    widget["diffusion_time"].value = 16
    widget["compare"].value = "perona-malik"
    widget.settle()
    own, other = widget.view.rows
    assert (own.name, other.name) == ("auto", "perona-malik")
    wanted = nld.denoise_traces(results.dff, preset="perona-malik")
    np.testing.assert_allclose(other.denoised, wanted.denoised[0])
    np.testing.assert_array_equal(widget.bench.results().denoised, results.denoised)
    widget["compare"].native.setCurrentIndex(0)
    assert widget.view.rows[0].name == "ROI 1"


def test_stimuli_are_typed_dragged_or_given_once_and_undone(widget):
    form = widget.review.stimulus_form
    widget["first"].value, widget["duration"].value = 5, 2
    form.set_button.click()
    form.table.setItem(1, 2, QTableWidgetItem("KCl"))
    form.table.setItem(1, 0, QTableWidgetItem("12,5"))
    form.mark_button.click()
    widget.view.plot.stretch_marked.emit(17.03, 16.01)
    rows = [[5, 2, "stimulus"], [12.5, 0, "KCl"], [16, 1, "KCl"]]
    assert widget.bench.stimuli.table().to_numpy().tolist() == rows
    form.table.item(0, 0).setText("soon")
    assert "onset must be a number" in widget.notice.error
    form.table.item(0, 0).setText("")
    assert widget.bench.stimuli.labels == ("KCl", "KCl")
    widget.review.undo_button.click()
    assert form.table.rowCount() == 4


def test_everything_goes_into_a_folder_from_the_dialog(widget, qtbot, tmp_path, monkeypatch):
    monkeypatch.setattr(QFileDialog, "getExistingDirectory", lambda *_: str(tmp_path / "out"))
    widget.export_button.click()
    widget.export_button.dialog.accept()
    qtbot.waitUntil(lambda: "Saved" in widget.notice.summary, timeout=120_000)
    ratio = nld.read_traces(tmp_path / "out/m_R.csv")
    np.testing.assert_allclose(ratio, widget.bench.results().result.ratio, rtol=1e-6)
    assert {"m_g.csv", "m_figure.png"} <= {path.name for path in (tmp_path / "out").iterdir()}


def test_nothing_is_clipped_or_jumps_and_the_wheel_changes_nothing(widget, qtbot):
    area = widget.settings._area
    for step in widget.settings.steps.values():
        step.expand()
        qtbot.wait(40)
        assert area.widget().minimumSizeHint().width() <= area.viewport().width()
    assert (widget.window().width(), widget.window().height()) == (1366, 768)
    parts = (area, widget.run_button, widget.view.plot)
    before = [part.geometry() for part in parts]
    widget.notice.say("Working…", [f"{n}" + "A long note. " * 50 for n in range(4)])
    qtbot.wait(40)
    assert [part.geometry() for part in parts] == before
    assert widget.notice.text().count("A long note.") == 200

    still, none = QPointF(), Qt.KeyboardModifier.NoModifier
    for control in (widget.strength.number, widget.strength.slider.native, widget["preset"].native):
        turn = (QPoint(), QPoint(0, -120), Qt.MouseButton.NoButton, none)
        wheel = QWheelEvent(still, still, *turn, Qt.ScrollPhase.NoScrollPhase, False)
        QApplication.sendEvent(control, wheel)
    assert widget.bench.settings == {}


def test_a_second_movie_comes_forward_without_the_first_ones_layers(viewer, widget, tmp_path):
    first = list(viewer.layers)
    widget.summary_button.click()
    widget.settle()
    shown = [layer for layer in viewer.layers if layer.visible]
    nld.write_movie(tmp_path / "n.tif", nld.Movie(np.ones((20, 24, 24)), "TYX", 10))
    (second,) = viewer.open(tmp_path / "n.tif", plugin="napari-nldiff")
    widget.settle()
    assert (widget.source.value, widget.bench.rois) == (second, None)
    assert [layer for layer in viewer.layers if layer.visible] == [second]
    widget.source.value = first[0]
    widget.settle()
    assert [layer for layer in viewer.layers if layer.visible] == shown
    assert len(widget.outcome.entries) == 3


def test_there_is_one_of_each_dock_and_they_close_together(viewer, widget, qtbot):
    """napari's menu docks a widget under another name than `add_plugin_dock_widget` does."""
    again = CalciumTracesWidget(viewer)
    viewer.window.add_dock_widget(again, name="Calcium traces (Nonlocal diffusion)")
    qtbot.waitUntil(lambda: list(viewer.window.dock_widgets.values()) == [again, again.review])
    viewer.window.remove_dock_widget(again.review)
    qtbot.waitUntil(lambda: not viewer.window.dock_widgets)


def test_a_small_screen_holds_the_docks_beside_a_labels_layer(viewer, dock):
    viewer.add_labels(np.zeros((8, 8), int))
    widget = dock("Calcium traces")
    widget.settle()
    assert widget.window().minimumSizeHint().height() <= 768
