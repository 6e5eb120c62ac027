"""An upload counts once, at the time that it was given, for the patient whose it is."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

import msgspec
import pytest
from msgspec import UNSET, structs

from gateway.clinic import patient_changes, upload_changes
from gateway.clinic.uploads import ParsedUpload
from gateway.errors import ConflictError
from gateway.store.clinic import recordings
from gateway.store.rows import utc
from pipelines.errors import InputError
from pipelines.gait.layout import unplaced
from pipelines.recordings.files import only
from tests.footwear import recording
from tests.gateway.clinic.test_device_rules import on_sqlite

pytestmark = pytest.mark.slow

WALK = recording(strides=8)
ON_THE_WALL = datetime.fromisoformat("2023-09-27T10:21:00")
DATED = replace(WALK, started=ON_THE_WALL)


async def upload(harness, walk=WALK, patient="a", start=None, label=None):
    parsed = ParsedUpload.of("walk", walk, patient)
    store = partial(parsed.store, patient=patient, start=start, label=label)
    harness.now += 0.001
    return await harness.services.database.transact(store)


async def listed(harness, patient="a"):
    return await harness.services.database.read(recordings.listing(patient).all)


async def set_zone(harness, zone):
    changed = partial(structs.replace, timezone=zone)
    await harness.do(patient_changes.change, patient="a", changed=changed)


def figures(walk):
    return walk.steps, {foot: part.metrics for foot, part in walk.feet.items()}


async def test_a_moved_recording_takes_its_walk_day_and_label_along(harness):
    await harness.admit("b", timezone="Asia/Tokyo")
    first, _ = await upload(harness, DATED, label="boots")
    (before,) = await harness.walks("a")
    await harness.do(upload_changes.move, patient="a", recording=first.id, to="b")
    assert (await harness.walks("a"), await harness.days("a"), await listed(harness)) == ([],) * 3
    (after,), (day,) = await harness.walks("b"), await harness.days("b")
    assert (figures(after), after.label, day.steps) == (figures(before), "boots", 16)
    assert before.start - after.start == timedelta(hours=9)

    assert not (await upload(harness, DATED, "b"))[1]
    again, new = await upload(harness, DATED)
    assert (new, set(again.devices) & set(first.devices)) == (True, set())
    with pytest.raises(ConflictError, match="has this walk already"):
        await harness.do(upload_changes.move, patient="a", recording=again.id, to="b")
    assert harness.problems() == []


async def test_a_redated_recording_leaves_its_old_day(harness):
    first, _ = await upload(harness, label="boots")
    (before,) = await harness.walks("a")
    await harness.do(upload_changes.redate, patient="a", recording=first.id, start=ON_THE_WALL)
    (walk,), (day,) = await harness.walks("a"), await harness.days("a")
    assert (figures(walk), walk.label, walk.time_uncertain) == (figures(before), "boots", False)
    assert (day.day, f"{walk.start:%H:%M}") == (ON_THE_WALL.date(), "10:21")


@on_sqlite
@pytest.mark.parametrize("singly", [["left"], ["right"], ["left", "right"]], ids="+".join)
async def test_a_walk_uploaded_as_one_foot_and_then_whole_counts_once(harness, singly):
    await harness.admit("b")
    await upload(harness, patient="b", start=ON_THE_WALL)
    (expected,) = await harness.walks("b")
    first, _ = await upload(harness, only("", WALK, singly[0]), start=ON_THE_WALL, label="boots")
    for foot in singly[1:]:
        await upload(harness, only("", WALK, foot))
    await harness.walks("a")
    whole, new = await upload(harness)
    (walk,) = await harness.walks("a")
    assert (new, whole.id, await listed(harness)) == (True, first.id, [whole])
    assert (figures(walk), walk.start, walk.label) == (figures(expected), expected.start, "boots")
    assert walk.recordings == [first.id]
    assert await upload(harness, only("", WALK, "left")) == (whole, False)


@on_sqlite
async def test_a_walk_saved_with_fewer_digits_counts_once_but_a_like_one_counts_too(harness):
    first, _ = await upload(harness)
    in_psi = {foot: (one / 6.894757).round(1) * 6.894757 for foot, one in WALK.feet.items()}
    bare = structs.replace(unplaced(16), unit="kPa", threshold=WALK.layout.threshold)
    resaved = replace(WALK, feet=in_psi, time_s=WALK.time_s + 500, layout=bare)
    assert await upload(harness, resaved) == (first, False)
    for other in (recording(0.98, strides=8), recording(strides=8, seed=1)):
        assert (await upload(harness, other))[1]


@on_sqlite
async def test_a_wall_clock_time_survives_a_corrected_zone_and_an_instant_stays(harness):
    await upload(harness, DATED)
    await upload(harness, recording(seed=1, strides=8), start=datetime(2023, 9, 1, 8, tzinfo=UTC))
    old, _ = await upload(harness, replace(recording(seed=2, strides=8), format="Moticon"))
    await harness.do(upload_changes.redate, patient="a", recording=old.id, start=ON_THE_WALL)
    released = structs.replace((await listed(harness))[-1], local_start=UNSET)
    assert b"local_start" not in msgspec.json.encode(released)
    await harness.do(lambda tx: recordings.put(tx.db, "a", released, tx.now))
    await harness.walks("a")
    await set_zone(harness, "America/Los_Angeles")
    expected = ["09-01 08:00", "09-27 17:21", "09-27 17:21"]
    for found in (await harness.walks("a"), await listed(harness)):
        assert sorted(f"{one.start:%m-%d %H:%M}" for one in found) == expected


@on_sqlite
async def test_an_upload_never_starts_in_the_future(harness):
    soon = utc(harness.now + 3 * 3600).replace(tzinfo=None)
    with pytest.raises(InputError, match="future"):
        await upload(harness, start=soon)
    stored, _ = await upload(harness, replace(WALK, started=soon))
    assert (stored.time_uncertain, stored.end < utc(harness.now)) == (True, True)
    with pytest.raises(InputError, match="future"):
        await harness.do(upload_changes.redate, patient="a", recording=stored.id, start=soon)

    await set_zone(harness, "Asia/Tokyo")  # There, the file's time is six hours ago.
    (stored,) = await listed(harness)
    assert (stored.time_uncertain, round(harness.now - stored.start.timestamp())) == (False, 21600)
