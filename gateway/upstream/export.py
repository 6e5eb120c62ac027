"""Building a home gateway's next sync request, from one snapshot of its database."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from hashlib import blake2b
from itertools import groupby
from typing import Any

import msgspec
from sqlalchemy import Connection, select

from gateway.protocol.upstream import AssignmentRecord, DeviceSnapshot, RemoteResult, SyncRequest
from gateway.store import schema
from gateway.store.clinic import assignments, erasure, labels
from gateway.store.transfer import without_nul
from gateway.store.upstream import outbox
from gateway.store.upstream.outbox import OutboxEntry
from gateway.upstream.columns import as_sent

ENTRIES_AT_ONCE = 500
BYTES_AT_ONCE = 2 << 20

Digests = Mapping[tuple[str, str], bytes]
"""Of each record and snapshot, by ("patient", id) or ("device", id)."""

_ENTRIES_A_QUERY = 50


@dataclass
class PendingSync:
    """A sync request, the outbox entries that it covers, and the digests of what it describes."""

    request: SyncRequest
    entries: list[OutboxEntry] = field(default_factory=list)
    digests: dict[tuple[str, str], bytes] = field(default_factory=dict)
    backlog: int = 0
    has_more: bool = False


def build_request(
    db: Connection, known: Digests, withheld: Collection[str], most_bytes: int = BYTES_AT_ONCE
) -> PendingSync:
    """Leave out what the central gateway is `known` to have, and `withheld` devices' rows."""
    pending = PendingSync(SyncRequest(batch=outbox.batch(db) or 0), backlog=outbox.size(db))
    snapshots = {snapshot.id: snapshot for snapshot in _snapshots(db)}
    _add_urgent(db, pending)
    _add_patients(db, pending, known)
    _add_rows(db, pending, snapshots, withheld, most_bytes)
    _add_snapshots(pending, snapshots.values(), known, most_bytes)
    pending.request.batch += bool(pending.entries)
    return pending


def _add_urgent(db: Connection, pending: PendingSync) -> None:
    results, wearings, patients = (outbox.waiting(db, kind, 10_000) for kind in outbox.URGENT)
    request = pending.request
    request.results = [msgspec.json.decode(one.detail or "", type=RemoteResult) for one in results]
    request.erased_wearings = [(one.device, one.item) for one in wearings]
    request.erased_patients = [one.detail or "" for one in patients]
    pending.entries += [*results, *wearings, *patients]


def _add_patients(db: Connection, pending: PendingSync, known: Digests) -> None:
    """A new patient under an erased id waits until the erasure has been synced.

    A recording's labels are sent again once it has arrived: a moved one is first erased there.
    """
    marks = labels.of_everyone(db)
    under_way = outbox.recordings_under_way(db)
    for row in db.execute(select(schema.patients).filter_by(erased=False)):
        if row.id not in pending.request.erased_patients:
            waiting = [mark.device in under_way for mark in marks.get(row.id, ())]
            content = msgspec.msgpack.encode([row.record, marks.get(row.id), waiting])
            pending.digests["patient", row.id] = digest = _digest(content)
            if digest != known.get(("patient", row.id)):
                pending.request.patients[row.id] = row.record
                if row.id in marks:
                    pending.request.labels[row.id] = marks[row.id]


def _add_snapshots(
    pending: PendingSync, snapshots: Iterable[DeviceSnapshot], known: Digests, room: int
) -> None:
    """Add those of the devices with rows and, while there is room, others that have changed."""
    for snapshot in snapshots:
        digest = _digest(encoded := msgspec.msgpack.encode(snapshot))
        changed = digest != known.get(("device", snapshot.id))
        if snapshot.id in pending.request.rows or (changed and room > 0):
            pending.request.snapshots.append(snapshot)
            room -= len(encoded)
        elif changed:
            continue
        pending.digests["device", snapshot.id] = digest


def _digest(content: bytes) -> bytes:
    return blake2b(content, digest_size=16).digest()


def _snapshots(db: Connection) -> Iterator[DeviceSnapshot]:
    scales, assigned = defaultdict[str, dict[int, str]](dict), defaultdict(list)
    for row in db.execute(select(schema.scales)):
        scales[row.device][row.after_packet] = row.scale
    for row in db.execute(assignments.ALL.query.order_by(assignments.ALL.number)):
        assigned[row.device].append(
            AssignmentRecord(row.wearing, row.patient, row.created_at, row.until, row.ended)
        )
    own = select(schema.devices, schema.states.c.state).filter_by(gateway=None).join(schema.states)
    for row in db.execute(own):
        if assigned[row.id] or row.kind != "recording":  # An unassigned upload is being erased.
            stored = row.registration, row.state, row.created_at, row.retired_at
            yield DeviceSnapshot(row.id, row.kind, *stored, scales[row.id], assigned[row.id])


def _add_rows(
    db: Connection, pending: PendingSync, ids: Collection[str], withheld: Collection[str], room: int
) -> None:
    erased = {(one.device, one.wearing) for one in erasure.marked_wearings(db)}
    rows: dict[str, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    size = taken = 0
    for entries in _in_order(db, withheld):
        device = entries[0].device
        for entry, found in zip(entries, _rows_of(db, entries), strict=True):
            for table, row in found:
                gone = (device, row.get("wearing")) in erased
                if gone and table == "plans":  # As `erasure.strip_plans` will leave it.
                    gone, row["checks"] = False, "null"
                if device in ids and not gone:
                    rows[device][table].append(row)
                    size += sum(len(one) for one in row.values() if isinstance(one, bytes | str))
            pending.entries.append(entry)
            taken += 1
            if size >= room or taken >= ENTRIES_AT_ONCE:
                pending.has_more = True
                break
        if pending.has_more:
            break
    pending.request.rows = {
        device: {table: msgspec.Raw(msgspec.msgpack.encode(own)) for table, own in tables.items()}
        for device, tables in rows.items()
    }


def _in_order(db: Connection, withheld: Collection[str]) -> Iterator[list[OutboxEntry]]:
    """Yield entries of one kind and one device, a few at a time."""
    for kind in outbox.PARTS:
        at_once = 1 if kind == "model" else _ENTRIES_A_QUERY
        waiting = outbox.waiting(db, kind, ENTRIES_AT_ONCE, withheld)
        for _, group in groupby(waiting, key=lambda entry: entry.device):
            own = list(group)
            yield from (own[i : i + at_once] for i in range(0, len(own), at_once))


def _rows_of(db: Connection, entries: list[OutboxEntry]) -> list[list[tuple[str, dict[str, Any]]]]:
    """Return the rows that each entry points at, with their tables' names."""
    found: dict[int, list[tuple[str, dict[str, Any]]]] = {entry.item: [] for entry in entries}
    for table in outbox.PARTS[entries[0].kind]:
        key = table.c[outbox.key_of(table)]
        query = select(*outbox.columns_of(table)).where(
            table.c.device == entries[0].device, key.in_(found)
        )
        for row in db.execute(query).mappings():
            found[row[key.name]].append((table.name, as_sent(table, without_nul(row))))
    return list(found.values())
