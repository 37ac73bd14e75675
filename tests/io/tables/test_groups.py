import pytest

from napari_nldiff.analysis.across.sources import recording_names
from napari_nldiff.io.tables.groups import read_groups, rows_for

RECORDINGS = ["plate_A01", "plate_B02"]


@pytest.fixture
def read(tmp_path):
    def read(text, recordings=RECORDINGS):
        (tmp_path / "map.csv").write_text(text, encoding="utf-8", newline="")
        notes = []
        table = read_groups(tmp_path / "map.csv", recordings, notes)
        return table[["recording", "group"]].values.tolist(), notes

    return read


@pytest.mark.parametrize(
    "text",
    [
        "well,group\nA1,wild type\nB2,mutant\n",
        "Treatment;Well;Dose\r\nwild type;A1;0,5\r\n\r\nmutant;B2;1\r\n",
        "A1\twild type\nB2\tmutant\nB3\t\n",
        "well,animal,Treatment group\nA1,m 1,wild type\nB2,m 2,mutant\n",
        "Groups of plate 7,,\nName:,X,\nwell,animal,group\nA1,m1,wild type\nB2,m2,mutant\n",
        ",sample,well,Groups\n,x,A1,wild type\n,sample,well,Groups\n,y,B2,mutant\n",
        "animal,position,group\nm1,A1,wild type\nm2,B2,mutant\nTyped on day 3\n",
        ",1,2\nA,wild type,\nB,,mutant\n",
        "\ufeffplate 7,1,2,3\nA,wild type\nB,, mutant ,\n",
        "Plate map\n\n,,1,2\n,A,wild type,\n,B,,mutant\n\nTyped on day 3\n",
    ],
)
def test_lists_and_plate_maps_say_the_same(read, text):
    assert read(text) == ([["A1", "wild type"], ["B2", "mutant"]], [])


def test_a_group_that_reads_as_a_heading_makes_no_header(read):
    assert read("A1,drug\nB2,control\n")[0] == [["A1", "drug"], ["B2", "control"]]


def test_a_workbook_of_words_may_have_empty_sheets(tmp_path):
    book = pytest.importorskip("openpyxl").Workbook()
    for row in (["well", "group"], ["A1", "drug"]):
        book.active.append(row)
    book.create_sheet()
    book.save(tmp_path / "map.xlsx")
    assert read_groups(tmp_path / "map.xlsx", RECORDINGS, []).values.tolist() == [["A1", "drug"]]


def test_no_column_is_chosen_in_silence(read):
    groups, (note,) = read("well,genotype,treatment\nA1,ko,TTX\n")
    assert groups == [["A1", "TTX"]]
    assert "'treatment', and not of 'genotype'" in note
    with pytest.raises(ValueError, match="any of the columns 'animal', 'cohort'"):
        read("well,animal,cohort\nA1,m1,young\n")
    with pytest.raises(ValueError, match="a column of recordings and one of groups"):
        read("control\ntreated\n")


def test_groups_that_differ_only_in_capitals_are_pointed_out(read):
    assert "only in capitals" in read("A1,Control\nB2,control\n")[1][0]


def test_a_recording_is_known_by_its_name_or_its_well():
    keys = ["B1", "b10", r"D:\data\dish_1.ome.tif", "dish_1_washout", "Pr\u00e4parat"]
    names = ["plate_B01_s2", "B10", "B12", "dish 1", "dish_1_washout", "Pra\u0308parat"]
    assert rows_for(names, keys) == [[0], [1], [], [2], [3], [4]]


@pytest.mark.parametrize("suffix", ["", "_dish2"])
@pytest.mark.parametrize(
    "keys",
    [
        ["ATP_0.1uM", "ATP_0.01uM", "ATP_1uM", "ATP_0.001uM"],
        ["0p1uM", "0p01uM", "0,1 uM", "0,01 uM"],
        ["0_1uM", "0_01uM"],
        ["cre+", "cre-", "cre"],
        ["hold_-60mV", "hold_60mV", "hold_+60mV"],
        ["wt.ctrl", "wt.drug"],
    ],
)
def test_decimals_and_signs_tell_names_apart(keys, suffix):
    names = [key + suffix for key in keys]
    assert rows_for(names, keys) == [[row] for row in range(len(keys))]
    assert rows_for(names, keys[:1]) == [[0]] + [[]] * (len(keys) - 1)


def test_the_exact_name_of_one_recording_is_not_lent_to_another():
    assert rows_for(["ATP", "ATP_blocked", "atp"], ["ATP"]) == [[0], [], []]


def test_namesakes_are_named_and_found_by_the_folders_that_differ(tmp_path):
    paths = ["m1/day1/out/A1", "m1/day2/out/A1", "m2/day1/out/A1", "m2/day1/out/B1"]
    names = recording_names([tmp_path / f"{path}.nldiff" for path in paths])
    assert names == ["m1_day1_A1", "m1_day2_A1", "m2_day1_A1", "B1"]
    assert rows_for(names[:2], ["m1/day2/A1.tif", "m1/day1/A1.tif"]) == [[1], [0]]
