"""A file that is read in parts has the strides that it has when it is read whole."""

import tracemalloc
from dataclasses import replace

import numpy as np
import openpyxl
import psutil
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.layout import FEET
from pipelines.recordings.files import read_feet
from pipelines.recordings.formats.contents import Hints
from pipelines.recordings.long_files import read_parts
from pipelines.recordings.parts import notes_of_parts
from pipelines.recordings.recording import StanceTracker
from rigs.long_recordings import FORMATS
from tests.footwear import recording

pytestmark = pytest.mark.slow

WALK = recording(strides=60, rate_hz=50.0)
HINTS = Hints(layout=MOTICON_16, unit="kPa")
NAMES = [f"{foot}_{sensor}" for foot in FEET for sensor in range(16)]


def in_parts(path, hints, part_values):
    """Return each foot's stances, and how many parts there were."""
    with read_parts(path, hints, "walk", whole_values=0, part_values=part_values) as parts:
        trackers = {foot: StanceTracker(foot) for foot in parts.feet}
        stances, each = {foot: [] for foot in parts.feet}, list(parts.read())
        for part in each:
            for foot in part.recording.feet:
                stances[foot] += trackers[foot].follow(*part)
    return parts, stances, len(each)


def assert_as_whole(path, hints, part_values=30_000, within_s=1e-6, within=0.0):
    whole = read_feet(path, hints, "walk")
    parts, stances, count = in_parts(path, hints, part_values)
    assert count >= 3
    assert (parts.layout, parts.rate_hz, parts.started) == (
        whole.layout,
        whole.rate_hz,
        whole.started,
    )
    assert parts.feet == list(whole.feet)
    assert any(stances.values())
    for foot, found in stances.items():
        for one, other in zip(found, whole.stances(foot), strict=True):
            assert one.contact == pytest.approx(other.contact, abs=within_s)
            assert (one.flags, bool(one.previous)) == (other.flags, bool(other.previous))
            np.testing.assert_allclose(one.field, other.field, rtol=0, atol=within)


def saved(tmp_path, time_s=WALK.time_s, readings=None):
    rows = np.hstack([*WALK.feet.values()]) if readings is None else readings
    names = ["time_s", *NAMES] if time_s is not None else NAMES
    rows = rows if time_s is None else np.column_stack([time_s, rows])
    np.savetxt(
        path := tmp_path / "walk.csv", rows, "%.3f", ",", header=",".join(names), comments=""
    )
    return path


@pytest.mark.parametrize("name", FORMATS)
def test_each_format(data, tmp_path, name):
    size, values = {
        "Pedar": (3_000_000, 120_000),
        "Tekscan": (1_000_000, 150_000),
        "XSENSOR": (4_000_000, 60_000),
        "stappone": (4_000_000, 400_000),
        "a table of 4 sensors": (300_000, 60_000),
    }.get(name, (1_500_000, 60_000))
    path = FORMATS[name].write(tmp_path / "long", size)
    assert_as_whole(path, Hints(unplaced=True, foot=FORMATS[name].foot), values)


def test_lost_frames_gaps_doubled_rows_and_a_long_rest(tmp_path):
    rows, random = np.hstack([*WALK.feet.values()]), np.random.default_rng(0)
    rows = np.vstack([rows[:1500], np.zeros((3000, 32)), rows[1500:]])
    kept = np.delete(np.arange(len(rows)), [*random.choice(len(rows), 60), *range(700, 790)])
    kept = np.sort([*kept, *random.choice(kept, 60, replace=False)])
    assert_as_whole(saved(tmp_path, kept / 50, rows[kept]), HINTS)


def test_a_file_without_times(tmp_path):
    assert_as_whole(saved(tmp_path, None), replace(HINTS, rate_hz=50.0))


def test_a_jittery_clock_gives_the_same_readings_within_a_frames_time(tmp_path):
    jitter = np.random.default_rng(0).uniform(0, 0.014, len(WALK.time_s))
    assert_as_whole(saved(tmp_path, WALK.time_s + jitter), HINTS, within_s=0.02)


def test_offsets_are_taken_off_every_part_though_they_begin_small(tmp_path):
    drift = np.linspace(0, 12, len(WALK.time_s))[:, None]
    assert_as_whole(saved(tmp_path, readings=np.hstack([*WALK.feet.values()]) + drift), HINTS)


def test_falling_readings_are_refused_or_turned_over_as_in_a_whole_file(tmp_path):
    path = saved(tmp_path, readings=1000 - np.hstack([*WALK.feet.values()]).round())
    with pytest.raises(InputError, match="fall under load"):
        in_parts(path, HINTS, 30_000)
    assert_as_whole(path, replace(HINTS, invert=True))


def rows_of(foot, later_s):
    readings = WALK.feet[foot].round(2).tolist()
    return [[round(at + later_s, 3), *row] for at, row in zip(WALK.time_s, readings, strict=True)]


def test_feet_with_rows_of_their_own_one_of_which_pauses(tmp_path):
    left, right = rows_of("left", 0), rows_of("right", 0.007)
    rows = [[*row, "left"] for row in left[:500] + left[2800:]] + [[*row, "right"] for row in right]
    lines = [["time_s", *(f"s{n}" for n in range(16)), "foot"], *sorted(rows)]
    (path := tmp_path / "walk.csv").write_text("\n".join(",".join(map(str, one)) for one in lines))
    assert_as_whole(path, HINTS, 15_000)


def test_a_workbook_with_a_sheet_for_each_foot(tmp_path):
    book = openpyxl.Workbook(write_only=True)
    for foot, later_s in (("left", 0), ("right", 0.4)):
        sheet = book.create_sheet(foot)
        for row in [["time_s", *(f"s{n}" for n in range(16))], *rows_of(foot, later_s)[:400]]:
            sheet.append(row)
    book.save(tmp_path / "walk.xlsx")
    assert_as_whole(tmp_path / "walk.xlsx", HINTS, 6000)


def test_a_fault_in_a_late_part_names_its_line_and_leaves_the_file_closed(tmp_path):
    lines = (path := saved(tmp_path)).read_text().splitlines()
    for cell, cause in (("", "column 2 is empty"), ("x", "column 2 holds 'x'")):
        time, _, rest = lines[2999].split(",", 2)
        path.write_text("\n".join([*lines[:2999], f"{time},{cell},{rest}", *lines[3000:]]))
        with pytest.raises(InputError, match=f"line 3000: {cause}") as held:
            in_parts(path, HINTS, 30_000)
        assert held.tb
        assert str(path) not in [one.path for one in psutil.Process().open_files()]


def test_memory_does_not_grow_with_the_file(data, tmp_path):
    def peak(size):
        path = FORMATS["gaitpdb"].write(tmp_path / "long", size)
        tracemalloc.start()
        try:
            with read_parts(path, Hints(), "walk", whole_values=0, part_values=70_000) as parts:
                assert sum(1 for _ in parts.read()) > 2
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    read_feet(data / FORMATS["gaitpdb"].source, Hints())  # What it imports would count.
    assert peak(2_400_000) < 1.2 * peak(800_000)


def test_notes_that_differ_only_in_figures_are_given_once():
    each = [["No unit.", "Left out: 12."], ["No unit."], ["No unit.", "Left out: 1,300."]]
    assert notes_of_parts(each)[1:] == (
        "No unit.",
        "In part 1, and likewise in 1 more: Left out: 12.",
    )
