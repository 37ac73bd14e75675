import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter1d

from napari_nldiff import Traces, denoise_traces, detect_events, summarize

ONSETS = [100, 400, 430, 900]
FRAMES = np.arange(1200)
CLEAN = sum((at < FRAMES) * np.exp(-(FRAMES - at - 1).clip(0) / 20) for at in ONSETS)
NOISY = CLEAN + np.random.default_rng(0).normal(0, 0.1, CLEAN.size)


def test_measures_of_a_clean_trace():
    events = detect_events(Traces(CLEAN, ["cell"], time=5 + FRAMES / 10), noise=0.1)
    assert events["onset_frame"].tolist() == ONSETS
    first = events.iloc[0]
    assert (first.roi, first.onset_s, first.peak_s, first.amplitude) == ("cell", 15, 15.1, 1)
    assert first.duration_frames == 1 + np.ceil(20 * np.log(2))
    assert first.duration_s == pytest.approx(1.5)


def test_without_a_rate_only_frames_are_given():
    events = detect_events(CLEAN)
    assert events["peak_frame"].tolist() == [at + 1 for at in ONSETS]
    assert events[["onset_s", "peak_s", "duration_s"]].isna().all(axis=None)


def test_every_way_of_giving_the_noise_finds_the_events():
    result = denoise_traces(NOISY, rate=10)
    for events in (
        detect_events(result),
        detect_events(result.denoised, rate=10),
        detect_events(result.denoised, raw=Traces(NOISY, rate=10)),
        detect_events(result.denoised, noise=0.1, rate=10),
    ):
        np.testing.assert_allclose(events["onset_s"], np.divide(ONSETS, 10), atol=0.3)


def test_a_result_with_time_down_the_columns():
    result = denoise_traces(np.column_stack([0 * NOISY, NOISY]), axis=0)
    assert detect_events(result)["roi"].tolist() == ["ROI 2"] * 4


def test_raw_traces_lend_their_names():
    events = detect_events(CLEAN, raw=Traces(NOISY, ["soma"]))
    assert set(events["roi"]) == {"soma"}


@pytest.mark.parametrize("noise", [1, None])
@pytest.mark.parametrize(
    "smooth",
    [np.asarray, lambda x: gaussian_filter1d(x, 4), lambda x: denoise_traces(x, rate=30).denoised],
)
def test_pure_noise_gives_under_one_event_in_a_thousand_samples(smooth, noise):
    samples = np.random.default_rng(1).normal(size=(5, 4000))
    assert len(detect_events(smooth(samples), noise=noise)) < samples.size / 1000


def test_slow_drift_and_the_step_across_a_gap_are_no_events():
    assert detect_events(np.linspace(0, 5, 5000), noise=1).empty
    assert detect_events([0, 0, 0, np.nan, 9, 9, 9], noise=1).empty


def test_no_events_is_a_table_with_the_same_columns():
    empty = detect_events(np.array([np.ones(50), np.full(50, np.nan)]))
    assert empty.empty
    pd.testing.assert_series_equal(empty.dtypes, detect_events(CLEAN).dtypes)


@given(st.integers(0, 2**32 - 1), st.integers(1, 500))
def test_events_are_ordered_high_enough_and_free_of_units(seed, length):
    rng = np.random.default_rng(seed)
    trace = rng.standard_cauchy(length).cumsum()
    trace[rng.random(length) < 0.03] = np.nan
    events = detect_events(trace, noise=1, threshold=3)
    ends = events["onset_frame"] + events["duration_frames"]
    assert (
        np.diff(np.column_stack([events.onset_frame, events.peak_frame, ends]).ravel()) >= 0
    ).all()
    assert (events["amplitude"] > 3).all()
    scaled = detect_events(8 * trace + 64, noise=8, threshold=3)
    assert scaled["peak_frame"].tolist() == events["peak_frame"].tolist()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": [1, 2]}, "noise must be"),
        ({"noise": -1}, "noise must be"),
        ({"raw": NOISY[1:]}, "raw has shape"),
        ({"raw": NOISY, "noise": 1}, "not both"),
        ({"threshold": 0}, "threshold must be"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        detect_events(CLEAN, **options)


@pytest.mark.parametrize("slow", [2.0, 5.0])
def test_areas_and_rates_go_by_the_clock_where_the_frame_interval_changes(slow):
    time = np.r_[np.arange(0, 300, slow), np.arange(300, 600, 0.5)]
    trace = sum(np.interp(time - at, [0, 10, 50], [0, 1, 0]) for at in (100, 400))
    traces = Traces(trace, time=time, noise=[0.001])
    events = detect_events(traces, threshold=10)
    np.testing.assert_allclose(events.area, 25, rtol=0.02)
    row = summarize(traces, events).iloc[0]
    assert (row.minutes, row.events_per_minute) == pytest.approx((10, 0.2))
