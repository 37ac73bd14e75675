import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nldiff._core.order import calm_sigma, clipped_moments, jitter, median_of, select


@given(st.lists(st.integers(-5, 5) | st.floats(-9, 9), min_size=1, max_size=60), st.floats(0, 1))
def test_select_is_a_partial_sort(numbers, share):
    values, rank = np.array(numbers, float), min(int(share * len(numbers)), len(numbers) - 1)
    assert select(values, share) == sorted(numbers)[rank]
    assert sorted(values[: rank + 1]) == sorted(numbers)[: rank + 1]


@pytest.mark.parametrize(("first", "stop"), [(-3, 8), (2, 9), (15, 40)])
def test_a_median_skips_gaps_and_ends(rng, first, stop):
    values = np.where(np.arange(20) % 5, rng.normal(size=20), np.nan)
    assert median_of(values, first, stop) == pytest.approx(
        np.nanmedian(values[max(first, 0) : stop])
    )
    assert np.isnan(median_of(values, 5, 6))


def test_sigmas_ignore_outliers_and_slopes(rng):
    noise = rng.normal(0, 2, 1000)
    assert calm_sigma(noise.copy()) == pytest.approx(np.sort(abs(noise))[:800].mean() / 0.5586)
    noise[::200], noise[7] = 1e6, np.nan
    assert jitter(noise + 5 * np.arange(1000), 1) == pytest.approx(2, rel=0.1)


def test_clipped_moments_against_numpy(rng):
    values = rng.exponential(2, 500)
    z = np.clip((values - 1) / 2, -3, 3)
    wanted = z.var(), np.mean((z - z.mean()) ** 3)
    np.testing.assert_allclose(clipped_moments(values, 1.0, 2.0, 3.0), wanted)
