"""The automatic preset, given no parameters, beside peers that are tuned on the right answer.

    python benchmarks/quality.py DATA_DIR [SUITE ...]

Each peer gets the best of its settings for every single input. So does the row "gradient for R",
which is our own pipeline with a window of one link: R is then a function of the gradient alone,
as in Perona and Malik's flow.
"""

import argparse
import warnings
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import cases
import numpy as np
from oasis.functions import deconvolve
from scipy.ndimage import gaussian_filter
from scipy.signal import savgol_filter
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle
from timing import table

import napari_nldiff as nld
from napari_nldiff.denoise import trace_call as traces
from napari_nldiff.denoise.images import recipe

OURS, GRADIENT, PAPER = "nldiff", "gradient for R", "paper's preset"
# A window of one link sees larger slopes, so the ablation may scale its thresholds.
THRESHOLD_FACTORS = (0.35, 0.5, 0.7, 1, 1.4, 2, 3)


@contextmanager
def without_window(factor):
    bank = traces.Bank()
    bank = replace(bank, window=1.0, threshold=tuple(factor * np.array(bank.threshold)))
    widths = dict.fromkeys(("along", "across", "in_time", "in_space"), 0.0)
    recipes = {
        name: replace(own, threshold=factor * own.threshold, **widths)
        for name, own in (("STILL", recipe.STILL), ("MOVING", recipe.MOVING))
    }
    with patch.object(traces, "Bank", lambda: bank), patch.multiple(recipe, **recipes):
        yield


def our_results(denoise, noisy, **options):
    yield OURS, denoise(noisy, **options).denoised
    for factor in THRESHOLD_FACTORS:
        with without_window(factor):
            result = denoise(noisy, **options).denoised
        yield GRADIENT, result
    if noisy.ndim < 3:  # stacks would take an hour, plane by plane
        yield PAPER, denoise(noisy, preset="paper", **options).denoised


def trace_results(case):
    noisy = case.noisy
    yield from our_results(nld.denoise_traces, noisy, rate=case.rate)
    for sigma in 0.35 * 1.4 ** np.arange(12):
        yield "Gaussian", gaussian_filter(noisy, sigma)
    for weight in case.sigma * np.array([0.5, 1, 1.5, 2, 3, 4.5]):
        yield "TV", denoise_tv_chambolle(noisy, weight, eps=1e-6, max_num_iter=1000)
    for length in (5, 7, 11, 15, 21, 31, 45, 61):
        yield "Savitzky-Golay", savgol_filter(noisy, length, 2)
    calcium, _, baseline, *_ = deconvolve(noisy, penalty=1)
    yield "OASIS", calcium + baseline


def image_results(case):
    noisy = case.noisy
    yield from our_results(nld.denoise_image, noisy, axes="ZYX"[-noisy.ndim :])
    for sigma in (0.6, 0.8, 1, 1.3, 1.7, 2.2, 3):
        yield "Gaussian", gaussian_filter(noisy, sigma)
    for factor in (0.5, 0.7, 1, 1.4, 2, 3):
        yield "TV", denoise_tv_chambolle(noisy, factor * case.sigma)
    for factor in (0.4, 0.6, 0.8, 1.2) if noisy.ndim == 2 else ():
        yield "NL-means", denoise_nl_means(noisy, 5, 6, factor * case.sigma, sigma=case.sigma)


def movie_results(case):
    """The peers filter only what differs from the mean frame, which helps them."""
    yield from our_results(nld.denoise_image, case.noisy, axes="TYX")
    mean = case.noisy.mean(axis=0)
    rest = case.noisy - mean
    for frames in (1, 2, 4, 8):
        for pixels in (1, 1.5, 2.2):
            yield "Gaussian", mean + gaussian_filter(rest, (frames, pixels, pixels))
    for factor in (1.1, 1.7, 2.6, 4):
        yield "TV", mean + denoise_tv_chambolle(rest, factor * case.sigma)
    u, s, v = np.linalg.svd(gaussian_filter(rest, 1).reshape(len(rest), -1), full_matrices=False)
    for rank in (5, 10, 20, 30):
        yield "PCA", mean + ((u[:, :rank] * s[:rank]) @ v[:rank]).reshape(rest.shape)


SUITES = {
    "traces_simulated": trace_results,
    "traces_recorded": trace_results,
    "traces_spikes": trace_results,
    "images_microscope": image_results,
    "images_photo": image_results,
    "volume": image_results,
    "movie": movie_results,
}
COLUMNS = (OURS, "Gaussian", "TV", "Savitzky-Golay", "OASIS", "NL-means", "PCA", GRADIENT, PAPER)


def row(suite, folder, seed):
    scores, checking = defaultdict(list), []
    for case in getattr(cases, suite)(folder, np.random.default_rng(seed)):
        best = defaultdict(lambda: -np.inf)
        for method, result in SUITES[suite](case):
            best[method] = max(best[method], case.score(result))
        for method, score in best.items():
            scores[method].append(score)
        checking.append(not case.choosing)
    if not checking:
        raise SystemExit(f"{folder} holds no data for {suite}")
    digits = 3 if suite == "traces_spikes" else 2

    def lead(part):
        means = {method: np.mean(np.array(values)[part]) for method, values in scores.items()}
        peers = [mean for method, mean in means.items() if method not in (OURS, GRADIENT, PAPER)]
        return f"{means[OURS] - max(peers):+.{digits}f}"

    means = [f"{np.mean(scores[name]):.{digits}f}" if name in scores else "" for name in COLUMNS]
    return suite, len(checking), *means, lead(slice(None)), lead(checking)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA_DIR")
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", module="oasis")
    np.random.seed(given.seed)  # noqa: NPY002 - OASIS draws from the global generator
    rows = (row(suite, given.data, given.seed) for suite in given.suites or SUITES)
    table(("suite", "inputs", *COLUMNS, "lead", "on the checking part"), rows)


if __name__ == "__main__":
    main()
