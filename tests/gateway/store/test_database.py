import sqlite3
from contextlib import closing

import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import create_engine, select

from gateway.errors import UnavailableError
from gateway.store import files, schema
from gateway.store.database import FILE_NAME, open_database
from gateway.store.integrity import IntegrityMonitor
from pipelines.errors import InputError


def test_a_new_database_is_what_the_migrations_make(tmp_path):
    def contents(db):
        assert compare_metadata(MigrationContext.configure(db), schema.metadata) == []
        listed = "SELECT type, name, instr(sql, 'AUTOINCREMENT') > 0, instr(sql, 'WHERE') > 0"
        found = set(db.exec_driver_sql(f"{listed} FROM sqlite_master"))
        tables = (name for kind, name, *_ in found if kind == "table" and "sqlite_" not in name)
        return found, {t: db.exec_driver_sql(f"SELECT * FROM {t}").scalars().all() for t in tables}

    config, engine = files.migrations(), create_engine(f"sqlite:///{tmp_path}/migrated.db")
    with engine.begin() as config.attributes["connection"]:
        command.upgrade(config, "head")
        migrated = contents(config.attributes["connection"])
    engine.dispose()
    with open_database(tmp_path) as engine, engine.connect() as connection:
        assert contents(connection) == migrated


def test_the_revisions_files_are_named_in_the_order_that_alembic_follows():
    scripts = ScriptDirectory.from_config(files.migrations()).walk_revisions()
    assert files.revisions() == [script.revision for script in scripts]


def test_a_commit_is_synced_and_the_files_are_private(tmp_path):
    folder = tmp_path / "100% new?"
    with open_database(folder) as engine, engine.connect() as connection:
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert connection.exec_driver_sql("PRAGMA synchronous").scalar() == 2  # FULL
        assert {path.stat().st_mode & 0o077 for path in [folder, *folder.glob("*.db*")]} == {0}


def test_a_second_gateway_on_the_same_folder_is_refused(tmp_path):
    with open_database(tmp_path), pytest.raises(InputError, match="Another gateway"):
        open_database(tmp_path).__enter__()


def test_a_database_from_a_newer_version_is_refused_untouched(tmp_path):
    with open_database(tmp_path):
        pass
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="newer Solebase"):
        open_database(tmp_path).__enter__()
    assert (tmp_path / FILE_NAME).read_bytes() == before


def test_a_file_that_is_no_database_and_a_folder_that_is_a_file_are_named(tmp_path):
    (tmp_path / FILE_NAME).write_text("a shopping list, and not a short one " * 20)
    with pytest.raises(InputError, match="not a database"):
        open_database(tmp_path).__enter__()
    with pytest.raises(InputError, match="as the data folder"):
        open_database(tmp_path / FILE_NAME).__enter__()


@pytest.mark.parametrize("revision", [one for one in files.revisions()[1:] if one != "0016"])
def test_an_older_database_is_backed_up_and_then_migrated_with_its_rows(tmp_path, revision):
    config, engine = files.migrations(), create_engine(f"sqlite:///{tmp_path / FILE_NAME}")
    with engine.begin() as config.attributes["connection"]:
        command.upgrade(config, revision)
        columns = "id, kind, registration, created_at"
        row = f"INSERT INTO devices ({columns}) VALUES ('old-shoe', 'insole', '{{}}', 0)"
        config.attributes["connection"].exec_driver_sql(row)
    engine.dispose()
    with open_database(tmp_path) as engine, engine.connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        assert connection.scalar(select(schema.devices.c.id)) == "old-shoe"
    (backup,) = tmp_path.glob("before-*")
    with files.reading(backup) as db:
        assert files.revision_of(db, backup) == revision
        assert db.execute("SELECT id FROM devices").fetchall() == [("old-shoe",)]
    assert {path.stat().st_mode & 0o077 for path in tmp_path.iterdir()} == {0}


def test_another_programs_database_is_refused_untouched(tmp_path):
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as connection:
        connection.execute("CREATE TABLE recipes (name)")
    before = (tmp_path / FILE_NAME).read_bytes()
    with pytest.raises(InputError, match="not Solebase's"):
        open_database(tmp_path).__enter__()
    assert (tmp_path / FILE_NAME).read_bytes() == before


async def test_the_patrol_finds_damage_that_no_query_meets(tmp_path):
    with open_database(tmp_path) as engine:
        await (monitor := IntegrityMonitor(engine)).scan()
        monitor.check()
        engine.dispose()
        (path := tmp_path / FILE_NAME).write_bytes(path.read_bytes()[:-4096] + b"\xff" * 4096)
        await monitor.scan()
        with pytest.raises(UnavailableError, match="The database is damaged"):
            monitor.check()
