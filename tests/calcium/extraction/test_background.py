import numpy as np
import pytest
import tifffile
from scipy.ndimage import gaussian_filter, shift

from napari_nldiff import Movie, Roi, delta_f_over_f, extract_traces
from napari_nldiff._core.notes import without_warnings

extract = without_warnings(extract_traces)


def culture(dish, rest=1.0):
    """Cells on stray light that rises across the field, and a camera's offset of 100."""
    activity = dish.transients(300)
    stray = np.linspace(0.4, 0.5, dish.masks.shape[2])
    photons = dish.rng.poisson(200 * (stray + dish.cells(rest + activity)))
    return Movie((100 + photons).astype(np.uint16), "TYX", 10), activity


@pytest.mark.parametrize("options", [{"background": "auto"}, {"demix": True}])
@pytest.mark.filterwarnings("ignore:.*offset")
def test_dff_in_a_culture_has_its_true_size_and_the_offset_is_not_taken_twice(field, options):
    dish = field()
    movie, activity = culture(dish)
    with pytest.warns(UserWarning, match="empty places"):
        traces = extract_traces(movie, dish.masks, **options)
    assert traces.background_removed
    assert traces.params["background_level"] == pytest.approx(190, abs=8)
    for dff, own in zip(delta_f_over_f(traces, offset=100).values, activity, strict=True):
        assert np.polyfit(own, dff, 1)[0] == pytest.approx(1, abs=0.1)


def test_nothing_is_taken_unasked_and_a_region_comes_first(field):
    dish = field()
    movie, _ = culture(dish)
    plain = np.array([movie.data[:, mask].mean(axis=1) for mask in dish.masks])
    np.testing.assert_allclose(extract_traces(movie, dish.masks).values, plain)
    assert not extract_traces(movie, dish.masks, demix=True, background="none").background_removed
    corner = Roi("dark", np.argwhere(np.ones((4, 4))))
    traces = extract_traces(movie, dish.masks, demix=True, background=corner)
    assert traces.params["background_source"] == "region"
    expected = (plain - movie.data[:, :4, :4].mean(axis=(1, 2))).mean(axis=1)
    np.testing.assert_allclose(traces.values.mean(axis=1), expected, rtol=0.05)
    with pytest.raises(ValueError, match="background must be one of 'auto', 'none'"):
        extract_traces(movie, dish.masks, background="darkest")


def test_the_background_of_an_roi_does_not_depend_on_the_others(field):
    dish = field()
    movie, _ = culture(dish)
    together = extract(movie, dish.masks, background="auto")
    alone = extract(movie, dish.masks[3:4], background="auto")
    np.testing.assert_allclose(alone.values[0], together.values[3])


def test_a_cell_that_is_dark_at_rest_keeps_a_dff(field):
    dish = field()
    movie, activity = culture(dish, np.array([[0.0]] + [[1.0]] * 8))
    traces = extract(movie, dish.masks, background="auto")
    assert traces.notes[-1].cells == ["ROI 1"]
    assert np.corrcoef(delta_f_over_f(traces).values[0], activity[0])[0, 1] > 0.98


@pytest.mark.parametrize("kind", ["textured", "active neuropil", "vignetted", "behind a lens"])
def test_tissue_has_no_empty_places(field, kind):
    brain = field()
    distance = np.hypot(*(np.indices((64, 64)) - 32))
    ground = {
        "textured": brain.texture(),
        "active neuropil": 1 + 0.3 * brain.transients(200, 0.05, 1)[0, :, None, None],
        "vignetted": 20 * np.exp(-((distance / 60) ** 2)),
        "behind a lens": 1 + 10 * (distance < 24),
    }[kind]
    movie = brain.rng.poisson(200 * (ground + brain.cells(1 + brain.transients(200))))
    assert not extract(movie, brain.masks, background="auto").background_removed


def test_each_plane_of_a_volume_has_its_own_floor(field):
    dish = field()
    movie, _ = culture(dish)
    volume = np.stack([movie.data, movie.data + 20], axis=1)
    rois = [Roi(str(z), np.argwhere(dish.masks[4]), plane=z) for z in (0, 1)]
    traces = extract(volume, rois, axes="TZYX", background="auto")
    assert traces.background_removed
    np.testing.assert_allclose(*traces.values)


def test_a_movie_whose_background_was_removed_is_told_from_one_of_few_photons(field, rng):
    dish = field()
    cells = dish.cells(3 * dish.transients(60))
    removed = (cells + 3 * gaussian_filter(rng.normal(size=cells.shape), (0, 2, 2))).clip(0)
    assert extract(removed, dish.masks).quantity == "df"
    starved = rng.poisson(0.3 + cells) * 1.0
    for movie in (
        starved,
        shift(starved, (0, 0.5, 0.5), order=1),
        dish.cells(1 + dish.transients(60)),
    ):
        assert extract(movie, dish.masks).quantity is None


@pytest.mark.parametrize(
    "name", ["culture_neurons", "culture_patched", "one_photon_endoscope", "two_photon_cortex"]
)
def test_real_cultures_have_empty_places_and_real_tissue_has_none(data_dir, name):
    movie = tifffile.imread(data_dir / f"movies/labs/{name}.tif")[:300]
    found = extract(movie, Roi("any", [[5, 5]]), background="auto")
    assert found.background_removed == name.startswith("culture")
    assert [note for note in found.notes if note.kind != "background"] == []
