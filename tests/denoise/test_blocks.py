import dask.array as da
import numpy as np
import pytest
import zarr

from napari_nldiff import denoise_image, denoise_traces
from napari_nldiff.calcium.simulation import simulate_image, simulate_movie
from napari_nldiff.denoise import blocks
from napari_nldiff.denoise import runner as execution


@pytest.mark.parametrize(
    ("make", "options", "block"),
    [
        (lambda: simulate_movie(frames=500, size=40).movie.data, {"axes": "TYX"}, 400_000),
        (lambda: simulate_movie(frames=30, size=200).movie.data, {"axes": "TYX"}, 800_000),
        (lambda: simulate_movie(frames=200, size=40).movie.data, {"axes": "ZYX"}, 250_000),
        (lambda: simulate_image(size=400).noisy, {}, 90_000),
        (lambda: simulate_image(size=100).noisy, {"preset": "paper", "steps": 3}, 4000),
    ],
)
def test_blocks_leave_no_seams(monkeypatch, make, options, block):
    data = make()
    whole = denoise_image(data, **options)
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", block)
    lazy = denoise_image(da.from_array(data, chunks=37), maps=True, **options)
    assert lazy.denoised.npartitions > 1
    assert np.abs(lazy.denoised.compute() - whole.denoised).max() < 0.01 * whole.noise
    assert np.abs(lazy.ratio.compute() - whole.ratio).max() < 0.01
    np.testing.assert_array_equal(denoise_image(data, **options).denoised, lazy.denoised)


def test_one_frame_reads_a_small_part_of_a_long_movie(rng):
    movie, read = rng.normal(size=(6000, 12, 12)), set()

    def spy(block, block_id=None):
        read.add(block_id)
        return block

    lazy = da.from_array(movie, chunks=(10, -1, -1)).map_blocks(spy, meta=movie[:0])
    result = denoise_image(lazy, axes="TYX")
    assert len(read) < 0.3 * lazy.npartitions
    read.clear()
    result.denoised[3000].compute()
    assert 0 < len(read) < 0.1 * lazy.npartitions


@pytest.mark.parametrize("store", ["dask", "zarr", "memmap"])
def test_stored_arrays_give_the_same_result(rng, tmp_path, store):
    data = rng.normal(size=(20, 300)).cumsum(axis=1).astype("f")
    np.save(tmp_path / "data.npy", data)
    stored = {
        "dask": lambda: da.from_array(data, chunks=(7, 50)),
        "zarr": lambda: zarr.array(data, chunks=(7, 50)),
        "memmap": lambda: np.load(tmp_path / "data.npy", mmap_mode="r"),
    }[store]()
    for denoise in (denoise_traces, denoise_image):
        lazy, eager = denoise(stored), denoise(data)
        assert isinstance(lazy.denoised, da.Array)
        np.testing.assert_array_equal(lazy.denoised, eager.denoised)
        np.testing.assert_array_equal(lazy.diffusivity, eager.diffusivity)
        np.testing.assert_array_equal(lazy.noise, eager.noise)


def test_maps_of_a_large_array_are_found_on_demand(rng, monkeypatch):
    image = rng.normal(size=(40, 40))
    wanted = denoise_image(image).ratio
    monkeypatch.setattr(execution, "_SMALL", 0)
    first, second = denoise_image(image), denoise_image(image)
    np.testing.assert_array_equal(first.ratio, wanted)
    image[0, 0] += 1
    with pytest.raises(ValueError, match="input has changed"):
        _ = second.ratio
