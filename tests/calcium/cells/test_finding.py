import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.ndimage import center_of_mass, gaussian_filter
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

from napari_nldiff import Movie, find_cells, read_movie
from napari_nldiff._core.notes import without_warnings
from napari_nldiff._core.progress import Progress
from napari_nldiff.calcium import frames
from napari_nldiff.calcium.cells import binning, constants
from napari_nldiff.calcium.simulation import simulate_movie


def field(centres, radius=5, size=56, rate=15, length=400, together=False, silent=(), rest=0.3):
    rng = np.random.default_rng(1)
    y, x = np.mgrid[:size, :size]
    discs = np.array([np.hypot(y - a, x - b) <= radius for a, b in centres])
    spikes = rng.random((1 if together else len(discs), length)) < 0.25 / rate
    firing = lfilter([1.5], [1, -np.exp(-1.5 / rate)], spikes) * np.ones((len(discs), 1)) + rest
    firing[list(silent)] = 1.5
    return Movie(rng.poisson(4 * (1 + np.tensordot(firing.T, discs, 1))), "TYX", rate)


def assert_found(rois, centres, within=1.5):
    assert len(rois) == len(centres)
    assert cdist(centres, [roi.pixels.mean(axis=0) for roi in rois]).min(axis=1).max() < within


def test_touching_cells_are_parted_and_a_bright_silent_one_is_found():
    centres = [(15, 15), (15, 23), (22, 19), (42, 40)]
    movie, seen = field(centres, silent=[3]), []
    rois = find_cells(movie, progress=seen.append)
    assert_found(rois, centres)
    scores = [roi.score for roi in rois]
    assert scores == sorted(scores, reverse=True)
    assert 0.5 <= scores[-1] <= scores[0] < 1
    assert all(np.ptp(roi.weights) > 0 for roi in rois)
    assert seen == sorted(seen)
    assert seen[-1] == 1
    assert_found(find_cells(movie, silent=False, diameter=10), centres[:3])
    assert len(find_cells(movie, min_score=(scores[1] + scores[2]) / 2)) == 2


@pytest.mark.parametrize(("radius", "rate"), [(2, 30), (5, 2), (13, 8)])
def test_the_size_is_estimated(radius, rate):
    centres = np.array([(2, 2), (2, 5), (5, 3)]) * (radius + 1)
    found = without_warnings(find_cells)(
        field(centres, radius, 7 * radius + 12, rate, 20 * rate + 150)
    )
    assert_found(found, centres)
    assert found.params["diameter"] == pytest.approx(2 * radius + 1, rel=0.25)


def test_silent_rings_are_found_and_do_not_show_as_activity():
    simulated = simulate_movie(3, frames=150, photons=5)
    found, count = (
        without_warnings(find_cells)(simulated.movie, diameter=12),
        simulated.labels.max(),
    )
    masks = np.array([simulated.labels == n + 1 for n in range(count)])
    assert_found(found, [center_of_mass(mask) for mask in masks], within=2.5)
    changes = np.array([found.activity[mask].mean() for mask in masks])
    silent = ~simulated.activity.any(axis=1)
    assert changes[silent].max() < np.median(changes[~silent]) / 3


def test_a_bright_corner_is_no_cell(rng):
    y, x = np.mgrid[:48, :48]
    with pytest.warns(UserWarning, match="No cells were found"):
        assert not find_cells(rng.poisson(5 + 20 * np.exp(-np.hypot(y, x) / 8), (100, 48, 48)))


def test_cells_that_fire_as_one_are_not_taken_for_background():
    centres = [(12, 12), (12, 40), (40, 14), (38, 38)]
    assert_found(find_cells(field(centres, together=True, rest=0)), centres)


@pytest.mark.parametrize("photons", [0, 0.05, 5])
def test_noise_has_no_cells(photons, rng):
    with pytest.warns(UserWarning, match="No cells were found"):
        assert find_cells(rng.poisson(photons, (300, 48, 48))) == []


