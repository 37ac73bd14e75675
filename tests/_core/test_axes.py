import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_nldiff._core import axes


@given(
    st.sets(st.sampled_from("TCZ")).flatmap(lambda more: st.permutations([*sorted(more), *"YX"]))
)
def test_the_standard_order_can_be_undone(letters):
    named = "".join(letters)
    array = np.random.default_rng(0).random([2 + axes.ORDER.index(axis) for axis in named])
    standard = axes.to_standard(array, named)
    assert standard.shape == tuple(2 + i if a in named else 1 for i, a in enumerate(axes.ORDER))
    np.testing.assert_array_equal(axes.from_standard(standard, named), array)


@pytest.mark.parametrize(
    ("shape", "of_an_image", "of_a_movie", "of_a_file"),
    [
        ((50, 32, 32), "TYX", "TYX", "TYX"),
        ((2, 32, 32), "CYX", "TYX", "TYX"),
        ((50, 32, 32, 3), "TYXC", "TYXC", "TYXC"),
        ((50, 2, 32, 32), "TCYX", "TZYX", "TCYX"),
        ((50, 9, 32, 32), "TZYX", "TZYX", "TZYX"),
    ],
)
def test_a_guess_uses_what_is_known_of_the_array(shape, of_an_image, of_a_movie, of_a_file):
    assert axes.resolve_axes(None, shape, None)[0] == of_an_image
    assert axes.guess_movie_axes(shape) == of_a_movie
    assert axes.complete_axes("?" * len(shape), shape) == (of_a_file, True)
