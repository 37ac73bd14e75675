"""Cells are put right, and the results are those of a fresh analysis of the final ROIs."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter, shift
from scipy.signal import lfilter

import napari_nldiff as nld
from napari_nldiff.analysis.analysis import prepare
from napari_nldiff.calcium.cells.finding import FoundCells
from napari_nldiff.calcium.extraction import roi_means
from napari_nldiff.calcium.frames import Frames
from napari_nldiff.calcium.reshaping import merged, overlaps, split

pytestmark = pytest.mark.filterwarnings("ignore::napari_nldiff._core.notes.NoteWarning")
SHAPE = (48, 160)


def disc(y, x, radius=4.5):
    return np.hypot(*(np.indices(SHAPE) - np.reshape([y, x], (2, 1, 1)))) < radius


MASKS = np.array([disc(y, x) for x in (8, 20, 80, 92, 150) for y in (12, 36)])


def film(masks=MASKS, shake=0.0, seed=0):
    rng = np.random.default_rng(seed)
    activity = lfilter([1], [1, -0.85], rng.random((len(masks), 200)) < 0.04)
    ground = 30 * np.exp(2 * gaussian_filter(rng.normal(size=SHAPE), 2))
    light = ground + 40 * np.tensordot(1 + 2 * activity.T, masks, 1)
    if shake:
        light = [shift(frame, rng.normal(0, shake, 2), order=1, mode="nearest") for frame in light]
    return nld.Movie(rng.poisson(light).astype(np.uint16), "TYX", 10)


@pytest.fixture(scope="module")
def movie():
    return film()


@pytest.fixture
def measured(monkeypatch):
    """The names of the cells of each pass over the movie."""
    passes = []
    measure = roi_means._measure

    def spy(frames, cells, *rest):
        passes.append([cell.name for cell in cells])
        return measure(frames, cells, *rest)

    monkeypatch.setattr(roi_means, "_measure", spy)
    return passes


@pytest.fixture
def searched(monkeypatch):
    """A search whose cells follow `diameter`, and that misses the second above 9."""

    def find(movie, *, diameter, **_):
        centres = [(12, 8), (36, 8), (12, 20), (36, 20)]
        if diameter and diameter > 9:
            del centres[1]
        masks = [disc(*centre, (diameter or 9) / 2) for centre in centres]
        rois = [nld.Roi(f"Cell {n}", np.argwhere(m), score=0.9) for n, m in enumerate(masks, 1)]
        return FoundCells(rois, np.ones(SHAPE), np.ones(SHAPE), {"diameter": 9, "min_score": 0.5})

    monkeypatch.setattr("napari_nldiff.analysis.stages.find_cells", find)


@pytest.mark.parametrize(
    ("shake", "settings"),
    [(0, {}), (0, {"neuropil": 0.7}), (0, {"demix": True}), (1.5, {"demix": True, "motion": True})],
    ids=str,
)
def test_an_edit_measures_its_neighbourhood_and_gives_what_a_fresh_analysis_gives(
    tmp_path, measured, shake, settings
):
    movie = film(shake=shake)
    movie.data[70] = 0
    movie.data[90, 10:13] = 0
    nld.write_movie(tmp_path / "m.tif", movie)
    nld.analyse(tmp_path / "m.tif", MASKS[1:], **settings).save(tmp_path / "a.nldiff")
    analysis = nld.open_analysis(tmp_path / "a.nldiff")
    for edit in (
        lambda: analysis.add_cell(MASKS[0]),
        lambda: analysis.remove_cell("ROI 2"),
        lambda: analysis.merge_cells(["ROI 1", "ROI 3"]),
        analysis.undo,
    ):
        measured.clear()
        edit()
        edited = analysis.results()
        assert not {f"ROI {n}" for n in range(4, 10)} & {n for one in measured for n in one}
        fresh = nld.analyse(tmp_path / "m.tif", analysis.rois, **settings).results()
        np.testing.assert_allclose(edited.fluorescence, fresh.fluorescence, rtol=1e-6)
        assert edited.fluorescence.notes == fresh.fluorescence.notes
        assert edited.events.peak_frame.tolist() == fresh.events.peak_frame.tolist()


def test_the_other_cells_keep_their_names_verdicts_and_edits(movie):
    analysis = nld.analyse(movie, MASKS)
    analysis.rename("ROI 5", "soma")
    analysis.reject("ROI 6")
    analysis.remove_event("soma", analysis.results().only("soma").events.peak_s[0])
    before = analysis.cells
    assert analysis.merge_cells(["ROI 1", "ROI 2"]) == "ROI 11"
    assert analysis.split_cell("ROI 11") == ["ROI 12", "ROI 13"]
    analysis.remove_cell("ROI 13")
    assert analysis.add_cell(nld.Roi("glia", np.argwhere(disc(24, 50)))) == "glia"
    assert analysis.cells.roi.tolist() == ["ROI 12", *before.roi[2:], "glia"]
    kept = analysis.cells[1:-1].reset_index(drop=True)
    pd.testing.assert_frame_equal(kept, before[2:].reset_index(drop=True))
    for step in [analysis.undo] * 5 + [analysis.redo]:
        step()
    pd.testing.assert_frame_equal(analysis.cells, before)


def test_mistakes_are_named_and_are_no_step(movie):
    analysis = prepare(movie, [*nld.analyse(movie, MASKS).rois, nld.Roi("dot", [[3, 3]])])
    for match, call in [
        ("one cell is added at a time", lambda: analysis.add_cell(MASKS[:2])),
        ("covers no pixel", lambda: analysis.add_cell(np.zeros(SHAPE, bool))),
        ("covers no pixel", lambda: analysis.add_cell(nld.Roi("far", [[500, 500]]))),
        ("no ROI 'soma'", lambda: analysis.remove_cell("soma")),
        ("at least two", lambda: analysis.merge_cells(["ROI 1", "ROI 1"])),
        ("too small", lambda: analysis.split_cell("dot")),
        ("no ROIs to edit", lambda: prepare(np.ones((2, 50))).remove_cell("ROI 1")),
    ]:
        with pytest.raises(ValueError, match=match):
            call()
    assert analysis._state.past == ()


@pytest.mark.parametrize("seed", range(3))
def test_a_split_goes_by_firing_where_the_shape_would_mislead(seed):
    """The cells lie side by side along the outline's short axis."""
    box = np.zeros(SHAPE, bool)
    box[10:22, 20:44] = True
    upper = box & (np.indices(SHAPE)[0] < 15)
    frames = Frames(film(np.array([upper, box & ~upper]), seed=seed))
    first, second = split(nld.Roi("both", np.argwhere(box)), "ab", frames)
    assert np.array_equal(first.pixels, np.argwhere(upper))
    assert len(second.pixels) == (box & ~upper).sum()


