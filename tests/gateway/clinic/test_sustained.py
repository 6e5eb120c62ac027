"""From a shoe's frames to a patient's episodes and alerts, here and at a central gateway."""

import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.clinic.limit_checks import checks_of
from gateway.control.kinds import changed
from gateway.maintenance.retention import Retention
from gateway.protocol.upstream import VerdictAction
from gateway.store import schema
from gateway.store.clinic import episodes, patients
from gateway.views.frames import FRAMES
from gateway.views.paging import Paging
from pipelines.walks.sustained import SustainedLimit
from tests.gateway.clinic.test_device_rules import on_sqlite
from tests.gateway.upstream.conftest import clinic, home  # noqa: F401
from tests.shoes import IN_KPA, SCALE

HEEL = SustainedLimit(region="heel", above=40, minutes=2)


async def limit(harness, patient="a", limits=(HEEL,)):
    def with_limits(old):
        return structs.replace(old, sustained_limits=limits)

    await harness.do(patient_changes.change, patient=patient, changed=with_limits)


def frames(shoe, count, kpa=60):
    """Sit with the heel's first sensor loaded, and return the frames."""
    made = []
    for _ in range(count):
        shoe.harness.now += 10
        time = {"boot": shoe.boot, "t_ms": shoe.ms(shoe.harness.now)}
        made.append({"type": "frame", **time, "samples": [round(kpa / SCALE), *[0] * 7]})
    return made


async def sit(shoe, count, kpa=60):
    await shoe.status()
    return await shoe.send(frames(shoe, count, kpa))


async def found(harness, patient="a"):
    return await harness.settled(patient, episodes.listing(patient))


async def stored(harness):
    return await harness.services.database.read(FRAMES.all)


async def test_an_episode_begins_at_its_limit_grows_and_raises_one_alert(harness):
    shoe, began = await harness.shoe("l", "a"), harness.now + 10
    await limit(harness)
    assert await sit(shoe, 12) == []
    assert await found(harness) == await harness.alerts("a", "sustained_pressure") == []
    await sit(shoe, 1)
    [first] = await found(harness)
    await sit(shoe, 1, kpa=0)
    await sit(shoe, 200)  # Far past what one update looks through.
    assert len(await found(harness)) == 1
    await sit(shoe, 100)
    [grown], [alert] = await found(harness), await harness.alerts("a", "sustained_pressure")
    assert (first.loaded_s, grown.loaded_s, grown.id, grown.typical) == (120, 3130, first.id, 60)
    assert grown.start.timestamp() == pytest.approx(began, abs=0.1)
    assert (alert.title, alert.last) == ("Heel above 40 kPa for 2 min (left)", grown.end)
    assert harness.problems() == []


@on_sqlite
async def test_a_new_limit_looks_back_and_a_late_backlog_is_dated_by_its_shoe(harness):
    shoe = await harness.shoe("l", "a")
    backlog, ended = frames(shoe, 20), harness.now
    harness.now += 7200
    await shoe.send(backlog[::-1])
    assert await found(harness) == []
    await limit(harness)
    assert len(await found(harness)) == 1
    await shoe.status()
    [episode] = await found(harness)
    assert episode.end.timestamp() == pytest.approx(ended, abs=0.1)


async def test_repeats_and_floods_are_kept_once_and_a_wrong_frame_is_named(harness):
    shoe = await harness.shoe("l", "a")
    [frame] = frames(shoe, 1)
    start_ms = frame["t_ms"] // 5000 * 5000
    await shoe.send([frame | {"t_ms": start_ms + 100 * (at // 2)} for at in range(100)])
    await shoe.send([frame | {"samples": [1, 2]}, frame | {"t_ms": "soon"}])
    assert len(await stored(harness)) == 1
    events = harness.services.database.queries.events("l", Paging(), "unreadable").items
    assert "2 samples, but the shoe has 8" in events[0].reason
    assert "Not a valid frame" in events[1].reason


@on_sqlite
async def test_late_frames_go_to_the_wearer_who_sat_and_are_erased_with_them(harness):
    await harness.admit("b", sustained_limits=(HEEL,))
    await limit(harness)
    shoe = await harness.shoe("l", "a")
    await shoe.status()
    earlier = frames(shoe, 21)
    harness.now += 1
    await harness.do(patient_changes.assign, device="l", patient="b")
    await shoe.send([*earlier[:-1], *frames(shoe, 15, kpa=80)])
    [of_a], [of_b] = await found(harness), await found(harness, "b")
    assert (of_a.loaded_s, of_a.peak, of_b.loaded_s, of_b.peak) == (190, 60, 140, 80)
    await harness.clinic.erase(lambda tx: patient_changes.erase(tx, "a"))
    await shoe.send(earlier[-1:])
    assert {one.readings[0] for one in await stored(harness)} == {80}
    rows = await harness.services.database.read(
        lambda db: db.execute(schema.episodes.select()).all()
    )
    assert [row.number for row in rows] == [of_b.id]


@on_sqlite
async def test_frames_are_read_by_the_curve_and_without_a_faulty_sensor(harness):
    shoe = await harness.shoe("l", "a")
    await limit(harness)
    curve = {"curve": [[0, 0], [10_000, 30_000 * SCALE]]}
    await harness.services.devices.configure("l", lambda one: changed(one, curve))
    await sit(shoe, 13, kpa=20)
    assert [one.peak for one in await found(harness)] == [60]
    await shoe.walks(1)
    await harness.do(patient_changes.give_verdict, verdict=VerdictAction("l", 0, "sensor", 0))
    harness.now += 3600
    await sit(shoe, 13, kpa=20)
    assert len(await found(harness)) == 1
    last = (await stored(harness))[-1]
    assert (last.samples[0], last.readings[:2]) == (80, [None, 0])


@on_sqlite
async def test_a_limit_is_checked_only_on_a_shoe_that_sends_frames(harness):
    async def causes():
        def read(db):
            return checks_of(db, [patients.get(db, "a")], harness.now)["a"]

        return [one.cause for one in await harness.services.database.read(read)]

    left, right = await harness.shoe("l", "a"), await harness.shoe("r", "a", "right")
    await limit(harness)
    await left.status()
    assert await causes() == ["no_frames", "no_frames"]
    await sit(left, 1)
    await right.status(features=["frames"])
    assert await causes() == [None, None]
    for sensor in IN_KPA.in_region("heel").tolist():
        await harness.do(
            patient_changes.give_verdict, verdict=VerdictAction("l", sensor, "sensor", 0)
        )
    assert await causes() == ["sensor_fault", None]


async def test_old_frames_are_dropped_and_their_episodes_stay(harness):
    shoe, services = await harness.shoe("l", "a"), harness.services
    retention = Retention(services.database, services.clock, services.membership, None)
    await limit(harness)
    await sit(shoe, 13)
    before = await found(harness)
    harness.now += 91 * 86400
    await sit(shoe, 2)
    await retention.apply()
    await limit(harness)
    assert (len(await stored(harness)), await found(harness), len(before)) == (2, before, 1)


async def test_frames_reach_a_central_gateway_once_and_raise_its_alert(home, clinic):  # noqa: F811
    shoe = await home.shoe("l", "a")
    await limit(home)
    await sit(shoe, 15)
    home.lose = "response"
    await home.sync()
    home.lose = None
    await home.sync()
    assert await stored(clinic) == await stored(home) != []
    assert await found(clinic) == await found(home) != []
    assert len(await clinic.alerts("a", "sustained_pressure")) == 1
