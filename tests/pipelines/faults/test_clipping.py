from itertools import islice

import numpy as np
import pytest

from pipelines.faults.clipping import clipped_in, is_saturated
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.analysis import analyse
from pipelines.recordings.files import read_recording

FIELD = next(islice(Walker(ULTRAFLEX_8).strides("left"), 3, None))[1]


def test_each_sensor_that_is_cut_off_is_named_with_its_ceiling():
    over = np.flatnonzero(FIELD.max(axis=0) > 200).tolist()
    assert over
    assert clipped_in(np.minimum(FIELD, 180), 20).items() >= dict.fromkeys(over, 180).items()


@pytest.mark.parametrize("step", [0.25, 2.5, 5, 10, 25])
def test_a_top_that_is_flat_only_by_rounding_is_not_clipped(step):
    assert clipped_in((FIELD / step).round() * step, 20) == {}


def test_a_stance_is_saturated_if_most_of_its_touched_sensors_never_move():
    stuck = np.where(np.arange(8) < 5, 400.0, FIELD)
    one = np.where(np.arange(8) < 1, 400.0, FIELD)
    assert [is_saturated(f, 20) for f in (stuck, one, FIELD, 0 * FIELD)] == [1, 0, 0, 0]


def test_a_saturated_sensor_may_jitter_and_take_a_frame_to_get_there():
    field = 600.0 + np.random.default_rng(0).integers(-1, 2, FIELD.shape)
    field[[0, -1]] = 30
    assert is_saturated(field, 20)
    assert sorted(clipped_in(field, 20)) == list(range(8))


@pytest.mark.parametrize("name", ["gaitpdb/GaCo02_01.txt", "pedar/walk_50hz_long.asc"])
def test_a_real_recording_is_flagged_only_once_it_is_clipped(data, name):
    recording = read_recording(data / name)
    assert not any("clipped" in stride.flags for stride in analyse(recording).strides)
    for frames in recording.feet.values():
        np.minimum(frames, round(0.5 * frames.max(), -1), out=frames)
    assert np.mean(["clipped" in stride.flags for stride in analyse(recording).strides]) > 0.7
