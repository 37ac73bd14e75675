"""Saturation and stimulus light are named, and what only looks like them is not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_nldiff import Movie, denoise_image, extract_traces
from napari_nldiff._core.notes import Change, as_note, without_warnings
from napari_nldiff.calcium.motion.correction import apply_shifts


def notes_of(kind, movie, rois, **options):
    notes = without_warnings(extract_traces)(movie, rois, **options).notes
    return [note for note in map(as_note, notes) if note.kind == kind]


@pytest.mark.parametrize(("ceiling", "moved"), [(255, False), (3950, False), (4095, True)])
def test_saturated_cells_are_named(field, ceiling, moved):
    dish = field(size=44)
    activity = np.minimum(dish.transients(60), 1) * [[2], [0.2], [0.2], [2]]
    movie = (dish.rng.poisson(20 + 100 * dish.cells(1 + activity)) * ceiling // 250).clip(
        0, ceiling
    )
    if moved:
        movie = apply_shifts(movie, dish.rng.uniform(0.3, 0.7, (60, 2)))
    (note,) = notes_of("saturation", movie, dish.masks)
    assert note.cells == ["ROI 1", "ROI 4"]
    assert str(ceiling) in note


@settings(max_examples=30)
@given(st.integers(0, 2**32 - 1), st.sampled_from([0.05, 1, 10, 230, 1000]), st.integers(2, 12))
def test_shot_noise_is_no_saturation(seed, photons, side):
    movie = np.random.default_rng(seed).poisson(photons, (50, 24, 24))
    labels = np.kron(
        np.arange(1, 5).reshape(2, 2), np.pad(np.ones((side, side), int), (0, 12 - side))
    )
    assert not notes_of("saturation", movie, labels)


def test_a_denoised_movie_is_named(rng):
    result = without_warnings(denoise_image)(rng.random((2, 8, 8)), axes="TYX", preset="paper")
    movie = Movie(result.denoised, "TYX", params=result.params)
    assert notes_of("denoised movie", movie, np.ones((8, 8), int))


def tissue(brain, length=200):
    return brain.texture() + brain.cells(1 + brain.transients(length))


def frames_to_exclude(movie):
    notes = notes_of("stimulus light", movie, np.ones(np.shape(movie)[1:], int), background="auto")
    parts = [part for note in notes for part in note.parts]
    return [part.value for part in parts if isinstance(part, Change)]


@pytest.mark.parametrize("kind", ["rolling bands", "a fixed band", "upright", "a flash"])
def test_stimulus_light_is_named_with_its_frames(field, kind):
    brain = field()
    rows = np.arange(64)[:, None]
    light = {
        "rolling bands": (rows / 27 + brain.rng.random((200, 1, 1))) % 1 < 0.5,
        "a fixed band": (rows > 20) & (rows < 40),
        "upright": rows.T > 30,
        "a flash": 1,
    }[kind]
    is_on = np.isin(np.arange(200), [*range(50, 70), 120])[:, None, None]
    movie = brain.rng.poisson(40 * (tissue(brain) + 0.5 * is_on * light))
    assert frames_to_exclude(movie) == ["50-69,120"]


@pytest.mark.parametrize("kind", ["transients", "a drug", "a dropped frame", "motion", "a wave"])
def test_fluorescence_is_no_stimulus_light(field, kind):
    brain = field()
    frames = tissue(brain)
    time = np.arange(200)[:, None, None]
    if kind == "transients":
        frames += np.exp(-(time % 40) / 3)
    elif kind == "a drug":
        frames += time > 80
    elif kind == "a dropped frame":
        frames[[30, 90]] *= 0.1
    elif kind == "motion":
        frames = np.array([np.roll(f, brain.rng.integers(-2, 3, 2), (0, 1)) for f in frames])
    else:
        frames += np.exp(-(((np.arange(64)[:, None] - time + 50) / 12) ** 2))
    assert not frames_to_exclude(brain.rng.poisson(200 * frames))