@pytest.mark.parametrize("fires", [True, False])
def test_parts_that_fire_together_or_not_at_all_are_split_at_the_waist(fires):
    large, small = disc(20, 30, 8), disc(24, 42, 5.5)
    frames = Frames(film(np.array([(large | small) & fires])))
    parts = split(nld.Roi("both", np.argwhere(large | small)), "ab", frames)
    cells = [nld.Roi("", np.argwhere(mask)) for mask in (large, small)]
    assert (overlaps(parts, cells).diagonal() > 0.9).all()


def test_a_merge_keeps_weights_and_planes():
    one = nld.Roi("a", [[1, 1], [1, 2]], [4, 2], plane=0)
    whole = merged("c", [one, nld.Roi("b", [[1, 2]], plane=1)])
    assert whole.pixels.tolist() == [[0, 1, 1], [0, 1, 2], [1, 1, 2]]
    assert whole.weights.tolist() == [1, 0.5, 1]
    with pytest.raises(ValueError, match="spans all planes"):
        merged("c", [one, nld.Roi("b", [[1, 2]])])


@pytest.mark.usefixtures("searched")
def test_a_new_search_keeps_what_was_done_to_the_cells_in_its_places(movie):
    analysis = nld.analyse(movie, motion=False)
    analysis.rename("Cell 1", "soma")
    analysis.accept("Cell 2")
    analysis.reject("Cell 3")
    analysis.remove_cell("Cell 4")
    analysis.add_cell(MASKS[4])
    before = analysis.cells
    analysis.configure(diameter=11)
    cells = analysis.cells
    assert cells[["roi", "verdict"]].to_numpy().tolist() == [
        ["soma", "unchecked"],
        ["Cell 2", "rejected"],
        ["ROI 1", "unchecked"],
    ]
    assert cells.area.tolist() == [disc(12, 8, 5.5).sum()] * 2 + [MASKS[4].sum()]
    assert any("did not find 'Cell 2' again" in note for note in analysis.notes)
    assert analysis.computed().record["cells"]["drawn"] == 1
    analysis.configure(diameter=None)
    pd.testing.assert_frame_equal(analysis.cells, before)


