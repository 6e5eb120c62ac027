import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.layout import FEET
from pipelines.recordings.recording import Recording
from tests.pipelines.recordings.samples import own_csv, walk

pytestmark = pytest.mark.slow

WALK = walk()
TIME = np.arange(len(WALK["left"])) / 100
CLEAN = Recording(ULTRAFLEX_8, 100, TIME, WALK, TIME < 0)
STRIKES = np.flatnonzero(np.diff(1 * WALK["left"].any(axis=1)) == 1) + 1


def holed(frames, value=0.0, feet=FEET, keep=FEET):
    result = {foot: WALK[foot].copy() for foot in keep}
    for foot in feet:
        result[foot][frames] = value
    return own_csv(result)


@given(
    st.integers(5, 38),
    st.integers(1, 20),
    st.sampled_from([0.0, np.nan, -1.0, -999.0]),
    st.sampled_from([(FEET, FEET), (["left"], FEET), (["left"], ["left"])]),
)
def test_a_short_hole_anywhere_in_a_stance_flags_it_and_no_other(read, at, length, value, feet):
    clean = CLEAN.stances("left")
    stances = read(holed(STRIKES[1] + at + np.arange(length), value, *feet)).stances("left")
    for stance, true in zip(stances, clean, strict=True):  # A lost peak may move toe-off a frame.
        assert stance.contact == pytest.approx(true.contact, abs=0.011)
    assert [stance.flags for stance in stances] == [(), ("lost_frames",), (), ()]


@settings(max_examples=20)
@given(st.integers(0, 1000), st.sampled_from([0.0, np.nan]))
def test_losing_a_quarter_of_the_frames_keeps_every_stance_and_its_load(read, seed, value):
    lost = np.random.default_rng(seed).random(len(WALK["left"])) < 0.25
    recording = read(holed(lost, value))
    for foot in FEET:
        for stance, true in zip(recording.stances(foot), CLEAN.stances(foot), strict=True):
            assert stance.contact == pytest.approx(true.contact, abs=0.07)
            assert stance.field.sum() == pytest.approx(true.field.sum(), rel=0.03)
            assert stance.flags == ("lost_frames",)


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.parametrize("feet", [FEET, ["left"]])
def test_a_long_hole_leaves_its_stance_out_rather_than_in_pieces(read, value, feet):
    recording = read(holed(STRIKES[1] + np.arange(22, 44), value, feet, feet))
    stances, clean = recording.stances("left"), CLEAN.stances("left")
    assert [one.contact for one in stances] == [one.contact for one in (clean[0], *clean[2:])]
    assert stances[1].previous is None


def test_a_hole_over_a_strike_also_flags_the_stride_that_is_timed_from_it(read):
    stances = read(holed(STRIKES[1] + np.arange(-5, 8))).stances("left")
    assert [bool(stance.flags) for stance in stances] == [False, True, True, False]


@pytest.mark.parametrize(
    "feet",
    [
        {"left": WALK["left"], "right": 0 * WALK["right"]},
        {"left": WALK["left"], "right": 0 * WALK["right"] + 60},
        {"left": WALK["left"], "right": WALK["left"]},
        {"left": 100.0 * (WALK["left"] > 0).any(axis=1)[:, None].repeat(8, axis=1)},
    ],
    ids=["one foot idle", "one foot standing", "hopping", "square steps"],
)
def test_swings_are_not_taken_for_lost_frames(read, feet):
    recording = read(own_csv(feet))
    assert (recording.lost.any(), len(recording.stances("left"))) == (False, 4)


def test_the_flight_of_a_run_is_not_lost(read):
    load = np.tile(np.r_[300 * np.sin(np.linspace(0.1, 3.04, 24)), np.zeros(46)], 6)
    feet = {f: np.roll(load, at)[:, None].repeat(8, 1) for f, at in (("left", 5), ("right", 40))}
    recording = read(own_csv(feet))
    assert (recording.lost.any(), len(recording.stances("left"))) == (False, 6)


def test_a_line_that_ends_where_an_empty_foot_begins_is_a_lost_frame(read):
    for feet in (FEET, ["right"]):
        lines = holed(slice(200, 203), np.nan, feet).splitlines()
        recording = read("\n".join(line.rstrip(",") for line in lines))
        assert recording.lost.sum(axis=1).tolist() == [3 * ("left" in feet), 3]


def test_a_foot_with_no_samples_has_no_strides(read):
    recording = read(holed(slice(None), np.nan, ["right"]))
    assert [len(recording.stances(foot)) for foot in FEET] == [4, 0]
    assert recording.lost_on("right").all()


@pytest.mark.parametrize("every", [1, 40], ids=["a faster sensor", "events"])
def test_empty_rows_between_two_frames_are_no_lost_frames(read, every):
    before = np.arange(1, len(TIME), every)
    feet = {foot: np.insert(WALK[foot], before, np.nan, axis=0) for foot in FEET}
    recording = read(own_csv(feet, np.insert(TIME, before, TIME[before] - 0.004)))
    assert (recording.rate_hz, recording.lost.any()) == (100, False)
    np.testing.assert_array_equal(recording.feet["left"], WALK["left"])


def test_lost_frames_of_only_a_time_may_follow_the_header(read):
    text = holed(slice(0, 6), np.nan).replace("," * 16, "")
    assert read(text).format == "Solebase CSV"


def test_a_hole_at_the_start_makes_no_stance_of_the_load_that_was_under_way(read):
    readings = WALK["left"][STRIKES[0] + 30 :].copy()
    readings[:35] = np.linspace(15, 10, 35)[:, None]
    readings[:4] = readings[110:113] = 0
    assert len(read(own_csv({"left": readings})).stances("left")) == len(STRIKES) - 1
