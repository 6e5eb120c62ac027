from datetime import UTC, date, datetime

from gateway.views import timeline
from tests.sensors import Mover

THEIR_BOUTS = timeline.of_patient("a")


async def bouts(harness, since=0.0):
    found = await harness.services.database.read(
        lambda db: timeline.timeline(db, THEIR_BOUTS, since, harness.now + 1)
    )
    return [(one.activity, round((one.until - one.since).total_seconds())) for one in found.bouts]


async def test_windows_join_into_bouts_which_a_gap_splits_and_a_late_window_rejoins(harness):
    mover = await Mover.on(harness)
    await mover.does("sit", 1)
    await mover.teach()
    mover.arrives = lambda message: getattr(message, "seq", 0) != 3
    await mover.does("walk", 3)
    harness.now += 60
    await mover.does("walk", 1)
    await mover.does("sit", 2)
    assert await bouts(harness) == [(None, 4), ("walk", 4), ("walk", 4), ("walk", 4), ("sit", 8)]
    mover.arrives = lambda _: True
    mover.firmware.reconnected()
    await mover.talk()
    assert await bouts(harness) == [(None, 4), ("walk", 12), ("walk", 4), ("sit", 8)]
    assert await bouts(harness, since=harness.now - 3) == [("sit", 3)]


async def test_a_bout_across_the_patients_midnight_counts_for_both_days(harness):
    harness.now = datetime(2030, 3, 4, 22, 59, 48, tzinfo=UTC).timestamp()
    mover = await Mover.on(harness)
    await mover.teach()
    await mover.does("walk", 9)
    found = await harness.services.database.read(
        lambda db: timeline.days(db, THEIR_BOUTS, 0, harness.now, "Europe/Berlin")
    )
    assert [(day.day, day.minutes) for day in found.days] == [
        (date(2030, 3, 4), {"walk": 0.2}),
        (date(2030, 3, 5), {"walk": 0.4}),
    ]


async def test_two_sensors_on_one_patient_count_each_second_once(harness):
    movers = [await Mover.on(harness, name=name) for name in ("hip", "belt")]
    for mover in movers:
        await mover.teach()
    for _ in range(3):
        harness.now += 4
        for mover in movers:
            mover.read("walk")
            await mover.talk()
    assert sum(seconds for _, seconds in await bouts(harness)) == 12
