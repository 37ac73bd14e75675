import dask.array as da
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st

import napari_nldiff as nld

NAMES = ["a.tif", "a.ome.tif", "a.zarr"]
PIXELS = np.arange(5 * 6 * 7, dtype="f").reshape(5, 6, 7)


@given(st.sampled_from(NAMES), st.permutations("TCYX"), st.sampled_from([None, 1, 2, 3]))
def test_any_order_and_chunks_come_back(tmp_path_factory, name, axes, chunks):
    pixels = np.arange(120, dtype="f").reshape(2, 3, 4, 5)
    data = pixels if chunks is None else da.from_array(pixels, chunks + 1)
    path = tmp_path_factory.mktemp("movie") / name
    nld.write_movie(path, nld.Movie(data, "".join(axes), 8, (0.5, 0.5), "um", {"strength": 2}))
    saved = nld.read_movie(path)
    order = [saved.axes.index(axis) for axis in axes]
    np.testing.assert_array_equal(np.transpose(np.asarray(saved), order), pixels)
    assert (saved.rate, saved.spacing, saved.params) == (8, (0.5, 0.5), {"strength": 2})


@pytest.mark.parametrize("name", NAMES)
def test_an_older_file_outlasts_refusals_and_failures(tmp_path, name):
    def cancel(_):
        raise KeyboardInterrupt

    nld.write_movie(tmp_path / name, nld.Movie(PIXELS, "TYX"))
    newer = nld.Movie(nld.read_movie(tmp_path / name).data + 1, "TYX")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        nld.write_movie(tmp_path / name, newer)
    with pytest.raises(KeyboardInterrupt):
        nld.write_movie(tmp_path / name, newer, overwrite=True, progress=cancel)
    np.testing.assert_array_equal(nld.read_movie(tmp_path / name), PIXELS)
    nld.write_movie(tmp_path / name, newer, overwrite=True)
    np.testing.assert_array_equal(nld.read_movie(tmp_path / name), PIXELS + 1)
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_a_folder_that_is_no_store_is_never_replaced(tmp_path):
    (tmp_path / "a.zarr").mkdir()
    with pytest.raises(FileExistsError, match="not a Zarr store"):
        nld.write_movie(tmp_path / "a.zarr", nld.Movie(PIXELS, "TYX"), overwrite=True)


@pytest.mark.parametrize("name", NAMES)
def test_masks_become_gaps_and_whole_numbers_are_rounded(tmp_path, name):
    movie = nld.Movie(np.ma.masked_equal([[-3, 1.6, 7, 300]] * 2, 7), "YX")
    nld.write_movie(tmp_path / name, movie)
    assert np.isnan(np.asarray(nld.read_movie(tmp_path / name))[:, 2]).all()
    nld.write_movie(tmp_path / name, movie, dtype="u1", overwrite=True)
    assert np.asarray(nld.read_movie(tmp_path / name))[0].tolist() == [0, 2, 0, 255]


@pytest.mark.parametrize(
    ("name", "movie", "dtype", "error", "message"),
    [
        ("a.png", nld.Movie(PIXELS, "TYX"), None, ValueError, "saved as .tif"),
        ("a.tif", PIXELS, None, TypeError, "takes a Movie"),
        ("a.tif", nld.Movie(PIXELS, "TZX"), None, ValueError, "axes Y and X"),
        ("a.tif", nld.Movie(PIXELS * 1j, "TYX"), None, ValueError, "complex"),
        ("a.tif", nld.Movie(PIXELS, "TYX"), "i8", ValueError, "cannot hold int64"),
        ("a.zarr", nld.Movie(PIXELS, "TYX"), "U3", ValueError, "dtype must be"),
        ("no/a.zarr", nld.Movie(PIXELS, "TYX"), None, FileNotFoundError, "does not exist"),
    ],
)
def test_what_cannot_be_saved_is_named(tmp_path, name, movie, dtype, error, message):
    with pytest.raises(error, match=message):
        nld.write_movie(tmp_path / name, movie, dtype=dtype)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", NAMES)
def test_uneven_frame_times_come_back(tmp_path, name):
    time = [5, 5.1, 5.2, 5.6, 5.7]
    nld.write_movie(tmp_path / name, nld.Movie(PIXELS, "TYX", 10, time=time))
    assert nld.read_movie(tmp_path / name).time.tolist() == time


def test_other_programs_see_the_uneven_times_of_an_ome_tiff(tmp_path):
    time = np.r_[0:3, 300:302] / 10
    movie = nld.Movie(np.stack([PIXELS] * 2, axis=1), "TCYX", 10, time=time)
    nld.write_movie(tmp_path / "a.ome.tif", movie)
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert "TimeIncrement" not in pixels
    assert [plane["DeltaT"] for plane in pixels["Plane"]] == [
        time[plane["TheT"]] for plane in pixels["Plane"]
    ]
    saved = nld.read_movie(tmp_path / "a.ome.tif")
    assert (saved.rate, saved.time.tolist()) == (10, time.tolist())
