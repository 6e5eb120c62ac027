from itertools import pairwise

from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.ble.heart_rate import Measurement
from gateway.protocol.codec import WAVEFORM, Encoding
from gateway.transports.ble.straps.batcher import PulseBatcher, StrapBoot

BEAT = Measurement(60, True, None, (1.0,))
OFF = Measurement(60, False, None, (1.0,))


def batched(notifications):
    """Return the messages for notifications by their seconds, and when each was complete."""
    batcher, pulses = PulseBatcher(StrapBoot(7, 100.0)), []
    for at_s, measurement in notifications:
        if measurement is None:
            batcher.miss()
        else:
            pulses += [(at_s, one) for one in batcher.take(measurement, 100 + at_s)]
    return pulses + [("end", one) for one in batcher.flush()]


def intervals(notifications):
    return [ms for _, pulse in batched(notifications) for ms in pulse.intervals_ms]


def test_a_steady_strap_gives_a_message_each_four_seconds_and_they_leave_no_time_out():
    pulses = batched((at_s, BEAT) for at_s in range(1, 12))
    assert [(at, one.seq, one.t_ms, one.duration_ms) for at, one in pulses] == [
        (5, 1, 1000, 4000),
        (9, 2, 5000, 4000),
        ("end", 3, 9000, 2000),
    ]
    assert [one.intervals_ms for _, one in pulses] == [(1000,) * count for count in (5, 4, 2)]


def test_contact_that_is_lost_or_returns_is_reported_at_once_and_leaves_a_break():
    pulses = batched(enumerate([BEAT, BEAT, OFF, OFF, BEAT]))
    assert [(at, one.heart_rate_bpm, one.intervals_ms) for at, one in pulses] == [
        (2, 60, (1000, 1000)),
        (2, None, ()),
        (4, None, ()),
        (4, 60, (None, 1000)),
    ]


def test_a_strap_that_sends_only_a_rate_gives_the_mean_and_its_zero_is_no_rate():
    pulses = batched(enumerate(map(Measurement, (70, 71, 75, 0))))
    assert [(one.heart_rate_bpm, one.intervals_ms) for _, one in pulses] == [(72, ()), (None, ())]


def test_missing_beats_leave_a_break():
    broken = [1000, None, 1000]
    assert intervals([(0, BEAT), (1, None), (2, BEAT)]) == broken
    assert intervals([(0, BEAT), (9, BEAT)]) == broken
    assert intervals(enumerate([BEAT, *[Measurement(60)] * 3, BEAT])) == broken
    assert intervals([(0, Measurement(60, intervals_s=(1.0, 0.0, 1.0)))]) == broken


def test_a_slow_heart_and_beats_that_were_held_back_leave_none():
    slow = Measurement(32, intervals_s=(1.875,))
    assert intervals([(0, slow), (1, Measurement(32)), (2, slow), (4, slow)]) == [1875] * 3
    assert intervals([(0, BEAT), (4, Measurement(60, intervals_s=(1.0,) * 4))]) == [1000] * 5


def test_a_message_does_not_span_a_silence():
    pulses = batched([(0, BEAT), (1, BEAT), (20, BEAT)])
    assert [(one.t_ms, one.duration_ms) for _, one in pulses] == [(0, 1000), (20_000, 0)]


ANY = st.builds(
    Measurement,
    st.integers(0, 65_535),
    st.none() | st.booleans(),
    intervals_s=st.builds(
        lambda ticks, count: (ticks / 1024,) * count,
        st.sampled_from([0, 1, 800, 65_535]),
        st.sampled_from([0, 1, 2, 256]),
    ),
)


@given(st.lists(st.tuples(st.floats(0, 8), st.none() | ANY), max_size=20))
def test_whatever_a_strap_sends_the_messages_are_valid_numbered_and_in_order(steps):
    times = [sum(pause_s for pause_s, _ in steps[: at + 1]) for at in range(len(steps))]
    pulses = [one for _, one in batched(zip(times, (step[1] for step in steps), strict=True))]
    assert [WAVEFORM.decode(Encoding.JSON.encode(one)) for one in pulses] == pulses
    assert [one.seq for one in pulses] == list(range(1, len(pulses) + 1))
    assert all(one.duration_ms <= 5001 for one in pulses)
    assert all(one.t_ms + one.duration_ms <= after.t_ms for one, after in pairwise(pulses))
