from dataclasses import replace

import numpy as np
import pytest

from napari_nldiff import Movie


def test_times_follow_the_frames_or_go_with_a_warning():
    movie = Movie(np.zeros((4, 3, 5)), "YTX", time=[0, 1, 3])
    assert movie.time.tolist() == [0, 1, 3]
    with pytest.warns(UserWarning, match="3 frame times do not fit 2 frames"):
        part = replace(movie, data=movie.data[:, :2])
    assert (part.time, len(part.notes)) == (None, 1)


@pytest.mark.parametrize("time", [[0, np.nan], [[0, 1]]])
def test_times_must_be_a_row_of_numbers(time):
    with pytest.raises(ValueError, match="finite"):
        Movie(np.zeros((2, 3, 4)), "TYX", time=time)
