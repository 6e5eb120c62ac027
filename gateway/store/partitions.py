"""On PostgreSQL, packets and strides are partitioned by the month in which they arrived.

So only the latest month's indexes are written to and vacuumed, and an expired month's space goes
back to the system. A row whose month has no partition goes into `…_other`, so none is ever refused.
SQLite has no partitions.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import lru_cache

from sqlalchemy import Connection, Engine

from gateway.store.database import writing
from gateway.store.postgres import is_shared

TABLES = "packets", "strides"
MOST_MOVED = 50_000
"""A month with this many packets left keeps its partitions, since ingest waits while they move."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_PARTITIONS = (
    "SELECT inhrelid::regclass::text FROM pg_inherits WHERE inhparent = 'strides'::regclass"
)


def month_of(time: float) -> int:
    """Return the months from January 1970 to a time, in UTC."""
    return _month_of_day(time // 86400)


@lru_cache(maxsize=4)
def _month_of_day(day: float) -> int:
    date = _EPOCH + timedelta(days=day)
    return 12 * (date.year - _EPOCH.year) + date.month - 1


def months(db: Connection) -> set[int]:
    """Return the months that have partitions."""
    names = db.exec_driver_sql(_PARTITIONS).scalars() if is_shared(db) else ()
    dates = (name.split("_")[-2:] for name in names if not name.endswith("_other"))
    return {12 * (int(year) - _EPOCH.year) + int(month) - 1 for year, month in dates}


def add(db: Connection, wanted: Iterable[int]) -> None:
    """Give each of some months its partitions, with the rows that it has so far."""
    for month in sorted({int(one) for one in wanted} - months(db)) if is_shared(db) else ():
        for table in TABLES:
            name = _name(table, month)
            for statement in (
                f"LOCK TABLE {table} IN SHARE ROW EXCLUSIVE MODE",
                f"CREATE TABLE {name} (LIKE {table} INCLUDING DEFAULTS)",
                f"WITH moved AS (DELETE FROM {table}_other WHERE month = {month} RETURNING *) "
                f"INSERT INTO {name} SELECT * FROM moved",
                f"ALTER TABLE {table} ATTACH PARTITION {name} FOR VALUES IN ({month})",
            ):
                db.exec_driver_sql(statement)


def add_due(engine: Engine, now: float) -> None:
    """Make this month's partitions and the next one's."""
    with _briefly_locking(engine) as db:
        add(db, [month_of(now), month_of(now) + 1])


def drop_before(engine: Engine, time: float) -> None:
    """Drop the partitions of the months that ended before a time, once their strides have expired.

    What is left in them, such as an upload or a calibration, is moved to `…_other`.
    """
    with engine.connect() as db:
        ended = sorted(month for month in months(db) if month < month_of(time))
    for month in ended:
        with _briefly_locking(engine) as db:
            names = [_name(table, month) for table in TABLES]
            left = f"SELECT count(*) FROM (SELECT FROM {names[0]} LIMIT {MOST_MOVED}) AS kept"
            if db.exec_driver_sql(left).scalar() == MOST_MOVED:
                continue
            for table, name in zip(TABLES, names, strict=True):
                db.exec_driver_sql(f"ALTER TABLE {table} DETACH PARTITION {name}")
                db.exec_driver_sql(f"INSERT INTO {table} SELECT * FROM {name}")
                db.exec_driver_sql(f"DROP TABLE {name}")


@contextmanager
def _briefly_locking(engine: Engine) -> Iterator[Connection]:
    """Ingest queues up behind a lock that is waited for, so this gives up soon."""
    with writing(engine) as db:
        db.exec_driver_sql("SET LOCAL lock_timeout = '300ms'")
        yield db


def _name(table: str, month: int) -> str:
    years, within = divmod(month, 12)
    return f"{table}_{_EPOCH.year + years}_{within + 1:02}"
