import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from napari_nldiff import denoise_image, denoise_traces, ratio_map

VALUES = st.floats(-1e4, 1e4)
KINDS = list(reference.EDGE_STOPS)


@pytest.mark.parametrize("kind", KINDS)
def test_traces_follow_the_reference(rng, kind):
    traces = rng.normal(size=(19, 60)).cumsum(axis=1)
    options = {"window": 7, "eps": 0.01, "edge_stop": kind, "threshold": 0.4, "tau": 0.01}
    result = denoise_traces(traces, preset="paper", rate=10, steps=4, presmooth=0, **options)
    for row in (0, 18):
        wanted = reference.paper_trace(traces[row], 7, 0.01, kind, 0.4, 1.0, 4)
        found = result.denoised[row], result.ratio[row], result.diffusivity[row]
        np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_images_follow_the_reference(rng, kind):
    image = wanted = rng.normal(size=(9, 21)).cumsum(axis=1)
    for _ in range(2):
        g = reference.edge_stop(kind, ratio_map(wanted, solver="exact") / 0.5)
        wanted = reference.euler_step(wanted, g, 0.7)
    options = {"edge_stop": kind, "threshold": 0.5, "tau": 0.7, "steps": 2, "presmooth": 0}
    result = denoise_image(image, preset="paper", solver="exact", **options)
    np.testing.assert_allclose(result.denoised, wanted, atol=1e-5)
    np.testing.assert_allclose(result.diffusivity, g, atol=1e-5)


def check_invariants(data, result):
    slack = 1e-9 * (1 + np.abs(data).max())
    assert result.denoised.mean() == pytest.approx(data.mean(), abs=slack)
    assert data.min() - slack <= result.denoised.min()
    assert result.denoised.max() <= data.max() + slack
    assert np.all((result.ratio >= 0) & (result.ratio <= 1))
    assert np.all((result.diffusivity > 0) & (result.diffusivity <= 1))


@given(arrays(float, st.integers(1, 60), elements=VALUES), st.sampled_from(KINDS))
def test_a_trace_keeps_its_mean_and_range(trace, kind):
    check_invariants(trace, denoise_traces(trace, preset="paper", edge_stop=kind, steps=20))


@given(arrays(float, array_shapes(min_dims=2, max_dims=2, max_side=10), elements=VALUES))
def test_an_image_keeps_its_mean_and_range(image):
    check_invariants(image, denoise_image(image, preset="paper", tau=1, steps=5))


def test_an_unstable_step_is_refused():
    with pytest.raises(ValueError, match="stability limit"):
        denoise_image(np.eye(8), preset="paper", tau=1.01)


@pytest.mark.parametrize(("denoise", "shape"), [(denoise_traces, (80,)), (denoise_image, (9, 9))])
def test_snapshots_are_shorter_runs(rng, denoise, shape):
    data = rng.normal(size=shape)
    result = denoise(data, preset="paper", tau=0.5, steps=6, times=[1, 3])
    np.testing.assert_allclose(
        result.snapshots,
        [denoise(data, preset="paper", tau=0.5, steps=2).denoised, result.denoised],
    )
