"""Noticing that a database is an earlier one, and bringing it up to date from the ledger.

This runs in `solebase restore`, and at every start, for a backup that was put in place by hand. A
database is an earlier one if it is marked as a backup, if PostgreSQL has rebuilt it from a dump, or
if the ledger's file has entries that it lacks. The file can be relied on only if it has all of the
database's own entries. Otherwise it is another gateway's, or older than the backup, or gone.
"""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from sqlalchemy import Connection, Engine, delete, select

from gateway.clinic import confirmation, replay
from gateway.cluster.leases import Leases, NoLocks
from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.sequence import unused_after
from gateway.errors import UnavailableError
from gateway.ingest.transaction import Transaction, UnitOfWork
from gateway.store import feed, files, ledger, ledger_file, postgres, schema
from gateway.store.clinic import unconfirmed
from gateway.store.ledger import LedgerLine
from gateway.store.ledger_file import LedgerCopy
from gateway.store.rows import as_text
from gateway.store.writer import StoreWriter
from pipelines.errors import InputError

log = logging.getLogger(__name__)

_COUNTERS = {"packets", "last_model"}
_PLACE = "database_place"
_settings = schema.settings


class Recovery(NamedTuple):
    """How many changes were replayed, and how many devices' wearers are to be confirmed."""

    replayed: int
    ledger_lost: bool
    unconfirmed: int

    def sentences(self) -> list[str]:
        """Say what was done, and what is left for a person to do."""
        said = []
        if self.replayed or not self.ledger_lost:
            said += [f"Entries replayed from the ledger: {self.replayed:,}."]
        if self.ledger_lost:
            said += [
                "The ledger is missing or incomplete, so changes since the backup may be undone.",
                "Revoke those tokens, remove those accounts and erase those patients again.",
            ]
        else:
            said += ["Revocations, erasures and handovers made since the backup still hold."]
        if self.unconfirmed:
            said += [
                f"Devices whose wearer must be confirmed on the dashboard: {self.unconfirmed:,}.",
                "Until then, their new data is kept, but shows under no patient.",
            ]
        return said


class _Comparison(NamedTuple):
    missing: Sequence[LedgerLine]
    restored: bool
    ledger_lost: bool


def recover(engine: Engine, ledger_folder: Path, *, restored: bool = False) -> Recovery | None:
    """Do in one commit all that an earlier database needs. Return None for any other."""
    copy, writer = ledger_file.read(ledger_folder), StoreWriter(engine)
    writer.recover_journal()
    with engine.connect() as db:
        found, place = _compare(db, copy, restored=restored), _place_of(db)
        if not found.restored and _setting(db, _PLACE) == (place and as_text(place)):
            return None
    locks = Leases(writer, postgres.worker_of(engine)) if writer.shared else NoLocks()
    work = partial(_recover, copy=copy, restored=restored)
    try:
        return UnitOfWork(writer, BandwidthAllocator(), locks).commit(work, time.time())[0]
    except UnavailableError as error:
        raise InputError(f"The ledger could not be replayed. {error}") from error


def recover_at_start(engine: Engine, ledger_folder: Path) -> None:
    """Recover, and log what was done."""
    if recovery := recover(engine, ledger_folder):
        with suppress(InputError):  # The running gateway reports it, and tries again.
            ledger_file.update(ledger_folder, engine)
        if recovery.unconfirmed or not recovery.ledger_lost:
            log.warning("The database may be a backup. %s", " ".join(recovery.sentences()))


def _compare(db: Connection, copy: LedgerCopy, *, restored: bool) -> _Comparison:
    stored = {line.id for line in ledger.lines(db)}
    missing = [line for line in copy.lines.values() if line.id not in stored]
    if postgres.is_shared(db):  # A new worker has no file yet.
        moved = _setting(db, _PLACE) not in (None, as_text(_place_of(db)))
    else:
        moved = bool(stored) and stored.isdisjoint(copy.lines)
    restored = restored or moved or bool(missing) or _setting(db, files.BACKUP_MARK) is not None
    complete = bool(stored) and stored <= copy.lines.keys() and not copy.damaged
    return _Comparison(missing, restored, ledger_lost=not complete)


def _recover(tx: Transaction, copy: LedgerCopy, *, restored: bool) -> Recovery | None:
    found = _compare(tx.db, copy, restored=restored)  # Another worker may have been quicker.
    tx.db.execute(delete(_settings).where(_settings.c.name.in_([_PLACE, files.BACKUP_MARK])))
    if place := _place_of(tx.db):
        tx.writer.set_setting(_PLACE, place)
    if not found.restored:
        return None
    backup_at = feed.latest_time(tx.db)
    lost = not replay.replay(tx, found.missing) or found.ledger_lost
    own = select(schema.devices.c.id).filter_by(retired_at=None, gateway=None)
    for device in tx.db.scalars(own.order_by(schema.devices.c.number)).all():
        controller = tx.controllers.active(device, tx.now)
        # Whatever has been lost may have used the next numbers, and a central gateway knows them.
        unused = unused_after(max(controller.wearing, controller.state.wearers.used), tx.now)
        if lost and not unconfirmed.find(tx.db, device, controller.wearing):
            confirmation.hold(tx, device, unused + 1, backup_at, tx.now)
        tx.decide(device, lambda one: one.restored(tx.now))
        if tx.writer.forwarding:
            _skip_numbers(controller.state, tx.now)
    for step in replay.AFTER_RESTORE:
        step(tx)
    return Recovery(len(found.missing), lost, unconfirmed.count(tx.db))


def _skip_numbers(state: Any, now: float) -> None:
    """The central gateway may hold rows newer than the backup, so their numbers are not reused."""
    for counter in _COUNTERS.intersection(state.__struct_fields__):
        setattr(state, counter, unused_after(getattr(state, counter), now))


def _setting(db: Connection, name: str) -> str | None:
    value: str | None = db.scalar(select(_settings.c.value).filter_by(name=name))
    return value


def _place_of(db: Connection) -> str | None:
    """Return PostgreSQL's own numbers for the database and a table, which a dump does not keep."""
    if not postgres.is_shared(db):
        return None
    numbers = "oid, 'ledger'::regclass::oid, (SELECT system_identifier FROM pg_control_system())"
    query = f"SELECT concat_ws('/', {numbers}) FROM pg_database WHERE datname = current_database()"
    return str(db.exec_driver_sql(query).scalar())
