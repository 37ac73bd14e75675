import numpy as np
import pytest
from napari.layers.points._points_key_bindings import copy, paste
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_nldiff as nld
from napari_nldiff import plugin
from napari_nldiff.analysis.parameter_file import read_parameter_file
from napari_nldiff.calcium.simulation import simulate_movie

BOX = np.array([[10, 10], [10, 20], [20, 20], [20, 10.0]])


@pytest.fixture(scope="module")
def sample():
    return simulate_movie(frames=150)


@pytest.fixture
def widget(viewer, dock, sample, monkeypatch):
    monkeypatch.setattr("napari_nldiff.plugin.samples.simulate_movie", lambda: sample)
    viewer.open_sample("napari-nldiff", "calcium_movie")
    opened = dock("Calcium traces")
    opened.settle()
    return opened


def test_traces_appear_and_a_script_repeats_them(viewer, widget):
    analysis = widget.outcome.analysis
    raw = nld.delta_f_over_f(plugin.roi_traces(*viewer.layers))
    np.testing.assert_allclose(analysis.denoised, nld.denoise_traces(raw).denoised)
    assert widget.minimumSizeHint().height() < 600

    widget.export_button.entries["Copy as script"].trigger()
    viewer.layers.clear()
    exec(QApplication.clipboard().text(), variables := {})
    np.testing.assert_array_equal(variables["denoised"], analysis.denoised)
    assert variables["events"].equals(analysis.events)


def test_drawing_and_moving_update_the_trace(viewer, widget):
    widget.roi_button.click()
    layer = viewer.layers["ROIs"]
    assert layer.ndim == 2
    layer.add_ellipses(BOX)
    widget.settle()
    first = widget.outcome.analysis.raw
    layer.data = [BOX + 30]
    widget.settle()
    assert first.names == widget.outcome.analysis.raw.names == ["ROI 1"]
    wanted = nld.delta_f_over_f(plugin.roi_traces(viewer.layers[0], layer))
    np.testing.assert_allclose(widget.outcome.analysis.raw, wanted)
    assert not np.allclose(first, wanted)


def test_selection_and_cursor_go_both_ways(viewer, widget):
    cells = viewer.layers["cells"]
    cells.selected_data = {11}
    widget.settle()
    assert widget.view.focus.name == "ROI 12"
    widget.view.select_names(["ROI 4"], "ROI 4")
    assert set(cells.selected_data) == {3}
    widget.view.plot.cursor_dragged.emit(2.0)
    assert viewer.dims.current_step[0] == 30
    viewer.dims.set_current_step(0, 45)
    assert {cursor.value() for cursor in widget.view.plot.cursors} == {3.0}


@pytest.mark.qt_log_level_fail("WARNING")
def test_layers_leave_the_view_alone(viewer, widget):
    def view():
        return (
            viewer.dims.ndim,
            viewer.dims.point[0],
            viewer.dims.nsteps[0],
            viewer.scene.camera.zoom,
        )

    before = view()
    widget.layers_button.click()
    widget.summary_button.click()
    widget.settle()
    assert view() == before
    assert len(viewer.layers) == 8
    np.testing.assert_array_equal(
        viewer.layers["calcium movie traces R"].data, widget.outcome.analysis.result.ratio
    )


def test_everything_is_exported(widget, tmp_path, monkeypatch, qtbot):
    files = {"Denoised traces": "t.csv", "Events": "e.csv", "ROIs": "r.zip", "Figure": "f.pdf"}
    files["Parameters for nldiff run"] = "p.json"
    for entry, name in files.items():
        monkeypatch.setattr(
            QFileDialog, "getSaveFileName", lambda *_, n=name: (str(tmp_path / n), "")
        )
        widget.export_button.entries[entry].trigger()
        qtbot.waitUntil(lambda: "Saved" in widget.notice.text(), timeout=60_000)
    analysis = widget.outcome.analysis
    np.testing.assert_array_equal(nld.read_traces(tmp_path / "t.csv"), analysis.denoised)
    assert len(nld.read_events(tmp_path / "e.csv")) == len(analysis.events)
    assert [roi.name for roi in nld.read_rois(tmp_path / "r.zip")] == analysis.raw.names
    assert (tmp_path / "f.pdf").read_bytes().startswith(b"%PDF")
    options = read_parameter_file(tmp_path / "p.json", "run")
    assert options == {"dff": True, "motion": False, "demix": False}


def test_a_trace_layer_is_a_source(viewer, widget):
    (widget.settings.source.value,) = viewer.open_sample("napari-nldiff", "membrane_potential")
    viewer.theme = "light"
    widget.settle()
    assert widget.outcome.analysis.denoised.values.mean() == pytest.approx(-64, abs=3)


def test_doubts_are_told(viewer, dock, rng):
    viewer.add_image(rng.normal(size=(80, 32, 32)))
    viewer.add_shapes([BOX, BOX + 99], features={"name": ["dark", "astray"]})
    widget = dock("Calcium traces")
    widget.settle()
    assert all(word in widget.notice.text() for word in ("rate is unknown", "astray", "baseline"))
    widget.rate.value = 10
    widget.source.value = viewer.add_image(rng.normal(100, 5, (80, 32, 32)))
    widget.settle()
    assert "entered for the last recording" in widget.notice.warnings[0]


def test_layers_may_vanish_in_mid_run(viewer, widget):
    widget.run_button.click()
    viewer.layers.clear()
    widget.settle()
    assert widget.outcome is None
    assert "Open a movie" in widget.notice.text()


def test_edits_that_napari_does_not_announce_update_the_traces_and_redraws_do_not(
    viewer, dock, rng
):
    viewer.add_image(rng.normal(100, 5, (40, 24, 24)))
    labels = viewer.add_labels(np.pad(np.ones((6, 6), np.int32), (3, 15)))
    widget = dock("Calcium traces")

    def count():
        widget.settle()
        return len(widget.outcome.entries)

    labels.paint((18, 18), 2, refresh=False)  # as a brush does, it is not redrawn whole
    assert count() == 2
    viewer.dims.set_point(0, 3)
    labels.undo()
    assert count() == 1
    outcome, labels.contour, labels.visible = widget.outcome, 1, False
    widget.bench.reject("ROI 1")
    assert (count(), widget.outcome) == (1, outcome)

    widget.rois.value = points = viewer.add_points([[5, 5], [15, 15]], size=4)
    points.selected_data = {0}
    assert count() == 2
    copy(points)
    paste(points)
    assert count() == 3


def test_controls_are_read_and_set_by_name(viewer, dock, rng):
    viewer.add_image(rng.normal(100, 5, (60, 2, 24, 24)), axis_labels=tuple("tcyx"))
    viewer.add_shapes([BOX])
    widget = dock("Calcium traces")
    wanted = {"strength": 1.5, "rate": 20, "neuropil": 0.5, "repair": False, "channel": 1}
    for name, value in wanted.items():
        widget[name].value = value
    widget.settle()
    assert {name: widget.outcome.analysis.denoised.params[name] for name in wanted} == wanted
    plugin.Workbench(viewer).configure(strength=0.5, neuropil=None)
    assert (widget.strength.value, widget["neuropil"].value, widget["rate"].value) == (
        0.5,
        None,
        20,
    )

    widget.rate.value = "fast"
    widget.settle()
    assert widget.outcome is None
    assert "rate must be a number" in widget.notice.error
    widget.rate.value = 20
    widget.settle()
    assert widget.outcome.analysis.denoised.params["strength"] == 0.5
    with pytest.raises(KeyError, match="strength"):
        widget["strenght"]
