"""The tabs of "Calcium traces", driven by mouse and keys in a real viewer."""

import subprocess
import sys

import numpy as np
import pytest
from napari.components import ViewerModel
from qtpy.QtCore import QEvent, QPointF, Qt
from qtpy.QtGui import QMouseEvent
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_nldiff as nld
from napari_nldiff._core.notes import Change, Note, Setting
from napari_nldiff.calcium.simulation import simulate_movie
from napari_nldiff.plugin.traces.widget.notes import ControlWording

LEFT, PLAIN = Qt.MouseButton.LeftButton, Qt.KeyboardModifier.NoModifier

pytestmark = pytest.mark.qt_log_level_fail("WARNING")


@pytest.fixture
def answer(monkeypatch):
    """Sets what the next file dialogs will give."""
    paths = []
    for name in ("getSaveFileName", "getOpenFileName"):
        monkeypatch.setattr(QFileDialog, name, lambda *_: (str(paths.pop(0)), ""))
    return lambda *given: paths.extend(given)


def use_mouse(qtbot, view, name, *times):
    """Click on a trace, or drag from one time to the next."""
    plot, row = view.plot, [row.name for row in view.rows].index(name)
    scene = [plot.main.vb.mapViewToScene(QPointF(t, np.mean(plot.bands[row]))) for t in times]
    places = [QPointF(plot.mapFromScene(at)) for at in scene]
    steps = [
        (QEvent.Type.MouseButtonPress, places[0], LEFT, LEFT),
        *((QEvent.Type.MouseMove, at, Qt.MouseButton.NoButton, LEFT) for at in places[1:]),
        (QEvent.Type.MouseButtonRelease, places[-1], LEFT, Qt.MouseButton.NoButton),
    ]
    for kind, at, button, held in steps:
        anywhere = plot.viewport().mapToGlobal(at)
        QApplication.sendEvent(
            plot.viewport(), QMouseEvent(kind, at, anywhere, button, held, PLAIN)
        )
        qtbot.wait(15)


def activate(viewer, qtbot):
    """Keys reach only the active window, and a virtual screen has nobody to choose one."""
    window = viewer.window._qt_window
    window.activateWindow()
    qtbot.waitUntil(window.isActiveWindow)


def export(widget, qtbot, press):
    widget.notice.say("")
    press()
    qtbot.waitUntil(
        lambda: "Saved" in widget.notice.summary or bool(widget.notice.error), timeout=60_000
    )
    assert not widget.notice.error


