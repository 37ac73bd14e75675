import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import napari_nldiff as nld


@pytest.fixture
def read(tmp_path):
    def read(table, **options):
        table.to_csv(tmp_path / "fibre.csv", index=False)
        return nld.read_traces(tmp_path / "fibre.csv", **options)

    return read


def recording(cycle, turns=20):
    """After a row with every LED on, a row's light is 100 times its LED's code plus its turn."""
    states = np.r_[7, np.tile(cycle, turns)]
    rows = np.arange(len(states))
    light = 100 * states + (rows - 1) // len(cycle)
    columns = {"Region0G": light, "LedState": states, "Input0": rows // 9 % 2}
    return pd.DataFrame({"SystemTimestamp": 80 + rows / 60, **columns, "FrameCounter": rows})


def test_each_led_gets_a_trace_and_dropped_rows_leave_gaps(read):
    traces = read(recording([2, 4, 1]).drop([2, 10]))
    assert traces.names == ["Region0G 470 nm", "Region0G 560 nm", "Region0G 415 nm"]
    expected = np.add.outer([200.0, 400, 100], range(20))
    expected[1, 0] = expected[0, 3] = np.nan
    assert_array_equal(traces.values, expected)
    assert_allclose(traces.time, 80 + 1 / 60 + np.arange(20) / 20)
    assert traces.rate == pytest.approx(20)


def test_digital_lines_in_the_flags_do_not_make_new_leds(read):
    table = recording([1, 6]).rename(columns={"LedState": "Flags"})
    table["Flags"] += 256 * table["Input0"]
    assert read(table).names == ["Region0G 415 nm", "Region0G 470+560 nm"]
    one = read(table, dataset="470+560 nm")
    assert_array_equal(one.values, [600 + np.arange(20)])
    assert one.time[0] == pytest.approx(80 + 2 / 60)
    assert_array_equal(read(table, dataset="Input0").values, [table["Input0"]])


def test_one_led_loses_only_its_start(read):
    assert_array_equal(read(recording([2])).values, [200 + np.arange(20)])


def test_any_column_that_names_the_light_will_do_if_it_alternates(read):
    table = pd.DataFrame({"time (s)": np.arange(8) // 2, "LED": ["uv", "blue"] * 4, "a": range(8)})
    traces = read(table)
    assert (traces.names, traces.values[1].tolist()) == (["a uv", "a blue"], [1, 3, 5, 7])
    assert read(pd.DataFrame({"state": [0] * 4 + [1] * 4, "a": [3, 1] * 4})).names == ["state", "a"]


@pytest.mark.parametrize("cycle", [[1, 2], [1, 2, 4]])
def test_a_zigzag_without_such_a_column_is_split_only_when_asked(read, cycle):
    table = recording(cycle)[["SystemTimestamp", "Region0G"]][1:-1]
    assert "dataset='interleaved'" in " ".join(read(table).notes)
    traces = read(table, dataset="interleaved")
    assert_array_equal(traces.values[:, 0], 100 * np.array(cycle))
    assert np.isnan(traces.values[-1, -1])
    assert traces.rate == pytest.approx(60 / len(cycle))


def test_fijis_two_channels(data_dir):
    path = data_dir / "formats/fiji_multimeasure/two_channel_Results.csv"
    assert "alternate" in " ".join(nld.read_traces(path).notes)
    assert_array_equal(
        nld.read_traces(path, dataset="interleaved").values[1], pd.read_csv(path)["Mean1"][1::2]
    )
