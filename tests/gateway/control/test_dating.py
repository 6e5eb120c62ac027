"""A shoe whose clock misbehaves, against the times at which it truly stepped."""

import random
from itertools import pairwise

import pytest

from gateway.control.dating import WRAP_S
from gateway.control.wearers import NOBODY
from gateway.protocol.messages import Stance, Status
from tests.gateway.control.conftest import Table

DAY_S = 86400.0
YEARS_S = 3 * 365.25 * DAY_S
STANCE_S, STRIDE_S = 0.7, 1.1
FRAMES = 70
SAMPLES = [0] * (8 * FRAMES)


class Wearer(Table):
    """Walks in true time. Out of reach, the shoe keeps its stances until `connect`."""

    def __init__(self, *, statuses=True, uptime_s=600.0):
        super().__init__(calibration_strides=1000)
        self.statuses, self.online, self.held = statuses, True, []
        self.boot, self.seq, self.zero = 1, 0, self.now - uptime_s
        self.truth, self.segments = {}, {}

    def commit(self, outcome):
        for boot in filter(None, (*outcome.redated, outcome.boot)):
            self.segments |= {(boot.boot, one.number): one for one in boot.clock.segments}
        return super().commit(outcome)

    def ms(self):
        return round(1000 * (self.now - self.zero))

    def status(self):
        if self.statuses and self.online:
            self.send(Status(self.boot, self.ms()))

    def rest(self, seconds):
        self.now += seconds
        self.status()

    def reboot(self, off_s=20.0):
        self.now += off_s
        self.boot, self.seq, self.zero = self.boot + 1, 0, self.now
        self.rest(5)

    def walk(self, strides, t_ms=None):
        for _ in range(strides):
            self.seq += 1
            self.truth[self.boot, self.seq] = self.now
            struck_ms = self.ms() if t_ms is None else t_ms
            stance = Stance(self.boot, self.seq, struck_ms, FRAMES, 0, SAMPLES)
            self.now += STANCE_S
            self.send(stance) if self.online else self.held.append(stance)
            self.now += STRIDE_S - STANCE_S

    def connect(self):
        self.online = True
        self.status()
        for stance in self.held:
            self.now += 0.002
            self.send(stance)
        self.held = []

    def dated(self):
        """Return each stride's time and whether that is sure, in the true order."""
        found = {}
        for kept in self.history.strides.values():
            segment = self.segments[kept.boot, kept.clock]
            time = segment.origin + segment.rate * kept.stride.start_s
            found[kept.boot, kept.seq] = time, segment.sure
        return dict(sorted(found.items()))

    def errors(self):
        return [abs(time - self.truth[key]) for key, (time, _) in self.dated().items()]

    def doubtful(self):
        return [key[1] for key, (_, sure) in self.dated().items() if not sure]

    def jumps(self):
        return [event.reason for event in self.history.events if event.kind == "clock_jump"]

    def check(self):
        dated = self.dated()
        assert dated.keys() == self.truth.keys() - {(one.boot, one.seq) for one in self.held}
        times = [time for time, _ in dated.values()]
        assert all(time + STANCE_S <= self.now + 1 for time in times)
        assert all(later - earlier >= STANCE_S - 0.01 for earlier, later in pairwise(times))
        assert all(abs(time - self.truth[key]) < 1 for key, (time, sure) in dated.items() if sure)
        for stride in self.strides:
            took = stride.metrics["stride_s"]
            assert took is None or took.value == pytest.approx(STRIDE_S, abs=0.002)


@pytest.mark.parametrize("online", [True, False])
@pytest.mark.parametrize("wrong_s", [YEARS_S, DAY_S, -500])
def test_one_wrong_time_lies_between_its_neighbours_and_moves_nothing(online, wrong_s):
    shoe = Wearer()
    shoe.status()
    shoe.online = online
    shoe.walk(10)
    shoe.walk(1, t_ms=shoe.ms() + round(1000 * wrong_s))
    shoe.walk(10)
    shoe.now += 3600
    shoe.connect()
    shoe.check()
    assert (shoe.doubtful(), len(shoe.jumps())) == ([11], 1)
    assert max(shoe.errors()) < 0.5


@pytest.mark.parametrize("wrong_s", [YEARS_S, DAY_S])
def test_one_time_ahead_in_a_backlog_without_a_status_moves_nothing_for_good(wrong_s):
    shoe = Wearer(statuses=False)
    shoe.online = False
    shoe.walk(10)
    shoe.walk(1, t_ms=shoe.ms() + round(1000 * wrong_s))
    shoe.walk(10)
    shoe.connect()
    shoe.check()
    assert max(shoe.errors()) < 2
    assert len(shoe.jumps()) == 1


@pytest.mark.parametrize("first", ["stance", "status"])
@pytest.mark.parametrize(
    ("by_s", "said"), [(YEARS_S, "ahead by 3 years"), (7300, "ahead by 2 hours")]
)
def test_a_clock_that_is_set_ahead_leaves_earlier_strides_alone_and_says_so(first, by_s, said):
    shoe = Wearer()
    shoe.status()
    shoe.walk(3)
    before = shoe.dated()
    shoe.zero -= by_s
    if first == "status":
        shoe.status()
    shoe.walk(20)
    shoe.check()
    assert before.items() <= shoe.dated().items()
    assert max(shoe.errors()) < 0.1
    assert [said in reason for reason in shoe.jumps()] == [True]


