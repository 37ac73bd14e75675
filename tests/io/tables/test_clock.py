"""The ways in which a table tells the time, and which way its traces run."""

import numpy as np
import pytest

import napari_nldiff as nld


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "table.csv").write_text("\n".join(lines), encoding="utf-8")
        return nld.read_traces(tmp_path / "table.csv", **options)

    return read


def timed(*stamps):
    return ["time,soma", *(f"{stamp},{(-1) ** row}" for row, stamp in enumerate(stamps))]


@pytest.mark.parametrize(
    "stamps",
    [
        ("0:00:59.5", "0:01:00.0", "0:01:00.5"),
        ("59:59.5", "60:00", "60:00.5"),
        ("500 ms", "1 s", "1.5 s"),
        ("2025-03-01T23:59:59.5", "2025-03-02T00:00:00", "2025-03-02T00:00:00.5"),
    ],
)
def test_times_written_as_text(read, stamps):
    traces = read(*timed(*stamps))
    assert (traces.names, traces.rate) == (["soma"], pytest.approx(2))


def test_text_that_is_no_time_gives_no_rate(read):
    traces = read(*timed("early", "later", "last"))
    assert traces.rate is None
    assert any("'early'" in note for note in traces.notes)


def test_long_steps_without_a_unit_are_not_taken_as_seconds(read):
    traces = read(*timed(0, 50, 100))
    assert traces.rate is None
    assert any("time_unit" in note for note in traces.notes)
    assert read(*timed(0, 50, 100), time_unit="ms").rate == pytest.approx(20)


def test_a_missing_stamp_is_filled_in_but_a_last_row_without_one_is_refused(read):
    traces = read(*timed(0, 0.1, "", 0.3))
    np.testing.assert_allclose(traces.time, [0, 0.1, 0.2, 0.3])
    assert any("interpolated" in note for note in traces.notes)
    with pytest.raises(ValueError, match=r"Line 5 of table\.csv has no time"):
        read(*timed(0, 0.1, 0.2, ""))


def test_frame_numbers_that_skip_are_noted_and_those_that_repeat_refused(read):
    traces = read("frame,soma", "1,5", "2,3", "4,6", "5,2")
    assert any("missing before line 4" in note for note in traces.notes)
    with pytest.raises(ValueError, match="repeats or falls in line 4"):
        read("frame,soma", "1,5", "2,3", "2,6", "3,2")


@pytest.mark.parametrize("corner", ["cell", "", "time (s)"])
def test_named_rows_are_traces_and_their_header_the_time(read, rng, corner):
    rows = {corner: np.arange(20) / 2, "soma": rng.random(20), "spine": rng.random(20)}
    traces = read(*(",".join([name, *map(str, row)]) for name, row in rows.items()))
    assert (traces.names, traces.rate) == (["soma", "spine"], pytest.approx(2))
    np.testing.assert_array_equal(traces.values, [rows["soma"], rows["spine"]])


def test_thousands_or_decimals_are_asked_about(read):
    lines = ("soma;spine", "1.234;5", "987;6", "2.345;7")
    with pytest.raises(ValueError, match="decimals or thousands"):
        read(*lines)
    assert read(*lines, decimal=",").values[0].tolist() == [1234, 987, 2345]


@pytest.mark.parametrize("option", [{"axis": 2}, {"time_unit": "frames"}, {"decimal": ";"}])
def test_a_wrong_option_is_named(read, option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must be"):
        read(*timed(0, 0.1), **option)


@pytest.mark.parametrize(
    "header",
    ["Frame_405nm,a,Time_405nm,Frame_465nm,b,Time_465nm", "frame1,a,t1,frame2,b,t2"],
)
@pytest.mark.parametrize("stretch", [1, 1.5])
def test_each_channels_clock_is_no_trace(read, rng, header, stretch):
    rows = [
        f"{2 * n},{rng.random()},{n / 10},{2 * n + 1},{rng.random()},{stretch * n / 10 + 0.05}"
        for n in range(30)
    ]
    traces = read(header, *rows)
    assert (traces.names, traces.rate) == (["a", "b"], pytest.approx(10))
    assert any("tells other times" in note for note in traces.notes) == (stretch != 1)


def test_a_trace_with_time_in_its_name_stays(read, rng):
    traces = read("time,time lapse 1", *(f"{n / 10},{n + 3 * rng.random()}" for n in range(30)))
    assert traces.names == ["time lapse 1"]
