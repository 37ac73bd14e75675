import json
from datetime import UTC, datetime

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import napari_nldiff as nld
from napari_nldiff.io.errors import FormatError, NothingFoundError

pynwb = pytest.importorskip("pynwb")

SESSION = {"start": datetime(2025, 3, 1, 14, 30, tzinfo=UTC), "description": "A test."}
NAMES = ["soma", "=dendrite/é", "debris"]
EVENTS = pd.DataFrame(
    {
        "roi": ["soma", "soma", "debris"],
        "onset_s": [0.1, 1.0, np.nan],
        "duration_s": [0.5, np.nan, np.nan],
        "onset_frame": [3, 30, 15],
        "edited": [False, True, False],
        "id": np.array([7, 7, 9], np.uint8),
        "dF/F: peak": np.array([1, 2, 3], np.float32),
        "description": ["a", None, ""],
        "start_time": ["early", "late", "late"],
        "roi_index": pd.array([1, None, 3], "Int64"),
        "sure": pd.array([True, None, False], "boolean"),
        "kind": pd.Categorical(["x", "y", "x"]),
        "seen": pd.to_datetime(["2025-03-01 10:00", None, "2025-03-02 11:00"]),
    }
)
STIMULI = pd.DataFrame({"onset_s": [0.2, 0.9], "duration_s": [0.1, 0.3], "label": ["left", "up"]})
ROIS = [
    nld.Roi(NAMES[0], [[1, 5], [1, 6], [2, 5]], np.float32([0.1, 1 / 3, 0]), score=0.7),
    nld.Roi(NAMES[1], [[0, 0], [-1, 0]], plane=2),
    nld.Roi("another name", np.empty((0, 2), int)),
]


@pytest.fixture(scope="module")
def stages():
    values = np.random.default_rng(0).normal(size=(4, 3, 40))
    params = {"preset": "auto", "dff": True, "strength": 1.5}
    return {
        "Denoised": nld.Traces(values[0].astype(np.float32), NAMES, rate=29.97, params=params),
        "Raw": nld.Traces(values[1], NAMES, rate=29.97, neuropil=values[2]),
        "DfOverF": nld.Traces(values[3], NAMES, rate=29.97, params={"dff": True}),
    }


@pytest.fixture(scope="module")
def saved(tmp_path_factory, stages):
    path = tmp_path_factory.mktemp("nwb") / "all.nwb"
    final, raw, dff = stages.values()
    more = {"imaging": {"indicator": "GCaMP6f"}, "subject": {"subject_id": "m1"}, **SESSION}
    nld.write_nwb(
        path, final, ROIS, EVENTS, raw=raw, dff=dff, accepted=[1, 1, 0], stimuli=STIMULI, **more
    )
    return path


def test_pynwb_accepts_the_file_and_finds_nothing_made_up(saved, stages):
    assert pynwb.validate(path=str(saved)) == []
    with pynwb.NWBHDF5IO(saved) as io:
        file = io.read()
        plane, module = file.imaging_planes["ImagingPlane"], file.processing["ophys"]
        assert (plane.indicator, plane.location) == ("GCaMP6f", "unknown")
        assert np.isnan(plane.excitation_lambda)
        assert (file.session_start_time, file.subject.subject_id) == (SESSION["start"], "m1")
        assert_array_equal(module["DfOverF"]["Denoised"].data[()].T, stages["Denoised"].values)
        cells = module["Fluorescence"]["Raw"].rois.table.to_dataframe()
        assert cells["accepted"].tolist() == [True, True, False]
        events = file.intervals["events"].to_dataframe()
        assert_array_equal(events["start_time"], [0.1, 15 / 29.97, 1.0])
        np.testing.assert_allclose(events["stop_time"], [0.6, 16 / 29.97, 1 + 1 / 29.97])


@pytest.mark.parametrize("dataset", [None, "Raw", "DfOverF"])
def test_traces_come_back(saved, stages, dataset):
    read = nld.read_traces(saved, dataset=dataset, keep_rejected=True)
    given = stages[dataset or "Denoised"]
    for name in ("values", "time", "neuropil"):
        assert_array_equal(getattr(read, name), getattr(given, name), strict=True)
    assert (read.names, read.rate, read.params) == (NAMES, 29.97, given.params)
    assert nld.read_traces(saved, dataset=dataset).names == NAMES[:2]


def test_rois_come_back(saved):
    for read, given in zip(nld.read_rois(saved, keep_rejected=True), ROIS, strict=True):
        for name, value in vars(given).items():
            assert_array_equal(getattr(read, name), value)
    assert len(nld.read_rois(saved)) == 2


def test_events_and_stimuli_come_back(saved, stages):
    events = nld.read_events(saved)
    assert_frame_equal(events, EVENTS)
    assert events.attrs["params"] == stages["Denoised"].params
    assert_frame_equal(nld.read_events(saved, dataset="stimuli"), STIMULI)


