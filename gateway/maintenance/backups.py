"""Backing up a running gateway, and restoring or moving a stopped one."""

import tempfile
import time
from collections.abc import Callable
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import URL, Engine, NullPool, create_engine, func, select
from sqlalchemy.exc import DBAPIError

from gateway.clinic import patient_alerts
from gateway.maintenance.recovery import Recovery, recover
from gateway.store import files, ledger, ledger_file, schema, set_aside
from gateway.store.clinic import erasure
from gateway.store.database import open_database, writing
from gateway.store.files import locked
from gateway.store.postgres import (
    acquire_sequence_lock,
    connected,
    is_shared,
    open_postgres,
    reason_of,
    revision_of,
    shown,
)
from gateway.store.transfer import copy_store
from gateway.store.upstream import outbox
from gateway.store.verify import Verification, check
from gateway.store.workers import WORKERS_RUNNING
from gateway.store.writer import StoreWriter
from pipelines.errors import InputError

Progress = Callable[[float], object]


class Restored(NamedTuple):
    """What the database now holds, what the ledger did to it, and where the last one is."""

    counts: dict[str, int]
    recovery: Recovery
    aside: Path | None


def back_up(folder: Path, target: Path) -> None:
    """Copy all that has been acknowledged so far."""
    if target.exists():
        raise InputError(f"{target} exists. Give another name.")
    with files.reading(path := folder / files.FILE_NAME) as db:
        files.revision_of(db, path)
        files.copy(db, target, as_backup=True)


def back_up_postgres(url: str, target: Path) -> None:
    """Copy a snapshot of a cluster's database into an SQLite file, like any other backup."""
    if target.exists():
        raise InputError(f"{target} exists. Give another name.")
    try:
        with tempfile.TemporaryDirectory(prefix=".copying-", dir=target.parent) as work:
            with connected(url) as source, open_database(Path(work)) as engine:
                _copy(source, engine)
            back_up(Path(work), target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from error


def check_postgres(url: str) -> Verification:
    """Check a cluster's database through a temporary SQLite copy, which needs disk space."""
    with tempfile.TemporaryDirectory(prefix="solebase-checking-") as work:
        with connected(url) as source, open_database(Path(work)) as engine:
            _copy(source, engine)
        return check(Path(work) / files.FILE_NAME)


def move(folder: Path, url: str, progress: Progress = lambda _: None) -> dict[str, int]:
    """Copy a stopped gateway's database into an empty PostgreSQL one. Return the row counts."""
    with locked(folder) if folder.is_dir() else nullcontext():
        verification = check(folder / files.FILE_NAME)
    if verification.problems:
        raise InputError(f"Nothing was moved. {verification.problems[0]}")
    with open_database(folder) as source, open_postgres(url) as target:
        StoreWriter(source).recover_journal()
        return _copy(source, target, progress)


def restore_postgres(backup: Path, url: str, ledger_folder: Path | None = None) -> Restored:
    """Restore a backup into an empty PostgreSQL database, with one of the workers' ledgers."""
    with tempfile.TemporaryDirectory(prefix="solebase-restoring-") as work:
        counts, recovery = _prepare(backup, Path(work), ledger_folder or Path(work))
        move(Path(work), url)
    return Restored(counts, recovery, None)


def _copy(source: Engine, target: Engine, progress: Progress = lambda _: None) -> dict[str, int]:
    try:
        with source.connect() as old, writing(target) as new:
            if is_shared(source) and (revision := revision_of(old)) != files.revisions()[0]:
                older = "is of an older Solebase. Use that version, or pg_dump"
                why = older if revision else "is empty: no worker has run on it"
                raise InputError(f"{shown(source.url)} {why}.")
            if is_shared(target):
                acquire_sequence_lock(new, yielding=False)
                if new.scalar(WORKERS_RUNNING):
                    raise InputError(f"Workers are using {shown(target.url)}. Stop them first.")
            rows = copy_store(old, new, progress)
            outbox.give_up(new)  # Workers forward nothing, so the outbox would only grow.
            return rows
    except DBAPIError as error:
        raise InputError(f"Nothing was copied: {reason_of(error)}.") from error


def restore(backup: Path, folder: Path, ledger_folder: Path | None = None) -> Restored:
    """Put a backup in a stopped gateway's place, once the ledger has been replayed in it."""
    ledger_folder = ledger_folder or folder
    try:
        with locked(folder):
            _rescue_ledger(path := folder / files.FILE_NAME, ledger_folder)
            with tempfile.TemporaryDirectory(prefix=files.RESTORING, dir=folder) as work:
                counts, recovery = _prepare(backup, Path(work), ledger_folder)
                aside = set_aside.move(path)
                (Path(work) / files.FILE_NAME).replace(path)
            with suppress(InputError):  # The running gateway reports it, and tries again.
                ledger_file.update(ledger_folder, _plain_engine(path))
    except OSError as error:
        raise InputError(f"Cannot restore into {folder}: {error.strerror}.") from error
    return Restored(counts, recovery, aside)


def _prepare(backup: Path, work: Path, ledger_folder: Path) -> tuple[dict[str, int], Recovery]:
    """Make a backup into the database of the folder `work`, and return what that then holds."""
    verification = check(backup)
    if verification.problems:
        raise InputError(f"Nothing was restored. {verification.problems[0]}")
    with files.reading(backup) as db:
        files.copy(db, work / files.FILE_NAME)
    with open_database(work) as engine:
        recovery = recover(engine, ledger_folder, restored=True)
        assert recovery is not None
        with writing(engine) as db:
            for patient in {row.patient for row in erasure.marked_wearings(db)}:
                patient_alerts.forget_erased(db, patient, time.time())
            erasure.drop_marked(db)
            count = select(func.count()).select_from
            tables = {name: schema.metadata.tables[name] for name in verification.counts}
            return {name: db.scalar(count(table)) or 0 for name, table in tables.items()}, recovery


def _rescue_ledger(database: Path, ledger_folder: Path) -> None:
    """Add to the ledger's file what only a database has, as after a kill just after a commit.

    A backup proves nothing, and nor does a database that has nothing in common with the file.
    """
    known = ledger_file.read(ledger_folder).lines
    engine = _plain_engine(database)
    with suppress(DBAPIError, InputError):  # It may be damaged, or older than ledgers.
        if database.is_file():
            with engine.connect() as db:
                related = any(line.id in known for line in ledger.lines(db))
                marked = db.scalar(select(schema.settings).filter_by(name=files.BACKUP_MARK))
            if related and not marked:
                ledger_file.update(ledger_folder, engine)


def _plain_engine(database: Path) -> Engine:
    """Return an engine that neither locks nor migrates a database."""
    return create_engine(URL.create("sqlite", database=str(database)), poolclass=NullPool)