def test_nor_has_noise_that_neighbours_share_or_that_grows_with_a_flash(rng):
    blurred = gaussian_filter(rng.normal(100, 5, (200, 96, 96)), (0, 1.5, 1.5))
    flashing = rng.poisson(np.where(np.arange(200) % 50 < 6, 25, 5)[:, None, None], (200, 64, 64))
    assert without_warnings(find_cells)(blurred) == without_warnings(find_cells)(flashing) == []


def test_planes_are_searched_apart_whatever_holds_them():
    planes = np.stack([field([centre], size=32).data for centre in [(10, 10), (20, 22)]], axis=1)
    rois = find_cells(da.from_array(planes, (37, 1, 20, 32)), axes="TZYX")
    assert_found(sorted(rois, key=lambda roi: roi.plane)[:1], [(10, 10)])
    assert sorted(roi.plane for roi in rois) == [0, 1]


def test_a_movie_too_large_for_memory_is_shrunk(monkeypatch):
    monkeypatch.setattr(constants, "MOST_BYTES", 4 * 28 * 28 * 110)
    found = without_warnings(find_cells)(field([(15, 15), (40, 36)], radius=7, size=57))
    assert_found(found, [(15, 15), (40, 36)])
    assert found.mean.shape == (57, 57)


def test_bins_are_plain_means_without_gaps_and_blank_frames(rng, monkeypatch):
    monkeypatch.setattr(frames, "TILE_BYTES", 4 * 64 * 7)
    monkeypatch.setattr(constants, "FEWEST_BINS", 50)
    movie = rng.normal(50, 2, (300, 8, 8))
    movie[4], movie[10, 2, 3] = 0, np.nan
    binned = binning.bin_movie(frames.as_frames(movie, None, None)[0], 0, 10, Progress())
    movie[4] = np.nan
    even, odd = np.nanmean(movie.reshape(75, 2, 2, 8, 8), axis=1).transpose(1, 0, 2, 3)
    change = (even + odd) / 2 - np.nanmean(movie, axis=0)
    np.testing.assert_allclose(binned.change, change, atol=1e-4)
    np.testing.assert_allclose(
        binned.unit * binned.noise.astype(float), (even - odd) / 2, atol=3e-3
    )


def test_too_little_is_named():
    movie = field([(15, 15)], size=32, silent=[0]).data
    with pytest.warns(UserWarning, match="only 20 frames"):
        assert len(find_cells(movie[:20])) == 1
    for bad, message in ((movie[0], "still image"), (movie[:5], "at least 10 frames")):
        with pytest.raises(ValueError, match=message):
            find_cells(bad)


def test_a_real_movie(data_dir):
    folder = data_dir / "movies" / "neurofinder_2p"
    with np.load(folder / "roi_masks_crop.npz") as file:
        labelled = [center_of_mass(mask) for mask in file["masks"]]
    rois = without_warnings(find_cells)(read_movie(folder / "movie_crop.tif"))
    found = [roi.pixels.mean(axis=0) for roi in rois]
    hits = np.sum(cdist(labelled, found).min(axis=1) < 5)
    assert 2 * hits / (len(found) + len(labelled)) > 0.55


def test_flashes_of_the_detector_are_no_cells_but_a_brief_transient_is(rng):
    y, x = np.mgrid[:64, :64]
    movie = rng.poisson(0.3, (120, 64, 64)) * rng.lognormal(0, 1, (120, 64, 64))
    for frame, place in zip(range(5, 115, 9), rng.uniform(8, 56, (13, 2)), strict=True):
        movie[frame] += 12 * (np.hypot(y - place[0], x - place[1]) < 4)
    quiet = without_warnings(find_cells)(Movie(movie, "TYX", 30), diameter=8, silent=False)
    assert quiet == []
    assert np.quantile(quiet.activity, 0.99) < 0.3

    # Each lasts two frames, which lie in different bins.
    movie[[21, 22, 61, 62, 91, 92]] += 4 * (np.hypot(y - 20, x - 40) < 4)
    found = find_cells(Movie(movie, "TYX", 30), diameter=8, silent=False)
    assert_found(found, [(20, 40)])
    assert found.activity[20, 40] > 0.5


