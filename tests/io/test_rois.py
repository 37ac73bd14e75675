import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis.extra.numpy import arrays
from roifile import ROI_TYPE, ImagejRoi

import napari_nldiff as nld


def pixels(roi):
    return set(map(tuple, roi.pixels.tolist()))


def test_a_rectangle_keeps_x_and_y_apart(tmp_path):
    ImagejRoi(roitype=ROI_TYPE.RECT, left=-1, right=2, top=5, bottom=6, name="soma").tofile(
        tmp_path / "a.roi"
    )
    (roi,) = nld.read_rois(tmp_path / "a.roi")
    assert (roi.name, pixels(roi)) == ("soma", {(5, -1), (5, 0), (5, 1)})


def test_an_oval_covers_the_centres_inside_it(tmp_path):
    ImagejRoi(roitype=ROI_TYPE.OVAL, left=0, right=10, top=0, bottom=10).tofile(tmp_path / "a.roi")
    y, x = np.indices((10, 10)) - 4.5
    assert pixels(nld.read_rois(tmp_path / "a.roi")[0]) == set(
        zip(*np.nonzero(y**2 + x**2 <= 25), strict=True)
    )


@given(arrays(bool, (7, 8)).filter(np.any))
def test_any_mask_comes_back(tmp_path_factory, mask):
    path = tmp_path_factory.mktemp("rois") / "RoiSet.zip"
    roi = nld.Roi("../Zelle ä", np.argwhere(mask) - 2, np.arange(mask.sum()) + 0.5, plane=3)
    nld.write_rois(path, [roi, roi])
    for back in nld.read_rois(path):
        assert (back.name, back.plane) == (roi.name, 3)
        np.testing.assert_array_equal(back.pixels, roi.pixels)
        np.testing.assert_array_equal(back.weights, roi.weights)


@pytest.mark.parametrize("places", [[[1, 2]], [[0, 1, 2], [3, 1, 2]]])
def test_a_score_comes_back(tmp_path, places):
    nld.write_rois(tmp_path / "a.zip", [nld.Roi("a", places, score=1 / 3), nld.Roi("b", places)])
    back = nld.read_rois(tmp_path / "a.zip")
    assert [(roi.score, roi.pixels.tolist()) for roi in back] == [(1 / 3, places), (None, places)]


def test_a_label_image_but_not_a_recording(tmp_path, rng):
    tifffile.imwrite(tmp_path / "labels.tif", np.array([[0, 7], [2, 7]], np.uint16))
    assert [(r.name, len(r.pixels)) for r in nld.read_rois(tmp_path / "labels.tif")] == [
        ("ROI 2", 1),
        ("ROI 7", 2),
    ]
    tifffile.imwrite(tmp_path / "frame.tif", rng.integers(0, 50, (40, 40), np.uint16))
    with pytest.raises(ValueError, match="not an image of labels"):
        nld.read_rois(tmp_path / "frame.tif")
