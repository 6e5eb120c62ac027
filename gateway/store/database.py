"""Opening the data folder's SQLite database, so that a commit means "on disk"."""

import logging
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from uuid import uuid4

from sqlalchemy import URL, Connection, Engine, Executable, Table, create_engine, event
from sqlalchemy.exc import DBAPIError

from gateway.store import durability, files, schema
from gateway.store.files import PRIVATE, locked
from gateway.store.integrity import mark_of
from gateway.store.postgres import is_shared
from pipelines.errors import InputError

log = logging.getLogger(__name__)

FILE_NAME = files.FILE_NAME
CHECKED_AT_START_BYTES = 256 << 20
"""A larger file is checked while the gateway runs, so that a restart stays quick."""

_BUSY_TIMEOUT_MS = 5000  # For another program's lock. It is the driver's own default.
_LOG_KEPT_BYTES = 64 << 20
_HALF_MIGRATED = "0016"
"""A database stays at this revision only if a migration was killed, and that one took a copy."""


@contextmanager
def open_database(folder: Path) -> Iterator[Engine]:
    """Lock a data folder, making it if need be, and yield its database at the newest schema."""
    with locked(folder):
        revision = _inspect(path := folder / FILE_NAME)
        with _engine(path) as engine:
            if revision != files.revisions()[0]:
                _set_up(engine, path, _migrate if revision else _create)
            yield engine


def open_unlocked(folder: Path) -> AbstractContextManager[Engine]:
    """Open a database beside a running gateway, to change only what that keeps no copy of."""
    with files.reading(path := folder / FILE_NAME) as db:
        if files.revision_of(db, path) != files.revisions()[0]:
            raise InputError(f"{path} is an older Solebase's. Start this one's gateway first.")
    return _engine(path)


@contextmanager
def _engine(path: Path) -> Iterator[Engine]:
    engine = create_engine(URL.create("sqlite", database=str(path)), hide_parameters=True)
    event.listen(engine, "connect", _configure)
    event.listen(engine, "begin", _begin)
    try:
        yield engine
    finally:
        engine.dispose()


@contextmanager
def writing(engine: Engine) -> Iterator[Connection]:
    """Yield a connection to write with, and commit unless an exception is raised.

    Under SQLite it holds the write lock. Under PostgreSQL, see `postgres` for the locks to take.
    """
    options: Any = {"isolation_level": "READ COMMITTED"} if is_shared(engine) else {"writing": True}
    with engine.connect().execution_options(**options) as connection, connection.begin():
        yield connection


def insert_into(dialect: str, table: Table) -> Any:
    """Return a dialect's own INSERT, which can say what to do on a conflict."""
    return import_module(f"sqlalchemy.dialects.{dialect}").insert(table)


@cache
def upsert(dialect: str, table: Table, *columns: str) -> Executable:
    """Return an INSERT that overwrites these columns of a row with the same primary key."""
    statement = insert_into(dialect, table)
    changed = {name: statement.excluded[name] for name in columns if name not in table.primary_key}
    made: Executable = statement.on_conflict_do_update(
        index_elements=table.primary_key, set_=changed
    )
    return made


@cache
def insert_new(dialect: str, table: Table) -> Executable:
    """Return an INSERT that gives the row's number, or nothing if a unique index refuses it."""
    made: Executable = (
        insert_into(dialect, table).on_conflict_do_nothing().returning(table.c.number)
    )
    return made


def empty_log(engine: Engine) -> bool:
    """Clear the write-ahead log, which holds old copies of pages. False if a reader is in it."""
    if is_shared(engine):
        return True  # When old rows leave its disk is up to the server.
    with closing(engine.raw_connection()) as connection:
        cursor = connection.cursor()
        cursor.execute("PRAGMA busy_timeout=100")
        try:
            cursor.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            return not cursor.fetchall()[0][0]
        finally:
            cursor.execute(f"PRAGMA busy_timeout={_BUSY_TIMEOUT_MS}")


def _configure(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # The driver's own BEGIN leaves out reads and DDL.
    for pragma in (*durability.PRAGMAS, "journal_mode=WAL", "foreign_keys=ON", "secure_delete=ON"):
        connection.execute(f"PRAGMA {pragma}")
    connection.execute(f"PRAGMA journal_size_limit={_LOG_KEPT_BYTES}")


def _begin(connection: Connection) -> None:
    writer = connection.get_execution_options().get("writing")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if writer else "BEGIN")


def _inspect(path: Path) -> str | None:
    """Return the file's schema. Refuse it untouched, or back it up if it is about to change."""
    try:
        if not path.exists():
            path.touch(mode=PRIVATE)
        with files.reading(path) as db:
            revision = files.revision_of(db, path)
            if path.stat().st_size <= CHECKED_AT_START_BYTES or mark_of(path).exists():
                files.check_pages(db, path)
            if revision not in (None, _HALF_MIGRATED, newest := files.revisions()[0]):
                backup = path.with_name(f"before-schema-{newest}.db")
                log.info("Migrating the database. First it is copied to %s.", backup)
                files.copy(db, backup)
        mark_of(path).unlink(missing_ok=True)
        for part in path.parent.glob(f"{path.name}*"):
            if part.stat().st_mode & 0o077:
                with suppress(PermissionError):  # Some file systems have no owners.
                    part.chmod(PRIVATE)
    except files.DamagedError as error:
        raise InputError(f"{error} {files.RESTORE}") from error
    except OSError as error:
        raise InputError(f"Cannot use {path}: {error.strerror}.") from error
    return revision


def _set_up(engine: Engine, path: Path, work: Callable[[Connection], None]) -> None:
    try:
        with writing(engine) as connection:
            work(connection)
    except (DBAPIError, sqlite3.Error) as error:
        raise InputError(f"Cannot open {path}: {getattr(error, 'orig', error)}.") from error


def _migrate(db: Connection) -> None:
    from alembic import command

    config = files.migrations()
    config.attributes["connection"] = db
    command.upgrade(config, "head")


def _create(db: Connection) -> None:
    """Make what the migrations would make of nothing, without loading Alembic."""
    schema.metadata.create_all(db, checkfirst=False)
    db.exec_driver_sql(
        "CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL, "
        "CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num))"
    )
    db.exec_driver_sql("INSERT INTO alembic_version VALUES (?)", (files.revisions()[0],))
    db.execute(schema.settings.insert().values(name="fhir_namespace", value=str(uuid4())))
