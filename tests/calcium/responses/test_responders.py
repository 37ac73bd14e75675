import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

import napari_nldiff as nld


def traces(values, rate, noise=0.05):
    return nld.Traces(values, rate=rate, noise=np.full(len(values), noise))


def calcium(drive):
    return lfilter([1], [1, -0.88], drive)


def test_peak_area_and_latency_are_above_the_rest_before(rng):
    time = np.arange(1000) / 10
    triangle = np.interp(time % 20, [10.5, 11.5, 12.5], [0, 2, 0])
    values = rng.normal(5 + triangle, 0.01, (1, 1000))
    row = nld.responses(traces(values, 10), np.arange(10, 100, 20)).iloc[0]
    np.testing.assert_allclose([row.peak, row.area, row.latency_s], [2, 2, 1], atol=0.03)
    assert row.responds
    assert row.trials == 5
    fall = nld.responses(traces(-values, 10), np.arange(10, 100, 20), polarity="down").iloc[0]
    assert (fall.peak, fall.p) == (-row.peak, row.p)


def test_regular_stimuli_that_fill_the_recording_are_told_from_chance(rng):
    stimuli = nld.Stimuli.regular(4, 4, 48, labels=["a", "b", "c"])
    drive = (rng.random((60, 2000)) < 0.004) * 1.0
    drive[:20, (10 * stimuli.onsets[::3]).astype(int) + 8] += 1
    values = rng.normal(calcium(drive) + np.exp(-np.arange(2000) / 500), 0.05)
    table = nld.responses(traces(values, 10), stimuli)
    true = (table.index < 60) & (table.label == "a")
    assert table.responds[true].all()
    assert table.responds[~true].sum() <= 2


def test_a_cell_that_answers_only_some_trials_responds(rng):
    drive = np.zeros((5, 4000))
    drive[0, 102:4000:600] = 1
    table = nld.responses(traces(rng.normal(calcium(drive), 0.05), 10), np.arange(10, 400, 20))
    assert table.responds.tolist() == [True] + 4 * [False]


def test_a_block_of_trials_on_a_slow_wave_is_no_response(rng):
    wave = np.sin(np.arange(3000) / 150 + rng.uniform(0, 7, (80, 1)))
    table = nld.responses(traces(rng.normal(wave, 0.01), 10, 0.01), np.arange(100, 118, 3))
    assert not table.responds.any()


def test_one_application_that_lasts_beyond_the_recording(rng):
    time = np.arange(100) * 6.0
    values = rng.normal(0.4 - 5e-5 * time, 0.003, (20, 100))
    values[:3] += 0.2 * np.clip((time - 430) / 60, 0, 1)
    values[19] = np.nan
    table = nld.responses(traces(values, 1 / 6, 0.003), nld.Stimuli([420], 600, ["capsaicin"]))
    assert np.flatnonzero(table.responds).tolist() == [0, 1, 2]
    np.testing.assert_allclose(table.latency_s[:3], 40, atol=5)
    assert table.loc[19, ["peak", "area", "p"]].isna().all()


def test_cells_that_fire_by_themselves_after_a_quiet_rest_are_no_responders(rng):
    values = rng.normal(calcium(rng.random((100, 240)) < 0.003), 0.03)
    with pytest.warns(UserWarning, match="rise as much at rest"):
        table = nld.responses(traces(values, 1, 0.03), nld.Stimuli([120], 100))
    assert not table.responds.any()


def test_what_cannot_be_tested_is_said(rng):
    flat = traces(rng.normal(size=(2, 100)), 1)
    with pytest.warns(UserWarning, match="cannot be tested|leave out 1 of 2") as warned:
        table = nld.responses(flat, nld.Stimuli([5, 500], labels=["early", "late"]))
    assert len(warned) == 2
    assert table.p.isna().all()
    assert table.trials.tolist() == [1, 0, 1, 0]


@pytest.mark.parametrize(
    ("match", "rate", "options"),
    [
        ("rate is unknown", None, {}),
        ("hold none", 0.1, {"after": 3}),
        ("within the recording", 100, {}),
        ("polarity must be", 1, {"polarity": "both"}),
    ],
)
def test_bad_input(match, rate, options):
    with pytest.raises(ValueError, match=match):
        nld.responses(nld.Traces(np.zeros(99), rate=rate), [50], **options)


def test_two_drugs_in_a_row_each_get_their_own_cells(rng):
    time = np.arange(300.0)
    rises = [np.clip((time - start) / 40, 0, 1) for start in (158, 205)]
    drugs = nld.Stimuli([150, 200], [150, 100], ["first", "second"])
    table = nld.responses(traces(rng.normal(rises, 0.003), 1, 0.003), drugs)
    assert table.responds.tolist() == [True, False, False, True]
    assert table.p[1] > 0.05


