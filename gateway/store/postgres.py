"""Opening a PostgreSQL database that several workers share, and the locks that order them.

A transaction first locks its devices' rows. Then it takes the *sequence lock*, one for the whole
database, and keeps it until it commits. Numbers for the feed and the other lists are drawn only
under that lock, so they become visible in order, and a reader's cursor never skips one.
"""

import re
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

from sqlalchemy import URL, Connection, Engine, create_engine, inspect, make_url
from sqlalchemy.exc import ArgumentError, DBAPIError

from gateway.store import files
from pipelines.errors import InputError

SEQUENCE_LOCK, LEADER_LOCK = 0x501EBA5E_01, 0x501EBA5E_02
"""Keys of advisory locks."""

_SETTINGS = {
    "synchronous_commit": "on",  # An `ack` means on disk, whatever the server's default.
    "lock_timeout": "20s",
    "idle_in_transaction_session_timeout": "600s",
    "jit": "off",
}
_CONNECTION = {
    "connect_timeout": "3",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "client_encoding": "utf8",
}
_BUSY = ("55P03", "40P01")
"""The SQLSTATEs of a lock timeout, and of a deadlock."""


def parse_url(text: str) -> URL:
    """Return a database's address, or raise InputError without showing its password."""
    try:
        url = make_url(text.strip())
    except (ArgumentError, ValueError):
        url = None
    if url is None or url.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("A database's URL is like postgresql://user:password@host:5432/solebase.")
    return url.set(drivername="postgresql+psycopg")


def shown(url: URL) -> str:
    """Return an address for people, with no secret in it."""
    return url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)


def reason_of(error: DBAPIError) -> str:
    """Return the driver's complaint as one short line."""
    return re.split(r"\n|$", str(error.orig).strip())[0].rstrip(".")


def is_shared(db: Engine | Connection) -> bool:
    """Whether other processes may be writing too."""
    return db.dialect.name == "postgresql"


def is_busy(error: BaseException) -> bool:
    """Whether a transaction only met another, and will work if it is tried again."""
    return isinstance(error, DBAPIError) and getattr(error.orig, "sqlstate", None) in _BUSY


def worker_of(engine: Engine) -> str:
    """Return the name under which this process's connections are known to the server."""
    return str(engine.url.query["application_name"])


def acquire_sequence_lock(db: Connection, *, yielding: bool) -> None:
    """Wait for the sequence lock, and keep it to the end of the transaction.

    A batch may hold a row while it waits for this lock. To avoid a deadlock, work that is
    `yielding` and locks rows only afterwards gives up on any that is not free, and is tried again.
    """
    then = "set_config('lock_timeout', '20ms', true)" if yielding else "true"
    db.exec_driver_sql(f"SELECT {then} FROM pg_advisory_xact_lock({SEQUENCE_LOCK})")


@contextmanager
def connected(text: str) -> Iterator[Engine]:
    """Yield an engine for a database as it is, or raise InputError if that cannot be reached."""
    url = parse_url(text)
    if not find_spec("psycopg"):
        raise InputError("PostgreSQL needs the extra `postgres`: pip install '.[postgres]'.")
    options = [str(url.query.get("options", "")), *(f"-c {n}={v}" for n, v in _SETTINGS.items())]
    own = {"application_name": f"solebase-{secrets.token_hex(6)}", "options": " ".join(options)}
    engine = create_engine(
        url.set(query=_CONNECTION | dict(url.query) | own),
        isolation_level="REPEATABLE READ",  # A reader sees one state, as under SQLite.
        hide_parameters=True,
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=32,  # As many as there can be threads, so that the writer never waits for one.
    )
    try:
        engine.connect().close()
    except DBAPIError as error:
        raise InputError(f"Cannot open {shown(url)}: {reason_of(error)}.") from None
    try:
        yield engine
    finally:
        engine.dispose()


@contextmanager
def open_postgres(text: str) -> Iterator[Engine]:
    """Yield a database at the newest schema. Of workers that start together, one migrates it."""
    with connected(text) as engine:
        try:
            with engine.connect().execution_options(isolation_level="READ COMMITTED") as db:
                if revision_of(db) != files.revisions()[0]:
                    _migrate(db)
        except DBAPIError as error:
            raise InputError(f"Cannot set up {shown(engine.url)}: {reason_of(error)}.") from error
        yield engine


def revision_of(db: Connection) -> str | None:
    """Return a database's schema, or None if it is empty. One that is not ours is refused."""
    name, tables = shown(db.engine.url), set(inspect(db).get_table_names())
    if db.exec_driver_sql("SHOW server_encoding").scalar() not in ("UTF8", "SQL_ASCII"):
        raise InputError(f"{name} cannot hold every name. Create it with ENCODING 'UTF8'.")
    if not tables:
        return None
    if not tables >= {"alembic_version", "devices", "packets"}:
        raise InputError(f"{name} holds tables that are not Solebase's. Give it a database.")
    revision = str(db.exec_driver_sql("SELECT max(version_num) FROM alembic_version").scalar())
    if revision not in files.revisions():
        raise InputError(f"{name} was written by a newer Solebase. Upgrade to open it.")
    return revision


def _migrate(db: Connection) -> None:
    """A migration may commit as it goes, so the sequence lock is held until the connection ends."""
    from alembic import command

    config = files.migrations()
    config.attributes["connection"] = db
    try:
        db.exec_driver_sql("SET lock_timeout = 0")
        db.exec_driver_sql(f"SELECT pg_advisory_lock({SEQUENCE_LOCK})")
        command.upgrade(config, "head")
        db.commit()
    finally:
        db.invalidate()
