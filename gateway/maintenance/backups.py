"""Backing up a running gateway, and restoring or moving a stopped one."""

import tempfile
import time
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from sqlalchemy import Engine, select
from sqlalchemy.exc import DBAPIError

from gateway.cluster.leases import NoLocks
from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.sequence import unused_after
from gateway.ingest.transaction import Transaction, UnitOfWork
from gateway.store import files, schema
from gateway.store.database import open_database, writing
from gateway.store.files import locked
from gateway.store.integrity import mark_of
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

_COUNTERS = {"packets", "last_model"}


def back_up(folder: Path, target: Path) -> None:
    """Copy all that has been acknowledged so far."""
    if target.exists():
        raise InputError(f"{target} exists. Give another name.")
    with files.reading(path := folder / files.FILE_NAME) as db:
        files.revision_of(db, path)
        files.copy(db, target)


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
        return _copy(source, target, progress)


def restore_postgres(backup: Path, url: str) -> Verification:
    """Restore a backup into an empty PostgreSQL database, and return what it held."""
    with tempfile.TemporaryDirectory(prefix="solebase-restoring-") as work:
        verification, _ = restore(backup, Path(work))
        move(Path(work), url)
    return verification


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


def restore(backup: Path, folder: Path) -> tuple[Verification, Path | None]:
    """Return what the backup held, and where the database that it replaced now is."""
    verification = check(backup)
    if verification.problems:
        raise InputError(f"Nothing was restored. {verification.problems[0]}")
    try:
        with locked(folder), tempfile.TemporaryDirectory(prefix=".restoring-", dir=folder) as work:
            ready = Path(work) / files.FILE_NAME
            with files.reading(backup) as db:
                files.copy(db, ready)
            _mark_restored(ready.parent)
            aside = _set_aside(path := folder / files.FILE_NAME)
            ready.replace(path)
    except OSError as error:
        raise InputError(f"Cannot restore into {folder}: {error.strerror}.") from error
    return verification, aside


def _mark_restored(folder: Path) -> None:
    def each_device(tx: Transaction) -> None:
        own = select(schema.devices.c.id).filter_by(retired_at=None, gateway=None)
        for device in tx.db.scalars(own).all():
            state = tx.decide(device, lambda controller: controller.restored(tx.now)).state
            if tx.writer.forwarding:
                _skip_numbers(state, tx.now)

    with open_database(folder) as engine:
        unit = UnitOfWork(StoreWriter(engine), BandwidthAllocator(), NoLocks())
        unit.commit(each_device, time.time())


def _skip_numbers(state: Any, now: float) -> None:
    """The central gateway may hold rows newer than the backup, so their numbers are not reused."""
    state.wearers.used = unused_after(state.wearers.current.number, now)
    for counter in _COUNTERS.intersection(state.__struct_fields__):
        setattr(state, counter, unused_after(getattr(state, counter), now))


def _set_aside(path: Path) -> Path | None:
    """Move a database with its log, which SQLite would otherwise play into the new file."""
    mark_of(path).unlink(missing_ok=True)
    if not (parts := sorted(path.parent.glob(f"{path.name}*"), reverse=True)):
        return None
    prefix = time.strftime("replaced-%Y%m%d-%H%M%S-", time.gmtime())
    aside = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
    for part in parts:
        if part.name.removeprefix(path.name) in ("", "-wal", "-shm", "-journal"):
            part.replace(aside / part.name)
    return aside
