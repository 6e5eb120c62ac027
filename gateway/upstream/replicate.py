"""Storing a home's device at the central gateway. Storing it twice changes nothing."""

from typing import Any

from sqlalchemy import Table, insert, select, update

from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import AssignmentRecord, DeviceSnapshot
from gateway.store import bulk, feed, ledger, schema
from gateway.store.clinic import assignments, erasure, patients
from gateway.store.partitions import month_of
from gateway.store.write_batch import DeviceWearing
from gateway.upstream.columns import as_stored
from gateway.upstream.validate import Rows

_devices, _assignments = schema.devices, schema.assignments
_FEED_KINDS: dict[Table, tuple[feed.FeedKind, feed.FeedKind]] = {
    schema.strides: ("stride", "amendment"),
    schema.windows: ("window", "window"),
    schema.commands: ("command", "command"),
}
"""The kind of change feed entry for a new row, and for a changed one."""
_RENUMBERED: dict[Table, feed.FeedKind] = {
    schema.events: "event",
    schema.wear: "wear",
    schema.frames: "frame",
}
_IMMUTABLE = {schema.packets: "digest", schema.knowledge: "learned_from", schema.plans: "schedule"}
"""Tables whose rows never change, each with a column that tells two rows of one number apart."""
_UPLOAD = 0
"""Stands for the recording of a forwarded upload, which only its home lists."""


def wearings_of(rows: Rows) -> set[int]:
    return {row["wearing"] for own in rows.values() for row in own if "wearing" in row}


def check(tx: Transaction, snapshot: DeviceSnapshot, rows: Rows) -> None:
    """Raise ConflictError if what was sent contradicts what is stored."""
    device = snapshot.id
    stored = tx.db.execute(select(_assignments).filter_by(device=device)).all()
    if any(one.erased for one in stored):
        raise ConflictError("Some of its data is being erased. It is tried again shortly.")
    sent = dict.fromkeys(wearings_of(rows)) | {
        one.wearing: one.patient for one in snapshot.assignments
    }
    if any(sent.get(one.wearing, one.patient) != one.patient for one in stored):
        raise ConflictError("The central gateway has another patient for one of its wearings.")
    for table in rows.keys() & _IMMUTABLE.keys():
        column = _IMMUTABLE[table]
        known = _known(tx, table, device, rows[table], column)
        if any(known.get(row["number"], row)[column] != row[column] for row in rows[table]):
            raise ConflictError(f"The central gateway has other {table.name} of these numbers.")


def put_snapshot(tx: Transaction, gateway: str, snapshot: DeviceSnapshot) -> None:
    """Store a device as it now is, with its wearers."""
    db, device = tx.db, snapshot.id
    values = {"registration": snapshot.registration, "retired_at": snapshot.retired_at}
    if not db.execute(update(_devices).filter_by(id=device).values(values)).rowcount:
        fixed = {"kind": snapshot.kind, "created_at": snapshot.created_at, "gateway": gateway}
        db.execute(insert(_devices).values(id=device, **fixed, **values))
    bulk.write(db, "upsert", schema.states, [{"device": device, "state": snapshot.state}])
    rows = [{"device": device, "after_packet": n, "scale": s} for n, s in snapshot.scales.items()]
    bulk.write(db, "upsert", schema.scales, rows)
    if snapshot.retired_at is not None:
        pending = update(schema.commands).filter_by(device=device, state="pending")
        db.execute(pending.values(state="expired", closed_at=snapshot.retired_at))
    present = assignments.present(db, device)
    if present and present.wearing not in {one.wearing for one in snapshot.assignments}:
        assignments.end(db, device, tx.now)  # The home was restored from an older backup.
    for assignment in snapshot.assignments:
        _put_assignment(tx, snapshot, assignment)
    present = assignments.present(db, device)
    feed.append(db, "device", tx.now, patient=present.patient if present else None, device=device)


def put_rows(tx: Transaction, device: str, rows: Rows) -> None:
    """Store what is new or has changed, and append it to the change feed."""
    for table, own in rows.items():
        own = [as_stored(table, row) | {"device": device} for row in own]
        if table in _RENUMBERED:
            _put_renumbered(tx, table, own)
        elif table in _IMMUTABLE:
            known = _known(tx, table, device, own, "number")
            _insert(tx, table, [row for row in own if row["number"] not in known])
        elif table in _FEED_KINDS:
            _put_mutable(tx, table, device, own)
        elif own:
            bulk.write(tx.db, "upsert", table, own)


def erase_wearing(tx: Transaction, device: str, wearing: int) -> None:
    """Erase what a device sent in one wearing, as its home gateway has."""
    ledger.record_erasure(tx.db, device, wearing, tx.now)
    erasure.mark_wearing(tx.db, device, wearing, tx.now)


def _put_assignment(tx: Transaction, snapshot: DeviceSnapshot, sent: AssignmentRecord) -> None:
    device, wearing = snapshot.id, sent.wearing
    its = {"device": device, "wearing": wearing}
    state = {"until": sent.until, "ended": sent.ended}
    old = tx.db.execute(select(_assignments.c.until, _assignments.c.ended).filter_by(**its)).first()
    if old is None:
        upload = _UPLOAD if snapshot.kind == "recording" else None
        assignments.add(tx.db, device, wearing, sent.patient, sent.since, recording=upload)
        patient_changes.mark_wearing_stale(tx, device, wearing, patients.get(tx.db, sent.patient))
    if old is None or old._asdict() != state:
        tx.db.execute(update(_assignments).filter_by(**its).values(state))
        feed.append(tx.db, "patient", tx.now, patient=sent.patient, device=device)


def _put_mutable(tx: Transaction, table: Table, device: str, rows: list[dict[str, Any]]) -> None:
    known = _known(tx, table, device, rows, *(one.name for one in table.c if one.name != "month"))
    changed = [row for row in rows if known.get(row["number"]) != row]
    _insert(tx, table, [row for row in changed if row["number"] not in known])
    if amended := [row for row in changed if row["number"] in known]:
        bulk.write(tx.db, "update", table, amended)
    for row in changed:
        kind = _FEED_KINDS[table][row["number"] in known]
        tx.writer.append_to_feed(kind, DeviceWearing(device, row["wearing"]), row["number"], tx.now)


def _put_renumbered(tx: Transaction, table: Table, rows: list[dict[str, Any]]) -> None:
    """These rows get the central gateway's own numbers. A unique index rejects a repeat."""
    kind = _RENUMBERED[table]
    for row in rows:
        origin = row.pop("number")
        row |= {"origin": origin} if table is schema.events else {}
        if number := bulk.write(tx.db, "insert_new", table, [row]).scalar():
            tx.writer.append_to_feed(
                kind, DeviceWearing(row["device"], row["wearing"]), number, tx.now
            )


def _known(
    tx: Transaction, table: Table, device: str, rows: list[dict[str, Any]], *columns: str
) -> dict[int, dict[str, Any]]:
    """Return some columns of the stored rows that have the same numbers."""
    query = select(*(table.c[name] for name in {"number", *columns})).filter_by(device=device)
    found = tx.db.execute(query.where(table.c.number.in_([row["number"] for row in rows])))
    return {row.number: row._asdict() for row in found}


def _insert(tx: Transaction, table: Table, rows: list[dict[str, Any]]) -> None:
    """Of rows with one number, the last counts."""
    own = {"month": month_of(tx.now)} if "month" in table.c else {}
    if new := {row["number"]: row | own for row in rows}:
        bulk.write(tx.db, "insert", table, list(new.values()))
