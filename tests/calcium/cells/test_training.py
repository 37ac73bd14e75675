"""The parts of `training/` that need no PyTorch."""

import importlib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_nldiff.calcium.cells import network
from napari_nldiff.calcium.cells.shapes import Cell


@pytest.fixture(scope="module")
def training():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parents[3] / "training")
        yield importlib.import_module


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6))
def test_an_example_is_finite_and_depends_on_its_seed_alone(training, seed):
    examples = training("examples")
    first, again = (examples.make_example((seed,)) for _ in range(2))
    lessons = (examples.lesson(one, (False,) * 3) for one in (first, again))
    for one, other in zip(*lessons, strict=True):
        assert np.isfinite(one).all()
        np.testing.assert_array_equal(one, other)


def test_a_source_that_is_a_cell_is_bright_inside_its_target_outline(training):
    module, contrasts = training("source_examples"), []
    sources = [one for seed in range(4) for one in module.make_sources((seed,))]
    stacks = map(np.array, zip(*sources, strict=True))
    for images, targets in zip(*module.source_lessons(*stacks, (True, False, True)), strict=True):
        if targets[network.CENTRE]:
            centre = targets[network.OFFSET] + (network.PATCH - 1) / 2
            cell = Cell(centre, 3 * np.exp(targets[network.RADII]))
            inside = cell.depth(*np.indices(images[0].shape)) > 0
            contrasts.append(images[0][inside].mean() - images[0][~inside].mean())
    assert np.median(contrasts) > 0.6


@given(flips=st.tuples(*[st.booleans()] * 3))
def test_targets_are_flipped_with_the_images(training, flips):
    examples = training("examples")
    cell = Cell(np.array([12.0, 30.0]), 3 + np.sin(network.ANGLES + 1) + np.arange(16) / 20)
    image = np.zeros((1, *examples.SHAPE), np.float32)
    box, mask = cell.mask(examples.SHAPE)
    image[0][box] = mask
    anatomy = image.repeat(2, axis=1).repeat(2, axis=2)
    example = examples.Example(anatomy, image, [cell], np.ones(1))
    images, targets = examples.lesson(example, flips)
    y, x = np.unravel_index(targets[network.CENTRE].argmax(), examples.SHAPE)
    taught = Cell(targets[network.OFFSET, y, x] + (y, x), 3 * np.exp(targets[network.RADII, y, x]))
    box, mask = taught.mask(examples.SHAPE)
    np.testing.assert_allclose(images[0][box], mask, atol=1e-4)


def test_the_shipped_scores_are_probabilities_on_new_fields(training):
    seeds = [(12345, number) for number in range(30)]
    _, scores, hits = training("calibration").outcomes(network.trained_weights(), seeds).T
    assert hits[scores > 0.9].mean() > 0.95
    assert hits[scores < 0.9].mean() == pytest.approx(scores[scores < 0.9].mean(), abs=0.15)
