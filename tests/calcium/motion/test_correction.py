import dask.array as da
import dask.blockwise
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter, map_coordinates, shift

from napari_nldiff import Movie, correct_motion, denoise_image, extract_traces
from napari_nldiff._core.arrays import Stored
from napari_nldiff._core.notes import without_warnings
from napari_nldiff.calcium.motion.correction import apply_shifts
from napari_nldiff.calcium.simulation import living_tissue, simulate_movie

SHAKEN = simulate_movie(frames=60, size=64, photons=5, shake=1.5)
PIXELS = SHAKEN.movie.data
PIXELS.flags.writeable = False


def error(found, true):
    return np.std(found - true, axis=0).max()


def test_shifts_are_found_to_a_tenth_of_a_pixel_and_undone():
    seen = []
    corrected = correct_motion(SHAKEN.movie, progress=seen.append)
    assert error(corrected.shifts, SHAKEN.shifts) < 0.1
    assert np.abs(corrected.shifts - SHAKEN.shifts).max() < 0.5
    assert (corrected.movie.rate, corrected.movie.spacing) == (15, (1, 1))
    assert seen == sorted(seen)
    assert seen[-1] == 1
    still = np.asarray(corrected.movie)
    whole = np.abs(np.floor(corrected.shifts + 0.5))
    np.testing.assert_allclose((~np.isnan(still)).sum((1, 2)), (64 - whole).prod(1), atol=64)
    assert not without_warnings(correct_motion)(still).shifts.any()
    np.testing.assert_array_equal(apply_shifts(SHAKEN.movie, corrected.shifts.tolist()), still)


@pytest.mark.parametrize("piecewise", [False, True])
def test_a_still_movie_comes_back_as_it_is(piecewise):
    movie = simulate_movie(frames=30, size=64).movie
    assert correct_motion(movie, piecewise=piecewise, patch_size=32).movie.data is movie.data


def test_one_channel_moves_all_and_each_plane_moves_on_its_own(rng):
    planes = np.stack([PIXELS, PIXELS[::-1]], axis=1)
    movie = np.stack([rng.poisson(50, planes.shape), planes], axis=-1)
    corrected = correct_motion(da.from_array(movie, (25, 1, 40, 64, 1)), axes="TZYXC", channel=1)
    assert error(corrected.shifts, np.stack([SHAKEN.shifts, SHAKEN.shifts[::-1]], axis=1)) < 0.1
    expected = apply_shifts(movie[:, 1, :, :, 0], corrected.shifts[:, 1])
    np.testing.assert_array_equal(corrected.movie.data[:, 1, :, :, 0], expected)


def test_pixels_are_moved_only_when_they_are_asked_for():
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    lazy = da.from_array(PIXELS, (5, 64, 64)).map_blocks(read, meta=PIXELS[:0, :0, :0])
    moved = apply_shifts(lazy, SHAKEN.shifts).data
    assert not reads
    assert moved[7].compute().shape == (64, 64)
    assert sum(reads) == 5


def test_frame_times_stay_with_the_time_axis():
    time = np.delete(np.arange(61), 9) / 15
    movie = Movie(PIXELS[:, None], "TZYX", 15, time=time)
    for axes in (None, "TCYX"):
        still = apply_shifts(movie, np.ones((60, 2) if axes else (60, 1, 2)), axes=axes)
        np.testing.assert_array_equal(extract_traces(still, SHAKEN.labels).time, time)
    assert (
        apply_shifts(Movie(PIXELS[None], "TZYX", time=[3]), SHAKEN.shifts, axes="CTYX").time is None
    )


def test_a_frame_of_a_long_movie_is_planned_alone(monkeypatch):
    plans, plan = [], dask.blockwise.Blockwise.__iter__
    monkeypatch.setattr(
        dask.blockwise.Blockwise, "__iter__", lambda layer: plans.append(len(layer)) or plan(layer)
    )
    lazy = da.from_array(Stored(np.broadcast_to(PIXELS[0], (200, 64, 64))), (1, 64, 64), name=False)
    apply_shifts(lazy, np.ones((200, 2))).data[7].compute()
    assert max(plans, default=0) < 200


def test_piecewise_undoes_a_shear(rng):
    scene = gaussian_filter(rng.normal(size=(96, 96)), 1.5) * 100 + 100
    y, x = np.mgrid[:96, :96]
    shears = rng.normal(0, 0.02, 16)
    movie = np.array([map_coordinates(scene, [y, x + s * (y - 48)], mode="mirror") for s in shears])
    with pytest.warns(UserWarning, match="move against each other"):
        rigid = correct_motion(movie)
    warped = correct_motion(movie, piecewise=True, patch_size=32)
    before, after = (np.asarray(c.movie)[:, 8:-8, 8:-8].std(axis=0).mean() for c in (rigid, warped))
    assert after < before / 10
    np.testing.assert_array_equal(apply_shifts(movie, warped.shifts, warped.warps), warped.movie)