def test_from_a_bare_movie_to_tomorrow(viewer, dock, qtbot, tmp_path, answer):
    nld.write_movie(tmp_path / "m.tif", simulate_movie(frames=225, size=64, photons=10).movie)
    viewer.open(tmp_path / "m.tif", plugin="napari-nldiff")
    widget = dock("Calcium traces")
    widget.settle()
    assert "Find cells" in widget.notice.summary
    widget.find_button.click()
    widget.run_button.click()
    assert (widget.notice.summary, len(viewer.layers)) == ("Cancelled.", 1)
    widget.find_button.click()
    widget.settle()
    bench, review, view, cells = widget.bench, widget.review, widget.view, viewer.layers["cells"]
    assert (bench.settings, widget["motion"].value, widget["demix"].value) == ({}, True, True)

    table, names = review.cells.table, widget.outcome.analysis.raw.names
    table.sortByColumn(4, Qt.SortOrder.DescendingOrder)
    ranked = bench.cells().sort_values("snr", ascending=False).roi.tolist()
    assert review.cells.model.names == [entry.name for entry in view.entries] == ranked
    qtbot.mouseClick(
        table.viewport(), LEFT, pos=table.visualRect(table.model().index(0, 0)).center()
    )
    outcome = widget.outcome
    activate(viewer, qtbot)
    for key in (Qt.Key.Key_K, Qt.Key.Key_Q, Qt.Key.Key_Up):
        qtbot.keyClick(table, key)
    widget.settle()
    assert (bench.curation.accepted, bench.curation.rejected) == ({ranked[0]}, {ranked[1]})
    assert (view.focus.name, table.currentIndex().row()) == (ranked[1], 1)
    assert set(cells.selected_data) == {names.index(ranked[1])}
    assert cells.edge_color[names.index(ranked[1]), 3] == 0.25
    assert table.model().index(1, 1).data() == "✗"
    centre = outcome.analysis.rois[names.index(ranked[1])].pixels.mean(axis=0)
    np.testing.assert_allclose(
        viewer.layers["current cell"].data[:, 0].mean(axis=0), centre, atol=2
    )
    cells.selected_data = {names.index(ranked[2])}
    assert table.currentIndex().row() == 2
    widget["bound"].value = 1e6
    review.cells.bound_button.click()
    assert widget.notice.summary.startswith(f"1 trace and {len(names) - 1} rejected")
    qtbot.keyClick(table, Qt.Key.Key_Z, Qt.KeyboardModifier.ControlModifier)
    assert bench.curation.rejected == {ranked[1]}
    assert widget.outcome is outcome

    best = names.index(ranked[0])
    view.select_names([ranked[0]], ranked[0])
    widget.settle()
    own = bench.results().only(ranked[0]).events
    event = own.loc[own.score.idxmax()]
    use_mouse(qtbot, view, ranked[0], event.peak_s)
    widget.settle()
    assert viewer.dims.current_step[0] == event.peak_frame
    shown = review.close_up.shown
    inside = tuple((outcome.analysis.rois[best].pixels - shown.corner).T)
    assert shown.firing[inside].mean() > 3 * abs(np.median(shown.firing))
    review.tool.value = "Remove"
    use_mouse(qtbot, view, ranked[0], event.peak_s)
    assert view.rows[0].marks["removed"].tolist() == [event.peak_frame]
    review.tool.value = "Add"
    use_mouse(qtbot, view, ranked[0], event.peak_s)
    assert not bench.curation.removed
    review.undo_button.click()
    use_mouse(qtbot, view, ranked[2], np.argmin(view.rows[2].denoised[5:200]) / 15)
    assert [edit.roi for edit in bench.curation.added] == [ranked[2]]
    review.tool.value = "Leave out"
    use_mouse(qtbot, view, ranked[0], 14.0, 14.3, 14.6)
    widget.strength.value = 1.3
    widget.settle()
    np.testing.assert_allclose(bench.left_out(), [(210, 219)], atol=1)
    assert np.isnan(view.rows[0].denoised[215])
    assert sorted(set(bench.results(rejected=True).events["edit"])) == ["added", "none", "removed"]

    review.tab = "Stimuli"
    for name, value in {"first": 2, "every": 5, "duration": 1, "labels": "a, b"}.items():
        widget[name].value = value
    review.stimulus_form.set_button.click()
    assert bench.stimuli.labels == ("a", "b", "a")
    widget.settle()  # Stimuli guide F0.
    assert "runs off the recording" in review.stimuli.notice.text()
    wanted = bench.results(rejected=True).trials().values[best]
    np.testing.assert_array_equal(review.stimuli.trials.values[0], wanted)
    assert (widget.window().width(), widget.window().height()) == (1366, 768)

    review.tab = "Motion"
    widget.corrected_button.click()
    widget.summary_button.click()
    widget.settle()
    assert {"m corrected", "m mean"} <= {layer.name for layer in viewer.layers}
    view.plot.main.setXRange(2, 5, padding=0)
    assert review.motion.plot.panel.viewRange()[0] == pytest.approx([2, 5])

    answer(tmp_path / "cells.csv", tmp_path / "figure.svg", tmp_path / "day")
    export(widget, qtbot, widget.export_button.entries["Table of cells"].trigger)
    assert f"{ranked[1]}," not in (tmp_path / "cells.csv").read_text()
    export(widget, qtbot, widget.export_button.entries["Figure"].trigger)
    assert "ΔF/F" in (tmp_path / "figure.svg").read_text(encoding="utf-8")
    export(widget, qtbot, widget.files.save.click)

    results = bench.results(rejected=True)

    def assert_restored(again):
        again.settle()
        assert again.strength.value == 1.3
        assert again.bench.results(rejected=True).events.equals(results.events)
        assert again.review.cells.model.index(names.index(ranked[1]), 1).data() == "✗"

    viewer.window.remove_dock_widget(widget)
    widget = dock("Calcium traces")
    assert_restored(widget)

    viewer.window.remove_dock_widget(widget)
    viewer.layers.clear()
    viewer.open(tmp_path / "day.nldiff", plugin=None)
    qtbot.waitUntil(lambda: any("Calcium traces" in name for name in viewer.window.dock_widgets))
    assert_restored(widget := dock("Calcium traces"))

    answer(tmp_path / "day.nldiff", (tmp_path / "m.tif").rename(tmp_path / "moved.tif"))
    viewer.layers.clear()
    with pytest.warns(UserWarning, match="no longer at"):
        viewer.open(tmp_path / "day.nldiff", plugin=None)
    assert_restored(widget)
    assert widget.files.locate.isVisible()
    widget.files.dismiss.click()

    viewer.layers.clear()
    widget.files.open.click()
    assert_restored(widget)
    assert widget.source.value.name.endswith("(movie is missing)")
    widget.files.locate.click()
    assert_restored(widget)
    assert not widget.files.locate.isVisible()
    np.testing.assert_array_equal(widget.source.value.data, nld.read_movie(tmp_path / "moved.tif"))


