"""F0 passes under lasting responses, and still follows what is not the cell's."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_nldiff import Traces, delta_f_over_f
from napari_nldiff.calcium.dff.step import normalise
from napari_nldiff.model.stimuli import Stimuli


def recorded(time, rest, truth, noise=0.005, cells=3, seed=0):
    light = 400 * rest * (1 + truth) * np.ones((cells, len(time)))
    return Traces(
        light + np.random.default_rng(seed).normal(0, 400 * noise, light.shape), time=time
    )


def error(result, truth):
    """The largest error of dF/F, in means of ten samples."""
    difference = result.traces.values - truth
    return abs(difference.reshape(len(difference), -1, 10).mean(axis=2)).max()


def kinds(result):
    return [note.kind for note in result.traces.notes]


def rise(time, onset, seconds):
    return 1 - np.exp(-(time - onset).clip(0) / seconds)


@settings(max_examples=25, derandomize=True)
@given(
    st.sampled_from([1 / 6, 1, 2, 10]),
    st.floats(0.25, 0.8),
    st.floats(2, 40),
    st.floats(0.3, 3),
    st.floats(0, 0.2),
)
def test_a_response_to_the_end_keeps_its_size(rate, start, seconds, size, bleached):
    time = np.arange(round(600 * rate)) / rate
    truth = size * rise(time, 600 * start, seconds)
    result = normalise(recorded(time, np.exp(-bleached * time / 600), truth))
    assert result.traces.values[:, -10:].mean() == pytest.approx(truth[-10:].mean(), rel=0.2)
    assert kinds(result) == ["lasting response"]


TIME = np.arange(1200) / 2
BLEACHING = 0.8 + 0.2 * np.exp(-TIME / 500)


@pytest.mark.parametrize(
    "truth",
    [
        rise(TIME, 100, 4) * np.exp(-(TIME - 100).clip(0) / 50),
        0.6 * (rise(TIME, 150, 5) - rise(TIME, 400, 15)),
        0.4 * (1 - np.cos(2 * np.pi * (TIME - 100).clip(0) / 125)),
        -0.4 * (rise(TIME, 200, 5) - rise(TIME, 400, 5)),
    ],
    ids=["slow decay", "washed out", "slow waves", "inhibition"],
)
def test_a_long_response_that_ends_is_kept(truth):
    assert error(normalise(recorded(TIME, BLEACHING, truth)), truth) < 0.04


def test_the_dip_made_by_adding_a_drug_is_no_rest():
    time = np.arange(100) * 6.0
    truth = np.where((time > 290) & (time < 305), -0.3, 1.5 * rise(time, 300, 10))
    assert error(normalise(recorded(time, 1, truth)), truth) < 0.03


@pytest.mark.parametrize(
    "rest",
    [1 + 0.05 * np.sin(TIME / 50), 1 + TIME / 2000, 1 - 0.07 * np.exp(-TIME / 8)],
    ids=["wander", "steady rise", "warm-up"],
)
def test_drift_is_followed(rest):
    result = normalise(recorded(TIME, rest, 0))
    assert error(result, 0) < 0.03
    assert not kinds(result)


def test_running_follows_a_lasting_change_and_f0_is_in_the_units_of_f():
    traces = recorded(TIME, 1, 0.5 * rise(TIME, 200, 10))
    result = normalise(traces, baseline="running", offset=100)
    assert abs(result.traces.values[:, -400:].mean()) < 0.01
    f0 = result.f0.values
    np.testing.assert_allclose((traces.values - f0) / (f0 - 100), result.traces.values, atol=1e-9)


@pytest.mark.parametrize("size", [0.025, -0.05])
@pytest.mark.parametrize("duration", [0, 400])
def test_a_stimulus_keeps_a_change_too_small_to_be_told_from_drift(size, duration):
    truth = size * rise(TIME, 200, 20)
    traces = recorded(TIME, 1, truth, noise=0.002)
    assert error(normalise(traces), truth) > 0.8 * abs(size)
    assert error(normalise(traces, stimuli=Stimuli([200], duration)), truth) < 0.2 * abs(size)


def test_repeated_inhibition_is_measured_from_the_rest_between_stimuli():
    stimuli = Stimuli.regular(10, every=10, count=59, duration=4)
    truth = np.where((TIME >= 10) & (TIME % 10 < 4), -0.2, 0)
    assert error(normalise(recorded(TIME, BLEACHING, truth), stimuli=stimuli), truth) < 0.02


@pytest.mark.parametrize("stretch", [(10, 12), [10, 12.0], "10-12", " 10 to 12 s"])
def test_a_stated_stretch_is_on_the_traces_clock(stretch):
    traces = Traces([110, 130, 220, np.nan], time=10 + np.arange(4.0))
    dff = delta_f_over_f(traces, baseline=stretch, offset=20)
    np.testing.assert_allclose(dff.values, [[-0.1, 0.1, 1, np.nan]])
    assert dff.params["baseline"] == "10-12"


@pytest.mark.parametrize(
    ("stretch", "rate", "message"),
    [
        ((5, 5), 1, "end after it starts"),
        (60, 1, "a start and an end"),
        ("early", 1, "a start and an end"),
        ((50, 60), 1, "runs from 0 to 9 s"),
        ((0, 5), None, "rate is unknown"),
    ],
)
def test_a_bad_stretch_is_named(stretch, rate, message):
    with pytest.raises(ValueError, match=message):
        delta_f_over_f(np.ones(10), rate=rate, baseline=stretch)


def test_a_step_in_slow_frames_is_a_join_only_if_all_cells_take_it_alike():
    time = np.arange(300.0)
    step = (time >= 150) * 1.0
    joined = normalise(recorded(time, 1 + 0.5 * step, 0, cells=6))
    assert kinds(joined) == ["join"]
    assert error(joined, 0) < 0.02
    truth = np.linspace(0.2, 1.2, 6)[:, None] * step
    assert error(normalise(recorded(time, 1, truth, cells=6)), truth) < 0.04


def test_a_rise_in_a_time_lapse_is_a_join_only_if_the_surroundings_take_it_too():
    time = np.arange(100) * 6.0
    traces = recorded(time, 1 + 0.5 * (time >= 300), 0)
    assert kinds(normalise(traces)) == ["lasting response"]
    assert kinds(normalise(replace(traces, neuropil=traces.values / 2))) == ["join"]


def test_a_join_that_each_cells_noise_hides_is_found_in_all_together():
    time = np.arange(6000) / 20
    result = normalise(recorded(time, np.where(time < 150, 1, 1.2), 0, noise=0.12, cells=30))
    assert kinds(result) == ["join"]
    assert abs(result.traces.values[:, 3000:3400].mean()) < 0.02


@pytest.mark.parametrize("cells", [1, 2, 3, 5])
@pytest.mark.parametrize("rate", [2, 10])
def test_a_step_in_one_cell_is_its_response(cells, rate):
    time = np.arange(3000) / rate
    truth = np.zeros((cells, 3000))
    truth[0, 1500:] = 0.8
    result = normalise(recorded(time, 1, truth, cells=cells))
    assert error(result, truth) < 0.03
    assert kinds(result) == ["lasting response"]


@pytest.mark.parametrize(("rate", "kind"), [(2, "lasting response"), (20, "join")])
def test_unlike_steps_in_all_cells_are_a_join_only_if_no_cell_is_so_quick(rate, kind):
    steps = np.linspace(0.2, 1.2, 6)[:, None] * (np.arange(3000) >= 1500)
    assert kinds(normalise(recorded(np.arange(3000) / rate, 1, steps, cells=6))) == [kind]


TRIAL, FRAME = np.divmod(np.arange(12 * 100), 100)
TRIAL_TIME = 40 * TRIAL + FRAME / 10


def test_each_trial_has_its_own_level_and_keeps_its_response():
    levels = np.random.default_rng(1).normal(1, 0.04, (3, 12))[:, TRIAL]
    truth = np.where(FRAME >= 30, 0.5 * np.exp(-(FRAME - 30) / 10), 0)
    assert error(normalise(recorded(TRIAL_TIME, levels, truth)), truth) < 0.02


def test_bleaching_that_recovers_in_the_pauses_is_followed():
    result = normalise(recorded(TRIAL_TIME, 1 + 0.15 * np.exp(-FRAME / 30), 0))
    assert error(result, 0) < 0.015
    assert kinds(result) == ["trial bleaching"]


def test_a_response_at_the_start_of_every_trial_is_no_bleaching():
    truth = 0.3 * (np.exp(-FRAME / 12) - np.exp(-FRAME / 2))
    assert error(normalise(recorded(TRIAL_TIME, 1, truth)), truth) < 0.015


def test_a_drug_added_in_a_pause_is_kept():
    time = TIME + 45 * (TIME >= 200)
    truth = np.array([[0.3], [0.6], [1.0]]) * (TIME >= 200)
    assert error(normalise(recorded(time, 1, truth)), truth) < 0.03


def test_traces_without_resting_light_are_not_divided():
    truth = 40 * np.exp(-((TIME - 20) % 50) / 3)
    traces = Traces(2 + truth + np.random.default_rng(0).normal(0, 0.3, (4, 1200)), time=TIME)
    result = normalise(traces)
    assert (result.traces.quantity, kinds(result)) == ("df", ["no resting light"])
    assert error(result, truth) < 1
    assert error(normalise(traces, offset=-98), truth / 100) < 0.01


def test_an_offset_is_not_taken_twice():
    traces = Traces(
        np.r_[np.full(50, 100.0), 200, np.full(50, 100.0)], rate=5, background_removed=True
    )
    result = normalise(traces, offset=50)
    assert result.traces.values.max() == pytest.approx(1)
    assert (kinds(result), result.traces.params["offset"]) == (["offset ignored"], 0)
