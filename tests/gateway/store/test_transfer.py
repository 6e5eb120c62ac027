"""Moving a gateway's data between the two kinds of database."""

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import delete

from gateway.maintenance import backups
from gateway.protocol.messages import Ack
from gateway.store import bulk, schema
from gateway.store.clinic import webhooks
from gateway.store.postgres import open_postgres
from gateway.views.paging import Paging
from pipelines.errors import InputError
from rigs.postgres import ask
from tests.sensors import Mover

on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)


def test_the_migrations_make_todays_schema_in_postgresql_too(migrated):
    with open_postgres(migrated) as engine, engine.connect() as db:
        no_partition = {"include_name": lambda name, *_: not str(name).endswith("_other")}
        context = MigrationContext.configure(db, opts=no_partition)
        assert compare_metadata(context, schema.metadata) == []


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("CREATE TABLE recipes (name text)", "not Solebase's"),
        ("UPDATE alembic_version SET version_num = '9999'", "newer Solebase"),
    ],
)
def test_a_database_that_is_not_for_this_version_is_refused(postgres, migrated, statement, cause):
    url = postgres.new_database(like=migrated if "UPDATE" in statement else None)
    ask(url, statement)
    with pytest.raises(InputError, match=cause):
        open_postgres(url).__enter__()


def test_a_wrong_address_is_named_without_its_password(postgres):
    for url in (f"postgres://solebase:s3cret@127.0.0.1:{postgres.port}/none", "mysql://a:s3cret@b"):
        with pytest.raises(InputError, match="postgresql://") as refusal:
            open_postgres(url).__enter__()
        assert "s3cret" not in str(refusal.value)


@on_sqlite
async def test_a_moved_gateway_goes_on_where_it_was_and_so_does_its_restored_backup(
    stopped_harness, postgres, tmp_path
):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        shoe, mover = await harness.shoe("l", "a", calibration_strides=5), await Mover.on(harness)
        await shoe.walks(12)
        await mover.teach()
        await mover.does("walk", 2)
        await harness.services.database.write(
            lambda db: webhooks.add(db, "http://127.0.0.1:9", harness.now)
        )
        await harness.services.database.write(lambda db: db.execute(delete(schema.webhooks)))
        walks, strides = (
            await harness.walks("a"),
            harness.services.database.queries.strides("l", Paging()),
        )
        with pytest.raises(InputError, match="Another gateway"):
            backups.move(harness.folder, postgres.new_database())
    url = postgres.new_database()
    assert backups.move(harness.folder, url)["strides"] == 12
    with pytest.raises(InputError, match="holds devices and patients already"):
        backups.move(harness.folder, url)
    backups.back_up_postgres(url, tmp_path / "backup.db")
    restored = postgres.new_database()
    backups.restore_postgres(tmp_path / "backup.db", restored, harness.folder)

    for place in (url, restored):
        harness.open_store, shoe.seq = lambda place=place: open_postgres(place), 12
        async with harness.running():
            assert (
                await harness.walks("a"),
                harness.services.database.queries.strides("l", Paging()),
            ) == (
                walks,
                strides,
            )
            assert Ack(1, 15) in await shoe.walks(3)
            assert mover.view.activities == ("sit", "walk", "stairs")
            hook, _ = await harness.services.database.write(
                lambda db: webhooks.add(db, "http://127.0.0.1:9", 0)
            )
            assert hook.id == 2


@on_sqlite
async def test_a_copy_that_differs_is_found_and_leaves_nothing(
    stopped_harness, postgres, monkeypatch
):
    async with stopped_harness.running() as harness:
        await (await harness.shoe("l", None)).walks(3)
    real = bulk.write

    def careless(db, way, table, rows):
        spoiled = table is schema.strides
        return real(db, way, table, [rows[0] | {"start_s": 0.5}, *rows[1:]] if spoiled else rows)

    monkeypatch.setattr(bulk, "write", careless)
    with pytest.raises(InputError, match="`strides` differs"):
        backups.move(harness.folder, url := postgres.new_database())
    assert ask(url, "SELECT count(*) FROM devices") == [(0,)]
