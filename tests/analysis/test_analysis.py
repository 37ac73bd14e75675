from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_nldiff as nld
from napari_nldiff._core.notes import Cells, Change, Note
from napari_nldiff.analysis import stages
from napari_nldiff.analysis.exports import EXPORTS
from napari_nldiff.analysis.saved.schema import RECORDS, Packer, unpack
from napari_nldiff.calcium.simulation import simulate_movie

pytestmark = pytest.mark.filterwarnings("ignore::napari_nldiff._core.notes.NoteWarning")
STEPS = ("correct_motion", "find_cells", "extract", "normalise", "denoise_traces")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    nld.write_movie(folder / "m.tif", simulate_movie(size=64, shake=1.0).movie)
    analysis = nld.analyse(folder / "m.tif")
    analysis.save(folder / "m.nldiff")
    return analysis, folder


@pytest.fixture
def analysis(made):
    return nld.open_analysis(made[1] / "m.nldiff")


@pytest.fixture
def ran(monkeypatch):
    """The names of the steps that run."""
    names = []

    def spy(name, step):
        return lambda *given, **options: names.append(name) or step(*given, **options)

    for name in (*STEPS, "detect_events"):
        monkeypatch.setattr(stages, name, spy(name, getattr(stages, name)))
    return names


def test_it_reopens_whole_without_running_a_step(made, ran, analysis):
    before = made[0]
    for part in ("fluorescence", "dff", "denoised"):
        np.testing.assert_array_equal(getattr(analysis, part), getattr(before, part))
        assert getattr(analysis, part).params == getattr(before, part).params
    np.testing.assert_array_equal(analysis.shifts, before.shifts)
    pd.testing.assert_frame_equal(analysis.events, before.events)
    pd.testing.assert_frame_equal(analysis.cells, before.cells)
    assert (analysis.notes, analysis.methods()) == (before.notes, before.methods())
    assert len(analysis.rois) == len(analysis.cells) > 2
    assert ran == []


@pytest.mark.parametrize(
    ("change", "first"),
    [
        ({"event_threshold": 5}, "detect_events"),
        ({"strength": 2}, "denoise_traces"),
        ({"exclude": "3-5"}, "normalise"),
        ({"demix": False}, "extract"),
        ({"before": 2}, None),
    ],
)
def test_a_change_runs_only_the_stages_after_it(analysis, ran, change, first):
    analysis.configure(**change)
    analysis.results()
    every = [*STEPS, "detect_events"]
    assert ran == (every[every.index(first) :] if first else [])


def test_only_a_change_to_the_pixels_needs_the_movie(made, tmp_path):
    (tmp_path / "a.nldiff").write_bytes((made[1] / "m.nldiff").read_bytes())
    analysis = nld.open_analysis(tmp_path / "a.nldiff")
    analysis.configure(strength=0.5)
    analysis.rename("Cell 1", "soma")
    assert analysis.denoised.names[0] == "soma"
    analysis.configure(demix=False)
    with pytest.raises(FileNotFoundError, match=r"m\.tif, which is no longer at"):
        analysis.results()
    pointed = nld.open_analysis(tmp_path / "a.nldiff", movie=made[1] / "m.tif")
    pointed.configure(demix=False)
    assert not pointed.fluorescence.demixed


def test_a_cell_keeps_its_identity_through_sorting_renaming_and_saving(analysis, tmp_path):
    identity = analysis.cells["cell_id"][1]
    analysis.rois = analysis.rois[::-1]
    analysis.reject("Cell 2")
    analysis.rename("Cell 2", "debris")
    analysis.rename("Cell 1", "Cell 2")
    analysis.save(tmp_path / "a.nldiff")
    again = nld.open_analysis(tmp_path / "a.nldiff")
    rejected = again.cells.query("verdict == 'rejected'")
    assert rejected[["roi", "cell_id"]].to_numpy().tolist() == [["debris", identity]]
    assert [roi.name for roi in again.rois] == again.denoised.names
    assert "Cell 2" in again.denoised.names
    assert "1 of" in again.methods()


