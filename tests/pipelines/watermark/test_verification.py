from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.recordings.files import only
from pipelines.watermark.embedding import embed
from pipelines.watermark.pattern import stance_frames
from pipelines.watermark.verification import in_place, verify
from rigs import degradations
from rigs.tampering import TAMPERINGS


@pytest.fixture
def left(copy):
    """One foot of the copy, free to be changed."""
    return degradations.mapped(only("copy", copy, "left"), np.copy)


@pytest.fixture(scope="module")
def stances(walk):
    return stance_frames(walk, "left", walk.layout)


def named(copy, key, foot="left"):
    return [(one.stride, one.change) for one in verify(copy, key, "Zoë", foot).altered]


def test_a_copy_passes_after_a_spreadsheet_and_a_new_clock(copy, key, tmp_path):
    again = degradations.resaved(replace(copy, time_s=copy.time_s + 100), tmp_path, ".2f")
    result = verify(again, key, "Zoë")
    assert (result.intact, result.sealed, result.altered) == (True, 24, [])


@pytest.mark.parametrize("tamper", TAMPERINGS)
@pytest.mark.parametrize("at", [1, 10])
def test_exactly_the_altered_strides_are_named(left, stances, key, tamper, at):
    altered, due = tamper(left, stances, at, np.random.default_rng(at))
    assert [stride for stride, _ in named(altered, key)] == sorted(due)


@settings(max_examples=20)
@given(st.integers(0, 11), st.integers(0, 10_000), st.sampled_from([-0.01, 0.01, 0.08, 500]))
def test_any_change_to_any_sample_names_its_stride(copy, stances, key, at, place, change):
    altered = degradations.mapped(copy, np.copy)
    field = altered.feet["left"][stances[at]]
    field.flat[place % field.size] += change
    assert named(altered, key) == [(at + 1, "changed")]


def test_a_stride_whose_bounds_move_with_those_before_it_still_passes(left, stances, key):
    for frames in stances[2:5]:
        left.feet["left"][frames] *= 1.45
    assert stance_frames(left, "left", left.layout)[5:] != stances[5:]
    assert named(left, key) == [(3, "changed"), (4, "changed"), (5, "changed")]


def test_a_stride_taken_out_is_missed_even_if_the_times_close_up(left, stances, key):
    rows = np.delete(np.arange(len(left.time_s)), slice(stances[4].start, stances[5].start))
    shorter = replace(degradations.rows_of(left, rows), time_s=left.time_s[: len(rows)])
    assert named(shorter, key) == [(5, "removed")]


def test_a_stride_put_in_is_named(left, stances, key):
    end = len(left.time_s)
    rows = np.r_[: stances[5].start, stances[1].start : stances[2].start, stances[5].start : end]
    longer = replace(degradations.rows_of(left, rows), time_s=np.arange(len(rows)) / 100)
    assert named(longer, key) == [(None, "inserted")]


def test_strides_cut_off_the_ends_are_missed(left, stances, key):
    part = degradations.rows_of(left, slice(stances[1].start + 20, stances[11].start + 20))
    assert named(part, key) == [(1, "removed"), (2, "removed"), (12, "removed")]


def test_the_frames_at_either_end_are_covered(left, key):
    left.feet["left"][[3, -3], 0] = 1
    assert named(left, key) == [(1, "lead_in"), (12, "swing")]


def test_a_pause_put_into_the_times_is_seen(left, stances, key):
    time_s = left.time_s + (np.arange(len(left.time_s)) > stances[3].stop + 10)
    assert named(replace(left, time_s=time_s), key) == [(4, "swing")]


def test_a_missing_foot_is_missed_unless_only_the_other_is_asked_for(left, key):
    assert named(left, key, None) == [(None, "foot_removed")]
    assert named(left, key) == []


def test_the_same_stride_of_another_walk_for_the_same_recipient_is_not_accepted(
    walk, left, stances, key
):
    other = degradations.mapped(only("walk", walk, "left"), np.copy)
    other.feet["left"][0, 0] = 1
    left.feet["left"][stances[4]] = embed(other, key, "Zoë").feet["left"][stances[4]]
    assert named(left, key) == [(5, "replaced")]


def test_a_stance_too_faint_for_a_seal_is_covered_by_its_neighbour(walk, stances, key):
    faint = degradations.mapped(only("walk", walk, "left"), np.copy)
    faint.feet["left"][stances[4]] = 19
    copy = embed(faint, key, "Zoë")
    result = verify(copy, key, "Zoë")
    assert (result.intact, result.strides, result.sealed) == (True, 12, 11)
    copy.feet["left"][stances[4].start + 5, 0] += 0.01
    assert named(copy, key) == [(5, "changed")]


def test_no_seal_holds_for_another_recipient_or_in_an_empty_file(copy, key):
    result = verify(copy, key, "Ann")
    assert (result.intact, result.sealed, len(result.altered)) == (False, 0, 24)
    assert not verify(degradations.scaled(copy, 0), key, "Zoë").intact


@pytest.mark.parametrize(
    ("numbers", "places"),
    [
        ([0, 2, 1, 3], [0, 3]),
        ([0, 1, 3, 2], [0, 1]),
        ([1, 0, 2, 3], [2, 3]),
        ([0, 2, 2, 3], [0, 2, 3]),
        ([0, 2, 4], [0, 1, 2]),
        ([0, None, 2, 9, 4], [0, 2, 4]),
        ([3, 4, 5, 0, 6], [0, 1, 2, 4]),
        ([None], []),
    ],
)
def test_the_strides_in_place_are_those_a_reader_would_pick(numbers, places):
    assert in_place(numbers, 1 + max(number or 0 for number in numbers)) == places
