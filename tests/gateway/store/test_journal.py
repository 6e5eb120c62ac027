"""Commits that wait in the journal: durable, unnoticed by readers, and applied in the end."""

import asyncio
import shutil
import sqlite3
from contextlib import closing
from functools import partial

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from sqlalchemy import func, select

from gateway.clinic import patient_changes
from gateway.errors import UnavailableError
from gateway.maintenance import backups
from gateway.protocol.messages import Ack
from gateway.store import bulk, files, journal, schema, set_aside
from gateway.store.database import FILE_NAME, open_database
from gateway.store.verify import check
from gateway.views.paging import Paging
from tests.gateway.clinic.test_device_rules import on_sqlite
from tests.gateway.conftest import Harness

pytestmark = on_sqlite


@pytest.fixture(autouse=True)
def no_batch_fails(caplog):
    """A batch that fails is stored one message at a time, which would hide a fault here."""
    yield
    assert not [one for one in caplog.get_records("call") if one.name == "gateway.ingest.batch"]


def stored(harness, table):
    """Count a table's rows as another program would."""
    return harness.services.database.tables.read(
        lambda db: db.scalar(select(func.count()).select_from(table))
    )


def served(harness, device="l"):
    return [one.seq for one in harness.services.database.queries.strides(device, Paging()).items]


async def one_by_one(shoe, strides):
    for stance in shoe.walk(shoe.harness.now - 2 * strides, strides):
        assert Ack(shoe.boot, stance["seq"]) in await shoe.send([stance])


async def under_way(harness, name="l", patient="a"):
    """Return a shoe whose boot the gateway has looked up already, which takes the tables."""
    shoe = await harness.shoe(name, patient)
    for _ in range(2):
        await shoe.status()
    return shoe


def crashed(harness, folder):
    """Return a harness on the files as a power cut would leave them."""
    shutil.copytree(harness.folder, folder, ignore=shutil.ignore_patterns(folder.name, "*-shm"))
    return Harness(folder, partial(open_database, folder))


async def test_a_lone_shoes_strides_wait_in_the_journal_until_someone_reads(harness):
    await one_by_one(await under_way(harness), 10)
    assert (stored(harness, schema.journal), stored(harness, schema.strides)) == (10, 0)
    assert served(harness) == list(range(1, 11))
    assert (stored(harness, schema.journal), stored(harness, schema.strides)) == (0, 10)
    assert harness.services.database.queries.device("l").strides == 10


async def test_it_is_applied_by_itself_once_the_walk_pauses(harness, monkeypatch):
    monkeypatch.setattr(journal, "QUIET_S", 0.05)
    await one_by_one(await under_way(harness), 3)
    async with asyncio.timeout(30):
        while not stored(harness, schema.walks) or stored(harness, schema.journal):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert stored(harness, schema.strides) == 3


@pytest.mark.parametrize(
    ("limit", "value"), [("MOST_ENTRIES", 4), ("LONGEST_S", 0), ("FEW_DEVICES", 0)]
)
async def test_it_is_bounded(harness, monkeypatch, limit, value):
    monkeypatch.setattr(journal, limit, value)
    await one_by_one(await under_way(harness), 12)
    assert stored(harness, schema.strides) >= 8


async def test_an_event_that_may_raise_an_alert_does_not_wait(harness):
    await one_by_one(shoe := await under_way(harness), 2)
    await shoe.send([shoe.walk(harness.now, 1)[0] | {"samples": [1]}])
    assert (stored(harness, schema.journal), stored(harness, schema.events)) == (0, 1)


async def test_time_worn_waits_too(harness):
    await one_by_one(shoe := await under_way(harness), 2)
    for worn_s in (10, 60):
        harness.now += 100
        await shoe.status(worn_s=worn_s)
    assert stored(harness, schema.wear) == stored(harness, schema.strides) == 0
    await harness.services.database.apply_journal()
    assert stored(harness, schema.wear) > 0


async def test_a_summary_is_stored_while_later_strides_wait(harness, monkeypatch):
    monkeypatch.setattr(journal, "QUIET_S", journal.LONGEST_S)
    await one_by_one(shoe := await under_way(harness), 5)
    await harness.services.database.apply_journal()
    harness.now += 6
    await one_by_one(shoe, 3)
    async with asyncio.timeout(30):
        while not stored(harness, schema.days):  # noqa: ASYNC110
            await asyncio.sleep(0.02)
    assert (stored(harness, schema.journal), stored(harness, schema.strides)) == (3, 5)
    assert [walk.feet["left"].strides for walk in await harness.walks("a")] == [8]


