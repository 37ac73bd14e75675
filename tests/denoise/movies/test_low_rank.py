import json
import pickle

import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import gaussian_filter

from napari_nldiff import denoise_image
from napari_nldiff.denoise import blocks
from napari_nldiff.denoise.image_call import tune_image
from napari_nldiff.denoise.movies.low_rank import statistics

Y, X = np.indices((32, 32))
FIRING, SILENT = (np.hypot(Y - 16, X - x) < 6 for x in (10, 22))


def denoise(movie, **options):
    return denoise_image(movie, axes="TYX", **options)


def shares(activity, rng):
    """What is kept of a faint cell's activity, and what its neighbour picks up."""
    noisy = rng.poisson(1 + (FIRING | SILENT) + 2 * FIRING * activity[:, None, None])
    out = denoise(noisy).denoised
    traces = noisy[:, FIRING], out[:, FIRING], out[:, SILENT]
    raw, kept, leaked = (np.polyfit(activity, trace.mean(axis=1), 1)[0] for trace in traces)
    return kept / raw, leaked / raw


def test_it_beats_the_plain_flow_on_cells(cells, rng):
    clean = cells(400)
    noisy = rng.poisson(clean)
    low_rank, plain = denoise(noisy), denoise(noisy, mode="spacetime")
    assert (low_rank.chosen["mode"], plain.chosen["mode"]) == ("low-rank", "spacetime")
    assert np.std(low_rank.denoised - clean) < 0.7 * np.std(plain.denoised - clean)


def test_a_faint_cell_keeps_its_activity_to_itself(rng):
    kept, leaked = shares(np.tile(np.exp(-np.arange(60) / 10), 10), rng)
    assert kept > 0.9
    assert abs(leaked) < 0.02


def test_a_single_transient_is_kept(rng):
    kept, _ = shares(np.r_[np.zeros(2000), np.exp(-np.arange(1000) / 10)], rng)
    assert kept > 0.8


def test_a_transient_outside_the_sample_is_kept(rng, monkeypatch):
    monkeypatch.setattr(statistics, "_FRAMES_READ", 128)
    kept, _ = shares(np.r_[np.zeros(700), np.exp(-np.arange(900) / 10)], rng)
    assert kept > 0.75


def test_noise_grows_no_cells(rng):
    result = denoise(rng.poisson(2, (500, 32, 32)))
    assert result.chosen["components a patch"] == 0
    assert np.abs(gaussian_filter(result.denoised, (0, 2, 2)) - 2).max() < 0.25


def test_the_maps_mark_a_cell_as_it_rises(cells, rng):
    result = denoise(rng.poisson(cells()))
    rise, elsewhere = np.s_[49:51, 8, 6], [np.s_[35:45, 8, 6], np.s_[49:51, 20, 22]]
    for place in elsewhere:
        assert result.ratio[rise].mean() > 2 * result.ratio[place].mean()
        assert result.diffusivity[rise].mean() < 0.5 * result.diffusivity[place].mean()


def test_chunks_threads_and_viewing_change_nothing(cells, rng, monkeypatch, threads):
    noisy = rng.poisson(cells(130, 43, 37)).astype(np.float32)
    noisy[31], noisy[60:70, :, :3], noisy[64, 9], noisy[95:97, 20:24] = 0, np.nan, 0, 900
    threads(1)
    whole = denoise(noisy, times=[0.5])
    threads(3)
    stored = da.from_array(noisy, chunks=(17, 20, 20))
    viewed = tune_image(stored, axes="TYX", viewing=True)(maps=True, times=[0.5])
    monkeypatch.setattr(blocks, "BLOCK_SAMPLES", 80_000)
    replayed = denoise_image(stored, times=[0.5], **json.loads(json.dumps(whole.params)))
    for result in (viewed, pickle.loads(pickle.dumps(replayed))):
        assert result.denoised.npartitions > 2
        assert result.notes == whole.notes
        for name in ("denoised", "ratio", "snapshots"):
            np.testing.assert_array_equal(getattr(result, name), getattr(whole, name))


