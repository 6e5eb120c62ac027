"""Walks and days from shoes and gateways whose clocks misbehave."""

from datetime import date
from importlib import import_module

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy import update

from gateway.store import schema
from gateway.views.paging import Paging
from pipelines.walks.labels import caveats
from tests.gateway.conftest import NOON

pytestmark = pytest.mark.slow

TODAY = date(2030, 3, 4)
YEARS_S = 3 * 365 * 86400
CADENCE = pytest.approx(120 / 1.1, abs=0.01)


def strides(harness):
    return harness.services.database.queries.strides("l", Paging(limit=1000)).items


async def write(harness, statement):
    await harness.services.database.write(lambda db: db.execute(statement))


@pytest.mark.parametrize(("ahead_s", "status"), [(YEARS_S, True), (86400, False)])
async def test_one_stance_far_ahead_makes_no_day_of_its_own(harness, ahead_s, status):
    shoe = await harness.shoe("l", "a")
    stances = shoe.walk(harness.now, 21)
    stances[10]["t_ms"] += 1000 * ahead_s
    harness.now += 23
    if status:
        await shoe.status()
    await shoe.send(stances[:11])
    await harness.walks("a")
    await shoe.send(stances[11:])
    (day,) = await harness.days("a")
    assert (day.day, day.steps, day.walks, day.time_uncertain) == (TODAY, 42, 1, True)
    assert day.metrics["cadence_per_min"].value == CADENCE
    assert all(NOON <= one.time.timestamp() <= harness.now for one in strides(harness))
    assert sum(one.time_uncertain for one in strides(harness)) == (1 if status else 21)


async def test_three_offline_boots_are_three_walks_in_their_order(harness):
    shoe, stances = await harness.shoe("l", "a"), []
    for count in (20, 21, 22):
        stances += shoe.walk(harness.now + 5, count)
        harness.now += 1000
        shoe.reboot()
    await shoe.send(stances)
    walks = await harness.walks("a")
    assert [(walk.steps, walk.time_uncertain) for walk in walks] == [
        (n, True) for n in (40, 42, 44)
    ]
    assert all(walk.metrics["cadence_per_min"].value == CADENCE for walk in walks)
    (day,) = await harness.days("a")
    assert (day.walking_s, day.pooled) == (pytest.approx(68, abs=1), [])

    # As the last release stored them: each ending on arrival.
    for boot in (1, 2):
        origin = harness.now - max(one.start_s for one in strides(harness) if one.boot == boot) - 1
        await write(harness, update(schema.clocks).filter_by(boot=boot).values(origin=origin))
    assert sorted(walk.steps for walk in await harness.walks("a")) == [40, 42, 44]
    assert (await harness.days("a"))[0].walking_s == pytest.approx(68, abs=1)


async def test_a_clock_that_is_always_0_gives_steps_but_no_cadence_and_says_why(harness):
    shoe = await harness.shoe("l", "a")
    await shoe.send([one | {"t_ms": 0} for one in shoe.walk(harness.now, 30)])
    (walk,) = await harness.walks("a")
    assert (walk.steps, walk.time_uncertain, walk.metrics["cadence_per_min"]) == (60, True, None)
    assert 25 < walk.walking_s < 40
    assert walk.end.timestamp() <= harness.now + 0.001
    assert any("times that cannot be" in note for note in caveats(walk))


async def test_two_shoes_whose_doubtful_walks_stand_apart_do_not_double_the_day(harness):
    left, right = await harness.shoe("l", "a"), await harness.shoe("r", "a", "right")
    made = left.walk(harness.now), right.walk(harness.now + 0.55)
    for shoe, stances in zip((left, right), made, strict=True):
        harness.now += 600
        await shoe.send(stances)
    (day,) = await harness.days("a")
    assert (day.walks, day.steps, day.inferred_steps) == (2, 40, 0)
    assert "do not agree" in day.pooled[0]


async def test_an_upgrade_dates_a_stride_from_the_future_by_its_arrival(harness):
    shoe = await harness.shoe("l", "a")
    await shoe.walks(5)
    ahead = schema.strides.c.start_s + YEARS_S
    await write(harness, update(schema.strides).filter_by(number=3).values(start_s=ahead))
    assert [day.day.year for day in await harness.days("a")] == [2030, 2033]

    def upgrade(db):
        with Operations.context(MigrationContext.configure(db)):
            import_module("gateway.store.migrations.versions.0011_times").upgrade()

    await harness.services.database.write(upgrade)
    days = await harness.days("a")
    assert [(day.day, day.steps, day.time_uncertain) for day in days] == [(TODAY, 10, True)]


async def test_what_a_gateway_dated_in_1970_moves_when_its_clock_is_set(stopped_harness):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        shoe = await harness.shoe("l", "a")
        await shoe.walks(5)
    starts = [NOON]
    stopped_harness.now += 600
    stopped_harness.clock_error_s = 10 * 86400 - stopped_harness.now
    async with stopped_harness.running() as harness:
        for _ in range(2):  # In the boot that was known, and in a new one.
            starts.append(harness.now)
            await shoe.walks(5)
            shoe.reboot()
            harness.now += 100
        await shoe.status(worn_s=60)
        found = [(day.day.year, day.time_uncertain) for day in await harness.days("a")]
        assert found == [(1970, True), (2030, False)]
        assert "clock" in harness.services.problems()

        harness.clock_error_s = 0
        await harness.services.redater.catch_up()
        starts.append(harness.now)
        await shoe.walks(5)
        walks = await harness.walks("a")
        assert [walk.start.timestamp() for walk in walks] == pytest.approx(starts, abs=0.1)
        (day,) = await harness.days("a")
        assert (day.day, day.steps, day.worn_s, day.time_uncertain) == (TODAY, 40, 60, False)


async def test_a_gateway_that_was_set_ahead_by_mistake_leaves_no_day_in_the_future(harness):
    shoe = await harness.shoe("l", "a")
    await shoe.walks(5)
    for error_s in (YEARS_S, 0):
        harness.clock_error_s = error_s
        await harness.services.redater.catch_up()
        shoe.reboot()
        await shoe.walks(5)
    assert [(day.day, day.steps, day.walks) for day in await harness.days("a")] == [(TODAY, 30, 3)]