def answering(stimuli, label, rate, decay, rng, rise=0.01, cells=8):
    """Fluorescence of cells that answer every stimulus with this label, and no other."""
    onsets = stimuli.onsets[np.array(stimuli.labels) == label]
    since = (np.arange((stimuli.onsets[-1] + 10) * rate) / rate - onsets[:, None]).clip(0)
    light = 1 + 0.5 * (np.exp(-since / decay) * (1 - np.exp(-since / rise))).sum(axis=0)
    return 100 * rng.normal(light, 0.02, (cells, len(light)))


@pytest.mark.parametrize(
    ("every", "decay", "rise"), [(6, 2, 0.01), (2, 0.5, 0.01), (0.5, 0.3, 0.01), (0.5, 1, 0.5)]
)
def test_labels_in_a_fixed_order_lend_each_other_nothing(rng, every, decay, rise):
    stimuli = nld.Stimuli.regular(10, every, 120, labels=list("abcd"))
    values = answering(stimuli, "a", 10, decay, rng, rise)
    table = nld.analyse(values, rate=10, dff=True, stimuli=stimuli).responses()
    assert table.responds.tolist() == [True, False, False, False] * 8
    assert (table.p[table.label != "a"] < 0.05).sum() <= 2
    assert all(one["after"] < every for one in table.attrs["params"]["windows"].values())


def test_what_a_fixed_order_or_a_long_window_cannot_tell_is_said(rng):
    stimuli = nld.Stimuli.regular(10, 2, 60, labels=list("abc"))
    values = answering(stimuli, "a", 10, 0.5, rng) + answering(stimuli, "b", 10, 0.5, rng)
    with pytest.warns(UserWarning, match="in a fixed order"):
        assert nld.responses(traces(values, 10, 3), stimuli).responds.sum() == 16
    with pytest.warns(UserWarning, match="runs over the next stimulus|fixed order") as warned:
        nld.responses(traces(values, 10, 3), stimuli, after=3)
    assert "runs over" in str(warned[0].message)


def test_pulses_that_the_frames_cannot_part_are_one_trial(rng):
    stimuli = nld.Stimuli((10 + 20 * np.c_[:8] + np.arange(20) / 20).ravel())
    values = answering(stimuli, "stimulus", 10, 1, rng)
    table = nld.responses(traces(values, 10, 2), stimuli)
    assert table.responds.all()
    assert set(table.trials) == {8}


@pytest.mark.parametrize("duration", [0, 300])
@pytest.mark.parametrize("joined", [False, True])
def test_a_baseline_that_knows_the_drug_makes_no_responders(rng, duration, joined):
    time = np.arange(600)
    light = np.exp(np.cumsum(rng.normal(0, 0.001, (60, 600)), axis=1) - time / 3000)
    light[:12] *= 1 + 0.3 * np.clip((time - 242) / 6, 0, 1)
    light *= np.where(joined & (time >= 400), 1.5, 1)
    drug = nld.Stimuli([240], duration)
    with warnings.catch_warnings(action="ignore"):
        analysis = nld.analyse(rng.normal(100 * light, 0.5), rate=1, dff=True, stimuli=drug)
    table = analysis.responses()
    assert table.responds[:12].all()
    assert table.responds[12:].sum() <= 1
    assert "fitted around" not in str(table.attrs["notes"])
    with pytest.warns(UserWarning, match="fitted around the stimuli|at rest") as warned:
        nld.responses(nld.denoise_traces(analysis.dff), drug)
    assert "fitted around" in str(warned[0].message)


def test_responses_and_spikes_follow_the_direction_of_each_cells_events(rng):
    stimuli = nld.Stimuli.regular(10, 15, 10)
    values = answering(stimuli, "stimulus", 10, 1, rng, cells=4) - 100
    with pytest.warns(UserWarning, match="point downward"):
        analysis = nld.analyse(values * [[1], [-1], [-1], [-1]], rate=10, stimuli=stimuli)
    table = analysis.responses()
    assert table.responds.all()
    assert np.sign(table.peak).tolist() == [1, -1, -1, -1]
    spikes = analysis.spikes().values
    assert np.corrcoef(spikes)[0].min() > 0.9


def test_a_single_response_that_spontaneous_rises_come_near_is_pointed_out(rng):
    drive = np.zeros((200, 240))
    drive[0, 30] = 0.7
    drive[1:100, 130] = np.r_[1.3, np.full(98, 9)]
    with pytest.warns(UserWarning, match="in 'ROI 2' is not much larger"):
        nld.responses(traces(rng.normal(calcium(drive), 0.03), 1, 0.03), nld.Stimuli([120], 60))
