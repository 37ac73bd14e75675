"""False findings, power and cost of responses, synchrony, spike rates, matching and collections.

    python benchmarks/answers.py [PART ...] [--seed N] [--data DATA]

The parts are responses, drug, protocols, synchrony, matching, speed and collect. With the public
recordings, the tests are also tried on real traces with made-up stimuli.
"""

import argparse
import resource
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from timing import GIB, table

import napari_nldiff as nld
from napari_nldiff.calcium.responses.matching import match_rois

NOISE = 0.1


def calcium(drive, rate, decay=0.8):
    return lfilter([1], [1, -np.exp(-1 / (decay * rate))], drive)


def background(kind, shape, rate, rng, pace=0.06, decay=0.8):
    """Cells that answer nothing and ignore each other. Transients are ten noise levels high."""
    values = rng.normal(0, NOISE, shape)
    progress = np.linspace(0, 1, shape[1])
    if kind == "drifting":
        width = shape[1] * rng.uniform(0.02, 0.1)
        wander = gaussian_filter1d(rng.normal(size=shape), width, mode="wrap")
        values += 3 * NOISE * wander / wander.std() + np.exp(-3 * progress)
    paces = pace * rng.lognormal(0, 0.7, (shape[0], 1))
    if kind == "active, ever more so":
        paces = paces * np.where(progress < 0.5, 0.3, 3)
    if kind == "rarely active":
        paces = paces / 10
    if "active" in kind:
        drive = (rng.random(shape) < paces / rate) * rng.lognormal(0, 0.3, shape)
        values += calcium(drive, rate, decay)
    return values


KINDS = ("silent", "drifting", "rarely active", "active", "active, ever more so")


def error_rates(tables):
    """The cells with p < 0.05, the cells called responders, and the recordings with any."""
    low = np.mean([(found.p < 0.05).mean() for found in tables])
    called = np.mean([found.responds.mean() for found in tables])
    hit = sum(found.responds.any() for found in tables)
    return f"{low:.1%}", f"{called:.2%}", f"{hit} of {len(tables)}"


ERRORS = ("p < 0.05", "called responders", "recordings with any")


