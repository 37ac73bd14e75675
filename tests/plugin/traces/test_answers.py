"""Responders, the raster and spike rates in the tabs of "Calcium traces"."""

import numpy as np
import pytest
from scipy.signal import lfilter

import napari_nldiff as nld

pytestmark = pytest.mark.qt_log_level_fail("WARNING")


def test_cells_are_sorted_and_coloured_by_response_and_bursts_follow_edits(
    viewer, dock, qtbot, rng
):
    heights = np.array([0, 0.5, 2, 1, 1.5])
    calcium = lfilter([1], [1, -0.8], np.arange(400) % 80 == 42)
    light = 400 * (1 + calcium[:, None] * heights).repeat(6, axis=1)
    viewer.add_image(rng.poisson(light[:, None].repeat(6, axis=1)), name="movie")
    viewer.add_labels(np.arange(1, 6).repeat(6)[None].repeat(6, axis=0))
    widget = dock("Calcium traces")
    review = widget.review
    widget.bench.configure(rate=10)
    widget.bench.stimuli = nld.Stimuli.regular(4, 8, 5, labels=["puff"])
    review.tab = "Stimuli"
    widget.settle()
    qtbot.waitUntil(lambda: review.responders.table is not None, timeout=30_000)
    assert review.responders.count.text() == "Responders: puff 4/5"

    review.responders.label.value = "puff"
    assert [entry.name[-1] for entry in widget.view.entries] == list("35421")
    assert "responds to puff" in review.stimuli.notice.summary
    assert len({colour.name() for colour in widget.view.tints.values()}) == 5
    painted = viewer.layers["movie responses"].data[0, ::6]
    np.testing.assert_allclose(painted, np.where(heights, heights, np.nan), atol=0.1)

    review.tab = "Activity"
    review.activity.shown.value = "spikes"
    qtbot.waitUntil(lambda: "5 joint responses" in review.activity.notice.summary, timeout=30_000)
    assert review.activity.found.spikes.values[2, :80].argmax() == 42
    widget.bench.reject(["ROI 2", "ROI 3", "ROI 4"])
    qtbot.waitUntil(lambda: "Too few events" in review.activity.notice.summary, timeout=30_000)

    widget.bench.stimuli = None
    widget.settle()
    assert "movie responses" not in viewer.layers
    assert [entry.name[-1] for entry in widget.view.entries] == list("12345")
