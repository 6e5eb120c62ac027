import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from pipelines.errors import InputError
from pipelines.sampling.schedule import Readings, check_schedule, mask_of, read_all, schedule_of

FIELD = np.arange(12.0).reshape(4, 3)


def test_a_schedule_repeats_and_its_samples_come_in_frame_order():
    assert Readings.taken(FIELD, ((0, 2), (), (1,))).values.tolist() == [0, 2, 7, 9, 11]


def test_from_full_from_on_every_sensor_is_read():
    assert Readings.taken(FIELD, ((1,),), full_from=2).values.tolist() == [1, 4, 6, 7, 8, 9, 10, 11]


def test_turning_to_full_sampling_leaves_later_stances_alone():
    mask_of(((1,),), 1, 3, full_from=0)
    assert mask_of(((1,),), 1, 3).tolist() == [[False, True, False]]


def test_only_plan_zero_is_complete():
    assert Readings.taken(FIELD, read_all(3)).complete
    assert not Readings.taken(FIELD, ((0, 1),)).complete


def test_scattering_marks_what_was_not_read():
    scattered = Readings.taken(FIELD[:2], ((2,), (0,))).scattered(-1)
    assert scattered.tolist() == [[-1, -1, 2], [3, -1, -1]]


@given(arrays(bool, st.tuples(st.integers(1, 9), st.integers(1, 6))))
def test_any_mask_makes_a_valid_schedule_that_gives_it_back(mask):
    schedule = schedule_of(mask)
    check_schedule(schedule, mask.shape[1])
    np.testing.assert_array_equal(mask_of(schedule, *mask.shape), mask)


@pytest.mark.parametrize("schedule", [(), ((0,),) * 257, ((1, 0),), ((1, 1),), ((3,),), ((-1,),)])
def test_a_schedule_that_no_shoe_could_follow_is_refused(schedule):
    with pytest.raises(InputError, match="schedule"):
        check_schedule(schedule, 3)