def test_a_backlog_from_before_the_clock_was_set_keeps_its_times():
    shoe = Wearer()
    shoe.status()
    shoe.online = False
    shoe.walk(10)
    shoe.now += 3600
    shoe.zero -= YEARS_S
    shoe.walk(10)
    shoe.connect()
    shoe.check()
    assert not shoe.doubtful()


@pytest.mark.parametrize("online", [True, False])
def test_a_32_bit_clock_that_wraps_loses_nothing_even_of_a_late_stance(online):
    shoe = Wearer(uptime_s=WRAP_S - 10)
    shoe.status()
    shoe.online = False
    shoe.walk(10)
    shoe.zero += WRAP_S
    shoe.walk(10)
    shoe.held.append(shoe.held.pop(8))
    shoe.now += 0 if online else 7200
    shoe.statuses = False
    shoe.connect()
    shoe.check()
    assert not shoe.doubtful()
    assert ["49.7 days" in reason for reason in shoe.jumps()] == [True]


@pytest.mark.parametrize("statuses", [True, False])
@pytest.mark.parametrize("order", [(1, 2, 3), (3, 1, 2)])
def test_boots_that_were_never_heard_keep_their_order_and_stay_apart(statuses, order):
    shoe = Wearer(statuses=statuses)
    shoe.online = False
    for _ in order:
        shoe.walk(40)
        shoe.reboot(off_s=3600)
    shoe.held.sort(key=lambda stance: order.index(stance.boot))
    shoe.connect()
    shoe.check()
    dated = shoe.dated()
    assert len(shoe.doubtful()) == 120
    assert all(dated[boot + 1, 1][0] - dated[boot, 40][0] > 10 + STANCE_S for boot in (1, 2))
    assert all(time >= shoe.truth[key] for key, (time, _) in dated.items())


@pytest.mark.parametrize("statuses", [True, False])
@pytest.mark.parametrize("online", [True, False])
def test_a_clock_that_is_always_0_gives_no_stride_time_and_takes_its_time(statuses, online):
    shoe = Wearer(statuses=statuses)
    shoe.online = online
    for _ in range(2):
        shoe.status()
        shoe.walk(60, t_ms=0)
        shoe.now += 3600
    shoe.connect()
    shoe.check()
    assert (len(shoe.doubtful()), len(shoe.jumps())) == (120, 1)
    assert not any(stride.metrics["stride_s"] for stride in shoe.strides)
    assert all("untimed" in stride.flags for stride in shoe.strides[1:])
    assert not online or max(shoe.errors()) < 1


def test_a_clock_that_is_set_back_does_not_give_strides_to_the_last_wearer():
    shoe = Wearer()
    shoe.status()
    shoe.walk(5)
    shoe.commit(shoe.controller.hand_over(shoe.now))
    shoe.rest(60)
    shoe.walk(5)
    shoe.zero = shoe.now
    shoe.walk(10)
    assert [kept.wearing for kept in shoe.history.strides.values()] == [0] * 5 + [1] * 15


def test_strides_after_a_jump_in_a_backlog_across_a_handover_go_to_nobody():
    shoe = Wearer(statuses=False)
    shoe.walk(10)
    shoe.online = False
    shoe.zero = shoe.now
    shoe.walk(3)
    shoe.commit(shoe.controller.hand_over(shoe.now))
    shoe.now += 600
    shoe.connect()
    assert [kept.wearing for kept in shoe.history.strides.values()] == [0] * 10 + [NOBODY] * 3
    assert ("unattributed", 11) in shoe.events


@pytest.mark.parametrize("seed", range(20))
def test_whatever_a_clock_does_strides_keep_their_order_and_a_sure_time_is_true(seed):
    chance = random.Random(seed)
    shoe = Wearer(statuses=chance.random() < 0.7)
    shoe.status()
    shoe.walk(8)
    for _ in range(8):
        shoe.online = chance.random() < 0.5
        for _ in range(chance.randint(1, 2)):
            match chance.choice(["rest", "reboot", "ahead", "back", "wild", "still"]):
                case "rest":
                    shoe.rest(chance.uniform(20, 20_000))
                case "reboot":
                    shoe.reboot(chance.uniform(20, 20_000))
                case "ahead":
                    shoe.zero -= chance.uniform(100 * DAY_S, YEARS_S)
                case "back":
                    shoe.zero = shoe.now
                case "wild":
                    shoe.walk(1, t_ms=chance.choice([0, shoe.ms() + round(1000 * YEARS_S)]))
                case "still":
                    shoe.walk(chance.randint(2, 6), t_ms=shoe.ms())
            shoe.walk(chance.randint(6, 12))
        if not shoe.online:
            shoe.now += chance.uniform(0, 5000)
            shoe.connect()
        shoe.check()
