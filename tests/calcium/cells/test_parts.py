from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import correlate

from napari_nldiff.calcium.cells import detection, network
from napari_nldiff.calcium.cells.grid import resampled, resampling
from napari_nldiff.calcium.cells.shapes import Cell, overlap
from napari_nldiff.calcium.cells.sources import find_sources
from napari_nldiff.calcium.cells.summaries import network_input, still_images, summarise

SIDES = st.integers(2, 90)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(old=st.tuples(SIDES, SIDES), new=st.tuples(SIDES, SIDES))
def test_resampling_is_the_product_of_its_matrices_and_keeps_the_level(old, new):
    image = np.random.default_rng(0).normal(size=old)
    down, across = map(resampling, old, new)
    np.testing.assert_allclose(resampled(image + 3, new), down @ image @ across.T + 3, atol=1e-4)


@pytest.mark.parametrize("side", [1, 3])
def test_a_layer_is_a_correlation(side, rng):
    values = rng.standard_normal((7, 9, 4), np.float32)
    kernel = rng.standard_normal((side, side, 4, 2), np.float32)
    expected = [
        sum(correlate(values[..., i], kernel[..., i, o], mode="constant") for i in range(4))
        for o in range(2)
    ]
    np.testing.assert_allclose(network._convolve(values, kernel), np.dstack(expected), atol=1e-4)


def test_the_weights_are_small_and_not_pickled():
    path = files(network.__package__) / "weights.npz"
    assert len(path.read_bytes()) < 10**6
    with np.load(path, allow_pickle=False) as arrays:
        assert all(np.isfinite(array).all() for array in arrays.values())


def images_of(rng, shape):
    change, noise = rng.standard_normal((2, 20, *shape), np.float32)
    summary = summarise(change, noise)
    mean = resampled(rng.normal(size=shape), (2 * shape[0], 2 * shape[1]))
    return still_images(mean, summary, 20)


def test_tiles_leave_no_seam(rng, monkeypatch):
    images, weights = images_of(rng, (13, 150)), network.trained_weights()
    monkeypatch.setattr(detection, "_NETWORK_SIDE", 32)
    whole = network.predict(network_input(*images), weights)
    np.testing.assert_allclose(detection._predicted(*images, weights, False), whole, atol=1e-3)


def test_a_mirrored_field_gives_mirrored_cells(rng):
    images, weights = images_of(rng, (14, 18)), network.trained_weights()
    plain = detection._predicted(*images, weights, True)
    mirrored = detection._predicted(*[one[..., ::-1, :] for one in images], weights, True)[:, ::-1]
    mirrored[network.OFFSET][0] *= -1
    mirrored[network.RADII] = mirrored[network.RADII][-np.arange(network.RAYS)]
    np.testing.assert_allclose(mirrored, plain, atol=1e-4)


@given(radius=st.floats(2, 5), apart=st.floats(0, 1))
def test_round_cells_have_the_area_and_the_overlap_of_discs(radius, apart):
    cell = Cell(np.array([10.3, 9.6]), np.full(network.RAYS, radius))
    assert cell.diameter == pytest.approx(2 * radius)
    assert cell.mask((20, 20))[1].sum() == pytest.approx(np.pi * radius**2, rel=0.05)
    lens = 2 * (np.arccos(apart) - apart * np.sqrt(1 - apart**2))
    other = cell.moved([0, 2 * radius * apart])
    assert overlap(cell, other) == pytest.approx(lens / np.pi, abs=0.06)


def test_a_source_beneath_a_known_cell_shows_whole_and_alone(rng):
    y, x = np.indices((30, 30))
    discs = np.array([np.hypot(y - 15, x - place) < 3 for place in (13, 16)], np.float32)
    phase = np.arange(200) % 40
    traces = np.array([40 * (phase < 3), 6 * (abs(phase - 20) < 2)], np.float32)
    change, noise = rng.standard_normal((2, 200, 30, 30), np.float32)
    change += np.tensordot(traces.T, discs, 1)
    known = Cell(np.array([15.0, 13.0]), np.full(network.RAYS, 3.0))
    sources = find_sources(change, noise, [known], (slice(0, 30), slice(0, 30)))
    source = max(sources, key=lambda source: source.moments @ traces[1])
    assert source.moments[traces[1] > 0].sum() > 0.95
    box = tuple(slice(start, start + network.PATCH) for start in source.corner)
    assert np.corrcoef(source.images[0].ravel(), discs[1][box].ravel())[0, 1] > 0.95
    empty = rng.standard_normal((2, 200, 30, 30), np.float32)
    assert not find_sources(*empty, [], (slice(0, 30), slice(0, 30)))
