import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nldiff import Traces, delta_f_over_f
from napari_nldiff.calcium.dff.step import normalise
from napari_nldiff.calcium.simulation import simulate_calcium_trace

RATE = 30
TIME = np.arange(9000) / RATE
NOISE = np.random.default_rng(0).normal(size=TIME.size)


@pytest.mark.parametrize("lifetime", [40, 150, 1000])
def test_follows_bleaching_to_both_ends(lifetime):
    truth = simulate_calcium_trace(samples=TIME.size).clean.values[0]
    raw = (100 + 100 * np.exp(-TIME / lifetime)) * (1 + truth) + 2 * NOISE
    error = delta_f_over_f(raw, rate=RATE).values[0] - truth
    assert np.abs(error.reshape(-1, 150).mean(axis=1)).max() < 0.04


def test_a_recording_shorter_than_the_window_is_followed_too():
    raw = 200 * np.exp(-TIME[:600] / 100) + NOISE[:600]
    assert np.abs(delta_f_over_f(raw, rate=RATE).values.reshape(6, -1).mean(axis=1)).max() < 0.02


@pytest.mark.parametrize("rate", [1, RATE])
def test_noise_does_not_lift_a_resting_cell(rate):
    # An uncorrected 10th percentile would put it at 0.34.
    assert abs(delta_f_over_f(100 + 20 * NOISE, rate=rate).values.mean()) < 0.02


@pytest.mark.parametrize("start", [20, 130, 260])
def test_a_long_response_keeps_its_height(start):
    response = (start <= TIME) & (start + 25 > TIME)
    dff = delta_f_over_f(100 + 50 * response + NOISE, rate=RATE).values[0]
    assert dff[response].mean() == pytest.approx(0.5, abs=0.02)


@given(st.integers(1, 400), st.floats(0.1, 100), st.sampled_from([2.0**-20, 2.0**20]))
def test_any_length_and_unit_with_gaps(length, rate, unit):
    raw = 50 + NOISE[:length]
    raw[length // 3 : length // 2] = np.nan
    before = raw.copy()
    dff = delta_f_over_f(raw, rate=rate).values[0]
    np.testing.assert_array_equal(raw, before)
    np.testing.assert_array_equal(np.isnan(dff), np.isnan(raw))
    assert np.nanmax(np.abs(dff)) < 0.15
    np.testing.assert_allclose(delta_f_over_f(raw * unit, rate=rate).values[0], dff, atol=1e-9)


def test_a_baseline_near_zero_is_explained():
    values = np.array([100 + NOISE, NOISE, NOISE - 50, np.full(TIME.size, np.nan)])
    with pytest.warns(UserWarning, match="'zero', 'below' is near or below zero"):
        dff = delta_f_over_f(Traces(values, ["fine", "zero", "below", "empty"], rate=RATE))
    assert np.isfinite(dff.values[0]).all()
    assert np.isnan(dff.values[1:]).all()
    assert "dF/F already" in dff.notes[0]


def test_huge_values_are_never_silent():
    with pytest.warns(UserWarning, match="exceeds 30"):
        delta_f_over_f(0.01 + (np.abs(TIME - 9) < 1), rate=RATE)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        (NOISE, {}, "rate is unknown"),
        (NOISE, {"rate": 1, "window": 2}, "fewer than 3 samples"),
        (NOISE, {"rate": 1, "percentile": 0.1}, "percentile must be"),
        ([1, np.inf], {"rate": 1}, "infinite"),
        ([], {"rate": 1}, "empty"),
    ],
)
def test_bad_input_is_named(values, options, message):
    with pytest.raises(ValueError, match=message):
        delta_f_over_f(values, **options)


@pytest.mark.parametrize("lifetime", [4, 12])
def test_quick_bleaching_is_followed_from_the_first_second(lifetime):
    truth = 0.5 * (TIME > 17) * np.exp(-(TIME - 17).clip(0))
    raw = (400 + 300 * np.exp(-TIME / lifetime) + 200 * np.exp(-TIME / 150)) * (1 + truth)
    error = delta_f_over_f(raw + 5 * NOISE, rate=RATE).values[0] - truth
    assert np.abs(error.reshape(-1, RATE).mean(axis=1)).max() < 0.03


def test_a_transient_at_the_start_is_no_bleaching():
    truth = np.exp(-TIME / 0.8)
    dff = delta_f_over_f(100 * (1 + truth) + NOISE, rate=RATE).values[0]
    assert np.abs(dff - truth).max() < 0.06


@pytest.mark.parametrize(
    "light",
    [np.repeat([500, 800, 600], 3000), np.tile(500 + 300 * np.exp(-TIME[:3000] / 90), 3)],
    ids=["steady", "fading"],
)
def test_the_baseline_starts_anew_where_recordings_are_joined(light):
    truth = 0.6 * np.exp(-((TIME - [[7], [12], [20]]) % 23))
    with pytest.warns(UserWarning, match="steps at frame 3000, 6000,"):
        dff = delta_f_over_f(light * (1 + truth) + 8 * NOISE, rate=RATE)
    assert np.abs((dff.values - truth).reshape(-1, RATE).mean(axis=1)).max() < 0.03
    assert dff.params["joins"] == [3000, 6000]


@pytest.mark.parametrize(
    "response",
    [(TIME > 100) & (TIME < 145), np.clip((TIME - 100) / 3, 0, 1)],
    ids=["within the window", "gradual"],
)
def test_a_response_is_no_join(response):
    dff = normalise(Traces(100 + 50 * response + NOISE, rate=RATE)).traces
    assert "join" not in [note.kind for note in dff.notes]
    assert dff.values[0, response == 1].mean() == pytest.approx(0.5, abs=0.02)


def test_the_offset_is_taken_off_and_blank_frames_leave_the_baseline_alone():
    raw = 16_000 + 200 * (1 + (np.abs(TIME - 9) < 1)) + NOISE
    raw[3000:3600] = 0
    dff = delta_f_over_f(raw, rate=RATE, offset=16_000)
    assert dff.values[0, 270] == pytest.approx(1, abs=0.03)
    assert (dff.values[0, 3000:3600] == -1).all()
    assert np.abs(dff.values[0, 3600:]).max() < 0.03
    assert dff.params["offset"] == 16_000


@pytest.mark.parametrize(
    "exclude", ["9, 3 - 5", [9, 3, 4, 5, 5], np.isin(np.arange(TIME.size), [3, 4, 5, 9])]
)
def test_frames_are_left_out_however_they_are_named(exclude):
    raw = 100 + NOISE
    dff = delta_f_over_f(raw, rate=RATE, exclude=exclude)
    assert np.flatnonzero(np.isnan(dff.values)).tolist() == [3, 4, 5, 9]
    assert dff.params["exclude"] == "3-5,9"
    assert np.isfinite(raw).all()


@pytest.mark.parametrize(
    ("exclude", "message"),
    [
        ("5-3", "'5-3' does not"),
        ("a", "'a' does not"),
        ("9000", "frames are 0 to 8999"),
        ([-1], "counted from 0"),
        ([1.5], "it holds 1.5"),
        ([True, False], "mask of 2 frames"),
    ],
)
def test_bad_frames_are_named(exclude, message):
    with pytest.raises(ValueError, match=message):
        delta_f_over_f(100 + NOISE, rate=RATE, exclude=exclude)
