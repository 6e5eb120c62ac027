"""Tables whose rows are not simply one frame each, on one clock."""

from datetime import timedelta

import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.recordings.files import read_recording
from tests.pipelines.recordings.samples import NAMES, STARTED, lines, walk, write_workbook

LEFT, RIGHT = walk().values()
FRAMES = np.arange(len(LEFT))
TIME = FRAMES / 100
LATE = 40
"""The frames that the right foot's recorder starts after the left one's."""


@pytest.fixture(scope="module")
def contacts(read):
    """Check that a recording has the stances of the clean walk, and none flagged."""

    def of(recording):
        stances = [stance for foot in recording.feet for stance in recording.stances(foot)]
        return np.array([(*one.contact, one.field.sum(), len(one.flags)) for one in stances])

    clean = of(read(lines([["time", *NAMES], *np.c_[TIME, LEFT, RIGHT]])))
    assert len(clean) == 8
    return lambda recording: np.testing.assert_allclose(of(recording), clean, atol=1e-6)


@pytest.mark.parametrize("times", [("left time", "right time"), ("Time", "Time"), ("t", "t.1"), ()])
@pytest.mark.parametrize("zero_s", [0, 1710498074])
def test_each_foot_may_have_its_own_time_column_and_length(read, contacts, times, zero_s):
    right = np.vstack([np.c_[zero_s + TIME, RIGHT][LATE:], np.full((LATE, 9), np.nan)])
    header = [[times[0], *NAMES[:8], times[1], *NAMES[8:]]] if times else []
    contacts(read(lines([*header, *np.c_[zero_s + TIME, LEFT, right]])))


def test_a_second_clock_at_the_end_is_not_the_right_foots(read, contacts):
    contacts(
        read(lines([["time_s", *NAMES, "time_ms"], *np.c_[TIME, LEFT, RIGHT, 10 * FRAMES + 500]]))
    )


@pytest.mark.parametrize("dated", [True, False])
def test_sheets_with_timestamps_line_up_though_one_starts_later(tmp_path, contacts, dated):
    moments = [STARTED + timedelta(milliseconds=10 * int(frame)) for frame in FRAMES]
    moments = moments if dated else [moment.time() for moment in moments]
    header = ["time", *(f"s{at}" for at in range(8))]
    left, right = (
        [[at, *row] for at, row in zip(moments, foot.tolist(), strict=True)]
        for foot in (LEFT, RIGHT)
    )
    path = write_workbook(
        tmp_path / "a.xlsx", Foot_R=[header, *right[LATE:]], Foot_L=[header, *left]
    )
    contacts(read_recording(path, ULTRAFLEX_8))


@pytest.mark.parametrize("lag_s", [0, 0.003])
def test_the_feet_may_take_turns_and_leave_each_others_cells_empty(read, contacts, lag_s):
    empty = np.full_like(LEFT, np.nan)
    rows = np.c_[TIME, LEFT, empty, TIME + lag_s, empty, RIGHT].reshape(-1, 17)
    contacts(read(lines([["time", *NAMES], *rows])))


@pytest.mark.parametrize("numbers", [FRAMES + 1, FRAMES % 256], ids=["rising", "wrapping"])
def test_frame_numbers_show_which_rows_are_missing(read, numbers):
    rows = np.delete(np.c_[numbers, LEFT, RIGHT], range(80, 84), axis=0)
    recording = read(lines([["frame", *NAMES], *rows]), rate_hz=100)
    np.testing.assert_allclose(recording.time_s, TIME)
    assert np.flatnonzero(recording.lost_on("left")).tolist() == [80, 81, 82, 83]


@pytest.mark.parametrize(("name", "values"), [("packet", 4 * FRAMES), ("distance (m)", 1.3 * TIME)])
def test_what_rises_but_is_named_as_something_else_is_not_the_time(read, name, values):
    with pytest.raises(InputError, match="Give --rate-hz"):
        read(lines([[name, *NAMES], *np.c_[values, LEFT, RIGHT]]))


def test_a_column_that_is_only_guessed_to_be_the_time_is_named(read):
    (note,) = read(lines([["idő", *NAMES], *np.c_[TIME, LEFT, RIGHT]])).notes
    assert note == "Column 1 rises steadily, and is taken for the time."


@pytest.mark.parametrize(
    "rows",
    [
        np.c_[LEFT, RIGHT, TIME],
        np.c_[FRAMES // 100, LEFT, RIGHT],
        [["time", "ms", *NAMES], *np.c_[FRAMES // 100, FRAMES % 100 * 10, LEFT, RIGHT]],
    ],
    ids=["last", "in whole seconds", "beside its fraction"],
)
def test_the_time_is_found_where_it_is_unusual(read, contacts, rows):
    contacts(read(lines(rows)))


def test_a_last_line_may_be_cut_inside_its_time(read, contacts):
    contacts(read(lines([[*NAMES, "time"], *np.c_[LEFT, RIGHT, 10 * FRAMES]])[:-3]))


@pytest.mark.parametrize("rate_hz", [None, 100])
def test_rows_from_last_to_first_are_never_read_as_a_walk(read, rate_hz):
    with pytest.raises(InputError, match="the times run backwards"):
        read(lines([["time", *NAMES], *np.c_[TIME, LEFT, RIGHT][::-1]]), rate_hz=rate_hz)