@pytest.mark.usefixtures("searched")
def test_curated_cells_outlast_other_settings_with_a_note(movie):
    analysis = nld.analyse(movie, motion=False)
    analysis.reject("Cell 3")
    analysis.configure(rate=20)
    assert analysis.curation.rejected == {"Cell 3"}
    assert [n.settings for n in analysis.notes if n.kind == "earlier search"] == [["rate"]]


@pytest.mark.usefixtures("searched")
def test_defaults_follow_the_cells_and_are_never_written_into_the_settings(movie):
    analysis = nld.analyse(movie)
    assert analysis.settings == {}
    assert analysis.fluorescence.demixed
    assert analysis.shifts is not None
    analysis.configure(neuropil=0.7)
    assert (analysis.fluorescence.demixed, analysis.fluorescence.neuropil_removed) == (False, 0.7)
    analysis.rois = MASKS
    assert analysis.shifts is None
    np.testing.assert_array_equal(analysis.dff, nld.analyse(movie, MASKS, neuropil=0.7).dff)
    analysis.undo()
    assert analysis.shifts is not None


def test_no_array_is_shared_with_the_caller(movie):
    rois = [nld.Roi(str(n), np.argwhere(mask)) for n, mask in enumerate(MASKS)]
    stimuli = nld.Stimuli([5.0])
    analysis = nld.analyse(movie, rois, stimuli=stimuli, motion=True)
    fresh = pickle.loads(pickle.dumps(analysis)).results()
    rois[0].pixels[:] = stimuli.onsets[:] = 0
    results = analysis.results()
    for array in (
        *(t.values for t in (results.dff, results.denoised, results.f0)),
        analysis.shifts,
    ):
        array[:] = 7
    results.events["amplitude"] *= 2
    results.denoised.params.clear()
    computed = results.computed
    for array in (computed.raw.values, computed.result.ratio, analysis.rois[0].pixels):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 0
    analysis.configure(strength=2)
    analysis.configure(strength=None)
    np.testing.assert_array_equal(analysis.denoised, fresh.denoised)
    pd.testing.assert_frame_equal(analysis.events, fresh.events)
    assert np.shares_memory(computed.inputs.source.data, movie.data)


def test_a_pickle_leaves_out_a_movie_that_was_not_read(tmp_path):
    frames = np.random.default_rng(0).poisson(9, (40, 256, 256)).astype(np.uint16)
    nld.write_movie(tmp_path / "m.tif", nld.Movie(frames, "TYX", 10))
    nld.analyse(tmp_path / "m.tif", nld.Roi("a", [[4, 4]]), dff=False).save(tmp_path / "a.nldiff")
    packed = pickle.dumps(nld.open_analysis(tmp_path / "a.nldiff"))
    assert len(packed) < frames.nbytes / 20
    again = pickle.loads(packed)
    again.add_cell(nld.Roi("b", [[9, 9]]))
    np.testing.assert_array_equal(again.fluorescence.values[1], frames[:, 9, 9])


def test_another_movie_brings_its_own_clock_and_name(movie, tmp_path):
    nld.write_movie(tmp_path / "old.tif", movie)
    nld.write_movie(tmp_path / "new.tif", replace(film(seed=1), rate=30))
    nld.analyse(tmp_path / "old.tif", MASKS).save(tmp_path / "a.nldiff")
    again = nld.open_analysis(tmp_path / "a.nldiff", movie=tmp_path / "new.tif")
    assert (again.name, round(again.denoised.rate)) == ("new.tif", 30)
    np.testing.assert_array_equal(again.denoised, nld.analyse(tmp_path / "new.tif", MASKS).denoised)