def test_a_long_movie_is_sampled_and_a_viewed_frame_reads_few_others(rng, monkeypatch):
    monkeypatch.setattr(statistics, "_FRAMES_READ", 512)
    movie, read = rng.poisson(5, (10_000, 16, 16)), set()

    def spy(block, block_id=None):
        read.add(block_id)
        return block

    lazy = da.from_array(movie, chunks=(10, -1, -1)).map_blocks(spy, meta=movie[:0])
    result = tune_image(lazy, axes="TYX", viewing=True)()
    assert len(read) < 250
    read.clear()
    result.denoised[7000].compute()
    assert 0 < len(read) <= 10


def test_channels_and_planes_have_components_of_their_own(cells, rng):
    clean = cells(100)
    clean = np.stack([clean, clean[:, ::-1]], axis=1)[..., None] * [1, 5, 0]
    result = denoise_image(rng.poisson(clean), axes="TZYXC")
    left = np.std(result.denoised - clean, axis=(0, 2, 3))
    assert result.chosen["mode"] == "low-rank"
    assert np.all(left <= 0.2 * np.sqrt(clean.mean(axis=(0, 2, 3))))
    assert "channel 2" in result.notes[0]


def test_what_moves_gets_the_plain_flow(rng):
    clean = 6.0 * (np.hypot(Y - 16, X - np.arange(70)[:, None, None] * 1.6 % 32) < 8)
    noisy = clean + rng.normal(size=clean.shape)
    result = denoise(noisy)
    assert "did better" in result.notes[0]
    np.testing.assert_array_equal(result.denoised, denoise(noisy, mode="spacetime").denoised)
    assert np.std(result.denoised - clean) < np.std(
        denoise(noisy, mode="low-rank").denoised - clean
    )


@pytest.mark.parametrize(
    ("shape", "options", "cause"),
    [
        ((8, 20, 20), {}, "needs 12 frames"),
        ((20, 20, 9), {}, "16x16"),
        ((20, 20, 20), {"tau": 0.5}, "does not take tau"),
    ],
)
def test_what_rules_low_rank_out_is_named(rng, shape, options, cause):
    movie = rng.normal(size=shape)
    assert cause in denoise(movie, **options).notes[0]
    with pytest.raises(ValueError, match=cause):
        denoise(movie, mode="low-rank", **options)


def test_the_released_names_still_work(cells, rng):
    noisy = rng.poisson(cells(70))
    result = pickle.loads(pickle.dumps(denoise(noisy, mode="shapes")))
    np.testing.assert_array_equal(result.denoised, denoise(noisy, mode="low-rank").denoised)
    assert result.params["mode"] == result.chosen["mode"] == "shapes"
    assert result.chosen["mode"] != "spacetime"
    assert result.chosen["shapes a patch"] == result.chosen["components a patch"] > 0
    assert json.loads(json.dumps(result.chosen))["mode"] == "low-rank"


def test_the_paper_has_no_low_rank_mode():
    with pytest.raises(ValueError, match="each frame alone"):
        denoise(np.zeros((20, 20, 20)), mode="low-rank", preset="paper")


@settings(max_examples=15)
@given(
    st.tuples(st.integers(12, 70), st.integers(16, 27), st.integers(16, 27)),
    st.sampled_from([0.003, 0.5, 50]),
    st.sampled_from([0, 0.05, 0.9]),
    st.sampled_from([(1, 1, 1), (1, 0, 0), (0, 1, 1), (1, 1, 0)]),
)
def test_any_movie_keeps_its_range_and_its_gaps(shape, photons, missing, varying):
    rng = np.random.default_rng(shape)
    movie = rng.poisson(photons * rng.random(shape[1:]), shape).astype(float)
    gaps = np.broadcast_to(rng.random(np.power(shape, varying)) < missing, shape)
    result = denoise(np.where(gaps, np.nan, movie), mode="low-rank")
    for values, top in ((result.denoised, movie.max()), (result.ratio, 1)):
        np.testing.assert_array_equal(np.isnan(values), gaps)
        assert np.all((values[~gaps] >= 0) & (values[~gaps] <= top))
