import gc
import threading

import dask.array as da
import numpy as np
import pytest
from qtpy.QtWidgets import QApplication, QFileDialog

import napari_nldiff as nld
from napari_nldiff._core.kernels import inlined
from napari_nldiff.analysis.parameter_file import read_parameter_file
from napari_nldiff.calcium.simulation import simulate_movie

ENDLESS = {"preset": "paper", "steps": "1000000"}


@pytest.fixture
def widget(viewer, dock, simulated):
    viewer.add_image(simulated.movie.data, name="movie", axis_labels=tuple("TYX"))
    return dock("Denoise image")


def enter(widget, values):
    for name, value in values.items():
        widget[name].value = value


def names(viewer):
    return [layer.name for layer in viewer.layers]


def test_run_adds_layers_and_a_script_repeats_it(viewer, widget, simulated):
    widget.strength.number.setValue(1.5)
    widget.run_button.click()
    widget.settle()
    assert names(viewer) == ["movie", "movie denoised", "movie R", "movie g"]
    wanted = nld.denoise_image(simulated.movie.data, axes="TYX", strength=1.5).denoised
    np.testing.assert_array_equal(viewer.layers[1].data, wanted)
    assert "Noise level" in widget.notice.text()
    assert widget.minimumSizeHint().height() < 600

    widget.copy_button.click()
    del viewer.layers[1:]
    exec(QApplication.clipboard().text(), variables := {})
    np.testing.assert_array_equal(variables["denoised"], wanted)


def test_the_preview_follows_the_last_position(viewer, widget, simulated):
    for strength in (0.2, 3.0, 0.5, 1.0):
        widget.strength.number.setValue(strength)
    viewer.dims.set_point(0, 70)
    widget.settle()
    wanted = nld.denoise_image(simulated.movie.data, axes="TYX")
    preview = viewer.layers["movie preview"]
    assert preview.translate[0] == 70
    assert np.std(preview.data[0] - wanted.denoised[70]) < 0.03 * wanted.noise
    widget.preview.click()
    assert names(viewer) == ["movie"]


def test_a_lazy_movie_stays_lazy(viewer, widget, simulated):
    widget.layer.value = viewer.add_image(da.from_array(simulated.movie.data), name="lazy")
    widget.run_button.click()
    widget.settle()
    assert isinstance(viewer.layers["lazy denoised"].data, da.Array)


def test_an_error_is_a_notice(viewer, widget):
    enter(widget, {"threshold": "-1"})
    widget.run_button.click()
    widget.settle()
    assert "threshold" in widget.notice.text().lower()
    enter(widget, {"threshold": ""})
    widget.run_button.click()
    widget.settle()
    assert len(viewer.layers) == 4


@pytest.mark.parametrize("how", ["cancel", "delete", "close"])
def test_a_run_can_be_stopped(viewer, widget, qtbot, how):
    enter(widget, ENDLESS)
    widget.run_button.click()
    with qtbot.waitSignal(widget.runner.progressed, timeout=60_000):
        assert widget.run_button.text() == "Cancel"
    {
        "cancel": widget.run_button.click,
        "delete": viewer.layers.clear,
        "close": lambda: viewer.window.remove_dock_widget(widget),
    }[how]()
    widget.settle()
    assert names(viewer) == ["movie"] * (how != "delete")
    # The kernels' threads are free again, or this would never end.
    assert nld.denoise_image(np.random.default_rng(0).normal(size=(400, 400))).denoised.std() < 1


@pytest.mark.parametrize("name", ["Denoise image", "Calcium traces"])
def test_a_closed_dock_can_be_collected(viewer, qtbot, name):
    viewer.open_sample("napari-nldiff", "calcium_movie")
    _, closing = viewer.window.add_plugin_dock_widget("napari-nldiff", name)
    closing.run_button.click()
    viewer.window.remove_dock_widget(closing)
    del closing, _
    qtbot.wait(200)
    gc.collect()
    viewer.layers.pop()
    assert names(viewer) == ["calcium movie"]


def test_parameters_are_saved_for_the_command_line(widget, tmp_path, monkeypatch, qtbot):
    path = tmp_path / "settings.json"
    monkeypatch.setattr(QFileDialog, "getSaveFileName", lambda *_: (str(path), ""))
    enter(widget, {"eps": "0.001"})
    widget.save_button.click()
    qtbot.waitUntil(path.exists)
    assert read_parameter_file(path, "image")["eps"] == 0.001


def test_slicing_is_in_the_background_only_while_a_result_is_lazy(viewer, dock, rng):
    viewer.add_image(da.from_array(rng.normal(size=(40, 40))))
    widget = dock("Denoise image")
    for load in (False, True):
        widget.load.setChecked(load)
        widget.run_button.click()
        widget.settle()
        assert viewer._layer_slicer._force_sync == load
    assert "of the noise was removed" in widget.notice.summary.splitlines()[0]
    assert "eps" in widget.chosen.text()


def test_an_ordinary_movie_plays_without_background_slicing(viewer, dock):
    movie = simulate_movie(frames=200, size=32).movie.data
    viewer.add_image(da.from_array(movie), name="movie", axis_labels=("t", "y", "x"))
    widget = dock("Denoise image")
    for mode, waits in (("spacetime", False), (None, True)):
        widget.mode.value = mode
        widget.run_button.click()
        widget.settle()
        assert viewer._layer_slicer._force_sync == waits
    viewer.dims.set_current_step(0, 170)
    shown = viewer.layers["movie denoised"].get_value((170, 5, 9))
    assert shown == nld.denoise_image(movie, axes="TYX").denoised[170, 5, 9]


def test_the_widget_says_while_it_compiles(dock, qtbot):
    def double(value):
        return 2 * value

    def work(_):
        inlined(double).compile("(float64,)")
        seen.wait(60)

    double.__module__, seen = "napari_nldiff._core.order", threading.Event()
    widget = dock("Denoise image")
    widget.runner.start(work, lambda _: None)
    qtbot.waitUntil(lambda: "Compiling" in widget.notice.text(), timeout=60_000)
    seen.set()
    widget.settle()
    assert "Compiling" not in widget.notice.text()


def test_an_edit_previews_through_time_and_beside_another_preset(viewer, dock, rng):
    source = viewer.add_image(rng.normal(size=(6, 24, 24)), name="stack", axis_labels=tuple("zyx"))
    widget = dock("Denoise image")
    widget["spacing"].value = [3, 1, 1]
    widget["compare"].value = "perona-malik"
    widget.run_button.click()
    widget.settle()
    denoised, other = viewer.layers["stack denoised"], viewer.layers["stack compared"]
    wanted = nld.denoise_image(source.data, axes="ZYX", spacing=[3, 1, 1], preset="perona-malik")
    np.testing.assert_array_equal(other.data, wanted.denoised)
    assert other.extent.world[0, -1] > source.extent.world[1, -1]
    source.contrast_limits = (-1, 1)
    assert denoised.contrast_limits == other.contrast_limits == [-1, 1]

    widget["steps"].value = 3
    widget["diffusion_time"].value = 0
    widget.settle()
    assert denoised.name == "stack denoised (out of date)"
    plane = viewer.dims.current_step[0]
    np.testing.assert_allclose(
        viewer.layers["stack preview"].data[0], source.data[plane], atol=1e-5
    )
    assert widget["diffusion_time"].readout_label.value == "t = 0"
    assert widget["eps"].native.placeholderText().startswith("auto: ")
