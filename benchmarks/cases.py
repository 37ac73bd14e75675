"""Noisy inputs with a known answer, made from the public data that docs/benchmarks.md lists.

A case's `choosing` says whether it is of the part on which our constants were chosen.
"""

from collections.abc import Callable
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
import tifffile
from scipy import ndimage, signal

SHUTTER_FRAMES = 5  # still opening in some recordings
CHOOSING_TRACES = ("DS01", "DS06", "DS14", "DS20", "DS30")
CHOOSING_MICROGRAPHS = (0, 3, 6, 8, 9, 10)
CHOOSING_PHOTOS = (("01", 15), ("02", 25), ("05", 25), ("07", 25))


class Case(NamedTuple):
    noisy: np.ndarray
    score: Callable
    sigma: float  # what the peers are told
    choosing: bool
    rate: float | None = None


def decibels(noisy, clean):
    def score(result):
        return 10 * np.log10(np.mean(np.square(noisy - clean)) / np.mean(np.square(result - clean)))

    return score


def spectral_noise(trace):
    frequencies, power = signal.welch(trace, nperseg=256)
    return np.sqrt(np.median(power[frequencies > 0.25]) / 2)


def indicator(spikes, rate, rng):
    """A response of height 1 to each spike, with a rise and a decay drawn at random."""
    rise, decay = rng.uniform(0.01, 0.15), rng.uniform(0.3, 1.5)
    after = np.arange(int(8 * decay * rate)) / rate
    response = np.exp(-after / decay) - np.exp(-after / rise)
    return signal.lfilter(response / response.max(), 1, spikes)


def _recordings(folder):
    for path in sorted(folder.glob("traces/ground_truth/*.npz")):
        with np.load(path) as file:
            times, rate = file["t"][SHUTTER_FRAMES:], float(file["rate"])
            counts = np.histogram(file["spikes"], np.append(times[0] - 1 / rate, times))[0]
            dff = file["dff"][SHUTTER_FRAMES:].astype(float)
        yield dff, counts.astype(float), rate, path.name.startswith(CHOOSING_TRACES)


def traces_simulated(folder, rng):
    for _, spikes, rate, choosing in _recordings(folder):
        clean = indicator(spikes, rate, rng)
        noisy = clean + rng.normal(0, rng.uniform(0.2, 0.8), len(clean))
        yield Case(noisy, decibels(noisy, clean), spectral_noise(noisy), choosing, rate)


def traces_recorded(folder, rng):
    for dff, _, rate, choosing in _recordings(folder):
        noisy = dff + rng.normal(0, 3 * spectral_noise(dff), len(dff))
        yield Case(noisy, decibels(noisy, dff), spectral_noise(noisy), choosing, rate)


def traces_spikes(folder, _):
    for dff, spikes, rate, choosing in _recordings(folder):
        yield Case(dff, _spike_correlation(spikes, rate), spectral_noise(dff), choosing, rate)


def _spike_correlation(spikes, rate):
    def blur(values):
        return ndimage.gaussian_filter1d(values, max(0.05 * rate, 0.5))

    def score(result):
        rises = blur(np.diff(result, prepend=result[0]).clip(0))
        delayed = [np.roll(rises, -delay) for delay in range(1 + int(0.2 * rate))]
        return np.corrcoef(blur(spikes), delayed)[0, 1:].max() if rises.any() else 0.0

    return score


def _image(noisy, clean, choosing):
    return Case(noisy.astype(np.float32), decibels(noisy, clean), np.std(noisy - clean), choosing)


def images_microscope(folder, _):
    for i, path in enumerate(sorted(folder.glob("images/fmd/raw/*.png"))):
        average = iio.imread(folder / "images/fmd/gt" / path.name).astype(float)
        yield _image(iio.imread(path), average, i in CHOOSING_MICROGRAPHS)


def images_photo(folder, rng):
    for path in sorted(folder.glob("images/set12/*.png")):
        photo = iio.imread(path).astype(float)
        for sigma in (15, 25):
            noisy = photo + rng.normal(0, sigma, photo.shape)
            yield _image(noisy, photo, (path.stem, sigma) in CHOOSING_PHOTOS)


def volume(folder, rng):
    """A real stack, blurred to remove its own noise, with 2 and 20 photons a voxel."""
    stack = tifffile.imread(folder / "images/zstack_2p_neuron.tif").astype(float)
    stack = ndimage.gaussian_filter(stack - np.quantile(stack, 0.01), 0.7).clip(0)
    for photons in (2, 20):
        clean = photons * stack / stack.mean()
        noisy = rng.poisson(clean).astype(np.float32)
        yield Case(noisy, decibels(noisy, clean), photons**0.5, False)
