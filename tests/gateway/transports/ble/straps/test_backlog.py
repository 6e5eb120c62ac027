from gateway.protocol.messages import Ack, Pulse, Status
from gateway.transports.ble.straps.backlog import CAPACITY, RESEND_S, WINDOW, PulseBacklog
from gateway.transports.ble.straps.batcher import StrapBoot

FIRST, SECOND = StrapBoot(1, 0.0), StrapBoot(2, 3.0)


def add(backlog, boot, *seqs):
    pulses = [Pulse(boot=boot.number, seq=seq, t_ms=0, duration_ms=0) for seq in seqs]
    for pulse in pulses:
        backlog.add(boot, pulse)
    return pulses


def test_only_what_is_not_acknowledged_is_offered_again_and_each_boot_is_dated_first():
    backlog = PulseBacklog()
    one, two = add(backlog, FIRST, 1, 2)
    assert backlog.due(1) == [Status(1, 1000), one, two]
    (other,) = add(backlog, SECOND, 1)
    assert backlog.due(4) == [Status(2, 1000), other]
    backlog.acknowledge(Ack(1, 1))
    assert backlog.due(0.9 + RESEND_S) == []
    assert backlog.due(60) == [Status(1, 60_000), two, Status(2, 57_000), other]


def test_a_full_backlog_drops_its_oldest_says_so_and_drains_a_window_at_a_time():
    backlog, offered = PulseBacklog(), []
    add(backlog, FIRST, *range(1, CAPACITY + 11))
    while due := [one for one in backlog.due(0) if isinstance(one, Pulse)]:
        assert len(due) <= WINDOW
        offered += due
        backlog.acknowledge(Ack(1, due[-1].seq))
    assert [one.seq for one in offered] == list(range(11, CAPACITY + 11))
    assert {one.oldest for one in offered} == {11}
