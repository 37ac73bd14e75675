"""The methods paragraph, against what was done to the data under random settings."""

import numpy as np
import pytest
from scipy.signal import lfilter

import napari_nldiff as nld

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LENGTH = 600
CHOICES = {
    "dff": [True, True, False],
    "baseline": [None, None, "running", "0-4"],
    "baseline_window": [None, 20, 5000],
    "offset": [None, 10],
    "exclude": [None, "20-22"],
    "strength": [None, 0, 2],
    "repair": [None, False],
    "event_threshold": [None, 6],
    "polarity": [None, None, "down"],
    "burst_window": [None, 1.0],
}
PROTOCOLS = [None, [0.5], [25.0], np.arange(5, 55, 10)]


def recording(rng, flaws):
    """Four cells at 10 Hz that fire every 10 s, with some flaws."""
    activity = lfilter([0.5], [1, -0.9], np.arange(LENGTH) % 100 == 52)
    values = rng.normal(100 * (1 + activity), 2, (4, LENGTH))
    values[:, 330:] *= 1.5 if "join" in flaws else 1
    values[0, 130] -= 60 * ("outlier" in flaws)
    values += 5 * np.sin(2.1 * np.arange(LENGTH)) * ("hum" in flaws)
    return nld.Traces(values, rate=10, background_removed="background" in flaws)


@pytest.mark.parametrize("seed", range(24))
def test_each_sentence_is_true_and_stays_when_the_file_is_reopened(tmp_path, seed):
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, values in CHOICES.items()}
    flaws = [flaw for flaw in ("join", "outlier", "hum", "background") if rng.random() < 0.4]
    stimuli = PROTOCOLS[seed % len(PROTOCOLS)]
    traces = recording(rng, flaws)
    analysis = nld.analyse(traces, stimuli=stimuli, **settings)
    text = analysis.methods()
    results = analysis.results()

    def differs(**changes):
        other = nld.analyse(traces, stimuli=stimuli, **settings | changes)
        return not np.array_equal(other.dff.values, results.dff.values, equal_nan=True)

    kinds = {note.kind for note in analysis.notes}
    is_running = settings["dff"] and settings["baseline"] != "0-4"
    claims = {
        "dF/F was": results.f0 is not None,
        "offset of 10 was subtracted": differs(offset=None),
        "20-22 (counted from 0) were excluded": np.isnan(results.dff.values).any(),
        "the mean over 0-4 s": settings["dff"] and not is_running,
        "running window of 20 s": is_running and settings["baseline_window"] == 20,
        "of the whole recording": is_running and settings["baseline_window"] != 20,
        "stimuli left out": is_running and stimuli is not None,
        "restarted at frame 330": "join" in kinds,
        "were interpolated": results.repaired.any(),
        "ine noise was subtracted": "line noise" in kinds,
        "Traces were denoised": not np.allclose(results.denoised, results.dff, equal_nan=True),
        "Events were downward": settings["polarity"] == "down",
        "6 times the noise": settings["event_threshold"] == 6,
        "Responses were measured": stimuli is not None,
        "false discovery rate": stimuli is not None and analysis.responses().p.notna().any(),
        "given once or twice": stimuli is PROTOCOLS[2],
        "For repeated stimuli": stimuli is PROTOCOLS[3],
    }
    assert {words: words in text for words in claims} == claims
    together = analysis.synchrony()
    if not np.isnan(together.index):
        assert f"within {together.params['burst_window']:.3g} s" in text
    analysis.spikes()
    analysis.save(tmp_path / "a.nldiff")
    assert nld.open_analysis(tmp_path / "a.nldiff").methods() == analysis.methods() == text


def test_a_test_that_cannot_keep_its_promise_says_so(rng):
    stimuli = nld.Stimuli.regular(5, 2.5, 20, labels=list("abcd"))
    analysis = nld.analyse(recording(rng, []), stimuli=stimuli)
    assert "may have been exceeded" not in analysis.methods()
    analysis.configure(after=4)
    assert "may have been exceeded, since" in analysis.methods()
    assert "ran over the next stimulus" in analysis.methods()


def test_the_reference_is_named_with_what_was_done_to_it(rng):
    light = rng.normal(100, 1, (4, LENGTH))
    traces = nld.Traces(light, ["a 340", "b 340", "a 380", "b 380"], rate=10)
    text = nld.analyse(traces, reference_channel="380", dff=True).methods()
    assert "reference channel (380) served as the denominator" in text
    assert "dR/R" in text
    fitted = nld.analyse(traces, reference_channel="380", reference_method="fit").methods()
    assert "robust regression and divided out" in fitted
    assert "Neurophotonics" in fitted
    assert "Neurophotonics" not in text
