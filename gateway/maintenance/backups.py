"""Taking a backup of a gateway that runs, and bringing back or moving one that does not."""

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
from gateway.control.resync import unused_after
from gateway.ingest.transaction import Transaction, UnitOfWork
from gateway.store import files, schema
from gateway.store.database import open_database, writing
from gateway.store.folder import held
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

_NUMBERING = {"packets", "last_knowledge", "last_model"}


def back_up(folder: Path, target: Path) -> None:
    """Copy all that has been acknowledged so far."""
    if target.exists():
        raise InputError(f"{target} exists. Give another name.")
    with files.reading(path := folder / files.FILE_NAME) as db:
        files.revision_of(db, path)
        files.copy(db, target)


def back_up_postgres(url: str, target: Path) -> None:
    """Copy one state of a service's database into a file like any other backup."""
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
    """Check a service's database by way of a copy, for which there must be room."""
    with tempfile.TemporaryDirectory(prefix="solebase-checking-") as work:
        with connected(url) as source, open_database(Path(work)) as engine:
            _copy(source, engine)
        return check(Path(work) / files.FILE_NAME)


def move(folder: Path, url: str, progress: Progress = lambda _: None) -> dict[str, int]:
    """Copy a stopped gateway's database into an empty one of PostgreSQL. Return the rows."""
    with held(folder) if folder.is_dir() else nullcontext():
        verdict = check(folder / files.FILE_NAME)
    if verdict.problems:
        raise InputError(f"Nothing was moved. {verdict.problems[0]}")
    with open_database(folder) as source, open_postgres(url) as target:
        return _copy(source, target, progress)


def restore_postgres(backup: Path, url: str) -> Verification:
    """Bring a backup back into an empty database of PostgreSQL, and return what it held."""
    with tempfile.TemporaryDirectory(prefix="solebase-restoring-") as work:
        verdict, _ = restore(backup, Path(work))
        move(Path(work), url)
    return verdict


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
            outbox.give_up(new)  # Workers forward nothing, so it would only grow.
            return rows
    except DBAPIError as error:
        raise InputError(f"Nothing was copied: {reason_of(error)}.") from error


def restore(backup: Path, folder: Path) -> tuple[Verification, Path | None]:
    """Return what the backup held, and where the database that it replaced now is."""
    verdict = check(backup)
    if verdict.problems:
        raise InputError(f"Nothing was restored. {verdict.problems[0]}")
    try:
        with held(folder), tempfile.TemporaryDirectory(prefix=".restoring-", dir=folder) as work:
            ready = Path(work) / files.FILE_NAME
            with files.reading(backup) as db:
                files.copy(db, ready)
            _catch_up(ready.parent)
            aside = _set_aside(path := folder / files.FILE_NAME)
            ready.replace(path)
    except OSError as error:
        raise InputError(f"Cannot restore into {folder}: {error.strerror}.") from error
    return verdict, aside


def _catch_up(folder: Path) -> None:
    def each_device(at: Transaction) -> None:
        own = select(schema.devices.c.id).filter_by(retired_at=None, gateway=None)
        for device in at.db.scalars(own).all():
            state = at.decide(device, lambda controller: controller.restored(at.now)).state
            if at.writer.forwarding:
                _leap(state, at.now)

    with open_database(folder) as engine:
        unit = UnitOfWork(StoreWriter(engine), BandwidthAllocator(), NoLocks())
        unit.commit(each_device, time.time())


def _leap(state: Any, now: float) -> None:
    """A centre may hold later rows than the backup, whose numbers must not come again."""
    state.wearers.used = unused_after(state.wearers.current.number, now)
    for counter in _NUMBERING.intersection(state.__struct_fields__):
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