def test_traces_alone_with_uneven_times_and_no_events(tmp_path):
    traces = nld.Traces([[1, np.nan, 3, 4]], ["Vm"], time=[5, 5.1, 5.2, 5.7])
    nld.write_nwb(tmp_path / "a.nwb", traces, events=EVENTS[:0], stimuli=[5.1], **SESSION)
    assert pynwb.validate(path=str(tmp_path / "a.nwb")) == []
    read = nld.read_traces(tmp_path / "a.nwb")
    assert_array_equal([read.values[0], read.time], [traces.values[0], traces.time])
    assert read.names == ["Vm"]
    assert list(nld.read_events(tmp_path / "a.nwb")) == list(EVENTS)
    assert nld.read_events(tmp_path / "a.nwb", dataset="stimuli").to_dict("list") == {
        "onset_s": [5.1]
    }
    with pytest.raises(NothingFoundError):
        nld.read_rois(tmp_path / "a.nwb")


def test_a_result_takes_names_and_clock_from_the_raw_traces(tmp_path, rng):
    raw = nld.Traces(rng.normal(size=(1, 60)), ["cell"], rate=20)
    result = nld.denoise_traces(raw)
    volume = nld.Roi("cell", [[4, 1, 2], [5, 1, 3]])
    nld.write_nwb(tmp_path / "a.nwb", result, [volume], raw=raw, stimuli=[1.0], **SESSION)
    assert pynwb.validate(path=str(tmp_path / "a.nwb")) == []
    read = nld.read_traces(tmp_path / "a.nwb", dataset="Denoised")
    assert (read.names, read.rate) == (["cell"], 20)
    assert_array_equal(read.values, result.denoised)
    assert_array_equal(nld.read_rois(tmp_path / "a.nwb")[0].pixels, volume.pixels)
    with pytest.raises(NothingFoundError):
        nld.read_events(tmp_path / "a.nwb")


