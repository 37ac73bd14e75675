"""What the tests of every movie format ask of a result."""

import pickle

import dask.array as da
import numpy as np
import pytest


def check(movie, pixels, axes, rate=None, spacing=None):
    """Lazy, picklable and calibrated, with the right pixels whole and in a slice."""
    assert isinstance(movie.data, da.Array)
    assert (movie.axes, movie.data.shape) == (axes, pixels.shape)
    assert movie.rate == (rate and pytest.approx(rate))
    assert movie.spacing == (spacing and pytest.approx(spacing))
    np.testing.assert_array_equal(np.asarray(pickle.loads(pickle.dumps(movie.data))), pixels)
    np.testing.assert_array_equal(np.asarray(movie.data[-1, ..., 1::2]), pixels[-1, ..., 1::2])


def notes(movie):
    return " ".join(movie.notes)
