import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.control.command_queue import FULL_LIFETIME_S, MAX_PENDING
from gateway.control.controller import FullRequest, PlanRequest
from gateway.errors import ConflictError
from tests.shoes import FIELDS, stance

pytestmark = pytest.mark.slow


def status(plan, boot=1, now_ms=6500):
    return {"type": "status", "boot": boot, "now_ms": now_ms, "plan": plan}


def test_commands_go_out_in_order_after_any_message_until_done(table):
    first, second = table.order(FullRequest(2)), table.order(FullRequest(3))
    assert table.say(status(0)) == table.say({"type": "weather"}) == [first, second]
    assert table.say({"type": "done", "command": first["command"]}) == [second]
    assert table.say({"type": "done", "command": 77}) == [second]
    assert table.history.commands == {1: "done", 2: "pending"}


def test_a_newer_plan_replaces_a_pending_one(table):
    table.calibrate()
    table.order(PlanRequest(plan=0))
    newer = table.order(PlanRequest(plan=1))
    assert (table.pending(), table.history.commands[2]) == ([newer], "replaced")


def test_full_expires_and_a_plan_does_not(table):
    plan = table.order(PlanRequest(plan=0))
    table.order(FullRequest(5))
    table.now += FULL_LIFETIME_S
    assert table.say(status(0)) == [plan]
    assert table.history.commands[2] == "expired"


def test_pending_commands_have_a_bound(table):
    for _ in range(MAX_PENDING):
        table.order(FullRequest(1))
    with pytest.raises(ConflictError, match="pending"):
        table.order(FullRequest(1))


@pytest.mark.parametrize("sign", [stance(7), stance(1, boot=2), status(0), status(0, boot=2)])
def test_a_shoe_that_falls_back_unasked_is_sent_its_plan_under_a_new_number(table, sign):
    plan = table.calibrate()
    table.say(stance(6, plan), sign)
    assert table.pending() == [plan | {"command": plan["command"] + 1}]
    assert [kind for kind, _ in table.events] == ["plan_lost"]


def test_only_the_stance_under_way_may_ignore_a_new_plan(table):
    table.calibrate()
    table.say(stance(6))
    assert table.pending() == []
    table.say(stance(7))
    assert table.pending()[0]["type"] == "plan"


def test_full_stances_that_were_asked_for_are_no_fallback(table):
    plan = table.calibrate()
    table.order(FullRequest(2))
    table.confirm()
    table.say(stance(6, plan), stance(7), status(0), stance(8))
    assert table.pending() == []
    table.say(stance(9))
    assert table.pending()[0]["type"] == "plan"


def test_a_backlog_from_before_the_plan_is_no_fallback(table):
    table.say(status(0))
    table.now += 3600
    table.calibrate()
    table.say(*(stance(seq) for seq in range(6, 20)))
    assert (table.pending(), table.events) == ([], [])


def test_a_refused_plan_is_reported_and_not_repeated(table):
    table.say(*(stance(seq) for seq in range(1, 6)))
    table.learn()
    table.confirm(error="schedule too long")
    table.say(stance(6), stance(7), status(0))
    assert (table.phase, table.pending(), table.history.commands) == ("full", [], {1: "failed"})
    assert "schedule too long" in table.history.events[0].reason


def test_a_late_upload_from_the_boot_before_is_no_fallback(table):
    plan = table.calibrate()
    table.now += 20
    table.say(stance(1, plan, boot=2), stance(6), stance(7), stance(8))
    assert (table.pending(), table.events, table.phase) == ([], [], "sparse")


def test_a_shoe_that_refuses_full_is_left_in_peace(table):
    plan = table.calibrate()
    table.commit(table.controller.recalibrate(table.now))
    table.confirm(error={"code": 7})
    table.say(*(stance(seq, plan) for seq in range(6, 40)))
    assert table.history.commands == {1: "done", 2: "failed"}


def test_a_shoe_that_confirms_full_but_stays_sparse_is_reported_and_not_asked_again(table):
    plan = table.calibrate()
    table.commit(table.controller.recalibrate(table.now))
    for seq in range(6, 60):
        table.say(
            *({"type": "done", "command": c["command"]} for c in table.pending()), stance(seq, plan)
        )
    assert len(table.history.commands) == 4
    assert ("command_failed", None) in table.events


def test_a_persons_plan_holds_until_the_choice_is_given_back(table):
    table.order(PlanRequest(plan=0))
    for field in FIELDS[:8]:
        table.step(field)
    assert (table.phase, table.shoe.flash.plan) == ("full", 0)
    table.order(PlanRequest())
    table.settle()
    assert (table.phase, table.shoe.flash.plan) == ("sparse", 1)


MISHAPS = ["step", "lose a step's messages", "reboot", "amnesia", "restart", "full", "wait"]


@given(st.lists(st.sampled_from(MISHAPS), max_size=25))
def test_after_any_mishaps_the_shoe_ends_sparse_with_every_stance_stored_once(make_table, mishaps):
    table = make_table(planner="cica")
    shoe = table.shoe
    for mishap in [*mishaps, "wait", *["step"] * 14]:
        field = FIELDS[shoe.tally.made]
        if mishap == "step":
            table.step(field)
        elif mishap == "lose a step's messages":
            shoe.step(field, 0)
            shoe.due(table.now, 0)
        elif mishap in ("reboot", "amnesia"):
            shoe.reboot(0, forget_plan=mishap == "amnesia")
        elif mishap == "restart":
            table.restart()
        elif mishap == "full":
            table.order(FullRequest(3))
        else:
            table.now += 61
    assert len(table.strides) == shoe.tally.made == shoe.tally.acked
    assert (table.phase, table.pending(), shoe.flash.plan) == ("sparse", [], 1)
    assert "sparse" in [stride.source for stride in table.strides[-4:]]  # Audits come between.
