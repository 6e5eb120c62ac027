"""The databases that a restore or an upgrade has set aside in the data folder, and erasing in them.

Such a copy may have any earlier schema, and must keep it. So rows are found by their columns: a
`patient`, or a `device` with a `wearing`. What refers to a deleted row goes with it.
"""

import json
import logging
import sqlite3
import tempfile
import time
from collections.abc import Collection, Mapping
from contextlib import closing
from pathlib import Path

from gateway.errors import UnavailableError
from gateway.store import durability, files, journal
from gateway.store.integrity import mark_of

log = logging.getLogger(__name__)

_Wearing = tuple[str, int]
_Columns = Mapping[str, Collection[str]]

_PARTS = ("-wal", "-shm", "-journal", "")
_COUNTERS = ("wearers", "packets", "last_model", "last_knowledge", "last_plan", "encoding")
"""What a controller's state keeps, so that its device could carry on."""


def move(path: Path) -> Path | None:
    """Move a database with its log, which SQLite would otherwise play into the next file."""
    mark_of(path).unlink(missing_ok=True)
    if not (parts := [part for part in _parts_of(path) if part.exists()]):
        return None
    prefix = time.strftime("replaced-%Y%m%d-%H%M%S-", time.gmtime())
    aside = Path(tempfile.mkdtemp(prefix=prefix, dir=path.parent))
    for part in parts:
        part.replace(aside / part.name)
    return aside


def erase(folder: Path, patients: Collection[str], wearings: Collection[_Wearing]) -> None:
    """Erase in every copy. One that is too damaged for that is deleted."""
    for path in [*folder.glob(f"replaced-*/{files.FILE_NAME}"), *folder.glob("before-schema-*.db")]:
        try:
            with closing(sqlite3.connect(path, isolation_level=None)) as db:
                _erase_in(db, path, patients, wearings)
        except (sqlite3.Error, files.DamagedError) as error:
            if not (isinstance(error, files.DamagedError) or files.is_damage(error)):
                advice = "It is tried again until it works, or that file is deleted."
                raise UnavailableError(f"Cannot erase in {path}: {error}. {advice}") from error
            log.warning("%s is too damaged to erase in, so it is deleted.", path)
            for part in _parts_of(path):
                part.unlink(missing_ok=True)
    for orphan in folder.glob(f"replaced-*/{files.FILE_NAME}-*"):  # Of a restore that was killed.
        if not orphan.with_name(files.FILE_NAME).exists():
            orphan.unlink()


def _parts_of(path: Path) -> list[Path]:
    return [path.with_name(path.name + suffix) for suffix in _PARTS]


def _erase_in(
    db: sqlite3.Connection, path: Path, patients: Collection[str], wearings: Collection[_Wearing]
) -> None:
    for pragma in ("secure_delete=ON", *durability.PRAGMAS):
        db.execute(f"PRAGMA {pragma}")
    db.execute("BEGIN IMMEDIATE")
    names = [name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
    tables = {
        name: [column for (column,) in db.execute("SELECT name FROM pragma_table_info(?)", [name])]
        for name in names
        if name != "audit"
    }
    if "assignments" not in tables:
        return
    theirs = "SELECT device, wearing FROM assignments WHERE patient = ?"
    erased = {*wearings, *(row for one in patients for row in db.execute(theirs, [one]))}
    if "journal" in tables:
        journal.drop_devices(db, path, {device for device, _ in erased})
    for wearing in erased:
        _erase_wearing(db, tables, wearing)
    for patient in patients:
        _erase_patient(db, tables, patient)
    if db.total_changes:
        while orphans := db.execute("PRAGMA foreign_key_check").fetchall():
            for table, row, *_ in orphans:
                db.execute(f'DELETE FROM "{table}" WHERE rowid = ?', [row])
        files.check_pages(db, path)
    db.execute("COMMIT")
    if db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]:
        raise sqlite3.OperationalError("another program is reading it")


def _erase_wearing(db: sqlite3.Connection, tables: _Columns, wearing: _Wearing) -> None:
    its, device = "WHERE device = ? AND wearing = ?", wearing[0]
    owner = db.execute(f"SELECT patient, recording FROM assignments {its}", wearing).fetchone()
    db.execute(f"UPDATE plans SET checks = 'null' {its}", wearing)
    for table, columns in tables.items():
        if {"device", "wearing"} <= set(columns) and table not in ("plans", "feed"):
            db.execute(f'DELETE FROM "{table}" {its}', wearing)
    if owner is None:
        return
    patient, recording = owner
    if recording is not None:
        _erase_recording(db, tables, patient, recording, device)
    for (text,) in db.execute("SELECT state FROM states WHERE device = ?", [device]).fetchall():
        kept = {name: value for name, value in json.loads(text).items() if name in _COUNTERS}
        db.execute("UPDATE states SET state = ? WHERE device = ?", [json.dumps(kept), device])


def _erase_recording(
    db: sqlite3.Connection, tables: _Columns, patient: str, recording: int, device: str
) -> None:
    """What was derived from it names its device. Its days are marked, to be computed again."""
    derived = "WHERE patient = ? AND instr(CAST({} AS BLOB), CAST(? AS BLOB))"
    days = f"SELECT patient, 'day', day, 0 FROM days {derived.format('record')}"
    db.execute(
        f"INSERT OR IGNORE INTO stale (patient, kind, slot, marked) {days}", [patient, device]
    )
    for table, columns in tables.items():
        column = "record" if table in ("walks", "days") else "sources"
        if {"patient", column} <= set(columns):
            db.execute(f'DELETE FROM "{table}" {derived.format(column)}', [patient, device])
    db.execute("DELETE FROM recordings WHERE number = ?", [recording])
    db.execute("DELETE FROM devices WHERE id = ?", [device])


def _erase_patient(db: sqlite3.Connection, tables: _Columns, patient: str) -> None:
    for table, columns in tables.items():
        if table in ("feed", "unconfirmed"):
            db.execute(f"UPDATE {table} SET patient = NULL WHERE patient = ?", [patient])
        elif "patient" in columns:
            db.execute(f'DELETE FROM "{table}" WHERE patient = ?', [patient])
    db.execute("DELETE FROM patients WHERE id = ?", [patient])
