import numpy as np
import pytest

from gateway.control.controller import PlanRequest
from gateway.errors import ConflictError
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Status
from pipelines.errors import InputError
from tests.shoes import FIELDS, SCALE, stance


def true_mean_peak(seq):
    return FIELDS[seq].max(axis=0).mean()


def test_a_device_goes_from_calibrating_through_planning_to_sparse(table):
    table.say(*(stance(seq) for seq in range(1, 5)))
    assert (table.phase, table.controller.training_job) == ("calibrating", None)
    table.say(stance(5), stance(6))
    assert (table.phase, table.controller.training_job.packets) == ("planning", (1, 2, 3, 4, 5))
    table.learn()
    assert table.phase == "planning"
    plan = table.confirm()
    assert (table.phase, plan["plan"], max(map(len, plan["schedule"]))) == ("sparse", 1, 1)


def test_a_full_stride_is_exact_and_a_sparse_one_is_close_with_an_interval(table):
    table.say(stance(6, table.calibrate()))
    full, sparse = (stride.metrics["mean_peak"] for stride in table.strides[-2:])
    assert full.low == full.value == full.high == pytest.approx(true_mean_peak(5))
    assert sparse.low < sparse.value < sparse.high
    assert sparse.value == pytest.approx(true_mean_peak(6), rel=0.05)
    assert [stride.source for stride in table.strides[-2:]] == ["full", "sparse"]


def test_a_stance_read_in_full_from_some_epoch_is_escalated(table):
    plan, field = table.calibrate(), (FIELDS[6] / SCALE).astype(int)
    early = [int(field[e, s]) for e in range(3) for s in plan["schedule"][e]]
    table.say(stance(6, plan, full_from=3, samples=early + field[3:].ravel().tolist()))
    assert table.strides[-1].source == "escalated"
    assert table.strides[-1].metrics["peak"].value == FIELDS[6].max()


def test_each_sensor_may_have_its_own_scale(make_table):
    table = make_table(scale=tuple(SCALE * np.arange(1, 9)))
    table.say(stance(1))
    expected = (FIELDS[1].max(axis=0) * np.arange(1, 9)).mean()
    assert table.strides[0].metrics["mean_peak"].value == pytest.approx(expected)


def test_a_new_k_replans_from_the_same_stances_and_the_old_plan_still_decodes(table):
    old = table.calibrate()
    table.configure(k=3)
    table.learn()
    new = table.confirm()
    assert (new["plan"], max(map(len, new["schedule"]))) == (2, 3)
    table.restart()
    table.say(stance(7, new), stance(6, old))
    assert table.strides[-1].metrics["mean_peak"].value == pytest.approx(
        true_mean_peak(6), rel=0.05
    )
    assert table.events == []


def test_a_plan_learned_for_settings_that_have_changed_is_dropped(table):
    table.say(*(stance(seq) for seq in range(1, 6)))
    stale = table.controller.training_job
    table.configure(planner="cica")
    table.commit(table.controller.on_trained(stale, "too late", table.now))
    table.learn()
    assert (table.history.wearer_models[1].plan.planner, table.events) == ("cica", [])


def test_a_restart_at_any_point_needs_no_new_calibration(table):
    for seq in range(1, 6):
        table.say(stance(seq))
        table.restart()
    table.learn()
    table.restart()
    plan = table.confirm()
    table.restart()
    assert table.say(stance(6, plan)) == [{"type": "ack", "boot": 1, "seq": 6}]
    assert (table.phase, table.controller.training_job) == ("sparse", None)


def test_a_calibration_with_no_load_is_reported_and_begun_again(table):
    table.say(*(stance(seq, frames=30, samples=[0] * 240) for seq in range(1, 6)))
    table.learn()
    assert (table.events, table.phase) == ([("plan_failed", None)], "calibrating")
    table.say(*(stance(seq) for seq in range(6, 11)))
    assert table.controller.training_job.packets == (6, 7, 8, 9, 10)


def test_lowering_the_calibration_to_what_is_held_plans_at_once(table):
    table.say(*(stance(seq) for seq in range(1, 4)))
    table.configure(calibration_strides=3)
    assert table.phase == "planning"


def test_a_new_scale_calibrates_anew(table):
    table.calibrate()
    table.configure(scale=2 * SCALE)
    assert table.confirm()["strides"] == 5
    table.say(*(stance(seq) for seq in range(6, 11)))
    assert table.strides[-1].metrics["mean_peak"].value == pytest.approx(2 * true_mean_peak(10))
    assert (table.controller.training_job.packets, table.events) == ((6, 7, 8, 9, 10), [])


def test_a_calibration_that_a_reboot_cuts_short_is_asked_for_again(table):
    plan = table.calibrate()
    table.commit(table.controller.recalibrate(table.now))
    table.confirm()
    table.say(stance(6), stance(7), stance(1, plan, boot=2))
    assert [(command["type"], command["strides"]) for command in table.pending()] == [("full", 3)]


@pytest.mark.parametrize("settings", [{"k": 9}, {"planner": "psychic"}])
def test_settings_that_cannot_work_change_nothing(table, settings):
    before = table.controller.device
    with pytest.raises(InputError):
        table.configure(**settings)
    assert table.controller.device == before


def test_a_schedule_of_ones_own_is_read_with_the_latest_model(table):
    order = PlanRequest(schedule=((0,), (3, 5), (), (6, 7)))
    with pytest.raises(ConflictError, match="not calibrated"):
        table.order(order)
    table.calibrate()
    table.say(stance(6, table.order(order)))
    assert table.strides[-1].metrics["mean_peak"].value == pytest.approx(true_mean_peak(6), rel=0.1)


def test_a_stance_with_no_readings_has_its_times_and_no_other_metric(table):
    table.calibrate()
    table.say(stance(6, table.order(PlanRequest(schedule=((),)))))
    known = [name for name, metric in table.strides[-1].metrics.items() if metric]
    assert known == ["stance_s", "stride_s", "swing_s"]


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (PlanRequest(plan=7), "never sent"),
        (PlanRequest(plan=1, schedule=((0,),)), "another schedule"),
        (PlanRequest(schedule=((3, 1),)), "rising"),
        (PlanRequest(schedule=((8,),)), "0 to 7"),
    ],
)
def test_a_plan_that_cannot_be_sent_says_why(table, order, message):
    table.calibrate()
    with pytest.raises(InputError, match=message):
        table.order(order)


def test_answers_are_in_the_encoding_of_the_latest_message_that_was_not_junk(table):
    assert table.controller.encoding is Encoding.JSON
    table.send(Encoding.MSGPACK.encode(Status(1, 0)))
    table.send(b"junk")
    assert table.controller.encoding is Encoding.MSGPACK
