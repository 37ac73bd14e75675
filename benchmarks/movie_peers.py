"""Other ways to denoise a movie. They filter only what differs from the mean frame, which helps."""

import numpy as np
from scipy.ndimage import gaussian_filter
from skimage.restoration import denoise_tv_chambolle

SIDE = 16


def local_pca(change, floors):
    """For each floor, the movie as each patch's components of a greater variance give it.

    Components are found in a smoothed copy, with each pixel divided by its noise, and their time
    courses are smoothed too. This is the plain core of patch-wise low-rank denoising.
    """
    noise = np.diff(change, axis=0).std(axis=0) * 0.5**0.5 + 1e-6
    white = change / noise
    guide, smooth = gaussian_filter(white, (1.5, 0.7, 0.7)), gaussian_filter(white, (1, 0, 0))
    window = np.outer(*[np.hanning(SIDE + 2)[1:-1]] * 2)
    sums, cover = np.zeros((len(floors), *white.shape), np.float32), np.zeros(noise.shape)
    tops, lefts = ({*range(0, n - SIDE, SIDE // 2), n - SIDE} for n in noise.shape)
    for patch in (np.s_[..., y : y + SIDE, x : x + SIDE] for y in tops for x in lefts):
        seen, data = (movie[patch].reshape(len(white), -1) for movie in (guide, smooth))
        variances, components = np.linalg.eigh(seen.T @ seen / len(seen))
        for total, floor in zip(sums, floors, strict=True):
            kept = components[:, variances > floor]
            total[patch] += (data @ kept @ kept.T).reshape(-1, SIDE, SIDE) * window
        cover[patch] += window
    return sums * (noise / cover).astype(np.float32)


def peer_results(noisy, sigma):
    """Each peer's name with its result, at each of its settings."""
    mean = noisy.mean(axis=0)
    change = noisy - mean
    for frames in (0.5, 1, 2, 4, 8):
        for pixels in (0.6, 1, 1.5, 2.2, 3.3):
            yield "Gaussian", mean + gaussian_filter(change, (frames, pixels, pixels))
    for factor in (0.7, 1.1, 1.7, 2.6, 4):
        yield "TV", mean + denoise_tv_chambolle(change, factor * sigma)
    for result in local_pca(change, (0.2, 0.3, 0.45, 0.7, 1.2, 2, 4)):
        yield "local PCA", mean + result