@pytest.mark.parametrize(
    ("wrong", "cause"),
    [
        ({"start": "today"}, "started"),
        ({"description": " "}, "description"),
        ({"traces": np.ones((3, 40))}, "rate"),
        ({"rois": ROIS[:2]}, "2 ROIs for 3"),
        ({"rois": [*ROIS[:2], nld.Roi("deep", [[0, 0, 0]])]}, "volumes"),
        ({"raw": np.ones((3, 5))}, "shape"),
        ({"accepted": [0, 2, 1]}, "True or False"),
        ({"stimuli": [1, np.nan]}, "onset"),
        ({"events": EVENTS.assign(onset_s="soon")}, "numbers"),
        ({"events": EVENTS.assign(note="a\0")}, "character"),
        ({"params": {"set": {1}}}, "JSON"),
        ({"imaging": {"colour": "green"}}, "colour"),
        ({"subject": {"colour": "brown"}}, "colour"),
    ],
)
def test_bad_input_leaves_the_older_file_whole(tmp_path, stages, wrong, cause):
    path = tmp_path / "a.nwb"
    path.write_text("older")
    with pytest.raises(ValueError, match=cause):
        nld.write_nwb(path, **{"traces": stages["Raw"], **SESSION, **wrong}, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["older"]


def test_nothing_is_replaced_unasked_and_a_newer_format_is_refused(saved, stages, tmp_path):
    with pytest.raises(FileExistsError):
        nld.write_nwb(saved, stages["Raw"], **SESSION)
    (tmp_path / "a.nwb").write_bytes(saved.read_bytes())
    with h5py.File(tmp_path / "a.nwb", "r+") as file:
        file["analysis/nldiff/record"][0] = '{"format_version": 99}'
    for read in (nld.read_traces, nld.read_rois, nld.read_events):
        with pytest.raises(FormatError, match="upgrade"):
            read(tmp_path / "a.nwb")


def test_masks_have_the_column_as_x_and_the_plane_as_z(tmp_path, stages):
    rois = [nld.Roi(name, [[2, 70], [3, 70]], [1, 0.5], plane=z) for z, name in enumerate(NAMES)]
    nld.write_nwb(tmp_path / "a.nwb", stages["Raw"], rois, frame_shape=(9, 80), **SESSION)
    assert pynwb.validate(path=str(tmp_path / "a.nwb")) == []
    with h5py.File(tmp_path / "a.nwb") as file:
        table = file["processing/ophys/ImageSegmentation/PlaneSegmentation"]
        assert table["voxel_mask"][-1].tolist() == (70, 3, 2, 0.5)
        assert table["plane"][()].tolist() == [0, 1, 2]
        assert (table["image_mask"].shape, table["image_mask"][1].sum()) == ((3, 80, 9), 1.5)
        assert table["image_mask"][1, 70, 2:4].tolist() == [1, 0.5]
        linked = file["processing/ophys/Fluorescence/RoiResponseSeries/data"]
        assert linked == file["processing/ophys/Fluorescence/Traces/data"]
    read = nld.read_rois(tmp_path / "a.nwb")[2]
    assert (read.plane, read.pixels.tolist()) == (2, [[2, 70], [3, 70]])


def test_a_file_of_ours_from_before_the_schemas_axes_reads_as_it_did(saved, tmp_path):
    (path := tmp_path / "a.nwb").write_bytes(saved.read_bytes())
    with h5py.File(path, "r+") as file:
        record = json.loads(file["analysis/nldiff/record"][0])
        del record["x_is_column"]
        file["analysis/nldiff/record"][0] = json.dumps(record | {"format_version": 1})
        mask = file["processing/ophys/ImageSegmentation/PlaneSegmentation/pixel_mask"]
        mask["x"], mask["y"] = mask["y"], mask["x"]
    assert_array_equal(nld.read_rois(path)[0].pixels, ROIS[0].pixels)


@pytest.mark.parametrize(
    ("first", "at_first_sample", "late"),
    [(600, False, 600), (600, True, 0), (SESSION["start"].timestamp() + 3600, False, 0)],
)
def test_other_programs_work_out_when_the_first_sample_was_taken(
    tmp_path, first, at_first_sample, late
):
    traces = nld.Traces([[1, 2, 3]], time=first + np.arange(3))
    nld.write_nwb(tmp_path / "a.nwb", traces, start_at_first_sample=at_first_sample, **SESSION)
    with h5py.File(tmp_path / "a.nwb") as file:
        zero = datetime.fromisoformat(file["timestamps_reference_time"].asstr()[()])
    assert zero.timestamp() + first == pytest.approx(SESSION["start"].timestamp() + late, abs=1e-3)
    assert_array_equal(nld.read_traces(tmp_path / "a.nwb").time, traces.time)


def labels_of(path):
    """The description and the unit of each series, by its place."""
    with h5py.File(path) as file:
        return {
            f"{kind}/{name}": (series.attrs["description"], series["data"].attrs["unit"])
            for kind in ("Fluorescence", "DfOverF")
            for name, series in file["processing/ophys"].get(kind, {}).items()
        }


def test_raw_fluorescence_keeps_its_neuropil(tmp_path, rng):
    light, around = rng.normal(100, 1, (2, 3, 40))
    corrected = nld.Traces(light - 0.7 * around, rate=5, neuropil=around, params={"neuropil": 0.7})
    nld.write_nwb(tmp_path / "a.nwb", corrected, ROIS, raw=corrected, **SESSION)
    raw = nld.read_traces(tmp_path / "a.nwb", dataset="Raw")
    np.testing.assert_allclose(raw.values, light)
    assert raw.neuropil_removed == 0
    assert_array_equal(nld.read_traces(tmp_path / "a.nwb", dataset="Corrected"), corrected)
    labels = labels_of(tmp_path / "a.nwb")
    assert labels["Fluorescence/Raw"][0] == "Raw fluorescence."
    assert "0.7 times the neuropil" in labels["Fluorescence/Corrected"][0]


@pytest.mark.parametrize(
    ("quantity", "place", "before", "unit"),
    [
        ("dff", "DfOverF", "DfOverF", "dF/F"),
        ("ratio", "Fluorescence", "Ratio", "ratio"),
        ("df", "Fluorescence", "DeltaF", "a.u."),
    ],
)
def test_each_series_is_labelled_as_what_it_is(tmp_path, rng, quantity, place, before, unit):
    traces = nld.Traces(rng.normal(size=(3, 40)), NAMES, rate=5, quantity=quantity)
    result = nld.denoise_traces(traces)
    nld.write_nwb(tmp_path / "a.nwb", result, ROIS, **SESSION)
    assert labels_of(tmp_path / "a.nwb")[f"{place}/Denoised"][1] == unit
    assert nld.read_traces(tmp_path / "a.nwb").names == NAMES
    nld.write_nwb(tmp_path / "b.nwb", result, ROIS, dff=traces, **SESSION)
    assert labels_of(tmp_path / "b.nwb")[f"{place}/{before}"][1] == unit


@pytest.mark.parametrize(("dff", "unit"), [(False, "ratio"), (True, "dF/F")])
def test_an_analysis_of_two_channels_is_saved_as_a_ratio(tmp_path, rng, dff, unit):
    movie = nld.Movie(rng.poisson(100, (60, 2, 8, 8)), "TCYX", 2)
    options = {"reference_channel": 1, "reference_method": "ratio", "background": "none"}
    analysis = nld.analyse(movie, np.ones((8, 8), int), channel=0, dff=dff, **options)
    analysis.results().write_nwb(tmp_path / "a.nwb", **SESSION)
    labels = labels_of(tmp_path / "a.nwb")
    description, saved = labels["DfOverF/Denoised" if dff else "Fluorescence/Denoised"]
    assert saved == unit
    assert "ratio of two channels" in description
    assert labels["Fluorescence/Raw"] == ("Raw fluorescence.", "a.u.")
