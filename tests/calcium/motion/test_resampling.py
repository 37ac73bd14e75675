import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nldiff.calcium.motion import matching, template
from napari_nldiff.calcium.motion.matching import _power
from napari_nldiff.calcium.motion.resampling import REACH, STEPS, moved_back

FRAME = np.random.default_rng(0).normal(size=(19, 23)).astype(np.float32)
SHIFTS = st.tuples(*2 * [st.integers(-25 * STEPS, 25 * STEPS).map(lambda steps: steps / STEPS)])


def lanczos(length, shift):
    matrix = np.zeros((length, length))
    mirrored = np.pad(np.arange(length), 40, "symmetric")
    for i in range(length):
        near = np.arange(1 - REACH, REACH + 1) + int(np.floor(i + shift))
        taps = np.sinc(near - i - shift) * np.sinc((near - i - shift) / REACH)
        np.add.at(matrix[i], mirrored[near + 40], taps / taps.sum())
    source = np.floor(np.arange(length) + shift + 0.5)
    return np.where(((source >= 0) & (source < length))[:, None], matrix, np.nan)


@given(SHIFTS)
def test_a_shift_and_an_even_warp_are_plain_lanczos(shift):
    expected = lanczos(19, shift[0]) @ FRAME @ lanczos(23, shift[1]).T
    np.testing.assert_allclose(moved_back(FRAME, shift), expected, atol=1e-5)
    warp = np.full((2, 3, 2), shift, np.float32)
    np.testing.assert_allclose(moved_back(FRAME, np.zeros(2), warp), expected, atol=1e-5)


def test_gaps_move_along_and_do_not_spread():
    frame = np.full((20, 20), 7, np.float32)
    frame[5] = frame[:, 0] = frame[12, 12] = np.nan
    expected = np.roll(frame, (-2, 1), (0, 1))
    expected[-2:] = expected[:, 0] = np.nan
    for warp in (None, np.zeros((2, 2, 2), np.float32)):
        np.testing.assert_allclose(moved_back(frame, [2.3, -0.8], warp), expected, rtol=1e-5)


def test_the_matching_kernels_give_the_plain_sums(rng):
    frame = np.where(rng.random((12, 18)) < 0.1, np.nan, rng.random((12, 18))).astype(np.float32)
    probes, model = rng.random((2, 3, 12, 18), np.float32)
    seen, filled = ~np.isnan(frame), np.nan_to_num(frame)
    sums = np.zeros((2, 3, 4, 5))
    matching._add_products(frame, probes, model, sums)
    left, right = np.array([*probes * seen, seen]), np.array([*model, seen, filled])
    expected = np.einsum("iaybx,jaybx->abij", *(a.reshape(-1, 2, 6, 3, 6) for a in (left, right)))
    np.testing.assert_allclose(sums, expected, rtol=1e-4)

    level, cut = np.empty_like(frame), np.minimum(frame, 0.8)
    matching._level(frame, np.float32(0.8), model[0], level)
    np.testing.assert_allclose(level, np.nan_to_num(cut - np.nanmean(cut)) * model[0], atol=1e-6)

    totals, change = np.zeros((3, 12, 18), np.float32), np.nan_to_num(frame - model[0])
    template._accumulate(frame, model[0], totals)
    np.testing.assert_allclose(totals, [seen, change, change**2], atol=1e-6)


def test_the_weighted_power_of_a_spectrum(rng):
    spectrum = np.fft.rfft2(rng.normal(size=(9, 20))).astype(np.complex64)
    weights = rng.random(spectrum.shape, np.float32)
    assert _power(spectrum, weights) == pytest.approx(np.sum(weights * abs(spectrum) ** 2), 1e-5)
