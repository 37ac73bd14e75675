"""What denoising does to peaks, onsets, pure noise and a silent cell. All data is simulated.

    python benchmarks/trust.py

Gaussian and TV get the setting of least error on each trace. On pure noise, where that would be a
flat line, they keep the setting that they got for transients of 5 sigma.
"""

import warnings

import numpy as np
from oasis.functions import deconvolve
from scipy.ndimage import gaussian_filter, label
from skimage.restoration import denoise_tv_chambolle
from timing import table

import napari_nldiff as nld

SAMPLES = 12_000
SHAPES = ((0.1, 3), (0.5, 5), (1, 10), (2, 20), (5, 50))  # rise and decay, in frames
FALSE_HEIGHT = 2  # in sigmas


def oasis(trace, _):
    calcium, _, baseline, *_ = deconvolve(trace, penalty=1)
    return calcium + baseline


METHODS = {
    "nldiff": (lambda trace, _: nld.denoise_traces(trace).denoised, [None]),
    "Gaussian": (gaussian_filter, 0.35 * 1.4 ** np.arange(10)),
    "TV": (
        lambda trace, weight: denoise_tv_chambolle(trace, weight, eps=1e-6, max_num_iter=1000),
        (0.5, 1, 1.5, 2, 3, 4.5),
    ),
    "OASIS": (oasis, [None]),
}


def transients(rise, decay, height):
    """A clean trace, and for each transient the frames from before its onset until its decay."""
    after = np.arange(1, 8 * decay)
    shape = np.exp(-after / decay) - np.exp(-after / rise)
    onsets = np.arange(50, SAMPLES - 400, max(100, 8 * decay))
    spikes = np.bincount(onsets, minlength=SAMPLES) * height / shape.max()
    return np.convolve(spikes, shape)[:SAMPLES], onsets[:, None] + np.arange(-8, decay + 1)


def onsets(rows):
    """The first frame at half the peak."""
    return (rows >= rows.max(axis=1, keepdims=True) / 2).argmax(axis=1)


def false_transients(result, quiet):
    return label((result > FALSE_HEIGHT) & quiet)[1]


def trace_rows(method, settings, rng):
    kept, shifts, between, quiet_samples, alone = {5: [], 10: []}, [], 0, 0, 0
    for height in kept:
        for rise, decay in SHAPES:
            clean, frames = transients(rise, decay, height)
            noisy = clean + rng.normal(size=SAMPLES)
            results = {setting: method(noisy, setting) for setting in settings}
            best = min(results, key=lambda s: np.mean(np.square(results[s] - clean)))
            result = results[best]
            kept[height].append(np.median(result[frames].max(axis=1)) / height)
            shifts.append(np.median(np.abs(onsets(result[frames]) - onsets(clean[frames]))))
            quiet = gaussian_filter(clean, 2) < 0.05
            between += false_transients(result, quiet)
            quiet_samples += quiet.sum()
            if height == 5:
                alone += false_transients(method(rng.normal(size=SAMPLES), best), True)
    peaks = (" ".join(f"{100 * share:.0f}" for share in shares) for shares in kept.values())
    rates = (1e4 * alone / SAMPLES / len(SHAPES), 1e4 * between / quiet_samples)
    return *peaks, f"{max(shifts):g}", *(f"{rate:.1f}" for rate in rates)


def cell_rows(rng):
    """Two cells that touch; one fires. Regress each one's trace on that activity."""
    y, x = np.indices((48, 48))
    firing, silent = (np.hypot(y - 24, x - centre) < 6 for centre in (18, 30))
    activity = np.tile(np.r_[np.zeros(20), np.exp(-np.arange(40) / 10)], 10)
    for photons in (2, 20):
        clean = photons * (0.5 + 0.5 * (firing | silent) + firing * activity[:, None, None])
        noisy = rng.poisson(clean).astype(np.float32)
        mean = noisy.mean(axis=0)
        rest = noisy - mean
        candidates = {
            "raw": [noisy],
            "nldiff": [nld.denoise_image(noisy, axes="TYX").denoised],
            "Gaussian": [
                mean + gaussian_filter(rest, (t, s, s)) for t in (1, 2, 4) for s in (1, 1.5, 2.2)
            ],
            "TV": [
                mean + denoise_tv_chambolle(rest, w * photons**0.5) for w in (0.7, 1.1, 1.7, 2.6)
            ],
        }
        for name, results in candidates.items():
            best = min(results, key=lambda result: np.mean(np.square(result - clean)))
            slopes = [np.polyfit(activity, best[:, c].mean(axis=1), 1)[0] for c in (firing, silent)]
            yield photons, name, *(f"{100 * slope / photons:.1f}%" for slope in slopes)


def main():
    warnings.filterwarnings("ignore", module="oasis")
    np.random.seed(0)  # noqa: NPY002 - OASIS draws from the global generator
    header = ("method", "peak kept at 5 sigma, %", "at 10 sigma", "onset shift")
    rows = ((name, *trace_rows(*how, np.random.default_rng(0))) for name, how in METHODS.items())
    table((*header, "false, pure noise", "false, between transients"), rows)
    header = ("photons", "method", "firing cell keeps", "silent cell picks up")
    table(header, cell_rows(np.random.default_rng(0)))


if __name__ == "__main__":
    main()
