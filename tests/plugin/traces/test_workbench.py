from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest
from napari.components import ViewerModel

import napari_nldiff as nld
from napari_nldiff import plugin
from napari_nldiff.calcium.simulation import simulate_movie
from napari_nldiff.plugin.layers.layer_data import movie_layer, traces_layer
from napari_nldiff.plugin.traces.script import traces_script

BOX = np.array([[0, 0], [0, 8], [8, 8], [8, 0.0]])


@pytest.fixture
def bench(model, simulated):
    model.add_image(simulated.movie.data, name="movie")
    model.add_labels(simulated.labels.copy(), name="labels")
    made = plugin.Workbench(model)
    made.configure(rate=15)
    return made


def largest_event(bench):
    events = bench.results().events
    return events.loc[events.amplitude.idxmax()]


def repeated(bench, viewer, monkeypatch):
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)
    exec(traces_script(bench), variables := {})
    wanted, results = bench.results(), variables["results"]
    np.testing.assert_array_equal(results.denoised, wanted.denoised)
    pd.testing.assert_frame_equal(results.events, wanted.events)
    pd.testing.assert_frame_equal(results.cells, wanted.cells)
    return variables


def test_the_results_are_those_of_the_public_calls(bench, simulated):
    bench.configure(strength=1.5, demix=True)
    raw = nld.delta_f_over_f(plugin.roi_traces(*bench.viewer.layers, rate=15, demix=True))
    result = nld.denoise_traces(raw, strength=1.5)
    np.testing.assert_allclose(bench.results().denoised, result.denoised)
    wanted = nld.summarize(result, nld.detect_events(result), rois=simulated.labels)
    pd.testing.assert_frame_equal(bench.cells()[list(wanted)], wanted)


def test_summaries_and_traces_become_layers(bench):
    mean, *_ = bench.add_summaries()
    np.testing.assert_allclose(mean.data, bench.source.data.mean(axis=0), rtol=1e-5)
    np.testing.assert_array_equal(bench.add_traces()[0].data, bench.results().denoised)
    assert plugin.Workbench(bench.viewer).source is bench.source


def test_rejected_cells_are_dimmed_and_left_out(bench):
    labels, every = bench.rois, bench.results()
    colours, pixels = labels.colormap, labels.data.copy()
    best, worst = bench.cells().set_index("roi").snr.agg(["idxmax", "idxmin"])
    bench.accept(worst)
    rejected = bench.reject_where("snr", below=bench.cells().snr.max())
    assert sorted([*rejected, best, worst]) == sorted(every.denoised.names)
    results = bench.results()
    rows = [every.denoised.names.index(name) for name in results.denoised.names]
    assert set(results.cells.roi) == {roi.name for roi in results.rois} == {best, worst}
    assert set(results.events.roi) <= {best, worst}
    np.testing.assert_array_equal(results.denoised, every.denoised.values[rows])
    assert results.denoised.params["noise"] == every.cells.noise[rows].tolist()
    assert len(bench.results(rejected=True).denoised) == len(every.denoised)

    opacity = {name: labels.colormap.map(int(name[4:]))[3] for name in (best, rejected[0])}
    assert opacity == {best: 1, rejected[0]: 0.25}
    np.testing.assert_array_equal(labels.data, pixels)
    bench.undo()
    assert labels.colormap is colours
    bench.redo()
    bench.reject([best, worst])
    with pytest.raises(ValueError, match="every cell is rejected"):
        bench.results()


@pytest.mark.parametrize("kind", ["shapes", "points"])
def test_a_verdict_stays_with_its_cell_as_others_come_and_go(bench, kind):
    places = [BOX + 12 * n if kind == "shapes" else [12 * n + 4] * 2 for n in range(5)]
    bench.rois = layer = getattr(bench.viewer, f"add_{kind}")(places[:3])
    bench.reject(["ROI 2", "ROI 3"])
    for index in (2, 0):
        layer.selected_data = {index}
        layer.remove_selected()
    layer.add(places[3])
    verdicts = bench.cells()[["roi", "verdict"]].to_numpy().tolist()
    assert verdicts == [["ROI 2", "rejected"], ["ROI 4", "unchecked"]]
    assert layer.face_color[:, 3].tolist() == [0.25, 1]


def test_each_roi_layer_has_its_own_curation(bench):
    labels = bench.rois
    bench.reject("ROI 1")
    bench.rois = bench.viewer.add_labels(labels.data, metadata=labels.metadata)
    assert bench.curation == plugin.Curation()
    bench.rois = labels
    assert plugin.Workbench(bench.viewer).curation.rejected == {"ROI 1"}