def designs(seconds, rng):
    """Few and many trials, regular and not, and labels that come in blocks."""
    yield nld.Stimuli(np.sort(rng.uniform(5, seconds - 5, 3)))
    yield nld.Stimuli(np.arange(rng.uniform(3, 8), seconds - 5, 10))
    onsets = np.arange(rng.uniform(3, 8), seconds - 5, 4.5)
    yield nld.Stimuli(onsets, labels=np.arange(len(onsets)) // 8)
    onsets = np.arange(5, seconds - 10, 12.0)
    yield nld.Stimuli(onsets + rng.uniform(0, 3, len(onsets)), labels=np.arange(len(onsets)) % 2)


def real_traces(data):
    if data:
        for name in ("two_photon_cortex", "one_photon_endoscope"):
            with np.load(data / f"traces/labs/{name}.npz") as file:
                yield name, nld.denoise_traces(file["values"], rate=float(file["rate"]))


def responses(rng, data):
    def rows():
        for kind in KINDS:
            tables = []
            for _ in range(10):
                result = nld.denoise_traces(background(kind, (50, 2400), 10, rng), rate=10)
                tables += [nld.responses(result, stimuli) for stimuli in designs(240, rng)]
            values = background(kind, (100, 2400), 10, rng)
            stimuli = nld.Stimuli(np.arange(10, 230, 22))
            values[:50] += 0.5 * calcium(np.isin(np.arange(2400), 10 * stimuli.onsets + 2), 10)
            found = nld.responses(nld.denoise_traces(values, rate=10), stimuli).responds
            yield kind, *error_rates(tables), f"{found[:50].mean():.0%}"
        for name, result in real_traces(data):
            made_up = [
                one for _ in range(10) for one in designs(result.denoised.shape[1] / 10, rng)
            ]
            yield name, *error_rates([nld.responses(result, one) for one in made_up]), ""

    table(("repeated trials", *ERRORS, "responses of 5 noise levels found in 10 trials"), rows())


def drug(rng, data):
    def recording(kind, responders=0):
        rest, after = rng.choice([60, 120, 240]), rng.choice([30, 60, 120])
        values = background(kind, (60, rest + after + 10), 1, rng, pace=0.01, decay=6)
        since = (np.arange(values.shape[1]) - rest - rng.uniform(0, 8, (responders, 1))).clip(0)
        values[:responders] += 3 * (np.exp(-since / 60) - np.exp(-since / 4))
        return nld.responses(nld.denoise_traces(values, rate=1), nld.Stimuli([rest], after))

    def rows():
        for kind in KINDS[:4]:
            found = np.mean([recording(kind, 30).responds[:30] for _ in range(12)])
            yield kind, *error_rates([recording(kind) for _ in range(40)]), f"{found:.0%}"
        if data:
            with np.load(data / "traces/labs/fura2_ratios.npz") as file:
                rest = nld.denoise_traces(file["values"][:, :70], rate=float(file["rate"]))
            shams = [nld.Stimuli([onset], 120) for onset in range(120, 300, 18)]
            yield "Fura-2 at rest", *error_rates([nld.responses(rest, one) for one in shams]), ""

    table(("one application", *ERRORS, "responses of 23 noise levels found"), rows())


def fluorescence(activity, rng, wander, noise):
    """Cells that bleach by up to 30%, and wander by `wander` over the whole recording."""
    cells, length = activity.shape
    drift = np.cumsum(rng.normal(0, wander / length**0.5, activity.shape), axis=1)
    drift -= rng.uniform(0, 0.3) * (1 - np.exp(-2 * np.arange(length) / length))
    return 100 * (np.exp(drift) * (1 + activity) + rng.normal(0, noise, (cells, length)))


def one_drug(rng, height, pace=0.0, bursts=0.0, cells=60):
    """A fifth of the cells answer. Events and network bursts come so many times a second."""
    rest, after = rng.choice([120, 240]), rng.choice([60, 120, 300])
    shape = (cells, rest + after + 20)
    drive = rng.random(shape) < pace * rng.lognormal(0, 0.7, (cells, 1))
    drive = drive + (rng.random(shape[1]) < bursts) * (rng.random(shape) < 0.8) * 1.0
    activity = 0.2 * calcium(drive * rng.lognormal(0, 0.3, shape), 1, 4)
    since = (np.arange(shape[1]) - rest - rng.uniform(0, 8, (cells, 1))).clip(0)
    true = np.arange(cells)[:, None] < cells / 5 * (height > 0)
    activity += true * height * (1 - np.exp(-since / 10))
    return fluorescence(activity, rng, 0.025, 0.005), 1, nld.Stimuli([rest], after), true


def repeats(rng, interval, shuffled, rise=0.05, bursts=0.0, duration=0.0, trials=20, cells=24):
    """Three labels. Half of the cells answer one each, in eight trials of ten."""
    rate = 10 if interval < 30 else 1
    order = np.arange(3 * trials) % 3
    order = rng.permutation(order) if shuffled else order
    onsets = max(interval, 10) + interval * np.arange(len(order))
    shape = (cells, round((onsets[-1] + max(interval, 10)) * rate))
    true = np.arange(cells)[:, None] % 6 == np.arange(3)
    drive = (rng.random(shape) < 0.02 / 10) * rng.lognormal(0, 0.3, shape)
    drive += (rng.random(shape[1]) < bursts / rate) * (rng.random(shape) < 0.8)
    answers = true[:, order] * (rng.random((cells, len(order))) < 0.8)
    drive[:, np.ceil(onsets * rate).astype(int)] += answers * rng.lognormal(0, 0.3, answers.shape)
    activity = calcium(drive, rate, max(rng.uniform(0.4, 1.5), duration))
    activity = calcium(activity, rate, rise) * (1 - np.exp(-1 / (rise * rate)))
    stimuli = nld.Stimuli(onsets, duration, order)
    return fluorescence(0.3 * activity, rng, 0.025, 0.02), rate, stimuli, true


PROTOCOLS = {
    "A vehicle": lambda rng: one_drug(rng, 0),
    "One drug, +10%": lambda rng: one_drug(rng, 0.1),
    "One drug, +50%": lambda rng: one_drug(rng, 0.5),
    "A vehicle, active cells": lambda rng: one_drug(rng, 0, pace=0.005),
    "One drug, +100%, active cells": lambda rng: one_drug(rng, 1, pace=0.005),
    "A vehicle, a burst every 30 s": lambda rng: one_drug(rng, 0, bursts=1 / 30),
    "A vehicle, a burst every 200 s": lambda rng: one_drug(rng, 0, bursts=1 / 200),
    "One drug, +100%, a burst every 30 s": lambda rng: one_drug(rng, 1, bursts=1 / 30),
    "Drugs of 30 s, four times each": lambda rng: repeats(rng, 120, False, duration=30, trials=4),
    "6 s apart, fixed order": lambda rng: repeats(rng, 6, False),
    "6 s apart, random order": lambda rng: repeats(rng, 6, True),
    "6 s apart, a burst every 15 s": lambda rng: repeats(rng, 6, True, bursts=1 / 15),
    "2 s apart, fixed order": lambda rng: repeats(rng, 2, False),
    "0.5 s apart, fixed order": lambda rng: repeats(rng, 0.5, False),
    "0.5 s apart, fixed order, slow rise": lambda rng: repeats(rng, 0.5, False, rise=0.5),
    "0.5 s apart, random order": lambda rng: repeats(rng, 0.5, True),
}


WARNINGS = {"uncertain response", "fixed order", "overlapping stimuli"}


def protocols(rng, data, recordings=40):
    """From fluorescence through `analyse`, with dF/F, as a user gets them."""

    def rows():
        for name, make in PROTOCOLS.items():
            false, found, low, silent = [], [], [], []
            for _ in range(recordings):
                values, rate, stimuli, true = make(rng)
                tested = nld.analyse(values, rate=rate, dff=True, stimuli=stimuli).responses()
                kinds = {note.kind for note in tested.attrs["notes"]}
                tested = tested.sort_values("label", kind="stable")
                responds, true = tested.responds.to_numpy(), true.T.ravel()
                false.append((responds & ~true).sum() / max(responds.sum(), 1))
                silent.append(false[-1] * kinds.isdisjoint(WARNINGS))
                low.append((tested.p[~true] < 0.05).mean())
                found += responds[true].tolist()
            power = f"{np.mean(found):.0%}" if found else ""
            yield (
                name,
                f"{np.mean(low):.1%}",
                f"{np.mean(false):.1%}",
                f"{np.mean(silent):.1%}",
                power,
            )

    table(
        ("protocol", "idle with p < 0.05", "false discovery rate", "without a note", "true found"),
        rows(),
    )


def synchrony(rng, data):
    def judged(values):
        result = nld.denoise_traces(values, rate=10)
        return nld.synchrony(result, nld.detect_events(result))

    def rows():
        for kind in KINDS:
            found = [
                judged(background(kind, (rng.choice([8, 20, 40]), 1500), 10, rng))
                for _ in range(40)
            ]
            starts = np.arange(100, 1400, 160)
            drive = np.zeros((30, 1500))
            for start in starts:
                drive[np.arange(30), start + rng.integers(0, 4, 30)] = rng.random(30) < 0.5
            onsets = judged(background(kind, drive.shape, 10, rng) + calcium(drive, 10)).bursts
            hits = sum((abs(onsets.onset_frame - start) <= 5).any() for start in starts)
            yield (
                kind,
                f"{sum(one.p < 0.05 for one in found)} of {len(found)}",
                f"{sum(len(one.bursts) > 0 for one in found)} of {len(found)}",
                f"{hits} of {len(starts)}, and {len(onsets) - hits} more",
            )

    table(("independent cells", "p < 0.05", "any burst", "bursts of half the cells found"), rows())


def field(layout, count, rng):
    """Centres of cells of radius 5 that cover about a quarter of the field."""
    side = int(np.ceil(count**0.5))
    if layout == "grid":
        return 16 * np.indices((side, side)).reshape(2, -1).T + rng.uniform(-2, 2, (side**2, 2))
    centres = np.empty((0, 2))
    while len(centres) < count:
        place = rng.uniform(0, 18 * side, 2)
        if (np.linalg.norm(centres - place, axis=1) > 9).all():
            centres = np.vstack([centres, place])
    return centres


def day(centres, seen, error, rng):
    """Some of the cells, turned, shifted and outlined anew. An ROI's name is its cell's number."""
    angle = np.deg2rad(rng.uniform(-5, 5))
    rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    places = rng.normal(centres @ rotation + rng.uniform(-20, 20, 2), error)
    box = np.indices((15, 15)).reshape(2, -1).T - 7
    rois = []
    for number in np.flatnonzero(rng.random(len(centres)) < seen):
        pixels = box + places[number].round()
        inside = np.linalg.norm(pixels - places[number], axis=1) < rng.uniform(4.3, 5.7)
        rois.append(nld.Roi(str(number), pixels[inside]))
    return rois


def matching(rng, data):
    def rows():
        for layout in ("random", "grid"):
            for count, seen, error in (
                (9, 0.9, 0.4),
                (25, 0.75, 0.4),
                (200, 0.75, 0.4),
                (200, 0.5, 0.8),
            ):
                right = paired = shared = unrelated = 0
                for _ in range(20):
                    centres = field(layout, count, rng)
                    first, second = (day(centres, seen, error, rng) for _ in range(2))
                    pairs = match_rois({"a": first, "b": second}).dropna()
                    right += (pairs.a == pairs.b).sum()
                    paired += len(pairs)
                    shared += len({roi.name for roi in first} & {roi.name for roi in second})
                    other = day(field(layout, count, rng), seen, error, rng)
                    unrelated += len(match_rois({"a": first, "b": other}).dropna()) > 0
                setting = f"{count} cells, {layout}; {seen:.0%} seen a day, error {error} px"
                yield (
                    setting,
                    f"{right / shared:.1%}",
                    f"{paired - right} of {paired}",
                    f"{unrelated} of 20",
                )

    table(("field", "pairs found", "wrong pairs", "unrelated fields matched"), rows())


def timed(call, *arguments, **options):
    start = time.process_time()
    return call(*arguments, **options), time.process_time() - start


def speed(rng, data):
    values = np.vstack(
        [background("active", (50, 30_000), 30, rng, pace=0.2).astype("f4") for _ in range(20)]
    )
    nld.denoise_traces(values[:2], rate=30)  # loads the kernels
    result, denoising = timed(nld.denoise_traces, values, rate=30)
    stimuli = nld.Stimuli.regular(5, 5, 192, labels=range(8))
    events = nld.detect_events(result)
    calls = {
        "infer_spikes": lambda: nld.infer_spikes(result),
        "responses": lambda: nld.responses(result, stimuli),
        "synchrony": lambda: nld.synchrony(result, events).correlation,
    }

    def rows():
        for name, call in calls.items():
            seconds = timed(call)[1]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / GIB
            yield name, f"{seconds:.1f} s", f"{seconds / denoising:.2f}", f"{peak:.2f} GiB"

    table(("1,000 cells of 30,000 samples", "processor", "times denoising", "peak so far"), rows())


def collect(rng, data):
    from napari_nldiff.calcium.simulation import simulate_movie

    with tempfile.TemporaryDirectory() as folder:
        movie = Path(folder, "movie.tif")
        nld.write_movie(movie, simulate_movie().movie)
        analysis = nld.analyse(movie)
        paths = [Path(folder, f"well_{number}.nldiff") for number in range(100)]
        for path in paths:
            analysis.save(path)
        movie.unlink()
        tables, seconds = timed(nld.collect, paths)
    row = len(tables.recordings), len(tables.cells), len(tables.events), f"{seconds:.1f} s"
    table(("analyses collected without their movie", "cells", "events", "processor"), [row])


def main():
    parts = {
        part.__name__: part
        for part in (responses, drug, protocols, synchrony, matching, speed, collect)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--data", type=Path, help="the public recordings")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    for name in arguments.parts or parts:
        parts[name](np.random.default_rng(arguments.seed), arguments.data)


if __name__ == "__main__":
    main()
