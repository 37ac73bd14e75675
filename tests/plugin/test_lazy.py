import threading

import dask.array as da
import numpy as np
import pytest

import napari_nldiff as nld
from napari_nldiff import plugin
from napari_nldiff.plugin import lazy

MOVIE = np.arange(12 * 4 * 4.0).reshape(12, 4, 4)
MADE = []


def noted(block, block_id):
    MADE.append(block_id[0])
    return block


@pytest.fixture
def source():
    MADE.clear()
    return da.from_array(MOVIE, (3, 4, 4)).map_blocks(noted, meta=np.empty((0, 0, 0)))


def finish_looking_ahead():
    for thread in threading.enumerate():
        if thread.name == "nldiff-look-ahead":
            thread.join()


@pytest.mark.parametrize("clustered", [False, True])
def test_playing_computes_each_block_once_and_before_it_is_shown(source, clustered, request):
    if clustered:
        request.getfixturevalue("client")
    shown, doubled = lazy.remembering([source, source * 2], time_axis=0)
    for frame in range(12):
        assert frame // 3 in MADE or frame == 0
        np.testing.assert_array_equal(np.asarray(shown[frame]), MOVIE[frame])
        np.testing.assert_array_equal(np.asarray(doubled[frame, :2]), 2 * MOVIE[frame, :2])
        finish_looking_ahead()
    assert MADE == [0, 1, 2, 3]
    np.testing.assert_array_equal(shown.compute(), MOVIE)


def test_a_jump_computes_nothing_more_and_old_blocks_are_let_go(source, monkeypatch):
    monkeypatch.setattr(lazy, "_BUDGET", 0)
    (shown,) = lazy.remembering([source], time_axis=0)
    for frame in (9, 6, 3, 0, 9):
        np.asarray(shown[frame])
        finish_looking_ahead()
    assert MADE == [3, 2, 1, 0, 3]


def test_the_layers_of_a_memory_map_are_lazy_and_add_up(model, tmp_path, rng):
    data = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", np.float32, (40, 40))
    data[:] = rng.normal(size=data.shape)
    denoised, _, _, removed = plugin.add_denoised(model, model.add_image(data), removed_noise=True)
    assert isinstance(removed.data, da.Array)
    np.testing.assert_array_equal(denoised.data, nld.denoise_image(np.array(data)).denoised)
    np.testing.assert_allclose(denoised.data + removed.data, data, atol=1e-6)
