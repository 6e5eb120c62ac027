from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import FEET
from pipelines.recordings.files import read_recording
from pipelines.recordings.tables.source import NoRecordingError
from tests.pipelines.recordings.samples import NAMES, STARTED, lines, walk, write_workbook

WALK = walk(strides=2)
READINGS = np.hstack(list(WALK.values()))
FRAMES = np.arange(len(READINGS))
MOMENTS = [STARTED + timedelta(milliseconds=10 * int(frame)) for frame in FRAMES]

TIMES = {
    "time_s": FRAMES / 100,
    "Time (ms)": FRAMES * 10,
    "t": FRAMES * 10_000,
    "Timestamp": 1710498074000 + FRAMES * 10,
    "unix time": 1710498074 + FRAMES / 100,
    "datetime": [f"{moment:%Y-%m-%dT%H:%M:%S.%f}+01:00" for moment in MOMENTS],
    "Zeit": [f"{moment:%H:%M:%S.%f}" for moment in MOMENTS],
    "when": [f"{moment:%m/%d/%Y %I:%M:%S.%f %p}" for moment in MOMENTS],
    None: None,
}
HEADERS = {
    "our own": NAMES,
    "from 1": [f"{foot} sensor {at}" for foot in FEET for at in range(1, 9)],
    "short": [f"{foot[0]}{at}" for foot in FEET for at in range(1, 9)],
    "foot last": [f"FSR{at}_{foot[0].upper()} [N]" for foot in FEET for at in range(8)],
    "one run": [f"ch{at}" for at in range(16)],
    "on from the left": [f"{'LR'[at // 8]}{at + 1}" for at in range(16)],
    "run together": [f"{foot.title()}Sensor{at}" for foot in FEET for at in range(8)],
    "initials": [f"{foot[0]}P{at}" for foot in FEET for at in range(8)],
    "twice": [str(at) for _ in FEET for at in range(1, 9)],
    "anatomy": [f"{foot} {part}" for foot in FEET for part in [f"toe{c}" for c in "abcdefhi"]],
    "none": None,
}


def same_as_clean(recording, feet=FEET):
    assert (list(recording.feet), recording.rate_hz) == (list(feet), 100)
    np.testing.assert_allclose(recording.time_s, FRAMES / 100, atol=1e-9)
    for foot in feet:
        np.testing.assert_array_equal(recording.feet[foot], WALK[foot])
    assert not recording.lost.any()


def rows_of(time, header, feet=2):
    rows = [list(row) for row in READINGS[:, : 8 * feet]]
    rows = [[at, *row] for at, row in zip(TIMES[time], rows, strict=True)] if time else rows
    names = HEADERS[header] and [*[time] * bool(time), *HEADERS[header][: 8 * feet]]
    return [names, *rows] if names else rows