def test_edits_outlast_a_new_strength_and_a_change_of_another_roi(bench, tmp_path):
    event = largest_event(bench)
    quiet = bench.cells().set_index("roi").events.idxmin()
    bench.remove_event(event.roi, event.peak_s)
    bench.add_event(quiet, 5.0)
    other = next(n for n in (1, 2, 3) if f"ROI {n}" not in (event.roi, quiet))
    bench.rois.data = np.where(bench.rois.data == other, 0, bench.rois.data)
    bench.configure(strength=1.6)

    bench.results().write("events", tmp_path / "events.csv")
    saved = nld.read_events(tmp_path / "events.csv")
    assert saved[saved["edit"] != "none"][["roi", "edit"]].to_numpy().tolist() == [[quiet, "added"]]
    assert not (abs(saved[saved.roi == event.roi].peak_s - event.peak_s) < 0.2).any()
    assert saved.attrs["params"]["curation"]["removed"][0][0] == event.roi
    assert "removed" in set(bench.results(rejected=True).events["edit"])
    assert bench.cells().events.sum() == len(saved)
    for _ in range(3):
        bench.undo()
    assert "edit" not in bench.results().events


def test_a_stretch_is_left_out_and_brought_back(bench):
    bench.leave_out(3, 2)
    bench.leave_out(6, 6.1)
    assert bench.settings["exclude"] == "30-45,90-91"
    assert np.isnan(bench.results().denoised.values).all(axis=0).sum() == 18
    bench.bring_back(2.5)
    assert bench.left_out() == [(90, 91)]
    bench.undo()
    assert len(bench.left_out()) == 2


def test_mistakes_are_named(bench):
    for match, call in [
        ("no ROI 'soma'", lambda: bench.reject("soma")),
        ("a verdict is", lambda: bench.judge("ROI 1", "maybe")),
        ("column must be", lambda: bench.reject_where("roi", below=1)),
        ("give a bound", lambda: bench.reject_where("snr")),
        ("no setting 'strenght'", lambda: bench.configure(strenght=1)),
        ("strength must be", lambda: bench.configure(strength=-1)),
        ("not a time of the recording", lambda: bench.add_event("ROI 1", 99)),
        ("no frame", lambda: bench.leave_out(50, 60)),
        ("nothing is left out", lambda: bench.bring_back(1)),
        ("no stimuli", lambda: bench.results().trials()),
        ("part must be", lambda: bench.results().write("all", "x.csv")),
        ("setting motion", bench.add_corrected),
        ("not a Shapes", lambda: setattr(bench, "rois", bench.source)),
        ("not a movie", lambda: plugin.Workbench(bench.viewer, bench.rois)),
        ("holds no movie", lambda: plugin.Workbench(ViewerModel())),
    ]:
        with pytest.raises(ValueError, match=match):
            call()
    assert (bench.settings, bench.analysis._state.past) == ({"rate": 15}, ())


def test_a_layer_of_traces_is_curated_on_its_own_clock(model, simulated, tmp_path):
    traces = nld.Traces(simulated.clean.values[:2], ["cell"] * 2, 100 + np.arange(150) / 15)
    data, options, _ = traces_layer(traces, "traces")
    bench = plugin.Workbench(model, model.add_image(data, **options))
    bench.reject("cell (2)")
    bench.leave_out(101, 102)
    (tmp_path / "stimuli.csv").write_text("frame,label\n60,a\n90,a\n")
    bench.load_stimuli(tmp_path / "stimuli.csv")
    bench.configure(before=0, after=1)
    results = bench.results()
    assert (results.denoised.names, bench.left_out()) == (["cell"], [(15, 30)])
    results.write("trials", tmp_path / "trials.csv")
    wanted = (results.denoised.values[0, 60:76] + results.denoised.values[0, 90:106]) / 2
    np.testing.assert_allclose(pd.read_csv(tmp_path / "trials.csv")["mean"], wanted)


def test_a_movies_frame_times_are_the_clock_unless_a_rate_is_set(model, simulated, tmp_path):
    time = np.r_[0:100, 130:180] / 15
    data, options, _ = movie_layer(nld.Movie(simulated.movie.data, "TYX", time=time), "paused")
    model.add_image(data, **options)
    model.add_labels(simulated.labels)
    plugin.save_analysis(model, tmp_path / "a.nldiff")
    bench = plugin.open_analysis(ViewerModel(), tmp_path / "a.nldiff")
    bench.leave_out(time[120], time[121])
    assert bench.left_out() == [(120, 121)]
    np.testing.assert_array_equal(bench.results().denoised.time, time)
    np.testing.assert_array_equal(plugin.roi_traces(*model.layers).time, time)
    bench.configure(rate=10)
    assert bench.results().denoised.time[-1] == 14.9


def test_nwb_holds_curation_and_stimuli(bench, tmp_path):
    pytest.importorskip("pynwb")
    event, path = largest_event(bench), tmp_path / "a.nwb"
    bench.remove_event(event.roi, event.peak_s)
    bench.reject("ROI 2")
    bench.stimuli = plugin.Stimuli([2, 5], 1, ["a", "b"])
    results = bench.results(rejected=True)
    results.write_nwb(path, start=datetime(2025, 1, 1, tzinfo=UTC), description="V1")
    assert nld.read_traces(path).names == bench.results().denoised.names
    raw = nld.read_traces(path, dataset="Raw", keep_rejected=True)
    np.testing.assert_allclose(raw, plugin.roi_traces(*bench.viewer.layers))
    assert len(nld.read_events(path)) == len(results.events) - 1
    assert nld.read_events(path, dataset="stimuli").label.tolist() == ["a", "b"]


