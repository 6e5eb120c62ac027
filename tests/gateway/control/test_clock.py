from gateway.control.clock import Clock


def test_a_backlog_is_dated_back_from_its_last_stance():
    clock = Clock(origin=5000, moved_at=5000)
    for arrival, shoe_s in enumerate([10, 500, 3000]):
        clock.observe(shoe_s, 5000 + arrival, fresh=False)
    assert (clock.origin, clock.stretch) == (2002, 0)


def test_a_stance_that_comes_late_does_not_move_the_clock():
    clock = Clock(origin=1000, moved_at=1000)
    clock.observe(20, 9000, fresh=False)
    assert (clock.origin, clock.stretch) == (1000, 0)


def test_a_jump_or_a_drift_begins_a_new_stretch():
    clock = Clock(origin=1000, moved_at=1000)
    clock.observe(5000, 2000, fresh=False)
    assert (clock.origin, clock.stretch) == (-3000, 1)
    clock.observe(6000, 3005, fresh=True)
    assert (clock.origin, clock.stretch) == (-2995, 2)
