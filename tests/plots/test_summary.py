"""The figure and the report of a culture that is given a drug."""

import numpy as np
import pytest

import napari_nldiff as nld

pytestmark = pytest.mark.filterwarnings("ignore::napari_nldiff._core.notes.NoteWarning")


@pytest.fixture(scope="module")
def results():
    rng = np.random.default_rng(0)
    since = np.arange(400)[:, None] - [150, 320]
    both = np.where(since > 0, np.exp(-since.clip(0) / 15), 0)
    labels = np.kron(np.arange(1, 13).reshape(3, 4), np.pad(np.ones((5, 5), int), 2))
    heights = np.c_[np.r_[0, np.ones(9), np.zeros(3)], np.r_[0, np.ones(12)]]
    light = 200 * (1 + (both @ heights.T)[:, labels])
    movie = nld.Movie(rng.poisson(light), "TYX", 2, (0.5, 0.5), "um")
    return nld.analyse(movie, labels, stimuli=nld.Stimuli([74], 20, ["ATP"])).results()


def words(figure):
    figure.draw_without_rendering()
    texts = figure.findobj(lambda artist: hasattr(artist, "get_text") and artist.get_visible())
    return {text.get_text() for text in texts}


def test_the_figure_shows_the_field_the_chosen_cells_and_the_responders(results):
    said = words(results.figure(cells=["ROI 2", "ROI 11"]))
    assert {"ROI 2", "ROI 11", "12", "2 µm", "ATP", "9/12", "Mean ± SEM of 12 cells"} <= said
    assert "event" in said - words(results.figure(events=False))
    assert "ROI 3" not in said
    with pytest.raises(ValueError, match="no ROI 'soma'"):
        results.figure(cells=["soma"])


def test_a_drugs_response_is_no_network_burst_but_a_later_one_is(results):
    assert results.synchrony().bursts["evoked"].tolist() == [True, False]
    said = words(results.report())
    assert "ATP" in said
    assert any("1 network burst, and 1 joint response to stimuli" in text for text in said)