def test_from_a_shaken_movie_to_a_script_and_a_file(model, tmp_path, monkeypatch):
    still = simulate_movie(frames=200, size=48, photons=20).movie.data
    shifts = 2 * (np.arange(200) % 10 == 5)
    shaken = np.array([np.roll(f, shift, axis=1) for f, shift in zip(still, shifts, strict=True)])
    nld.write_movie(tmp_path / "m.tif", nld.Movie(shaken, "TYX", 15, (2, 2), "um"))
    model.open(tmp_path / "m.tif", plugin="napari-nldiff")
    bench = plugin.Workbench(model)
    cells = bench.find_cells()
    np.testing.assert_allclose(bench.motion.shifts[:, 1], shifts, atol=0.5)
    corrected = nld.correct_motion(nld.read_movie(tmp_path / "m.tif")).movie
    wanted = nld.extract_traces(corrected, nld.find_cells(corrected), demix=True)
    np.testing.assert_allclose(bench.results().measured, wanted, rtol=1e-5)
    np.testing.assert_array_equal(bench.add_corrected().data, corrected.data)
    assert cells.scale.tolist() == [2, 2]

    cells.selected_data = {0}
    cells.remove_selected()
    cells.add_ellipses(BOX + 30)
    bench.accept("Cell 2")
    bench.stimuli = plugin.Stimuli.regular(2, 4, 2)
    assert repeated(bench, ViewerModel(), monkeypatch)["trials"].values.shape[1] == 2

    plugin.save_analysis(model, tmp_path / "m.nldiff")
    monkeypatch.setattr("napari_nldiff.analysis.stages.correct_motion", None)  # shifts are saved
    again = plugin.open_analysis(ViewerModel(), tmp_path / "m.nldiff")
    np.testing.assert_array_equal(again.results().denoised, bench.results().denoised)
    assert again.results().rois[0].score == bench.results().rois[0].score > 0
    again.rois.add_rectangles(BOX + 2)
    repeated(again, ViewerModel(), monkeypatch)


def test_an_undo_brings_back_a_shape_as_it_was(bench):
    kinds = {"shape_type": ["ellipse", "rectangle"], "features": {"kind": ["PV", "SST"]}}
    layer = bench.viewer.add_shapes([BOX, BOX + 20], edge_color=["red", "blue"], **kinds)
    bench.rois = layer
    bench.accept("ROI 1")
    layer.selected_data = {0}
    layer.remove_selected()
    bench.undo()
    assert (layer.shape_type, list(layer.features["kind"])) == (kinds["shape_type"], ["PV", "SST"])
    assert layer.edge_color[:, 0].tolist() == [1, 0]
    assert bench.curation.accepted == {"ROI 1"}
    bench.viewer.layers.remove(layer)
    assert bench.rois is not layer
    bench.undo()
    assert (bench.rois, bench.curation.accepted) == (layer, {"ROI 1"})


def test_edits_are_painted_into_a_copy_of_the_labels_or_else_outlined(bench):
    layer, given = bench.rois, bench.rois.data
    before = given.copy()
    whole = bench.merge_cells(["ROI 1", "ROI 2"])
    np.testing.assert_array_equal(layer.data == int(whole[4:]), np.isin(before, [1, 2]))
    np.testing.assert_array_equal(given, before)
    bench.add_cell(before > 0)  # Labels cannot overlap.
    assert len(bench.rois.data) == len(bench.cells()) == before.max()
    bench.undo()
    bench.undo()
    assert bench.rois is layer
    np.testing.assert_array_equal(layer.data, before)


def test_what_is_done_to_the_analysis_shows_in_the_layers(model, simulated):
    model.add_image(simulated.movie.data, scale=(1, 2, 2))
    bench = plugin.Workbench(model)
    bench.configure(rate=15)
    names = bench.analysis.denoised.names
    assert list(bench.rois.features["name"]) == names
    bench.analysis.background = simulated.labels == 0
    wanted = nld.analyse(simulated.movie, background=simulated.labels == 0)
    assert len(bench.background.data) == 1
    np.testing.assert_allclose(bench.results().denoised, wanted.denoised, atol=1e-6)


def test_another_recording_takes_no_cells_that_are_not_its_own(bench, simulated):
    labels = bench.rois
    bench.reject("ROI 1")
    bench.find_cells()
    viewer = bench.viewer
    again = plugin.Workbench(viewer, viewer.add_image(simulated.movie.data[::-1]))
    again.reject("ROI 2")
    assert (again.rois, again.curation.rejected) == (labels, {"ROI 2"})
    assert plugin.Workbench(viewer, viewer.add_image(simulated.movie.data[:, :40])).rois is None