def test_stimuli_from_files_and_nwb(viewer, dock, qtbot, tmp_path, answer, simulated):
    pytest.importorskip("pynwb")
    nld.write_traces(tmp_path / "cells.csv", simulated.clean)
    nld.write_traces(tmp_path / "ttl.csv", nld.Traces(np.arange(150) % 60 >= 45, ["light"]))
    (tmp_path / "stimuli.csv").write_text("onset,label\n2,tone\n")
    viewer.open(tmp_path / "cells.csv", plugin="napari-nldiff")
    widget = dock("Calcium traces")
    viewer.open(tmp_path / "ttl.csv", plugin="napari-nldiff")
    widget.settle()
    widget.review.tab = "Stimuli"
    widget["onsets_from"].value = "table"
    answer(tmp_path / "stimuli.csv", tmp_path / "all.nwb")
    widget.review.stimulus_form.set_button.click()
    assert widget.bench.stimuli.labels == ("tone",)
    widget["onsets_from"].value = "trigger"
    widget["trigger"].value = "the current ROI"
    widget.review.stimulus_form.set_button.click()
    assert "two levels" in widget.notice.error
    widget["trigger"].value = "ttl: light"
    widget.review.stimulus_form.set_button.click()
    np.testing.assert_allclose(widget.bench.stimuli.onsets, [3, 7])

    widget.export_button.entries["Everything as NWB"].trigger()
    form = widget.export_button.nwb_form
    form.accept()
    assert 'needs "Recording started"' in form.message.text()
    form.fields["start"].value, form.fields["description"].value = "2025-03-01 14:30", "V1"
    export(widget, qtbot, form.accept)
    assert nld.read_events(tmp_path / "all.nwb", dataset="stimuli").onset_s.tolist() == [3, 7]


def test_the_image_and_the_table_follow_each_other(viewer, dock, qtbot, rng):
    viewer.add_image(rng.normal(100, 5, (40, 2, 32, 32)), axis_labels=tuple("tzyx"))
    labels = np.zeros((2, 32, 32), np.uint8)
    labels[0, 13:19, 13:19], labels[0, 2:6, 2:6], labels[1, 25:29, 25:29] = 2, 1, 3
    viewer.add_labels(labels)
    widget = dock("Calcium traces")
    widget.settle()
    viewer.reset_view()
    canvas = viewer.window._qt_viewer.canvas.native
    qtbot.mouseClick(canvas, LEFT, pos=canvas.rect().center())
    assert widget.review.cells.table.currentIndex().row() == 1

    viewer.scene.camera.zoom *= 4
    widget.view.step(1)
    widget.settle()
    assert viewer.dims.point[1] == 1
    assert viewer.scene.camera.center[-2:] == (26.5, 26.5)

    # With no turn of the event loop between, this crashed napari once the plot had been painted.
    viewer.layers.clear()
    viewer.add_image(rng.poisson(5, (20, 16, 16)))
    widget.settle()
    viewer.window.remove_dock_widget(widget)
    assert len(viewer.mouse_drag_callbacks) == len(ViewerModel().mouse_drag_callbacks)


def test_notes_name_controls():
    worded = ControlWording()
    assert worded(Note("so ", Setting("repair", False), " keeps them; ", Change("rate"))) == (
        'so unticking "repair" under Denoising keeps them; set "rate"'
    )
    assert worded(Note(Setting("polarity", "up"), " overrules")) == (
        'setting "polarity" under Events to up overrules'
    )
    assert worded(Note("or ", Change("exclude"), ".")) == 'or set "exclude" under Recording.'
    assert worded(Note(Change("dataset"), ".")).endswith("> Open file.")


def test_the_demo_without_qt_says_what_to_install():
    code = (
        "import runpy, sys; sys.modules['qtpy'] = None;"
        "runpy.run_module('napari_nldiff.plugin.demo', run_name='__main__')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert run.stderr.startswith("The demo needs Qt.")
    assert "pip install" in run.stderr