def dish(centres, rng, brightness=1.0, radius=7):
    """Domes with an eccentric dark nucleus, a process and specks; all answer one drug."""
    y, x = np.mgrid[:72, :72]
    distances = np.array([np.hypot(y - a, x - b) / radius for a, b in centres])
    nuclei = np.array([np.hypot(y - a - 1.5, x - b) < 0.45 * radius for a, b in centres])
    cells = np.sqrt(np.maximum(1 - distances**4, 0)) * (1 - 0.4 * nuclei)
    light = (np.reshape(brightness, (-1, 1, 1)) * cells).max(axis=0)
    light[55, 5:60] = 0.7
    specks = 3 * (np.hypot(y % 60 - 6, x - 62) < 1.6)
    response = 1 + np.clip(np.arange(100) / 10 - 4, 0, 1)[:, None, None]
    clean = 0.2 + gaussian_filter(light, 0.8) * response + gaussian_filter(1.0 * specks, 0.8)
    return Movie(rng.poisson(50 * clean), "TYX", 1)


def test_cells_that_touch_and_answer_together_are_parted_and_debris_is_left(rng):
    centres = [(20, 18), (20, 31), (31, 24), (40, 50)]
    assert_found(find_cells(dish(centres, rng, [1, 0.45, 0.8, 1.2])), centres)


@settings(max_examples=3, deadline=None, derandomize=True)
@given(exponent=st.integers(-6, 6), offset=st.floats(0, 50))
def test_gain_and_offset_change_no_cell_and_no_score(exponent, offset):
    movie = field([(12, 12), (26, 28)], size=40, length=120, silent=[0])
    plain = find_cells(movie, diameter=11)
    scaled = find_cells(Movie((movie.data + offset) * 10.0**exponent, "TYX", 15), diameter=11)
    assert_found(scaled, [roi.pixels.mean(axis=0) for roi in plain], within=0.5)
    assert [roi.score for roi in scaled] == pytest.approx([roi.score for roi in plain], abs=0.02)


@pytest.mark.parametrize("tall", [True, False])
def test_pixels_need_not_be_square(tall):
    centres = np.array([(15, 15), (18, 42), (42, 30)])
    data = field(centres, radius=6, length=200, silent=[0]).data
    squeeze = np.array([3, 1] if tall else [1, 3])
    movie = Movie(data[:, :: squeeze[0], :: squeeze[1]], "TYX", 15, spacing=tuple(squeeze))
    found = find_cells(movie)
    assert_found(found, centres / squeeze)
    assert found.params["diameter"] == pytest.approx(13 / squeeze[1], rel=0.25)


