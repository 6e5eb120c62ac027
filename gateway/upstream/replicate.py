"""Writing one of a home's devices into the centre's tables. Writing it twice changes nothing."""

from typing import Any

from sqlalchemy import Table, delete, insert, select, update

from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import AssignmentRecord, DeviceSnapshot
from gateway.store import bulk, feed, schema
from gateway.store.clinic import assignments, erasure, patients, stale
from gateway.store.write_batch import DeviceWearing
from gateway.upstream.validate import Rows

_devices, _assignments = schema.devices, schema.assignments
_TOLD: dict[Table, tuple[feed.FeedKind, feed.FeedKind]] = {
    schema.strides: ("stride", "amendment"),
    schema.windows: ("window", "window"),
    schema.commands: ("command", "command"),
}
"""What the feed is told of a new row, and of a changed one."""
_UNCHANGING = {schema.packets: "digest", schema.knowledge: "learned_from", schema.plans: "schedule"}
"""With a column by which another row under the same number shows."""
_UPLOAD = 0
"""Stands for the recording of a forwarded upload, which only its home lists."""


def wearings_of(rows: Rows) -> set[int]:
    """Return the wearings that some rows add to."""
    return {row["wearing"] for own in rows.values() for row in own if "wearing" in row}


def check(at: Transaction, head: DeviceSnapshot, rows: Rows) -> None:
    """Raise ConflictError if what came does not go on from what the centre has."""
    device = head.id
    held = at.db.execute(select(_assignments).filter_by(device=device)).all()
    if any(one.erased for one in held):
        raise ConflictError("Some of its data is being erased. It is tried again shortly.")
    told = dict.fromkeys(wearings_of(rows)) | {one.wearing: one.patient for one in head.worn}
    if any(told.get(one.wearing, one.patient) != one.patient for one in held):
        raise ConflictError("The centre has another patient for one of its wearings.")
    for table in rows.keys() & _UNCHANGING.keys():
        mark = _UNCHANGING[table]
        known = _known(at, table, device, rows[table], mark)
        if any(known.get(row["number"], row)[mark] != row[mark] for row in rows[table]):
            raise ConflictError(f"The centre has other {table.name} under the same numbers.")


def put_head(at: Transaction, gateway: str, head: DeviceSnapshot) -> None:
    """Store a device as it now is, with its wearers."""
    db, device = at.db, head.id
    now = {"registration": head.registration, "retired_at": head.retired_at}
    if not db.execute(update(_devices).filter_by(id=device).values(now)).rowcount:
        new = {"id": device, "kind": head.kind, "created_at": head.created_at, "gateway": gateway}
        db.execute(insert(_devices), now | new)
    bulk.write(db, "upsert", schema.states, [{"device": device, "state": head.state}])
    scales = [{"device": device, "after_packet": n, "scale": one} for n, one in head.scales.items()]
    bulk.write(db, "upsert", schema.scales, scales)
    if head.retired_at is not None:
        pending = update(schema.commands).filter_by(device=device, state="pending")
        db.execute(pending.values(state="expired", closed_at=head.retired_at))
    present = assignments.present(db, device)
    if present and present.wearing not in {one.wearing for one in head.worn}:
        assignments.end(db, device, at.now)  # The home has gone back to a backup from before it.
    for worn in head.worn:
        _put_worn(at, head, worn)
    present = assignments.present(db, device)
    feed.announce(db, "device", at.now, patient=present.patient if present else None, device=device)


def put_rows(at: Transaction, device: str, rows: Rows) -> None:
    """Store what is new or has changed, and tell the feed."""
    for table, own in rows.items():
        own = [row | {"device": device} for row in own]
        if table in (schema.events, schema.wear):
            _put_listed(at, table, own)
        elif table in _UNCHANGING:
            known = _known(at, table, device, own, "number")
            _write(at, table, [row for row in own if row["number"] not in known])
        elif table in _TOLD:
            _put_told(at, table, device, own)
        else:
            _write(at, table, own)


def erase_wearing(at: Transaction, device: str, wearing: int) -> None:
    """Erase what a device sent in one wearing, whether or not the centre knew whose that was."""
    its = _assignments.c.device == device, _assignments.c.wearing == wearing
    stale.mark(at.db, stale.of_strides(at.db, *its), at.now)
    if not at.db.execute(update(_assignments).where(*its).values(erased=True, ended=True)).rowcount:
        for table in erasure.OF_A_WEARING:
            at.db.execute(delete(table).filter_by(device=device, wearing=wearing))
        erasure.strip_plans(at.db, device, wearing)


def _put_worn(at: Transaction, head: DeviceSnapshot, worn: AssignmentRecord) -> None:
    its = {"device": head.id, "wearing": worn.wearing}
    state = {"until": worn.until, "ended": worn.ended}
    old = at.db.execute(select(_assignments.c.until, _assignments.c.ended).filter_by(**its)).first()
    if old is None:
        upload = _UPLOAD if head.kind == "recording" else None
        assignments.add(at.db, head.id, worn.wearing, worn.patient, worn.since, recording=upload)
        patient_changes.take_in(at, head.id, worn.wearing, patients.get(at.db, worn.patient))
    if old is None or old._asdict() != state:
        at.db.execute(update(_assignments).filter_by(**its).values(state))
        feed.announce(at.db, "patient", at.now, patient=worn.patient, device=head.id)


def _put_told(at: Transaction, table: Table, device: str, rows: list[dict[str, Any]]) -> None:
    known = _known(at, table, device, rows, *table.c.keys())
    _write(at, table, changed := [row for row in rows if known.get(row["number"]) != row])
    for row in changed:
        kind = _TOLD[table][row["number"] in known]
        at.writer.announce(kind, DeviceWearing(device, row["wearing"]), row["number"], at.now)


def _put_listed(at: Transaction, table: Table, rows: list[dict[str, Any]]) -> None:
    """These draw the centre's own numbers, and a unique index keeps each from coming twice."""
    kind: feed.FeedKind = "event" if table is schema.events else "wear"
    for row in rows:
        origin = row.pop("number")
        row |= {"origin": origin} if table is schema.events else {}
        if number := bulk.write(at.db, "insert_new", table, [row]).scalar():
            at.writer.announce(kind, DeviceWearing(row["device"], row["wearing"]), number, at.now)


def _known(
    at: Transaction, table: Table, device: str, rows: list[dict[str, Any]], *columns: str
) -> dict[int, dict[str, Any]]:
    """Return some columns of the stored rows that have the same numbers."""
    query = select(*(table.c[name] for name in {"number", *columns})).filter_by(device=device)
    found = at.db.execute(query.where(table.c.number.in_([row["number"] for row in rows])))
    return {row.number: row._asdict() for row in found}


def _write(at: Transaction, table: Table, rows: list[dict[str, Any]]) -> None:
    if rows:
        bulk.write(at.db, "upsert", table, rows)
