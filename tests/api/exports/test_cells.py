import csv
import io
import unicodedata

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from api.cli.main import run
from api.exports.cells import cell, line
from api.exports.tables import as_csv
from tests.shoes import admit

TRICKY = st.text(st.sampled_from(list("=+-@;,\"' \t\r\n\0\x1b\x85\ufeff\uff1da1")), max_size=8)
TEXTS = TRICKY | st.text(st.characters(codec="utf-8"))


def parsed(text, delimiter=","):
    return list(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter))


def check_harmless(text):
    """However a spreadsheet splits it, no cell is a formula, and a terminal can print it."""
    assert {c for c in text if unicodedata.category(c) == "Cc"} <= set("\t\r\n")
    for delimiter in ",;\t":
        for one in (
            one.replace("\ufeff", "").lstrip() for row in parsed(text, delimiter) for one in row
        ):
            assert not one.startswith(("=", "+", "@", "\uff1d")), (delimiter, one)
            assert not one.startswith("-") or float(one) < 0


@pytest.mark.parametrize(
    "text", ["=1+1", " =cmd()", "+1", "-2+3", "@SUM(A1)", "\tx", "007", "1e5", "3-4", "1" * 16]
)
def test_text_that_a_spreadsheet_would_change_is_guarded(text):
    assert cell(text) == f"'{text}"


@pytest.mark.parametrize("value", [-2.5, "Zoë", "p-1", "12345", "a=b", None])
def test_numbers_and_plain_text_are_left_alone(value):
    assert cell(value) == value


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("a;=1+1", """"a;'=1+1\""""),
        ("rest; then walk", '"rest; then walk"'),
        ("a\0b\x1b[2J", "a\ufffdb\ufffd[2J"),
    ],
)
def test_a_semicolon_is_quoted_and_guarded_and_controls_are_replaced(text, written):
    assert line([text, -1.5]) == f"{written},-1.5\r\n"


@settings(max_examples=300)
@given(st.lists(st.tuples(TEXTS, TEXTS), min_size=1, max_size=3))
@example([("x", 'a;"=1')])
def test_any_text_in_a_heading_or_a_row_stays_one_harmless_cell(pairs):
    heading, *rows = pairs
    table = as_csv([*heading, "n"], [dict(zip(heading, row, strict=True)) for row in rows])
    check_harmless(b"".join(table).decode("utf-8-sig"))
    check_harmless(text := "".join(map(line, pairs)))
    for read, pair in zip(parsed(text), pairs, strict=True):
        for one, given_text in zip(read, pair, strict=True):
            legible = [c for c in given_text if c.isprintable() and c not in "'\ufffd"]
            assert [c for c in one if c.isprintable() and c not in "'\ufffd"] == legible


@given(st.lists(st.floats(allow_nan=False) | st.integers() | st.none(), min_size=1))
def test_numbers_are_written_as_the_standard_library_writes_them(numbers):
    numbers += [np.float64(-0.1), np.int64(-3)][: len(numbers) - 1]
    csv.writer(expected := io.StringIO()).writerow(numbers)
    assert line(numbers) == expected.getvalue()


def test_a_download_is_harmless(gateway):
    admit(gateway, name="a;=1+1\x1b")
    check_harmless(text := gateway.http.get("/v1/patients.csv").content.decode("utf-8-sig"))
    assert "a;'=1+1\ufffd" in text


def test_the_command_lines_table_is_harmless(tmp_path):
    steps = np.tile(np.r_[np.zeros(40), 300 * np.sin(np.linspace(0, np.pi, 70))], 8)
    table = np.c_[np.arange(len(steps)) / 100, steps, steps]
    walk, out = tmp_path / "a;=1+1\x1b.csv", tmp_path / "strides.csv"
    np.savetxt(walk, table, "%g", ",", header="time_s,left_0,left_1", comments="")
    assert run(["analyze", str(walk), "--out", str(out)]) == 0
    check_harmless(text := out.read_text(encoding="utf-8"))
    assert parsed(text)[1][0].endswith("a;'=1+1\ufffd.csv")