async def test_a_crash_and_a_backup_keep_what_it_holds(harness, tmp_path):
    await one_by_one(shoe := await under_way(harness), 10)
    backups.back_up(harness.folder, backup := tmp_path / "backup")
    copy = crashed(harness, tmp_path / "crashed")
    assert stored(harness, schema.strides) == 0
    assert (check(backup).counts["strides"], check(backup).problems) == (10, [])
    assert backups.restore(backup, tmp_path / "restored").counts["strides"] == 10
    async with copy.running():
        assert stored(copy, schema.strides) == 10
        shoe.harness = copy
        await one_by_one(shoe, 1)
        assert (served(copy), copy.problems()) == (list(range(1, 12)), [])


async def test_a_commit_that_fails_spoils_no_entry_before_or_after_it(harness, monkeypatch):
    await one_by_one(shoe := await under_way(harness), 3)
    later = shoe.walk(harness.now, 3)

    def full(db, *_):
        db.exec_driver_sql("INSERT INTO no_such_table VALUES (1)")

    with monkeypatch.context() as patch:
        patch.setattr(bulk, "write", full)
        with pytest.raises(UnavailableError):
            await shoe.send(later[:1])
        assert served(harness) == []  # The store's problem is shown instead.
    for stance in later:
        await shoe.send([stance])
    assert (served(harness), harness.problems()) == ([1, 2, 3, 4, 5, 6], [])


async def test_a_damaged_entry_is_named(harness, tmp_path):
    await one_by_one(await under_way(harness), 2)
    backups.back_up(harness.folder, backup := tmp_path / "backup")
    with closing(sqlite3.connect(backup)) as db, db:
        db.execute("UPDATE journal SET entry = x'00' WHERE number = 1")
    assert "its journal cannot be read" in check(backup).problems[0]


async def test_an_erasure_reaches_the_journal_of_a_database_that_was_set_aside(harness, tmp_path):
    await harness.admit("b")
    shoes = [await harness.shoe("l", "a"), await harness.shoe("r", "b")]
    for shoe in (2 + journal.UNJOURNALED_WHEN_READ) * shoes:
        await one_by_one(shoe, 1)
    (tmp_path / "replaced-1").mkdir()
    backups.back_up(harness.folder, path := tmp_path / "replaced-1" / FILE_NAME)
    set_aside.erase(tmp_path, ["a"], [])
    with files.reading(path) as db:
        parts = (part for entry in journal.stored_in(db, path) for part in entry)
        assert {row["device"] for part in parts for rows in part.values() for row in rows} == {"r"}


_ACTS = st.lists(st.sampled_from(["walk", "walk", "resend", "late", "status", "read", "hand over"]))


@settings(max_examples=15, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(acts=_ACTS)
def test_the_tables_end_the_same_with_it_and_without(tmp_path_factory, open_store, acts):
    async def play(most_packets):
        folder = tmp_path_factory.mktemp("journal")
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(journal, "MOST_PACKETS", most_packets)
            async with Harness(folder, partial(open_database, folder)).running() as harness:
                await harness.admit("a")
                shoe = await harness.shoe("l", "a")
                made = shoe.walk(harness.now - 2, 1)
                for act in acts:
                    await do(act, shoe, made)
                return harness.services.database.queries.read(rows_of)

    async def do(act, shoe, made):
        harness = shoe.harness
        harness.now += 3
        made += shoe.walk(harness.now - 2.5, {"walk": 1, "late": 2}.get(act, 0))
        sent = {"walk": made[-1:], "resend": made[-1:], "late": made[:-3:-1]}
        for stance in sent.get(act, ()):
            await shoe.send([stance])
        if act == "status":
            await shoe.status(worn_s=harness.now % 1000)
        elif act == "read":
            served(harness)
        elif act == "hand over":
            await harness.do(patient_changes.release, device="l")

    def rows_of(db):
        tables = (
            schema.packets,
            schema.strides,
            schema.states,
            schema.boots,
            schema.events,
            schema.wear,
        )
        entries = select(schema.feed.c.kind, schema.feed.c.item).where(
            schema.feed.c.wearing.is_not(None)
        )
        return [db.execute(query).all() for query in (*map(select, tables), entries)]

    assert asyncio.run(play(8)) == asyncio.run(play(-1))
