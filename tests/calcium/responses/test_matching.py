import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import napari_nldiff as nld
from napari_nldiff.calcium.responses.matching import match_rois

DISC = np.argwhere(np.hypot(*np.indices((11, 11)) - 5) < 4.6) - 5


def grid(rng, side=7):
    return 15 * np.indices((side, side)).reshape(2, -1).T + rng.uniform(-2.5, 2.5, (side**2, 2))


def day(rng, centres, degrees=0, shift=0, plane=None):
    turn = np.deg2rad(degrees)
    places = centres @ [[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]] + shift
    seen = np.flatnonzero(rng.random(len(centres)) < 0.8)
    return [nld.Roi(f"cell {n}", DISC + places[n].round(), plane=plane) for n in seen]


@settings(max_examples=6)
@given(st.floats(-12, 12), st.floats(-60, 60), st.integers(0, 99))
def test_every_shared_cell_is_paired_with_itself(degrees, shift, seed):
    rng = np.random.default_rng(seed)
    centres = grid(rng)
    days = {"a": day(rng, centres), "b": day(rng, centres, degrees, shift)}
    table = match_rois(days)
    pairs = table.dropna()
    assert pairs.a.tolist() == pairs.b.tolist()
    assert set(pairs.a) == {roi.name for roi in days["a"]} & {roi.name for roi in days["b"]}
    assert table.count().tolist() == [len(days["a"]), len(days["b"]), len(pairs)]
    assert pairs.confidence.median() > 0.95


def test_an_unrelated_field_is_named_and_the_others_still_match(rng):
    centres = grid(rng)
    days = {"other": day(rng, grid(rng)), "empty": []}
    days |= {
        name: day(rng, centres, turn, turn) for name, turn in {"a": 0, "b": 3, "c": -4}.items()
    }
    table = match_rois(days)
    assert table.dropna(subset="other").confidence.isna().all()
    assert [note[:14] for note in table.attrs["notes"]] == ["No cell of 'em", "No cell of 'a'"]
    assert (table[list("abc")].nunique(axis=1) <= 1).all()
    assert len(table[table.a.isna()].dropna(subset=["b", "c"])) > 0


def test_planes_are_kept_apart_and_a_twin_lowers_the_confidence(rng):
    first = day(rng, grid(rng), plane=0)
    second = [nld.Roi("above", first[0].pixels, plane=1), *first[1:]]
    second.append(nld.Roi("twin", first[1].pixels + np.array([0, 1]), plane=0))
    table = match_rois({"a": first, "b": second}).set_index("b")
    assert np.isnan(table.confidence["above"])
    assert table.confidence[first[1].name] < 0.8 < table.confidence[first[2].name]


def test_one_recording_is_refused():
    with pytest.raises(ValueError, match="two recordings"):
        match_rois({"a": []})


@settings(max_examples=6, deadline=None, derandomize=True)
@given(bend=st.floats(4, 10), stretch=st.floats(0.94, 1.06), seed=st.integers(0, 99))
def test_a_field_that_has_bent_and_stretched_is_followed(bend, stretch, seed):
    rng = np.random.default_rng(seed)
    centres = grid(rng, 22)[rng.random(22**2) < 0.7] + rng.uniform(-2, 2, 2)
    waves = np.sin(centres[:, ::-1] / 60 + rng.uniform(0, 7, 2))
    days = {"a": day(rng, centres), "b": day(rng, centres * (stretch, 1) + bend * waves, 3, 9)}
    table = match_rois(days)
    pairs = table.dropna()
    shared = {roi.name for roi in days["a"]} & {roi.name for roi in days["b"]}
    assert (pairs.a == pairs.b).mean() > 0.99
    assert len(pairs) > 0.95 * len(shared)
    assert table.attrs["alignments"]["b"]["bend"] > 1


@pytest.mark.parametrize("seed", range(3))
def test_bending_joins_no_unrelated_fields_and_leaves_a_rigid_one_alone(seed):
    rng = np.random.default_rng(seed)
    centres, other = (grid(rng, 14)[rng.random(14**2) < 0.7] for _ in range(2))
    table = match_rois({"a": day(rng, centres), "b": day(rng, centres, 4), "c": day(rng, other)})
    assert table.attrs["alignments"]["b"]["bend"] == 0
    assert table.attrs["alignments"]["c"]["reference"] == "c"
