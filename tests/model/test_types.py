import dask.array as da
import numpy as np
import pytest

from napari_nldiff import Movie, Roi, Traces
from napari_nldiff.model.roi import as_rois
from napari_nldiff.model.traces import as_traces


def test_traces_fill_in_names_and_time():
    traces = Traces(np.arange(6).reshape(2, 3), rate=2)
    assert traces.names == ["ROI 1", "ROI 2"]
    assert traces.time.tolist() == [0, 0.5, 1]
    assert len(traces) == 2
    assert np.asarray(traces).dtype == np.float64


def test_rate_survives_rounded_stamps_and_a_pause():
    time = np.round(np.arange(3000) / 30, 2)
    time[1500:] += 60
    assert Traces(np.zeros(3000), time=time).rate == pytest.approx(30, rel=1e-3)


def test_a_given_rate_replaces_the_clock():
    assert as_traces(Traces(np.zeros(3), rate=1), 4).time.tolist() == [0, 0.25, 0.5]


def test_masked_samples_become_gaps():
    values = Traces(np.ma.masked_equal([1, -999, 3], -999)).values
    np.testing.assert_array_equal(values, [[1, np.nan, 3]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Traces(np.zeros((2, 3)), ["a"]), "1 names for 2"),
        (lambda: Traces(np.zeros((2, 3)), time=np.arange(2)), "3 samples"),
        (lambda: Traces(np.zeros(3), rate=0), "rate"),
        (lambda: Traces(np.zeros(3, complex)), "real numbers"),
        (lambda: Traces(np.zeros((1, 2, 3))), "shape"),
        (lambda: Traces(np.zeros(3), neuropil=np.zeros(4)), "neuropil"),
        (lambda: Movie(np.zeros((2, 3)), "TYX"), "axes"),
        (lambda: Movie(np.zeros((2, 3)), "XX"), "axes"),
        (lambda: Movie(np.zeros((2, 3)), "YX", spacing=(1,)), "spacing"),
        (lambda: Roi("a", [[0.5, 1]]), "whole numbers"),
        (lambda: Roi("a", [[0, 1]], [-1]), "weight"),
        (lambda: as_rois("RoiSet.zip"), "read_rois"),
        (lambda: as_rois(np.array([[-1, 2]])), "below 0"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_a_movie_stays_lazy_until_asked():
    movie = Movie(da.ones((2, 3, 4)), "tyx")
    assert isinstance(movie.data, da.Array)
    assert movie.axes == "TYX"
    assert np.asarray(movie).sum() == 24


def test_labels_keep_their_numbers():
    rois = as_rois(np.array([[0, 7], [2**40, 7]]))
    assert [roi.name for roi in rois] == ["ROI 7", f"ROI {2**40}"]
    assert rois[0].pixels.tolist() == [[0, 1], [1, 1]]
    assert as_rois(np.zeros((3, 3), int)) == []


def test_masks_may_overlap_and_carry_weights():
    first, second = as_rois(np.array([[[1, 1, 0]], [[0, 0.25, 0.75]]]))
    assert first.weights is None
    assert second.pixels.tolist() == [[0, 1], [0, 2]]
    assert second.weights.tolist() == [0.25, 0.75]
