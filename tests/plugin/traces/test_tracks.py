"""Labels that follow moving cells are measured where they lie in each frame."""

import numpy as np
import pytest
from napari.components import ViewerModel

import napari_nldiff as nld
from napari_nldiff import plugin

FRAMES = 40
LIGHT = 100 + np.array([np.arange(FRAMES), np.zeros(FRAMES)])


def crawling():
    """A cell that brightens, and a steady one that follows in its path."""
    labels = np.zeros((FRAMES, 8, 60), np.uint8)
    for frame in range(FRAMES):
        labels[frame, 2:6, frame + 10 : frame + 14] = 1
        labels[frame, 2:6, frame : frame + 4] = 2
    movie = 10 + sum((labels == n + 1) * (LIGHT[n, :, None, None] - 10) for n in range(2))
    return movie, labels


def layers(movie, labels, **place):
    viewer = ViewerModel()
    return viewer, viewer.add_image(movie, **place), viewer.add_labels(labels, **place)


@pytest.mark.parametrize("place", [{}, {"scale": (0.5, 2, 2), "translate": (3, 7, 1)}])
def test_each_label_is_measured_where_it_is(place):
    traces = plugin.roi_traces(*layers(*crawling(), **place)[1:], axes="TYX")
    np.testing.assert_allclose(traces.values, LIGHT)


def test_frames_without_the_label_are_left_empty_and_told():
    movie, labels = crawling()
    labels[30:][labels[30:] == 2] = 0
    with pytest.warns(UserWarning, match="some frames have none for 'ROI 2'"):
        traces = plugin.roi_traces(*layers(movie, labels)[1:], axes="TYX")
    assert np.flatnonzero(np.isnan(traces.values[1])).tolist() == list(range(30, FRAMES))


@pytest.mark.parametrize("painted", [slice(0, 3), slice(None)])
def test_labels_painted_on_a_few_frames_or_touched_up_count_on_all(painted):
    movie, labels = crawling()
    still = np.zeros_like(labels)
    still[painted] = labels[0]
    still[1] = labels[1]
    traces = plugin.roi_traces(*layers(movie, still)[1:], axes="TYX")
    np.testing.assert_allclose(traces.values[0], movie[:, (still == 1).any(axis=0)].mean(axis=1))


def test_an_analysis_keeps_its_tracks_through_a_file_and_a_merge(tmp_path):
    viewer, movie, labels = layers(*crawling())
    bench = plugin.Workbench(viewer, movie, labels)
    bench.settings = {"axes": "TYX", "rate": 2, "dff": False}
    np.testing.assert_allclose(bench.results().measured.values, LIGHT)
    assert bench.results().cells.area.tolist() == [16, 16]
    bench.analysis.save(tmp_path / "a.nldiff")
    again = nld.open_analysis(tmp_path / "a.nldiff")
    assert "where they lay in each frame" in again.methods()
    with pytest.raises(ValueError, match="moves"):
        again.split_cell("ROI 1")
    again.merge_cells(["ROI 1", "ROI 2"])
    np.testing.assert_allclose(again.fluorescence.values[0], LIGHT.mean(axis=0))
    with pytest.raises(ValueError, match="cannot be demixed"):
        nld.analyse(movie.data, again.rois, axes="TYX", rate=2, demix=True)
