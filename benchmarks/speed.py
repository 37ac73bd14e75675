"""The automatic preset, tuning included, beside its peers on simulated data.

python benchmarks/speed.py
"""

import numpy as np
from oasis.functions import deconvolve
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle
from timing import seconds, table

import napari_nldiff as nld
from napari_nldiff._core.threads import set_threads
from napari_nldiff.calcium import simulation


def denoise_movie(movie):
    return nld.denoise_image(movie, axes="TYX")


def beside_peers(traces, image, movie):
    sigma = float(nld.denoise_image(image).noise)
    weight = 1.7 * float(denoise_movie(movie).noise)
    for name, peer, ours, theirs in (
        (
            "100 traces of 6,000",
            "OASIS",
            lambda: nld.denoise_traces(traces),
            lambda: [deconvolve(trace, penalty=1) for trace in traces],
        ),
        (
            "512x512 image",
            "NL-means",
            lambda: nld.denoise_image(image),
            lambda: denoise_nl_means(image, 5, 6, 0.6 * sigma, sigma=sigma),
        ),
        (
            "300x256x256 movie",
            "3D TV",
            lambda: denoise_movie(movie),
            lambda: denoise_tv_chambolle(movie, weight=weight),
        ),
    ):
        own, other = seconds(ours, theirs)
        yield name, f"{own:.2f} s", f"{peer}, {other:.2f} s", f"{own / other:.2f}"


def scaling(traces, image, movie):
    for name, denoise, data, repeats in (
        ("traces, ten times as long", nld.denoise_traces, traces, (1, 10)),
        ("image, ten times the area", nld.denoise_image, image, (2, 5)),
        ("movie, ten times as long", denoise_movie, movie, (10, 1, 1)),
    ):
        large = np.tile(data, repeats)
        one, ten = seconds(
            lambda f=denoise, x=data: f(x), lambda f=denoise, x=large: f(x), repeats=2
        )
        yield name, f"{ten / one:.1f}"


def threads(traces, image, movie):
    def on(count, denoise, data):
        return lambda: (set_threads(count), denoise(data), set_threads(None))

    for name, denoise, data in (
        ("100 traces of 6,000", nld.denoise_traces, traces),
        ("512x512 image", nld.denoise_image, image),
        ("300x512x512 movie", denoise_movie, movie),
    ):
        one, two = seconds(on(1, denoise, data), on(2, denoise, data))
        yield name, f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}"
    print(f"\nFrames a second at 512x512, on two threads: {len(movie) / two:.0f}")


def main():
    simulated = (simulation.simulate_calcium_trace(seed, samples=6000) for seed in range(100))
    traces = np.concatenate([trace.noisy.values for trace in simulated])
    image = simulation.simulate_image(size=512).noisy
    movie = simulation.simulate_movie(frames=300, size=256).movie.data.astype(np.float32)
    table(("data", "nldiff", "peer", "ratio"), beside_peers(traces, image, movie))
    table(("data", "times the time"), scaling(traces, image, movie))
    large = np.tile(movie, (1, 2, 2))
    table(("data", "one thread", "two", "gain"), threads(traces, image, large))


if __name__ == "__main__":
    main()
