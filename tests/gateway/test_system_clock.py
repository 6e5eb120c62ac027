import pytest

from gateway import system_clock
from gateway.system_clock import ClockMonitor

SHUT_DOWN = 1_800_000_000.0


class Machine:
    def __init__(self, *, synchronised):
        self.utc, self.steady, self.synchronised = SHUT_DOWN, 30.0, synchronised
        self.monitor = ClockMonitor(
            lambda: self.utc, SHUT_DOWN, lambda: self.steady, lambda: self.synchronised
        )

    def run(self, seconds, jump_s=0.0):
        self.utc, self.steady = self.utc + seconds + jump_s, self.steady + seconds
        self.monitor.problem()
        return self.monitor.corrections


@pytest.fixture(autouse=True)
def _with_a_clock_of_its_own(monkeypatch):
    monkeypatch.setattr(system_clock, "stops_while_off", lambda: False)


def test_the_first_synchronisation_corrects_all_since_the_start_and_no_later_jump_does():
    machine = Machine(synchronised=False)
    assert machine.run(500) == []
    machine.synchronised = True
    machine.run(1, jump_s=7200)
    assert machine.run(100, jump_s=9000) == [(SHUT_DOWN, SHUT_DOWN + 501, 7200)]


def test_a_board_without_a_clock_is_corrected_by_hand_too(monkeypatch):
    monkeypatch.setattr(system_clock, "stops_while_off", lambda: True)
    assert Machine(synchronised=False).run(5, jump_s=900) == [(SHUT_DOWN, SHUT_DOWN + 5, 900)]


@pytest.mark.parametrize("synchronised", [True, False, None])
def test_a_machine_that_wakes_from_sleep_corrects_nothing(synchronised):
    machine = Machine(synchronised=synchronised)
    assert machine.run(10, jump_s=7200) == []
    assert "jumped forward by 2:00:00" in machine.monitor.problem()
