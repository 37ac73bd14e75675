"""Precision and recall of `detect_events` against electrically recorded spikes.

    python benchmarks/events.py DATA_DIR

Reads DATA_DIR/traces/ground_truth/SET_*.npz (dff, t, rate, spikes). Five of the data sets are
the choosing part: our constants were fitted to it, and here each peer gets the threshold and
filter width that suit it best there. The rest is the checking part.

An event is right if a spike that no other event has claimed lies between 0.25 s before its onset
and its peak (at most 0.5 s after onset), give or take a frame. Spikes less than 0.5 s apart form
one burst, which is recalled if any of them lies in such a span. Scores are means over recordings.
"""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cases import CHOOSING_TRACES
from scipy.ndimage import gaussian_filter1d

import napari_nldiff as nld

SHUTTER_FRAMES = 5  # still opening in some recordings
EARLY, LATE, BURST_GAP = 0.25, 0.5, 0.5  # seconds
THRESHOLDS = (0.5, 0.75, 1, 1.25, 1.5, 1.75, 2, 2.5, 3, 4)
GAUSSIAN_SECONDS = (0.025, 0.05, 0.1, 0.2)


class Recording(NamedTuple):
    group: str
    raw: nld.Traces
    spikes: np.ndarray


def load(folder):
    for path in sorted((folder / "traces" / "ground_truth").glob("*.npz")):
        with np.load(path) as file:
            time, dff = file["t"][SHUTTER_FRAMES:], file["dff"][SHUTTER_FRAMES:]
            spikes = np.sort(file["spikes"])
            raw = nld.Traces(dff.astype(float), time=time, rate=float(file["rate"]))
        yield Recording(path.stem.split("_")[0], raw, spikes[spikes >= time[0]])


def score(events, recording):
    """Precision, recall and their harmonic mean, F1."""
    spikes, frame = recording.spikes, 1 / recording.raw.rate
    onsets, peaks = events["onset_s"].to_numpy(), events["peak_s"].to_numpy()
    firsts = np.searchsorted(spikes, onsets - EARLY - frame)
    stops = np.searchsorted(spikes, np.minimum(peaks, onsets + LATE) + frame)
    bursts = np.cumsum(np.diff(spikes, prepend=-np.inf) > BURST_GAP)
    right, unclaimed, recalled = 0, 0, set()
    for first, stop in zip(firsts, stops, strict=True):
        recalled.update(bursts[first:stop])
        if (spike := max(first, unclaimed)) < stop:
            right, unclaimed = right + 1, spike + 1
    precision, recall = right / max(len(events), 1), len(recalled) / bursts[-1]
    return precision, recall, 2 * precision * recall / max(precision + recall, 1e-12)


def scores(recordings, traces, threshold):
    return np.array(
        [
            score(nld.detect_events(trace, raw=recording.raw, threshold=threshold), recording)
            for recording, trace in zip(recordings, traces, strict=True)
        ]
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    recordings = list(load(parser.parse_args().data))
    choosing = np.array([recording.group.startswith(CHOOSING_TRACES) for recording in recordings])
    if choosing.all() or not choosing.any():
        parser.error("traces/ground_truth must hold data sets of both parts")

    raw = [recording.raw for recording in recordings]
    denoised = [nld.denoise_traces(trace).denoised for trace in raw]
    gaussian = {
        f"Gaussian {width:g} s": [gaussian_filter1d(t.values, width * t.rate) for t in raw]
        for width in GAUSSIAN_SECONDS
    }
    contenders = [
        ({"nldiff, defaults": denoised}, [None]),
        ({"nldiff": denoised}, THRESHOLDS),
        (gaussian, THRESHOLDS),
        ({"raw": raw}, THRESHOLDS),
    ]
    print(f"{choosing.sum()} recordings for choosing, {(~choosing).sum()} for checking\n")
    print("| traces | threshold | part | precision | recall | F1 |\n|---|---|---|---|---|---|")
    for versions, thresholds in contenders:
        tried = {
            (name, threshold): scores(recordings, traces, threshold)
            for name, traces in versions.items()
            for threshold in thresholds
        }
        (name, threshold), best = max(tried.items(), key=lambda item: item[1][choosing, 2].mean())
        for part, rows in (("choosing", choosing), ("checking", ~choosing)):
            means = " | ".join(f"{mean:.3f}" for mean in best[rows].mean(axis=0))
            print(f"| {name} | {threshold or 'none'} | {part} | {means} |")


if __name__ == "__main__":
    main()