def test_a_vessel_is_no_cell_but_a_slow_cell_that_is_dark_at_rest_is(rng):
    y, x = np.mgrid[:56, :56]
    time = np.arange(400)[:, None, None]
    # Each stretch of the vessel widens and narrows at its own pace.
    vessel = np.exp(-0.5 * ((x - 14) / 3) ** 2) * np.sin(time / (12 + y // 14 * 3) + y // 14)
    transient = np.exp(-0.5 * ((time - 250) / 15) ** 2) * (np.hypot(y - 30, x - 40) < 5)
    movie = Movie(rng.poisson(400 + 15 * vessel + 30 * transient), "TYX", 4)
    assert_found(find_cells(movie, diameter=10, silent=False), [(30, 40)])


def test_a_lens_and_its_flicker_do_not_set_the_diameter(rng):
    centres = [(30, 40), (44, 26), (46, 48), (60, 36), (58, 58), (34, 60)]
    y, x = np.mgrid[:90, :90]
    lens = (np.hypot(y - 45, x - 45) < 36) * (8 + (np.arange(200) % 70 < 5)[:, None, None])
    data = field(centres, radius=4, size=90, length=200).data + rng.poisson(lens)
    assert find_cells(Movie(data, "TYX", 15)).params["diameter"] == pytest.approx(9, rel=0.25)


@pytest.mark.parametrize("fill", [0, 7, np.nan])
@pytest.mark.parametrize("diameter", [None, 2, 200])
def test_the_smallest_movie_of_nothing_has_no_cells(fill, diameter):
    found = without_warnings(find_cells)(np.full((10, 8, 9), fill), axes="TYX", diameter=diameter)
    assert found == []
    assert not found.activity.any()
    assert np.isfinite(found.mean).all()


def test_a_real_culture(data_dir):
    movie = read_movie(data_dir / "movies" / "labs" / "culture_neurons.tif")
    centres = [(161, 115), (176, 148), (198, 183), (196, 110)]
    assert_found(without_warnings(find_cells)(movie), centres, within=10)


def test_packed_cells_that_never_fire_are_found_by_their_dark_nuclei(rng):
    y, x = np.indices((96, 96))
    rows, columns = np.indices((9, 8)).reshape(2, -1)
    centres = np.c_[4 + 11 * rows, 3 + 12.5 * columns + 6 * (rows % 2)] + rng.normal(
        0, 0.8, (72, 2)
    )
    distances = np.hypot(y[..., None] - centres[:, 0], x[..., None] - centres[:, 1])
    cytoplasm = rng.uniform(0.7, 1.3, 72)[distances.argmin(axis=2)]
    light = gaussian_filter(cytoplasm * np.where(distances.min(axis=2) < 3.7, 0.35, 1), 1)
    found = without_warnings(find_cells)(rng.poisson(30 * light, (40, 96, 96)))
    apart = cdist(centres, [roi.pixels.mean(axis=0) for roi in found])
    assert (apart.min(axis=1) < 3).mean() > 0.9
    assert (apart.min(axis=0) < 4).mean() > 0.95


def test_a_faint_cell_beneath_a_bright_one_is_found(rng):
    y, x = np.indices((48, 48))
    centres = [(24, 20), (25, 26)]
    discs = np.array([np.hypot(y - a, x - b) < 5.5 for a, b in centres])
    firing = lfilter([1], [1, -0.9], rng.random((2, 600)) < 0.012) * [[30], [3]] + [[10], [0]]
    movie = Movie(rng.poisson(10 + np.tensordot(firing.T, discs, 1)), "TYX", 10)
    assert_found(find_cells(movie), centres, within=2)


def test_hot_pixels_and_a_pipette_are_no_cells(rng):
    y, x = np.indices((64, 80))
    pipette = gaussian_filter((abs(y - 30) < 0.25 * (x - 36)) * (x - 36) / 10, 2)
    hot = 6 * (rng.random(y.shape) < 0.002)
    cell = gaussian_filter(3.0 * (np.hypot(y - 30, x - 26) < 5), 1)
    course = 1 + lfilter([1], [1, -0.9], np.arange(150) % 60 == 20)[:, None, None]
    assert_found(find_cells(rng.poisson(30 * (1 + pipette + hot + cell * course))), [(30, 26)])


@pytest.mark.parametrize("alike", [True, False])
def test_a_cell_in_neighbouring_planes_is_one_cell_and_cells_above_each_other_are_two(alike, rng):
    y, x = np.indices((40, 40))
    discs = np.array([np.hypot(y - a, x - b) < 5 for a, b in [(12, 12), (27, 26)]])
    firing = lfilter([1], [1, -0.8], rng.random((3, 2, 200)) < 0.03)
    firing = firing[[0, 0, 0]] if alike else firing
    light = np.einsum("z,zct,cyx->tzyx", [0.5, 1, 0.4], 10 + 20 * firing, discs)
    found = without_warnings(find_cells)(Movie(rng.poisson(5 + light), "TZYX", 5), diameter=10)
    assert sorted(roi.plane for roi in found) == ([1, 1] if alike else [0, 0, 1, 1, 2, 2])
    assert found.params["duplicates_dropped"] == 4 * alike
    assert [note.cells for note in found.notes] == [["Cell 1", "Cell 2"]] * alike


def test_bright_activity_without_an_outline_gets_a_note(rng):
    y, x = np.indices((80, 80))
    sources = np.array([np.hypot(y - 15, x - 15) < 5, abs(y - 55) < 6])
    firing = lfilter([1], [1, -0.85], rng.random((2, 300)) < 0.02) * [[8], [60]]
    movie = Movie(rng.poisson(10 + np.tensordot(firing.T, sources, 1)), "TYX", 10)
    with pytest.warns(UserWarning, match=r"No outline covers the bright activity at y=5\d"):
        found = find_cells(movie, diameter=10)
    assert_found(found[:1], [(15, 15)])
    assert all(roi.score < 0.7 for roi in found[1:])


def test_cells_of_two_sizes_put_the_size_in_doubt(rng):
    y, x = np.indices((120, 120))
    small = [np.hypot(y - a, x - b) < 4 for a in range(10, 120, 20) for b in (10, 28, 46)]
    discs = np.array([*small, *(np.hypot(y - a, x - 90) < 12.5 for a in (20, 58, 96))])
    firing = 0.5 + lfilter([1], [1, -0.85], rng.random((len(discs), 150)) < 0.03)
    movie = rng.poisson(10 * (1 + np.tensordot(firing.T, discs, 1)))
    notes = without_warnings(find_cells)(movie).notes
    assert [note.settings for note in notes if note.kind == "uncertain size"] == [["diameter"]]


def test_the_result_repeats_exactly_whatever_the_threads(threads, monkeypatch):
    monkeypatch.setattr(constants, "TILE_SIDE", 16)
    monkeypatch.setattr(frames, "TILE_BYTES", 2**20)
    centres = [(15, 15), (40, 44), (70, 30), (75, 80)]
    movie, results = field(centres, size=96, length=200), []
    for count in (1, 2):
        threads(count)
        results.append(find_cells(movie))
    assert_found(results[0], centres)
    assert results[0].params == results[1].params
    assert results[0].params["method"] == "network"
    for one, other in zip(*results, strict=True):
        assert one.score == other.score
        np.testing.assert_array_equal(one.pixels, other.pixels)
        np.testing.assert_array_equal(one.weights, other.weights)


def test_real_neuropil_has_no_cells(data_dir):
    movie = read_movie(data_dir / "movies" / "labs" / "two_photon_neuropil.tif")
    assert len(without_warnings(find_cells)(movie)) <= 2


def found_on_texture(seed, silent):
    """Whether each ROI lies on each of 36 cells, of which `silent` never fire."""
    rng = np.random.default_rng(seed)
    centres = np.mgrid[14:110:19, 14:110:19].reshape(2, -1).T + rng.uniform(-2, 2, (36, 2))
    y, x = np.mgrid[:124, :124]
    discs = np.array([np.hypot(y - down, x - across) < 5 for down, across in centres])
    firing = lfilter([1], [1, -0.85], rng.random((36, 300)) < 0.02)
    firing[:silent] = 0
    texture = gaussian_filter(rng.normal(size=y.shape), 2.2)
    rest = 30 * np.exp(0.2 * texture / texture.std())
    movie = rng.poisson(rest + 30 * np.tensordot(1 + firing.T, discs, 1))
    found = np.array([roi.pixels.mean(axis=0) for roi in find_cells(movie)])
    return cdist(found, centres) < 3


@pytest.mark.parametrize("seed", range(2))
def test_texture_is_not_taken_for_silent_cells_where_every_cell_fires(seed):
    is_near = found_on_texture(seed, silent=0)
    assert is_near.any(axis=0).all()
    assert np.sum(~is_near.any(axis=1)) <= 1


@pytest.mark.parametrize("silent", [1, 2])
def test_a_rare_silent_cell_among_those_that_fire_is_kept(silent):
    assert found_on_texture(silent, silent).any(axis=0).all()
