from gateway.control.clock import DeviceClock
from tests.shoes import stance


def test_a_backlog_is_dated_back_from_its_last_stance():
    clock = DeviceClock(origin=5000, moved_at=5000)
    for arrival, shoe_s in enumerate([10, 500, 3000]):
        clock.observe(shoe_s, 5000 + arrival)
    assert (clock.origin, clock.segment) == (2002, 0)


def test_a_stance_or_a_status_that_comes_late_does_not_move_the_clock():
    clock = DeviceClock(origin=1000, moved_at=1000)
    clock.observe(20, 9000)
    clock.observe_status(60, 9000)
    clock.observe_status(120, 9000)
    assert (clock.origin, clock.segment) == (1000, 0)


def test_a_jump_or_a_drift_that_two_statuses_show_begins_a_new_segment():
    clock = DeviceClock(origin=1000, moved_at=1000)
    clock.observe(5000, 2000)
    assert (clock.origin, clock.segment) == (-3000, 1)
    clock.observe_status(6000, 3005)
    clock.observe_status(6060, 3065)
    assert (clock.origin, clock.segment) == (-2995, 2)


def test_one_wrong_time_is_reported_and_redates_nothing(table):
    table.say(stance(1))
    origin = table.history.boot(1).clock.origin
    table.say(stance(2, t_ms=2**32 - 20), stance(3))
    assert abs(table.history.boot(1).clock.origin - origin) < 3
    assert table.events == [("clock_jump", 2)]
