"""The automatic preset on images and movies, tuning included, beside its peers. Simulated data.

python benchmarks/speed.py [--quick]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import tifffile
from skimage.restoration import denoise_nl_means, denoise_tv_chambolle
from timing import seconds, table

import napari_nldiff as nld
from napari_nldiff._core.threads import set_threads
from napari_nldiff.calcium import simulation
from napari_nldiff.denoise.image_call import tune_image


def denoise_movie(movie):
    return nld.denoise_image(movie, axes="TYX")


def size(data):
    return "x".join(map(str, data.shape))


def beside_peers(image, movie):
    sigma = float(nld.denoise_image(image).noise)
    weight = 1.7 * float(denoise_movie(movie).noise)
    for name, peer, ours, theirs in (
        (
            f"{size(image)} image",
            "NL-means",
            lambda: nld.denoise_image(image),
            lambda: denoise_nl_means(image, 5, 6, 0.6 * sigma, sigma=sigma),
        ),
        (
            f"{size(movie)} movie",
            "3D TV",
            lambda: denoise_movie(movie),
            lambda: denoise_tv_chambolle(movie, weight=weight),
        ),
    ):
        own, other = seconds(ours, theirs, repeats=2)
        yield name, f"{own:.2f} s", f"{peer}, {other:.2f} s", f"{own / other:.2f}"


def scaling(image, movie):
    for name, denoise, data, repeats in (
        ("image, ten times the area", nld.denoise_image, image, (2, 5)),
        ("movie, ten times as long", denoise_movie, movie, (10, 1, 1)),
    ):
        large = np.tile(data, repeats)
        one, ten = seconds(
            lambda f=denoise, x=data: f(x), lambda f=denoise, x=large: f(x), repeats=2
        )
        yield name, f"{ten / one:.1f}"


def threads(image, movie):
    def on(count, denoise, data):
        return lambda: (set_threads(count), denoise(data), set_threads(None))

    for kind, denoise, data in (
        ("image", nld.denoise_image, image),
        ("movie", denoise_movie, movie),
    ):
        one, two = seconds(on(1, denoise, data), on(2, denoise, data), repeats=2)
        yield f"{size(data)} {kind}", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}"
    print(f"\nFrames a second at {size(movie[0])}, on two threads: {len(movie) / two:.0f}")


def far_frame(movie, frames, path):
    """What the viewer waits for when its slider jumps, once the movie has been tuned."""
    pages = (movie[i % len(movie)] for i in range(frames))
    tifffile.imwrite(path, pages, shape=(frames, *movie.shape[1:]), dtype=movie.dtype)
    stored, results = nld.read_movie(path).data, []
    (tuning,) = seconds(
        lambda: results.append(tune_image(stored, axes="TYX", viewing=True)()), repeats=1
    )
    places = iter(np.linspace(0.3, 0.9, 5) * frames)
    far, still = seconds(
        lambda: results[0].denoised[int(next(places))].compute(),
        lambda: nld.denoise_image(movie[0]),
        repeats=5,
    )
    yield size(stored), f"{tuning:.1f} s", f"{far:.2f} s", f"{still:.2f} s", f"{far / still:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small data, to see that it runs")
    frames, side = (40, 48) if parser.parse_args().quick else (300, 256)
    image = simulation.simulate_image(size=2 * side).noisy
    pixels = simulation.simulate_movie(frames=frames, size=side).movie.data
    movie = pixels.astype(np.float32)
    table(("data", "nldiff", "peer", "ratio"), beside_peers(image, movie))
    table(("data", "times the time"), scaling(image, movie))
    table(("data", "one thread", "two", "gain"), threads(image, np.tile(movie, (1, 2, 2))))
    with tempfile.TemporaryDirectory() as folder:
        rows = far_frame(np.tile(pixels, (1, 2, 2)), 7 * frames, Path(folder) / "movie.tif")
        table(("movie on disk", "tuning", "a far frame", "one still", "ratio"), rows)


if __name__ == "__main__":
    main()