def test_other_cells_do_not_inherit_verdicts_by_their_names(analysis):
    rois = analysis.rois
    analysis.reject("Cell 1")
    analysis.rois = [replace(rois[1], name="Cell 1"), replace(rois[2], id=None)]
    assert set(analysis.cells["verdict"]) == {"unchecked"}


def test_every_export_writes_a_file(analysis, tmp_path):
    analysis.stimuli = nld.Stimuli.regular(4, every=5, count=3)
    analysis.reject("Cell 1")
    for name, export in EXPORTS.items():
        analysis.export(name, tmp_path / export.ending)
        assert (tmp_path / export.ending).stat().st_size
    assert nld.read_traces(tmp_path / "f0.csv").names == analysis.denoised.names
    assert "arXiv:1707.06396" in (tmp_path / "methods.txt").read_text(encoding="utf-8")


def test_the_methods_name_only_the_steps_that_ran(analysis, rng):
    assert all(word in analysis.methods() for word in (nld.__version__, "Motion", "F0"))
    text = nld.analyse(rng.normal(size=(2, 200)), rate=5, strength=1.5).methods()
    assert "strength 1.5" in text
    assert not any(word in text for word in ("Motion", "F0", "Cells", "curation"))


def test_a_path_is_a_movie_or_traces_by_what_it_holds(tmp_path, rng):
    np.save(tmp_path / "t.npy", rng.normal(size=(3, 400)))
    assert nld.analyse(tmp_path / "t.npy", rate=10).denoised.values.shape == (3, 400)
    np.save(tmp_path / "m.npy", rng.poisson(20, (100, 32, 32)))
    with pytest.raises(ValueError, match="No cells were found"):
        nld.analyse(tmp_path / "m.npy")
    with pytest.raises(ValueError, match="no setting 'strenght'"):
        nld.analyse(tmp_path / "t.npy", strenght=2)
    with pytest.raises(ValueError, match="takes no ROIs"):
        nld.analyse(nld.Traces(np.ones((2, 50))), np.ones((4, 4), int))


def test_a_reference_channel_cancels_what_the_channels_share(rng):
    focus = 1 + 0.2 * np.sin(np.arange(300) / 9)
    response = np.exp(-((np.arange(300) - 150.0) ** 2) / 50)
    light = 2000 * np.stack([focus * (1 + 0.5 * response), focus], 1)[..., None, None]
    movie = nld.Movie(rng.poisson(light * np.ones((8, 8))), "TCYX", 10)
    found = nld.analyse(movie, np.ones((8, 8), int), channel=0, reference_channel=1)
    np.testing.assert_allclose(found.denoised.values[0], 0.5 * response, atol=0.03)
    with pytest.raises(ValueError, match="its own reference"):
        nld.analyse(movie, np.ones((8, 8), int), reference_channel=0)


_PLAIN = st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from(["$", "a", ""])
_KEYS = st.sampled_from(["$", "items", "name"])


@given(
    st.recursive(
        _PLAIN, lambda inner: st.lists(inner) | st.tuples(inner) | st.dictionaries(_KEYS, inner)
    )
)
def test_any_plain_value_is_unpacked_as_it_was(value):
    assert repr(unpack(Packer("a")(value), {})) == repr(value)


def test_a_saved_note_keeps_its_parts():
    note = unpack(Packer("a")(Note(Cells("ab"), " are dim; ", Change("rate"), kind="dim")), {})
    assert (note.cells, note.settings, note.kind) == (["a", "b"], ["rate"], "dim")


@pytest.mark.parametrize("name", RECORDS)
def test_the_schema_saves_every_field_and_is_written_down(name):
    kind, members, *_ = RECORDS[name]
    own = getattr(kind, "_fields", None) or [field.name for field in fields(kind)]
    assert {field for field in own if field[0] != "_"} <= set(members.split())
    page = (Path(__file__).parents[2] / "docs/file-format.md").read_text("utf-8")
    assert f"| `{name}` | " + ", ".join(f"`{member}`" for member in members.split()) in page
