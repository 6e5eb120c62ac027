import pytest

from gateway.errors import NotFoundError
from gateway.maintenance.retention import Retention
from gateway.protocol.messages import Ack
from gateway.views.paging import Paging

pytestmark = pytest.mark.slow

DAY = 86400


def kept(services, number):
    try:
        return bool(
            services.database.queries.field("l", number).values
            and services.database.queries.payload("l", number)
        )
    except NotFoundError as error:
        assert "no longer kept" in str(error)  # noqa: PT017
        return False


@pytest.fixture
async def worn(harness):
    """Two hundred old stances, of which the first five calibrated, and as many of today."""
    shoe, services = await harness.shoe("l", "a", calibration_strides=5), harness.services
    retention = Retention(services.database, services.clock, services.membership, 30)
    old = shoe.walk(harness.now, 200)
    await shoe.send(old)
    await retention.apply()
    harness.now += 31 * DAY
    await shoe.walks(200)
    return harness, shoe, retention, old


async def test_old_samples_go_and_their_strides_and_the_calibration_stay(worn):
    harness, shoe, retention, old = worn
    services, before = (
        harness.services,
        harness.services.database.queries.strides("l", Paging(1000)).items,
    )
    await retention.apply()
    assert [kept(services, n) for n in (1, 5, 6, 200, 201)] == [True, True, False, False, True]
    assert services.database.queries.strides("l", Paging(1000)).items == before
    assert (await shoe.send([old[99]]))[-1] == Ack(1, 400)
    assert services.database.queries.events("l", Paging(), "conflict").items == []
    assert sum(walk.steps for walk in await harness.walks("a")) == 800
    assert harness.problems() == []
    if not harness.url:
        free = await services.database.read(
            lambda db: db.exec_driver_sql("PRAGMA freelist_count").scalar()
        )
        assert free * 4096 > 0.5 * 195 * len(services.database.queries.payload("l", 1))


async def test_a_clock_that_leaps_years_ahead_drops_nothing_young(worn):
    harness, _, retention, _ = worn
    await retention.apply()
    harness.clock_error_s = 3650 * DAY
    for _ in range(3):
        await retention.apply()
        harness.now += 6 * 3600
    assert kept(harness.services, 201)
