import numpy as np
import pytest

from napari_nldiff import extract_traces
from napari_nldiff.calcium import simulation


def test_a_movie_is_seeded_and_its_clean_traces_are_what_its_rois_average_to():
    sample = simulation.simulate_movie(3, frames=200, size=64, photons=100)
    again = simulation.simulate_movie(3, frames=200, size=64, photons=100)
    np.testing.assert_array_equal(sample.movie.data, again.movie.data)
    assert (sample.movie.axes, sample.movie.data.dtype) == ("TYX", np.uint16)
    traces = extract_traces(sample.movie, sample.labels)
    assert traces.names == sample.clean.names
    np.testing.assert_allclose(traces.values, sample.clean.values, rtol=0.04)


@pytest.mark.parametrize("seed", range(4))
def test_the_smallest_movie_has_a_cell(seed):
    assert simulation.simulate_movie(seed, frames=1, size=24).labels.max() >= 1


@pytest.mark.parametrize(
    "simulate", [simulation.simulate_calcium_trace, simulation.simulate_membrane_potential]
)
def test_traces_have_the_noise_asked_for(simulate):
    noisy, clean = simulate(noise=0.3)
    assert np.std(noisy.values - clean.values) == pytest.approx(0.3, rel=0.1)
    assert np.ptp(clean.values) > 0.4


def test_an_image_has_shot_noise():
    noisy, clean = simulation.simulate_image(size=96)
    error, bright = noisy - clean, clean > 2 * np.median(clean)
    assert abs(error.mean()) < 0.05 * error.std()
    assert error[bright].std() > 1.5 * error[~bright].std()
