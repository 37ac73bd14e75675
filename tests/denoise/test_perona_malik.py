import dask.array as da
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_nldiff as nld

STEPS = np.repeat([0.0, 9, 2], 80)
PICTURE = np.minimum.outer(STEPS[40:140], STEPS[40:140])
CALLS = pytest.mark.parametrize(
    ("denoise", "clean"), [(nld.denoise_traces, STEPS), (nld.denoise_image, PICTURE)]
)


@CALLS
def test_it_smooths_between_edges_and_stops_at_them(rng, denoise, clean):
    result = denoise(rng.normal(clean, 1), preset="perona-malik")
    assert np.std(result.denoised - clean) < 0.45
    edges = np.abs(np.gradient(clean, axis=0)) > 3
    assert result.diffusivity[edges].mean() < 0.1 < 0.8 < np.median(result.diffusivity)


@CALLS
def test_an_unstable_step_is_refused(denoise, clean):
    with pytest.raises(ValueError, match="stability limit"):
        denoise(clean, preset="perona-malik", tau=0.6)


@given(st.integers(0, 99), st.floats(1e-3, 1e3))
def test_it_keeps_the_sum_the_range_and_the_gaps_in_any_units(seed, unit):
    noisy = np.random.default_rng(seed).normal(STEPS, 1)
    noisy[seed] = np.nan
    plain, scaled = (
        nld.denoise_traces(noisy * k, preset="perona-malik").denoised for k in (1, unit)
    )
    np.testing.assert_array_equal(np.isnan(plain), np.isnan(noisy))
    assert np.nansum(plain) == pytest.approx(np.nansum(noisy))
    assert np.nanmin(noisy) <= np.nanmin(plain) <= np.nanmax(plain) <= np.nanmax(noisy)
    np.testing.assert_allclose(scaled / unit, plain, atol=1e-3)


def test_a_volume_on_disk_gives_what_it_gives_in_memory(rng):
    volume = rng.normal(PICTURE, 1, (2, 4, *PICTURE.shape)) * np.array([1, 50])[:, None, None, None]
    options = {"preset": "perona-malik", "axes": "CZYX"}
    lazy = nld.denoise_image(da.from_array(volume, (1, 2, 50, 50)), **options).denoised
    np.testing.assert_allclose(lazy, nld.denoise_image(volume, **options).denoised)


@pytest.mark.parametrize(("rate", "window"), [(65, 20), (10, 3), (1, 2), (None, 20)])
def test_the_papers_window_is_a_length_of_time(rate, window):
    assert nld.denoise_traces(STEPS, rate=rate, preset="paper", steps=1).chosen["window"] == window


@pytest.mark.parametrize(
    ("preset", "harmful"),
    [("auto", {"strength": 10}), ("paper", {"threshold": 5}), ("perona-malik", {"threshold": 20})],
)
def test_any_preset_says_when_it_has_removed_more_than_noise(rng, preset, harmful):
    def said(denoise, data, **options):
        notes = denoise(data, preset=preset, **options).notes
        return [note for note in notes if getattr(note, "kind", "") == "signal removed"]

    waves = rng.normal([6 * np.sin(np.arange(600) / 3), np.zeros(600)], 1)
    (note,) = said(nld.denoise_traces, waves, rate=65, **harmful)
    assert (note.cells, note.settings[0]) == (["ROI 1"], "strength")
    assert not said(nld.denoise_traces, waves[1], rate=65)
    if preset != "paper":
        texture = rng.normal(np.kron(rng.normal(0, 3, (16, 16)), np.ones((5, 5))), 1)
        assert said(nld.denoise_image, texture, **harmful)
        assert not said(nld.denoise_image, rng.normal(PICTURE, 1))
