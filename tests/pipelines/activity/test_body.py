import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pipelines.activity.body import Cost, SensorSet, Window
from pipelines.errors import InputError
from tests.pipelines.activity.wearer import BODY, perform

PAIR = ["hip_acc_x", "hip_gyro_x"]


def test_axes_are_grouped_into_sensors_wherever_their_columns_are():
    names = ["a_acc_x", "ECG", "a_acc_y", "a_mag_x", "a_mag_y"]
    body = SensorSet.of(names, 25, 4, {"ecg": Cost(2), "a_mag": Cost(3)})
    assert [(s.name, len(s.channels), s.power_mw) for s in body.sensors] == [
        ("a_acc", 2, 0.371),
        ("ECG", 1, 2),
        ("a_mag", 2, 3),
    ]
    assert msgspec.json.decode(msgspec.json.encode(body), type=SensorSet) == body


@pytest.mark.parametrize(
    ("rate_hz", "published"), [(25, (0.371, 22.3)), (50, (0.711, 24.8)), (200, (1.53, 24.8))]
)
def test_default_costs_follow_benbasats_table_7_4(rate_hz, published):
    body = SensorSet.of(PAIR, rate_hz, 4)
    assert [sensor.power_mw for sensor in body.sensors] == pytest.approx(published, rel=0.07)


def test_a_lower_rate_saves_nothing_while_a_sensor_cannot_wake_in_between():
    body = SensorSet.of(["slow"], 25, 4, {"slow": Cost(10, wake_s=0.16)})
    assert [body.power_mw([count]) for count in (100, 25, 12, 0)] == pytest.approx([10, 10, 4.8, 0])


def test_waking_is_paid_for_in_the_first_window_only():
    body = SensorSet.of(["slow"], 25, 4, {"slow": Cost(10, wake_s=1.04)})
    assert body.power_mw([100], before=[0]) == pytest.approx(10 * 5 / 4)
    assert body.power_mw([100], before=[100]) == pytest.approx(10)


@pytest.mark.parametrize(
    ("count", "frames"),
    [(100, range(100)), (70, range(30, 100)), (25, range(3, 100, 4)), (1, [99]), (0, [])],
)
def test_a_count_stands_for_even_steps_that_end_with_the_window(count, frames):
    assert list(SensorSet.of(PAIR, 25, 4).frames_read(count)) == list(frames)


@given(st.tuples(*[st.integers(0, BODY.frames)] * 3))
def test_any_counts_survive_a_message(counts):
    sent = Window.take(BODY, perform(["walk"])[0], counts)
    received = Window.unpack(BODY, sent.counts, sent.samples.tolist())
    assert received.counts == counts
    assert all(map(np.array_equal, sent.readings, received.readings))


def test_samples_go_by_sensor_then_frame_then_channel():
    window = Window.take(BODY, np.arange(200.0).reshape(50, 4), (2, 0, 1))
    assert window.samples.tolist() == [132, 133, 196, 197, 199]


@pytest.mark.parametrize(
    ("counts", "samples"),
    [((1, 0), [1, 2]), ((0, 0, -1), []), ((1, 0, 0), [1]), ((0, 0, 1), [np.nan])],
)
def test_a_message_that_contradicts_itself_is_refused(counts, samples):
    with pytest.raises(InputError):
        Window.unpack(BODY, counts, samples)
