import numpy as np
import pytest

from gateway.emulator.fitting import scale_for
from gateway.emulator.outbox import WINDOW
from gateway.emulator.shoe import Shoe
from gateway.protocol.messages import Ack, Done, SendFull, Stance, Status, UsePlan

FIELD = np.arange(12.0).reshape(4, 3)


def stances(shoe, now):
    return [(m.boot, m.seq, m.oldest) for m in shoe.due(now, 0) if isinstance(m, Stance)]


def walked(steps, **options):
    shoe = Shoe(3, boot=1, **options)
    for step in range(steps):
        shoe.step(FIELD, step)
    return shoe


def test_it_hands_over_only_what_its_plan_allows():
    shoe = Shoe(3, scale=0.5)
    assert shoe.step(FIELD, 0).samples == list(range(0, 24, 2))
    shoe.receive(UsePlan(1, 4, ((2,), (), (0, 1))), 0)
    sparse = shoe.step(FIELD, 1.25)
    assert (sparse.plan, sparse.t_ms, sparse.samples) == (4, 1250, [4, 12, 14, 22])


def test_full_lasts_for_its_strides():
    shoe = Shoe(3)
    shoe.receive(UsePlan(1, 4, ((2,),)), 0)
    shoe.receive(SendFull(2, 2), 0)
    assert [shoe.step(FIELD, 0).plan for _ in range(3)] == [0, 0, 4]


def test_an_old_command_is_answered_but_not_applied():
    shoe = Shoe(3, boot=1)
    shoe.receive(UsePlan(5, 2, ((1,),)), 0)
    shoe.receive(UsePlan(4, 1, ((0,),)), 0)
    assert shoe.due(0, 9) == [Done(5), Done(4), Status(1, 9000, plan=2)]


def test_a_plan_that_it_cannot_follow_is_refused_each_time():
    shoe = Shoe(3)
    for _ in range(2):
        shoe.receive(UsePlan(1, 1, ((7,),)), 0)
        assert "0 to 2" in shoe.due(0, 0)[0].error
    assert shoe.flash.plan == 0


def test_it_resends_after_five_seconds_and_backs_off():
    shoe = walked(1)
    assert [second for second in range(200) if stances(shoe, second)] == [
        0,
        5,
        15,
        35,
        75,
        135,
        195,
    ]


def test_it_keeps_what_is_not_acknowledged():
    shoe = walked(3)
    stances(shoe, 0)
    shoe.receive(Ack(1, 2), 1)
    shoe.receive(Ack(9, 3), 1)
    assert (stances(shoe, 5), stances(shoe, 6)) == ([], [(1, 3, None)])


def test_while_later_stances_arrive_it_resends_only_the_one_that_is_missing():
    shoe = walked(4)
    stances(shoe, 0)
    for now in (4, 6):
        shoe.receive(Ack(1, 0), now)
        assert stances(shoe, now) == ([(1, 1, None)] if now == 6 else [])


def test_a_backlog_goes_out_a_window_at_a_time():
    shoe = walked(WINDOW + 5)
    assert len(stances(shoe, 0)) == WINDOW
    shoe.receive(Ack(1, 2), 0)
    assert [seq for _, seq, _ in stances(shoe, 0)] == [WINDOW + 1, WINDOW + 2]


def test_an_overflow_drops_the_oldest_and_says_so():
    shoe = walked(5, capacity=2)
    assert (stances(shoe, 0), shoe.tally.dropped) == ([(1, 4, 4), (1, 5, 4)], 3)


def test_stances_keep_their_boot_across_a_restart():
    shoe = walked(1)
    shoe.reboot(10)
    assert shoe.step(FIELD, 10.5).t_ms == 500
    assert stances(shoe, 0) == [(1, 1, None), (2, 1, None)]


@pytest.mark.parametrize(
    ("readings", "scale"),
    [
        ([0, 17.5, 40], 2.5),
        ([199.1, 87.34], 0.01),
        ([1 / 3], 1e-6),
        ([1 / 3, 1e5], 1e-4),
        ([0], 10),
    ],
)
def test_a_recordings_scale_is_its_own_step_where_int32_allows(readings, scale):
    assert scale_for(np.array(readings, dtype=float)) == scale
