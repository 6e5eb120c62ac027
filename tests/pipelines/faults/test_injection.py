import numpy as np
import pytest

from pipelines.errors import InputError
from pipelines.faults.injection import Injection, hot_spot, spoiled

FIELD = np.array([[10.0, 20.0], [30.0, 40.0]])


@pytest.mark.parametrize(
    ("text", "start_s", "expected"),
    [
        ("dead:1", 0, [0, 0]),
        ("stuck:1:7", 0, [7, 7]),
        ("gain:1:0.5@60", 59.9, [20, 40]),
        ("GAIN:1:.5@60", 60, [10, 20]),
        ("gain:1@60-70", 70, [20, 40]),
        ("offset:1:-5", 0, [15, 35]),
        ("drift:1:2@60", 65, [30, 50]),
    ],
)
def test_a_fault_changes_its_own_sensor_in_its_own_time(text, start_s, expected):
    field = spoiled(FIELD, start_s, [Injection.parse(text, 2)])
    assert field.T.tolist() == [[10, 30], expected]
    assert FIELD[0, 1] == 20


def test_noise_has_the_spread_that_was_asked_for():
    field = spoiled(np.zeros((5000, 1)), 3, [Injection.parse("noise:0:30", 1)])
    assert field.std() == pytest.approx(30, rel=0.05)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("melted:1", "The kinds"),
        ("gain", "KIND:SENSOR"),
        ("dead:2", "last is 1"),
        ("dead:0@9-3", "ends"),
    ],
)
def test_a_bad_fault_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Injection.parse(text, 2)


@pytest.mark.parametrize(
    ("text", "start_s", "expected"),
    [
        ("0,2:1.5@60", 59.9, [10, 20, 30]),
        ("0,2:1.5@60", 60, [15, 20, 45]),
        ("0, 2:1.5@60-70", 70, [10, 20, 30]),
        ("1,1:.5", 0, [10, 10, 30]),
    ],
)
def test_a_hot_spot_multiplies_each_of_its_sensors_once_in_its_own_time(text, start_s, expected):
    assert spoiled(np.array([[10.0, 20, 30]]), start_s, hot_spot(text, 3)).tolist() == [expected]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1", "SENSORS:FACTOR"),
        ("1:0", "above 0"),
        ("1:-2", "above 0"),
        ("0,3:1.4", "last is 2"),
        ("0:1.4@9-3", "ends"),
    ],
)
def test_a_bad_hot_spot_is_refused_with_the_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        hot_spot(text, 3)
