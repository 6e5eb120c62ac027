"""Old strides go, and their walks, days and alerts stay."""

import pytest
from msgspec import structs
from sqlalchemy import func, select, text

from api.exports import report
from gateway.clinic import labelling, patient_changes
from gateway.clinic.weight_bearing import against_band
from gateway.errors import ConflictError
from gateway.maintenance.retention import Retention
from gateway.protocol.messages import Ack
from gateway.store import partitions, schema
from gateway.store.clinic import erasure, patients
from pipelines.faults.detector import LONGEST_AMENDMENT
from pipelines.walks.limits import Limit
from tests.shoes import IN_KPA

DAY_S = 86400
PAST, LATER = Limit("peak", above=10), Limit("heel_peak", above=20)


async def expire(harness):
    services = harness.services
    await harness.services.database.write(
        lambda db: db.execute(schema.settings.delete().filter_by(name="aged_to"))
    )
    await Retention(services.database, services.clock, services.membership, None, 30).apply()


def count(harness, table):
    return harness.services.database.queries.read(
        lambda db: db.scalar(select(func.count()).select_from(table))
    )


async def with_limits(harness, *limits):
    await harness.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, limits=limits)
    )


@pytest.fixture
async def shoe(harness):
    """It has walked 20 strides on each of two days, and two months later enough to need neither."""
    await with_limits(harness, PAST)
    shoe = await harness.shoe("l", "a")
    if harness.url:
        partitions.add_due(harness.services.database.engine, harness.now)
    for strides, pause_days in ((20, 1), (20, 62), (LONGEST_AMENDMENT, 0)):
        await shoe.walks(strides)
        await harness.walks("a")
        harness.now += pause_days * DAY_S

    def calibrated(tx):  # Or its first stances would be kept for the calibration.
        tx.decide("l", lambda one: one.recalibrate(tx.now))

    await harness.services.database.transact(calibrated)
    return shoe


async def test_walks_days_and_alerts_stay_whatever_is_summarised_again(harness, shoe):
    walks, days = await harness.walks("a"), await harness.days("a")
    alerts = await harness.alerts("a", "limit")
    await expire(harness)
    assert count(harness, schema.strides) == count(harness, schema.packets) == LONGEST_AMENDMENT
    await harness.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, weight_kg=70)
    )
    after = await harness.walks("a")
    assert after[:2] == [structs.replace(walk, strides_expired=True) for walk in walks[:2]]
    assert not after[2].strides_expired
    assert (await harness.days("a"))[:2] == days[:2]
    assert [(one.id, one.occurrences) for one in await harness.alerts("a", "limit")] == [
        (one.id, one.occurrences) for one in alerts
    ]
    assert harness.problems() == []


async def test_a_later_limit_is_said_to_be_unchecked_and_a_label_still_holds(harness, shoe):
    await expire(harness)
    await with_limits(harness, PAST, LATER)
    first, *_ = await harness.walks("a")
    await harness.do(labelling.label_walk, patient="a", number=first.id, label="Slippers")
    for old in (await harness.walks("a"))[0], (day := (await harness.days("a"))[0]):
        outcomes = [(one.limit, one.verdict, one.cause) for one in old.limits]
        assert outcomes == [(PAST, "past", None), (LATER, "not_checked", "expired")]
    assert day.labels == ["Slippers"]
    with pytest.raises(ConflictError, match="have expired"):
        await harness.services.database.read(
            lambda db: against_band(db, patients.get(db, "a"), first.id)
        )


async def test_the_report_of_such_a_walk_says_so(harness, shoe):
    await expire(harness)
    patient = await harness.services.database.read(lambda db: patients.get(db, "a"))
    reports = [report.of_walk(patient, walk, {"left": IN_KPA}) for walk in await harness.walks("a")]
    assert ["strides have expired" in one for one in reports] == [True, True, False]


async def test_a_walk_stays_whole_while_one_of_its_strides_is_needed(harness):
    shoe = await harness.shoe("l", "a")
    await shoe.walks(LONGEST_AMENDMENT + 10)
    await harness.walks("a")
    await harness.services.database.decide("l", lambda one: one.recalibrate(harness.now))
    harness.now += 60 * DAY_S
    await expire(harness)
    assert count(harness, schema.strides) == LONGEST_AMENDMENT + 10


async def test_a_backlog_of_an_old_walk_counts_from_its_arrival(harness):
    shoe = await harness.shoe("l", "a")
    old = shoe.walk(harness.now, 20)
    harness.now += 60 * DAY_S
    await shoe.status()
    await shoe.send(old)
    await shoe.walks(LONGEST_AMENDMENT)
    await harness.services.database.decide("l", lambda one: one.recalibrate(harness.now))
    await harness.walks("a")
    await expire(harness)
    assert count(harness, schema.strides) == LONGEST_AMENDMENT + 20


async def test_strides_that_are_nobodys_expire_too(harness):
    shoe = await harness.shoe("l", None)
    await shoe.walks(LONGEST_AMENDMENT + 10)
    await harness.services.database.decide("l", lambda one: one.recalibrate(harness.now))
    harness.now += 60 * DAY_S
    await expire(harness)
    assert (count(harness, schema.strides), harness.problems()) == (LONGEST_AMENDMENT, [])


async def test_a_shoe_that_reuses_an_expired_boot_is_not_told_that_its_stances_are_stored(
    harness, shoe
):
    await expire(harness)
    shoe.seq, shoe.booted_at = 0, harness.now - 10
    answers = await shoe.send(shoe.walk(harness.now - 5, 3))
    assert all(one.seq <= 3 for one in answers if isinstance(one, Ack))
    assert count(harness, schema.strides) == LONGEST_AMENDMENT + 3


async def test_erasing_a_wearing_takes_its_expired_walks(harness, shoe):
    await expire(harness)
    await harness.clinic.erase(lambda tx: erasure.mark_wearing(tx.db, "l", 0, tx.now))
    assert (await harness.walks("a"), await harness.days("a")) == ([], [])


@pytest.mark.parametrize("open_store", ["postgresql"], indirect=True)
async def test_a_month_gets_partitions_with_its_rows_and_loses_them_once_expired(harness, shoe):
    def partitioned():
        query = text("SELECT tableoid::regclass::text, count(*) FROM strides GROUP BY 1")
        return dict(harness.services.database.queries.read(lambda db: db.execute(query).all()))

    assert partitioned() == {"strides_2030_03": 40, "strides_other": LONGEST_AMENDMENT}
    partitions.add_due(harness.services.database.engine, harness.now)
    assert partitioned() == {"strides_2030_03": 40, "strides_2030_05": LONGEST_AMENDMENT}
    await expire(harness)
    months = await harness.services.database.read(partitions.months)
    assert months == {12 * 60 + month for month in (3, 4, 5)}  # April to June 2030.
