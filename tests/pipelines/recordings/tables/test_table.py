import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.recordings.tables.clock import TimeColumn
from pipelines.recordings.tables.opening import open_sources
from pipelines.recordings.tables.table import TextTable

BODY = "time_s,activity,acc_x\n0.0,sit,1.5\n0.1,sit,\n0.2,walk,-2\n0.3,walk,4\n"


@pytest.fixture
def find(tmp_path):
    def find(text, progress=None):
        (tmp_path / "table").write_text(text, encoding="utf-8")
        return TextTable.find(open_sources(tmp_path / "table", progress=progress)[0])

    return find


def test_any_columns_are_read_by_name_and_labels_through_a_converter(find):
    table = find("Morning session\n\n" + BODY.replace("0.2,walk", '0.2,"walk\n"'))
    assert (table.names, table.numeric) == (["time_s", "activity", "acc_x"], [0, 2])
    values = table.read([2, 1], {1: lambda cell: ["sit", "walk"].index(cell.strip())})
    np.testing.assert_array_equal(values, [[1.5, 0], [np.nan, 0], [-2, 1], [4, 1]])


@pytest.mark.parametrize(
    ("end", "note"),
    [
        ("0.4,wa", "The last line, 6, is cut off"),
        ("0.4,walk,1e-", "The last line, 6, is cut off"),
        ("0.\0\0\0\0", "The last line, 6, is cut off"),
        ("Total,,3.5\n", "Line 6 stands below the table"),
    ],
)
def test_what_follows_the_last_whole_row_is_left_out_and_told(find, end, note):
    table = find(BODY + end)
    assert table.read([0, 2])[:, 0].tolist() == [0, 0.1, 0.2, 0.3]
    assert note in table.notes[0]


@pytest.mark.parametrize("line", [2, 4])
def test_a_spreadsheets_error_is_no_comment(find, line):
    rows = ["a,b,c,d", *["1,2,5,9"] * 20]
    rows[line - 1] = "#DIV/0!,2,5,9"
    with pytest.raises(InputError, match=f"line {line}: column 1 holds '#DIV/0!'"):
        find("\n".join(rows)).read([0, 1])


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.025", "980", "12"], [1025, 980, 12]),
        (["1.025", "980.000", "12.000"], [1.025, 980, 12]),
        (["1,025", "980,000", "12,000"], [1.025, 980, 12]),
        (["0.5", "0,5", "32,500", "1.025"], [0.5, 0.5, 32.5, 1.025]),
        (["0.5", "0,5", "1.025,5", "1.025"], [0.5, 0.5, 1025.5, 1025]),
        (["1.025.000", "1.000", "2.000"], [1025000, 1000, 2000]),
        (["−1,5E+02", "1\xa0025,5", "\uff17"], [-150, 1025.5, 7]),
    ],
)
def test_a_mark_before_three_digits_is_judged_by_its_column(find, cells, values):
    table = find("a;b\n" + "".join(f"{cell};0\n" for cell in cells))
    assert table.read([0]).ravel().tolist() == values


def test_a_mark_that_could_be_either_is_not_guessed(find):
    with pytest.raises(InputError, match="line 2: 155,000 may have decimals or thousands"):
        find("a;b;c\n" + "0.000;52.500;155,000\n" * 3).read([0, 1, 2])


def test_a_long_file_is_read_in_blocks_with_progress_and_a_late_decimal_comma(find):
    shares = []
    table = find("a;b\n" + "0;0\n" * 150_000 + "1,025;0,5\n" * 9, shares.append)
    assert table.read([0, 1])[-1].tolist() == [1.025, 0.5]
    assert (len(shares) > 2, shares == sorted(shares), shares[-1]) == (True, True, 1)


@pytest.mark.parametrize(
    ("cells", "started"),
    [
        (["23:59:59.9", "00:00:00.0"], None),
        (["59:59.9", "00:00.0"], None),
        (["31.12.2023 23:59:59,9", "01.01.2024 00:00:00,0"], "2023-12-31T23:59:59.900000"),
        (["01/02/2024 11:59:59.9 AM", "01/02/2024 12:00:00.0 PM"], None),
        (["12/01/2024 23:59:59.9", "13/01/2024 00:00:00.0"], None),
        (
            ["2024-03-31T01:59:59.9+01:00", "2024-03-31T03:00:00.0+02:00"],
            "2024-03-31T01:59:59.900000+01:00",
        ),
        (["45366.5", "45366.5000011574"], "2024-03-15T12:00:00"),
    ],
)
def test_clocks_run_on_over_their_ends_and_an_ambiguous_date_is_not_guessed(find, cells, started):
    table = find("time;a\n" + "".join(f"{cell};0\n" for cell in cells))
    time = TimeColumn.find(table)
    seconds, moment = time.seconds(table.read([time.at], time.converters)[:, 0])
    assert (seconds.tolist(), moment and moment.isoformat()) == ([0, 0.1], started)


def test_a_first_row_with_a_word_for_its_time_is_left_out_and_told(find):
    header, rest = BODY.split("\n", 1)
    table = find(f"{header}\nsoon,sit,7\n{rest}")
    assert table.names == ["time_s", "activity", "acc_x"]
    np.testing.assert_array_equal(table.read([0]), find(BODY).read([0]))
    assert table.notes == ["Line 2 has a word among its numbers, and is left out."]
