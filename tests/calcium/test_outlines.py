import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from skimage.measure import points_in_poly

from napari_nldiff import Roi
from napari_nldiff.calcium.outlines import ellipse_pixels, polygon_pixels, roi_outline

GRID = np.argwhere(np.ones((60, 60))) - 30
seeds = st.integers(0, 2**32 - 1)


@given(seeds, st.integers(3, 12))
def test_polygons_agree_with_scikit_image(seed, corners):
    vertices = np.random.default_rng(seed).uniform(-25, 25, (corners, 2))
    np.testing.assert_array_equal(polygon_pixels(vertices), GRID[points_in_poly(GRID, vertices)])


@given(seeds)
def test_sheared_ellipses_hold_the_centres_inside_them(seed):
    centre, *half_axes = np.random.default_rng(seed).uniform(-9, 9, (3, 2))
    box = centre + np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]]) @ half_axes
    inside = np.linalg.norm((GRID - centre) @ np.linalg.inv(half_axes), axis=1) < 1
    np.testing.assert_array_equal(ellipse_pixels(box), GRID[inside])


@given(arrays(bool, (9, 11), elements=st.booleans(), fill=st.nothing()))
def test_an_outline_rasterises_back(mask):
    pixels = np.argwhere(mask) - 3
    np.testing.assert_array_equal(polygon_pixels(roi_outline(Roi("a", pixels))), pixels)


def test_a_rectangle_has_four_vertices():
    outline = roi_outline(Roi("a", np.argwhere(np.ones((2, 3)))))
    assert outline.tolist() == [[-0.5, -0.5], [-0.5, 2.5], [1.5, 2.5], [1.5, -0.5]]


def test_touching_shapes_share_no_pixel():
    square = np.array([[0, 0], [0, 4], [4, 4], [4, 0]])
    both = np.concatenate([polygon_pixels(square), polygon_pixels(square + np.array([0, 4]))])
    assert len(both) == len(np.unique(both, axis=0)) == 32


@pytest.mark.parametrize("rasterise", [polygon_pixels, ellipse_pixels])
def test_a_vast_shape_is_clipped_or_refused(rasterise):
    box = 1e9 * np.array([[-1, -1], [-1, 1], [1, 1], [1, -1]])
    assert len(rasterise(box, (4, 5))) == 20
    assert len(rasterise(np.zeros((4, 2)))) == 0
    with pytest.raises(ValueError, match="at most"):
        rasterise(box)


@given(seeds, st.floats(5, 25))
def test_a_round_cell_gets_few_vertices_and_no_steps(seed, radius):
    rng = np.random.default_rng(seed)
    distances = np.linalg.norm((GRID - rng.random(2)) * rng.uniform(0.9, 1.2, 2), axis=1)
    pixels = GRID[distances < radius]
    outline = roi_outline(Roi("a", pixels))
    np.testing.assert_array_equal(polygon_pixels(outline.astype(np.float32)), pixels)
    sides = (np.roll(outline, -1, axis=0) - outline) @ [1j, 1]
    assert len(outline) < 8 * radius**0.5
    assert np.abs(np.angle(sides / np.roll(sides, 1))).max() < np.pi / 2
