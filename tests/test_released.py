"""What earlier releases offered, and what they saved, keeps working."""

import inspect
import json
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import napari_nldiff as nld
from napari_nldiff import plugin
from napari_nldiff.cli import main

# A name after "/" could be given by position too.
INTERFACE = json.loads(Path(__file__).with_name("released_interface.json").read_text("utf-8"))
SAVED = Path(__file__).parent / "saved" / "version_1"


@pytest.mark.parametrize(("name", "released"), INTERFACE["calls"].items())
def test_a_released_call_takes_its_arguments_and_needs_no_others(name, released):
    call = getattr(plugin if "." in name else nld, name.split(".")[-1])
    now = inspect.signature(call).parameters
    names = [word.strip("/*") for word in released.split()]
    placed = [word[1:] for word in released.split() if word[0] == "/"]
    assert set(names) <= set(now)
    assert [n for n, p in now.items() if p.kind != p.KEYWORD_ONLY][: len(placed)] == placed
    needed = {n for n, p in now.items() if p.default is p.empty and not n.startswith("_")}
    assert needed <= set(names)


@pytest.mark.parametrize(("name", "released"), INTERFACE["members"].items())
def test_a_released_class_has_its_members(name, released):
    assert set(released.split()) <= set(
        dir(getattr(plugin if "." in name else nld, name.split(".")[-1]))
    )


@pytest.mark.parametrize(("command", "released"), INTERFACE["flags"].items())
def test_a_released_command_takes_its_flags(command, released):
    flags = {flag for p in main.commands[command].params for flag in p.opts + p.secondary_opts}
    assert set(released.split()) <= flags


@pytest.mark.parametrize("name", ["movie.tif", "movie.ome.tif", "movie.zarr"])
def test_a_saved_movie_opens_whole(name):
    movie = nld.read_movie(SAVED / name)
    np.testing.assert_array_equal(movie, np.arange(270).reshape(3, 9, 10))
    assert (movie.axes, movie.rate, movie.spacing, movie.unit) == ("TYX", 20, (0.5, 0.25), "um")
    assert movie.params["strength"] == (0 if name.endswith("zarr") else 1.5)


def test_saved_traces_and_events_open_whole():
    traces, events = nld.read_traces(SAVED / "traces.csv"), nld.read_events(SAVED / "events.csv")
    assert (traces.names, traces.params) == (["soma", "=dendrite"], {"strength": 1.5})
    np.testing.assert_array_equal(traces.time, 600 + np.arange(30) / 10)
    assert traces.values[0, 9:15].tolist() == [0, 8, 6, 4, 2, 0]
    assert np.argwhere(np.isnan(traces.values)).tolist() == [[1, 3]]
    assert events.shape == (2, 8)
    wanted = [["soma", 10, 8], ["=dendrite", 20, 9]]
    assert events[["roi", "peak_frame", "amplitude"]].to_numpy().tolist() == wanted
    assert events.attrs["params"] == {"event_threshold": 2.0}


def test_saved_rois_open_whole():
    plain, weighted = nld.read_rois(SAVED / "rois.zip")
    assert (plain.name, plain.pixels.tolist()) == ("plain", [[1, 1], [1, 2], [2, 2]])
    assert (weighted.weights.tolist(), weighted.plane) == ([0.25, 1234.5], 2)


@pytest.mark.parametrize(
    ("command", "source", "result", "read", "kept"),
    [
        ("image", "movie.tif", "a.tif", nld.read_movie, {"mode": "spacetime", "strength": 1.5}),
        ("traces", "traces.csv", "a.csv", nld.read_traces, {"window": 5, "event_threshold": 2.0}),
    ],
)
def test_saved_parameters_still_run(tmp_path, command, source, result, read, kept):
    words = [
        command,
        SAVED / source,
        "-o",
        tmp_path / result,
        "--params",
        SAVED / f"{command}.json",
    ]
    done = CliRunner().invoke(main, list(map(str, words)))
    assert done.exit_code == 0, done.output
    assert kept.items() <= read(tmp_path / result).params.items()


@pytest.mark.parametrize("name", ["script.nldiff", "viewer.nldiff"])
@pytest.mark.parametrize(
    ("version", "cells", "release"), [(2, ["soma"], "0.3.0"), (3, ["soma", "ROI 1"], "0.4.0")]
)
def test_a_saved_analysis_shows_what_it_showed(name, version, cells, release, monkeypatch):
    from napari.components import ViewerModel

    folder = SAVED.with_name(f"version_{version}")
    monkeypatch.setattr("napari_nldiff.analysis.stages.denoise_traces", None)
    table = nld.read_traces(folder / "denoised.csv")
    events = nld.read_events(folder / "events.csv")
    for opened in (
        nld.open_analysis(folder / name),
        plugin.open_analysis(ViewerModel(), folder / name),
    ):
        results = opened.results()
        assert results.denoised.names == table.names == cells
        np.testing.assert_allclose(results.denoised, table, atol=1e-6)
        assert results.events["peak_frame"].tolist() == events["peak_frame"].tolist()
        assert (opened.curation.rejected, len(opened.curation.removed)) == ({"Cell 2"}, 1)
        assert (opened.settings["strength"], opened.stimuli.labels) == (1.5, ("a",))
        assert f"{release}." in opened.methods()
        assert results.computed.motion.shifts.shape == (80, 2)
        assert results.computed.search.mean.shape == (24, 28)