@given(
    time=st.sampled_from(list(TIMES)),
    header=st.sampled_from(list(HEADERS)),
    feet=st.sampled_from([1, 2]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252", "cp1250"]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Gehen, Größe 42\n\n", "Subject;7\nWeight;70,5\n\n", "sep=;\n"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    gaps=st.integers(0, 9),
)
def test_any_way_of_making_the_table_gives_the_same_walk(
    read, time, header, feet, marks, encoding, end, title, case, gaps
):
    text = lines(rows_of(time, header, feet), marks[0]).replace(".", marks[1])
    text = title + case(text).replace("\n", f"\n{marks[0] * 3}\n", gaps)
    hints = {"rate_hz": None if time else 100, "foot": "left" if feet == 1 else None}
    same_as_clean(read(text.replace("\n", end).encode(encoding), **hints), FEET[:feet])


@pytest.mark.parametrize("time", ["time_s", "Time (ms)", "Timestamp", "datetime"])
def test_a_workbook_reads_as_its_text_does(tmp_path, time):
    rows = rows_of(time, "our own")
    if time == "datetime":
        rows[1:] = [[moment, *row[1:]] for moment, row in zip(MOMENTS, rows[1:], strict=True)]
    shifted = [["A walk"], [], *([None, *row] for row in rows)]
    path = write_workbook(tmp_path / "walk.dat", Notes=[["Weight", 70]], Data=shifted)
    same_as_clean(read_recording(path, ULTRAFLEX_8))


def test_a_sheet_for_each_foot_makes_one_recording_and_other_sheets_are_mentioned(tmp_path):
    header = ["time", *(f"s{at}" for at in range(8))]
    sheets = {f.title(): [header, *np.c_[FRAMES / 100, WALK[f]].tolist()] for f in FEET}
    same_as_clean(read_recording(write_workbook(tmp_path / "a.xlsx", **sheets), ULTRAFLEX_8))
    trials = dict.fromkeys(["First", "Second"], rows_of("time_s", "our own"))
    recording = read_recording(write_workbook(tmp_path / "b.xlsx", **trials), ULTRAFLEX_8)
    assert "Only the sheet First" in recording.notes[0]


@pytest.mark.parametrize("label", ["{} foot", "Force under the {} shoe (N)"])
def test_a_row_above_the_names_may_give_the_feet(read, label):
    above = ["", label.format("Right"), *[""] * 7, label.format("Left"), *[""] * 7]
    recording = read(lines([above, *rows_of("time_s", "twice")]))
    np.testing.assert_array_equal(recording.feet["right"], WALK["left"])


@pytest.mark.parametrize("name", ["{0}sensor{2}", "{1}s{2}", "S{2}_{1}", "FSR{1}{2}"])
def test_the_right_foot_may_come_first_even_with_totals_as_gaitpdb_has(read, name):
    names = [name.format(foot, foot[0], at).upper() for foot in FEET[::-1] for at in range(8)]
    right, left = WALK["right"], WALK["left"]
    rows = np.c_[FRAMES / 100, right, left, right.sum(axis=1), left.sum(axis=1)]
    same_as_clean(read(lines([["time", *names, "sum a", "sum b"], *rows])))


@pytest.mark.parametrize("scale", [1, 0.001, 0])
def test_nineteen_columns_without_sums_are_not_gaitpdb(read, scale):
    rows = np.c_[FRAMES / 100, scale * READINGS, scale * READINGS[:, 8:10]]
    with pytest.raises(InputError, match="whether its 18 sensors are on one foot or two"):
        read(lines(rows), None)


def test_a_right_foot_with_the_same_names_in_another_order_is_matched_by_name(read):
    parts = ["heel", "outer heel", "inner heel", "edge", "arch", "met5", "met1", "hallux"]
    names = [*(f"L {part}" for part in parts), *(f"R {part}" for part in parts[::-1])]
    rows = np.c_[FRAMES / 100, WALK["left"], WALK["right"][:, ::-1]]
    same_as_clean(read(lines([["time", *names], *rows])))
    with pytest.raises(InputError, match="R inner heel would be sensor 5, which ultraflex-8 has"):
        read(lines([["time", *names[8:]], *rows[:, [0, *range(9, 17)]]]))


def test_a_foot_with_unnumbered_sensors_may_start_late(read):
    rows = np.c_[np.arange(2 * len(FRAMES)) / 100, np.vstack([READINGS, READINGS])]
    rows[: len(FRAMES), 9:] = np.nan
    recording = read(lines([["time", *HEADERS["anatomy"]], *rows]))
    assert [len(recording.stances(foot)) for foot in FEET] == [4, 2]


@pytest.mark.parametrize("name", ["V{}", "Column{}", "{}"])
def test_names_that_a_program_made_up_may_cover_the_time_too(read, name):
    names = [name.format(at) for at in range(1, 18)]
    same_as_clean(read(lines([names, *rows_of("time_s", "none")])))


def test_rows_may_have_numbers_without_a_name_as_r_writes_them(read):
    header, *rows = rows_of("time_s", "our own")
    same_as_clean(read(lines([header, *([at, *row] for at, row in enumerate(rows, 1))], " ")))


def test_the_header_may_come_again_where_files_were_joined(read):
    rows = rows_of("time_s", "our own")
    same_as_clean(read(lines([*rows[:99], rows[0], *rows[99:]])))


def test_a_capture_may_begin_in_the_middle_of_a_line(read):
    recording = read("5,0,0\n" + lines(rows_of("time_s", "none")))
    same_as_clean(recording)
    assert "The first line, 1, is cut off, and is left out." in recording.notes


@pytest.mark.parametrize(("text", "bad"), [("a 2 360\nb 2 200\nc 9 4\n", 0), ("time,p1\n1,x", 1)])
def test_a_few_numbers_in_notes_are_no_faulty_recording(read, text, bad):
    with pytest.raises(InputError) as raised:
        read(text, None)
    assert isinstance(raised.value, NoRecordingError) != bad


def test_a_header_of_bare_numbers_may_count_down(read):
    rows = np.c_[WALK["left"][:, ::-1], FRAMES / 100]
    same_as_clean(read(lines([[*range(8, 0, -1), "time"], *rows]), foot="left"), ["left"])


def test_each_row_may_name_its_foot(read):
    rows = [[foot, at / 100, *WALK[foot][at]] for foot in FEET for at in FRAMES]
    same_as_clean(read(lines([["side", "time", *(f"p{at}" for at in range(8))], *rows])))


def test_counters_motion_sensors_and_totals_are_not_taken_for_sensors(read):
    others = ["", "frame", *(f"acc{at}" for at in range(16)), "left total"]
    header, *rows = rows_of("time_s", "anatomy")
    rows = [[at, at + 1, *np.ones(17), *row] for at, row in enumerate(rows)]
    same_as_clean(read(lines([[*others, *header], *rows])))


@pytest.mark.parametrize(
    ("content", "hints", "message"),
    [
        (rows_of(None, "none", 1), {"layout": None}, "on one foot or two. Give --layout"),
        (rows_of(None, "one run", 1), {"layout": None}, "--rate-hz and --foot and --layout: ultra"),
        ([[at, *row] for at, row in enumerate(READINGS)], {}, "Give --rate-hz"),
        ([["time", *NAMES], *np.c_[FRAMES, READINGS]], {}, "Give --rate-hz"),
        ([row[:-1] for row in rows_of("time_s", "none")], {}, "has 15 sensors a foot"),
        (
            [[*HEADERS["one run"][:8], *(f"p{at}" for at in range(8))], *READINGS],
            {},
            "both ch0 and p0 could be the sensors",
        ),
        ([["left_0 [kPa]", "left_1 [N]", *NAMES[2:]], *READINGS], {"rate_hz": 100}, "others in N"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_is_asked_for_by_name(read, content, hints, message):
    with pytest.raises(InputError, match=message):
        read(lines(content), **hints)


@pytest.mark.parametrize(
    ("unit", "becomes", "factor"),
    [
        ("psi", "kPa", 6.894757),
        ("N/cm²", "kPa", 10),
        ("N/cmÂ²", "kPa", 10),
        ("kg/cm2", "kPa", 98.0665),
        ("kgf", "N", 9.80665),
        ("mV", "", 1),
        ("kOhm", "", 1),
    ],
)
@pytest.mark.parametrize(
    "where",
    [
        "in the names",
        "after the names",
        "in a row below",
        "in a row above",
        "in a title",
        "in the layout",
    ],
)
def test_units_are_converted_once_and_an_unknown_one_is_dropped(read, unit, becomes, factor, where):
    header, layout = [NAMES], ULTRAFLEX_8
    if where == "in the names":
        header = [[f"{name} ({unit})" for name in NAMES]]
    elif where == "after the names":
        header = [[f"{name}_{unit}" for name in NAMES]]
    elif where == "in a row above":
        header.insert(0, [f"Sensors [{unit}]"])
    elif where == "in a title":
        header[:0] = [["Weight: 70 kg; limit 200 kPa"], [f"Values in {unit}"], ["Trial 2"]]
    elif where == "in a row below":
        header.append([unit] * 16)
    else:
        layout = structs.replace(layout, unit=unit, threshold=20 / factor)
    recording = read(lines([*header, *READINGS / factor]), layout, rate_hz=100)
    np.testing.assert_allclose(recording.feet["left"], WALK["left"], atol=1e-5)
    assert (recording.layout.unit, len(recording.stances("left"))) == (becomes, 2)


def test_volts_get_a_threshold_of_their_own_size(read):
    recording = read(lines([[f"{name}_V" for name in NAMES], *READINGS / 200]), rate_hz=100)
    assert (recording.layout.unit, len(recording.stances("left"))) == ("", 2)
