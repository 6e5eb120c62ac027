import random
from datetime import date

import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from tests.gateway.conftest import NOON

pytestmark = pytest.mark.slow


async def test_both_feet_lie_on_one_time_line_whenever_each_was_switched_on(harness):
    left = await harness.shoe("l", "a")
    harness.now += 1234.5
    right = await harness.shoe("r", "a", "right")
    began = harness.now
    made = left.walk(began), right.walk(began + 0.55)
    for shoe, stances, later_s in zip((left, right), made, (60, 7200), strict=True):
        harness.now += later_s
        await shoe.status()
        await shoe.send(stances)
    (walk,) = await harness.walks("a")
    assert (walk.steps, walk.inferred_steps, walk.time_uncertain) == (40, 0, False)
    assert walk.start.timestamp() == pytest.approx(began, abs=0.002)
    assert walk.metrics["cadence_per_min"].value == pytest.approx(120 / 1.1, abs=0.01)


async def test_a_walk_keeps_its_id_as_it_grows_and_a_late_part_joins_two(harness):
    shoe = await harness.shoe("l", "a")
    stances = shoe.walk(harness.now + 570, 60)  # It crosses a slot's edge.
    harness.now += 700
    await shoe.status()
    await shoe.send(stances[:10])
    (first,) = await harness.walks("a")
    await shoe.send(stances[10:20] + stances[40:])
    assert [(w.id == first.id, w.feet["left"].strides) for w in await harness.walks("a")] == [
        (True, 20),
        (False, 20),
    ]
    await shoe.send(stances[20:40])
    (whole,) = await harness.walks("a")
    assert (whole.id, whole.feet["left"].strides, whole.feet["left"].edges) == (first.id, 60, 2)


@pytest.mark.parametrize("seed", range(3))
async def test_the_order_of_arrival_changes_no_summary(harness, seed):
    await harness.admit("b")
    shoes = await harness.shoe("l", "a"), await harness.shoe("m", "b")
    starts = [harness.now + at for at in (0, 40, 590, 1195, 1230, 5000)]
    made = [[one for at in starts for one in shoe.walk(at, 15)] for shoe in shoes]
    harness.now += 6000
    for shoe in shoes:
        await shoe.status()
    await shoes[0].send(made[0])
    random.Random(seed).shuffle(made[1])
    for start in range(0, 90, 13):
        await shoes[1].send(made[1][start : start + 13])
        await harness.walks("b")

    def plain(walk):
        foot = structs.replace(walk.feet["left"], device="", flags={})
        return structs.replace(walk, id=0, feet={"left": foot})

    tidy, shuffled = [list(map(plain, await harness.walks(name))) for name in "ab"]
    assert len(tidy) == 6
    assert shuffled == tidy


async def test_a_backlog_without_a_status_is_uncertain_and_leaves_no_ghost_as_it_moves(harness):
    shoe = await harness.shoe("l", "a")
    early, late = shoe.walk(harness.now), shoe.walk(harness.now + 3 * 3600)
    harness.now += 3 * 3600 + 21.6
    await shoe.send(early)
    (misplaced,) = await harness.walks("a")
    assert misplaced.time_uncertain
    assert misplaced.end.timestamp() == pytest.approx(harness.now, abs=0.1)
    await shoe.send(late)
    first, second = await harness.walks("a")
    assert first.start.timestamp() == pytest.approx(NOON, abs=0.2)
    assert second.time_uncertain
    await shoe.status()
    assert [walk.time_uncertain for walk in await harness.walks("a")] == [False, False]


async def test_a_drifting_clock_is_spread_over_days_out_of_reach(harness):
    shoe = await harness.shoe("l", "a")
    shoe.drift = 200e-6  # 35 s in two days.
    await shoe.status()
    starts = [harness.now + hours * 3600 for hours in (3, 24, 45)]
    stances = [one for at in starts for one in shoe.walk(at)]
    harness.now += 48 * 3600
    await shoe.status()
    await shoe.send(stances)
    walks = await harness.walks("a")
    assert [walk.start.timestamp() for walk in walks] == pytest.approx(starts, abs=0.1)
    assert not any(walk.time_uncertain for walk in walks)


async def test_a_boot_that_was_never_heard_is_dated_before_the_running_one(harness):
    shoe = await harness.shoe("l", "a")
    stances = shoe.walk(harness.now)
    harness.now += 600
    shoe.reboot()
    harness.now += 7200
    await shoe.status()
    await shoe.send(stances)
    (walk,) = await harness.walks("a")
    assert walk.time_uncertain
    assert walk.end.timestamp() == pytest.approx(shoe.booted_at, abs=0.1)


async def test_days_follow_the_patients_own_calendar(harness):
    shoe = await harness.shoe("l", "a")
    await shoe.walks()
    harness.now += 4 * 3600  # 16:00 UTC is past midnight in Tokyo.
    await shoe.walks(30)
    assert [(day.day, day.steps) for day in await harness.days("a")] == [(date(2030, 3, 4), 100)]
    await harness.do(
        patient_changes.change,
        patient="a",
        changed=lambda one: structs.replace(one, timezone="Asia/Tokyo"),
    )
    days = [(day.day, day.steps, day.walks) for day in await harness.days("a")]
    assert days == [(date(2030, 3, 4), 40, 1), (date(2030, 3, 5), 60, 1)]


async def test_time_worn_counts_once_for_two_feet_and_is_shared_across_midnight(harness):
    shoes = await harness.shoe("l", "a"), await harness.shoe("r", "a", "right")
    harness.now += 11 * 3600
    for shoe in shoes:
        await shoe.status()
    harness.now += 4 * 3600
    for shoe, worn_s in zip([*shoes, shoes[0]], (8000, 4000, 8000), strict=True):
        await shoe.status(worn_s=worn_s, standing_s=400)
    days = [(day.worn_s, day.standing_s, day.steps) for day in await harness.days("a")]
    assert days == [(2000, 100, 0), (6000, 300, 0)]


async def test_a_restart_takes_up_what_was_not_summarised(stopped_harness):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        shoe = await harness.shoe("l", "a")
        await shoe.walks()
    async with stopped_harness.running() as harness:
        assert [day.steps for day in await harness.days("a")] == [40]
