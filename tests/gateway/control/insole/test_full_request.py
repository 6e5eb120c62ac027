"""A person's request for full strides counts only what was walked after it."""

import pytest

from gateway.control.controller import FullRequest, PlanRequest
from tests.shoes import stance


class Walker:
    """A calibrated shoe whose clock the gateway knows, and that walks in real time."""

    def __init__(self, table):
        self.table, self.seq, self.booted_at = table, 5, table.now
        table.now += 10
        self.status()
        self.plan = table.calibrate()

    def status(self):
        now_ms = round(1000 * (self.table.now - self.booted_at))
        self.table.say({"type": "status", "boot": 1, "now_ms": now_ms})

    def walk(self, strides, plan=None):
        """Return stances that end now, without sending them."""
        made = []
        for _ in range(strides):
            self.seq += 1
            made.append(
                stance(self.seq, plan, t_ms=round(1000 * (self.table.now - self.booted_at)))
            )
            self.table.now += 1.1
        return made

    def ask(self, strides=10):
        command = self.table.order(FullRequest(strides))
        return {"type": "done", "command": command["command"]}

    @property
    def progress(self):
        request = self.table.controller.state.full_request
        return request and (request.state, request.arrived)


@pytest.fixture
def shoe(table):
    return Walker(table)


@pytest.mark.parametrize("age_s", [5, 3600])
@pytest.mark.parametrize("answer_first", [True, False])
def test_a_backlog_of_full_strides_does_not_count(shoe, table, age_s, answer_first):
    backlog = shoe.walk(12)
    table.now += age_s
    done = shoe.ask()
    table.say(*([done, *backlog] if answer_first else [*backlog, done]))
    assert shoe.progress == ("arriving", 0)
    table.say(*shoe.walk(3))
    assert shoe.progress == ("arriving", 3)


def test_a_backlog_of_a_boot_that_is_not_dated_yet_does_not_count(table):
    table.order(FullRequest(10))
    table.say(*(stance(seq) for seq in range(1, 13)))
    request = table.controller.state.full_request
    assert (request.state, request.arrived) == ("waiting", 0)


def test_strides_count_once_though_they_are_resent_and_the_answer_is_late(shoe, table):
    done, asked = shoe.ask(3), shoe.walk(3)
    table.say(*asked[:2], *asked[:2], done)
    assert shoe.progress == ("arriving", 2)
    table.say(asked[2], *shoe.walk(1))
    assert shoe.progress == ("complete", 3)


def test_a_shoe_that_goes_back_to_its_plan_cuts_the_request_short(shoe, table):
    table.say(shoe.ask())
    table.say(*shoe.walk(1, shoe.plan), *shoe.walk(4))  # The first was under way.
    assert shoe.progress == ("arriving", 4)
    table.say(*shoe.walk(1, shoe.plan), *shoe.walk(1))
    assert shoe.progress == ("cut_short", 4)


def test_a_request_that_fails_expires_or_outlasts_its_wearer_has_no_counter(shoe, table):
    table.say(shoe.ask() | {"error": "no memory"})
    assert shoe.progress is None
    shoe.ask()
    table.now += 601
    shoe.status()
    assert shoe.progress is None
    table.say(shoe.ask(), *shoe.walk(2))
    table.commit(table.controller.hand_over(table.now))
    assert shoe.progress is None


def test_full_sampling_that_is_taken_back_leaves_the_shoe_on_the_plan_that_it_has(shoe, table):
    table.order(PlanRequest(plan=0))
    again = table.order(PlanRequest())
    assert table.pending() == [again]  # In case the first command did reach the shoe.
    assert (again["plan"], table.phase) == (shoe.plan["plan"], "sparse")
    assert not table.controller.state.manual_override