def test_faint_tissue_is_followed_under_vignetting_that_stays_put(rng):
    tissue = 1 + 0.2 * gaussian_filter(rng.normal(size=(80, 80)), 2)
    shifts = rng.integers(-3, 4, (40, 2))
    frames = np.array([np.roll(tissue, by, (0, 1)) for by in shifts])
    lamp = np.exp(-((np.arange(80) - 35) ** 2) / 2000)
    movie = rng.poisson(2000 * frames * np.outer(lamp, lamp))
    assert error(correct_motion(movie).shifts, shifts) < 0.1


def test_denoising_after_correction_is_as_good_as_without_shaking(rng):
    _, sources, _, courses = living_tissue(rng, 120, 64, 15, photons=5)
    light, moves = np.tensordot(courses.T, sources, 1), SHAKEN.shifts.repeat(2, axis=0)
    moving = np.array([shift(*pair, mode="mirror") for pair in zip(light, moves, strict=True)])
    corrected = np.asarray(correct_motion(rng.poisson(moving.clip(0))).movie)
    still, after = (
        np.std((denoise_image(movie, axes="TYX").denoised - light)[:, 6:-6, 6:-6])
        for movie in (rng.poisson(light), corrected)
    )
    assert 20 * np.log10(after / still) < 1


def test_frames_that_match_badly_are_named():
    movie = PIXELS.copy()
    movie[10], movie[20], movie[30], movie[40, 7] = np.roll(movie[10], 20, 1), 0, 100, 0
    movie[30] += np.random.default_rng(0).poisson(40, (64, 64)).astype(np.uint16)
    with pytest.warns(UserWarning, match="frame") as said:
        corrected = correct_motion(movie)
    text = " ".join(str(warning.message) for warning in said)
    assert "search range of 12 pixels" in text
    assert "in frame 40 became gaps" in text
    assert np.flatnonzero(corrected.poor).tolist() == [10, 30]
    assert np.isnan(corrected.quality[20])
    np.testing.assert_allclose(corrected.shifts[30], corrected.shifts[[29, 31]].mean(axis=0))
    wide = without_warnings(correct_motion)(movie, max_shift=28)
    assert wide.shifts[10, 1] == pytest.approx(SHAKEN.shifts[10, 1] + 20, abs=0.5)


@pytest.mark.parametrize("planes", [2, 3])
def test_interleaved_planes_are_named(planes):
    others = [simulate_movie(seed, frames=20, size=64, photons=5).movie.data for seed in (1, 2)]
    woven = np.stack([PIXELS[:20], *others][:planes], axis=1).reshape(-1, 64, 64)
    assert f"repeats every {planes} frames" in without_warnings(correct_motion)(woven).notes[0]


@pytest.mark.parametrize("photons", [0, 3])
def test_noise_is_not_aligned(photons, rng):
    with pytest.warns(UserWarning, match="too little lasting structure"):
        assert not correct_motion(rng.poisson(photons, (40, 48, 48))).shifts.any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: correct_motion(PIXELS[0]), "still image"),
        (lambda: correct_motion(Movie(PIXELS, "ZYX")), "still image or volume"),
        (lambda: correct_motion(PIXELS[:3]), "at least 4 frames"),
        (lambda: correct_motion(PIXELS, max_shift=0), "max_shift must be"),
        (lambda: correct_motion(PIXELS, line_offset=40), "more than half of a line"),
        (lambda: apply_shifts(PIXELS, SHAKEN.shifts[1:]), r"shape \(60, 2\)"),
        (lambda: apply_shifts(PIXELS, SHAKEN.shifts * np.nan), "finite"),
        (lambda: apply_shifts(PIXELS, SHAKEN.shifts, np.zeros((5, 2, 2, 2))), "do not belong"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_known_line_offset_is_undone_in_every_channel():
    movie = np.stack([PIXELS[:4], PIXELS[4:8]], axis=1) + 1
    combed = movie.copy()
    combed[..., 1::2, :] = np.roll(movie[..., 1::2, :], 3, axis=-1)
    mended = np.asarray(apply_shifts(combed, np.zeros((4, 2)), line_offset=3, axes="TCYX"))
    np.testing.assert_array_equal(mended[..., :-3], movie[..., :-3])
    assert np.isnan(mended[..., 1::2, -3:]).all()


@pytest.mark.parametrize(("along", "by"), [(0, 0), (1, 1), (0, 1)])
def test_parts_that_move_against_each_other_are_not_still(along, by, rng):
    scene = 30 * np.exp(4 * gaussian_filter(rng.normal(size=(80, 80)), 2))
    places = np.indices(scene.shape)
    field = np.eye(2)[along][:, None, None] * np.tanh((places[by] - 40) / 10)
    frames = [
        map_coordinates(scene, places + size * field, mode="mirror")
        for size in rng.normal(0, 1, 80)
    ]
    corrected = without_warnings(correct_motion)(rng.poisson(frames))
    assert "move against each other" in corrected.notes[-1]
    assert corrected.notes[-1].settings == ["piecewise"]
    assert corrected.verdict != "still"
    assert 0.5 < corrected.residual < 2
