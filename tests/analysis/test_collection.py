import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import napari_nldiff as nld
from napari_nldiff.analysis.across.overview import Overview


def dish(seed, every=100, cells=4, **settings):
    """Cells that fire together at 5 s and then regularly, but for the last, which is silent."""
    drive = np.zeros((cells, 600))
    drive[:-1, 52::every] = 1
    values = np.random.default_rng(seed).normal(lfilter([1], [1, -0.85], drive), 0.04)
    return nld.analyse(values, rate=10, **settings)


def test_answers_follow_the_curation_and_reach_the_exports_and_the_methods(tmp_path):
    analysis = dish(0, cells=9, stimuli=np.arange(5, 60, 10))
    assert analysis.responses().responds.tolist() == [True] * 8 + [False]
    assert analysis.synchrony().bursts.cells.tolist() == [8] * 6
    analysis.reject("ROI 1")
    analysis.remove_event("ROI 2", 5.2)
    assert analysis.synchrony().bursts.cells.tolist() == [6] + [7] * 5
    assert analysis.spikes().names == analysis.responses().roi.tolist() == analysis.denoised.names
    for part in ("spikes", "responses", "bursts", "correlation"):
        analysis.export(part, tmp_path / f"{part}.csv")
    spikes = nld.read_traces(tmp_path / "spikes.csv")
    np.testing.assert_allclose(spikes, analysis.spikes())
    assert spikes.quantity == "spike rate"
    assert pd.read_csv(tmp_path / "correlation.csv", index_col="roi").loc["ROI 2", "ROI 3"] > 0.9
    assert "6 joint responses" in analysis.results().raster().get_suptitle()
    for words in ("relative scale", "Benjamini-Hochberg", "surrogates"):
        assert words in analysis.methods()


def test_curation_is_counted_and_a_bad_file_is_named(tmp_path):
    first = dish(0, stimuli=np.arange(5, 60, 10))
    first.reject("ROI 1")
    first.remove_event("ROI 2", 5.2)
    first.save(tmp_path / "p_A01.nldiff")
    dish(1, every=200).save(tmp_path / "p_B01.nldiff")
    (tmp_path / "p_B02.nldiff").write_bytes((tmp_path / "p_B01.nldiff").read_bytes()[:500])
    design = pd.DataFrame({"well": ["A1", "B1", "B2"], "drug": ["none", "TTX", "TTX"], "day": 3})
    with pytest.warns(UserWarning, match="'p_B02' is left out") as warned:
        tables = nld.collect(tmp_path, design)
    assert len(warned) == 1
    assert not tables.complete
    counts = ["group", "day", "cells", "events", "cells_rejected", "events_removed"]
    assert tables.recordings[counts].values.tolist() == [
        ["none", 3, 3, 11, 1, 1],
        ["TTX", 3, 4, 9, 0, 0],
    ]
    np.testing.assert_allclose(tables.recordings.responding_stimulus, [2 / 3, np.nan])
    assert tables.events.groupby("recording").size().tolist() == [11, 9]
    assert (len(tables.cells), len(tables.responses)) == (7, 3)
    points = tables.figure().axes[0].lines
    np.testing.assert_allclose([line.get_ydata()[0] for line in points], [11 / 3, 9 / 4])


def test_unlike_settings_and_bad_groups_are_pointed_out():
    dishes = [dish(0), dish(1), dish(2, strength=2)]
    with pytest.warns(UserWarning, match=r"strength of 'traces \(3\)'"):
        assert set(nld.collect(dishes).recordings.group) == {"all"}
    for groups, match in (["a"], "1 groups for 3"), ({"x": "a"}, "names none"):
        with pytest.raises(ValueError, match=match):
            nld.collect(dishes, groups)
    with pytest.raises(ValueError, match="no analysis could be read"):
        nld.collect(["missing.nldiff"])
    with pytest.raises(ValueError, match="without ROIs"):
        nld.match_cells(dishes)


def test_the_overview_points_at_what_is_unlike_the_rest():
    overview = Overview()
    for name, cells in {"a": 8, "b": 9, "sparse": 3, "c": 8}.items():
        overview.add(name, dish(0, cells=cells).results(), "")
    overview.add_failure("broken", "It is cut short.")
    reasons = overview.table().set_index("recording").needs_a_look
    assert list(reasons.items())[:3] == [
        ("sparse", "It has 3 cells, where 8 are typical."),
        ("broken", "It is cut short."),
        ("a", ""),
    ]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_was_done_is_compared_and_not_what_was_asked(rng):
    y, x = np.mgrid[:48, :48]
    masks = np.array([np.hypot(y - a, x - b) < 5 for a, b in [(12, 12), (12, 34), (34, 22)]])
    firing = lfilter([20], [1, -0.9], np.arange(200) % [[70], [80], [90]] == 30)
    light = 40 + np.einsum("nt,nyx->tyx", 20 + firing, masks)
    texture = gaussian_filter(rng.normal(size=(48, 48)), 2)
    glia = 20 * (1 + 0.4 * texture / texture.std()).clip(0.2) * ~masks.any(axis=0)
    sparse, confluent = (
        nld.analyse(nld.Movie(rng.poisson(light + k * glia), "TYX", 10), masks) for k in (0, 1)
    )
    (note,) = nld.collect([sparse, confluent]).notes
    assert "The background of 'movie' is subtracted" in note
    assert "'movie (2)' is left in" in note
    # Another setting that does the same is no difference.
    sparse.configure(background="none")
    assert not nld.collect([sparse, confluent]).notes
