"""The ledger: the changes that a restore must not undo, such as erasures and handovers.

An entry is written in the same commit as its change, and is copied to a file outside the database
before the request is answered. Whatever that file has and a database lacks is replayed: see
`gateway/maintenance/recovery.py`.

Entries outlive those whom they are about, so they hold no name, id or reading. A `reference` stands
for a patient, device or recording, and only a database that has the subject can tell whom it means.
"""

import secrets
from collections.abc import Iterable
from hashlib import sha256

import msgspec
from msgspec import Raw, Struct
from sqlalchemy import Connection, Table, delete, func, insert, select

from gateway.store import schema
from gateway.store.rows import AnyRow, as_text

_ledger = schema.ledger
_WRITTEN = "ledger_written"


class LedgerEntry(Struct, frozen=True, tag_field="kind"):
    """A change. Each kind has its function in `REPLAYS`, in `gateway/clinic/replay.py`."""


class LedgerBegun(LedgerEntry, frozen=True, tag="begun"):
    """The first entry, by which even an idle gateway's backup can be matched with its ledger."""


class TokenRevoked(LedgerEntry, frozen=True, tag="token_revoked"):
    """The token with this digest has ended."""

    digest: bytes


class TokenReplaced(LedgerEntry, frozen=True, tag="token_replaced"):
    """What is stored of the new token is here too, so that its holder carries on."""

    old_digest: bytes
    digest: bytes
    link_key: bytes | None
    verifier: str | None


class TokenNarrowed(LedgerEntry, frozen=True, tag="token_narrowed"):
    """A token has lost a patient, whom the backup may lack. So the token's time salts `patient`."""

    digest: bytes
    patient: str


class DeviceRetired(LedgerEntry, frozen=True, tag="device_retired"):
    """A device was retired."""

    device: str


class WearerChanged(LedgerEntry, frozen=True, tag="wearer_changed"):
    """A device's present wearing, after a handover or a change to the end of its loan."""

    device: str
    wearing: int
    since: float
    patient: str | None
    until: float | None


class WearerInDoubt(LedgerEntry, frozen=True, tag="wearer_in_doubt"):
    """A restore could not tell who has had a device since `backup_at`, in `wearing` and on."""

    device: str
    wearing: int
    backup_at: float


class WearerConfirmed(LedgerEntry, frozen=True, tag="wearer_confirmed"):
    """A person has said whose an unconfirmed wearing is."""

    device: str
    wearing: int
    patient: str | None
    since_backup: bool


class PatientErased(LedgerEntry, frozen=True, tag="patient_erased"):
    """`notices` has the key of the message to each other gateway that must erase them too."""

    patient: str
    notices: dict[str, int]


class NoticeDelivered(LedgerEntry, frozen=True, tag="notice_delivered"):
    """Another gateway has erased a patient. Told again, it might erase the next with that id."""

    key: int


class WearingErased(LedgerEntry, frozen=True, tag="wearing_erased"):
    """What a device sent in one wearing was erased."""

    device: str
    wearing: int


class RecordingErased(LedgerEntry, frozen=True, tag="recording_erased"):
    """An uploaded recording was erased. It is known by its feet, which outlast a merge."""

    devices: list[str]


class RecordingMoved(LedgerEntry, frozen=True, tag="recording_moved"):
    """An uploaded recording turned out to be this patient's."""

    devices: list[str]
    patient: str


class LedgerLine(Struct, frozen=True):
    """An entry as the table and the file hold it. Its `id` is random, and the same in both."""

    id: str
    at: float
    entry: Raw


def record(db: Connection, entry: LedgerEntry, now: float) -> None:
    """Add an entry, in the transaction that makes the change."""
    add_lines(db, [LedgerLine(secrets.token_hex(12), now, Raw(as_text(entry)))])


def record_move(db: Connection, recording: int, patient: str, now: float) -> None:
    """Note that a recording is another patient's from now on."""
    moved = RecordingMoved(recording_reference(db, recording), patient_reference(db, patient))
    record(db, moved, now)


def record_erasure(db: Connection, device: str, wearing: int, now: float) -> None:
    """Note that one of a device's wearings is erased."""
    record(db, WearingErased(device_reference(db, device), wearing), now)


def add_lines(db: Connection, new: Iterable[LedgerLine]) -> None:
    for line in new:
        row = {"id": line.id, "created_at": line.at, "entry": bytes(line.entry).decode()}
        db.execute(insert(_ledger), row)
        db.info[_WRITTEN] = True


def take_written(db: Connection) -> bool:
    """Return whether a connection has added an entry since this was last asked."""
    return bool(db.info.pop(_WRITTEN, False))


def lines(db: Connection, since: str | None = None) -> list[LedgerLine]:
    """Return every entry, or those from the one with an id on, the oldest first."""
    query = select(_ledger).order_by(_ledger.c.number)
    if since:
        first = select(_ledger.c.number).filter_by(id=since).correlate(None).scalar_subquery()
        query = query.where(_ledger.c.number >= first)
    rows = db.execute(query)
    return [LedgerLine(row.id, row.created_at, msgspec.Raw(row.entry)) for row in rows]


def last_number(db: Connection) -> int:
    return db.scalar(select(func.max(_ledger.c.number))) or 0


def drop_after(db: Connection, number: int) -> None:
    db.execute(delete(_ledger).where(_ledger.c.number > number))


def reference(name: object, created_at: float) -> str:
    """Return what stands for a subject. A later one with the same name gets another."""
    return sha256(f"{name}\n{float(created_at)!r}".encode()).hexdigest()[:32]


def patient_reference(db: Connection, patient: str) -> str:
    return _reference_to(db, schema.patients, patient)


def device_reference(db: Connection, device: str) -> str:
    return _reference_to(db, schema.devices, device)


def recording_reference(db: Connection, recording: int) -> list[str]:
    feet = db.scalars(select(schema.assignments.c.device).filter_by(recording=recording))
    return [device_reference(db, device) for device in feet.all()]


def patient_of(db: Connection, wanted: str | None) -> str | None:
    """Return the id that a reference stands for, if the database has that patient."""
    row = _find(db, schema.patients, wanted)
    return row.id if row and not row.erased else None


def device_of(db: Connection, wanted: str) -> AnyRow | None:
    """Return the row of the device that a reference stands for, if the database has it."""
    return _find(db, schema.devices, wanted)


def recordings_of(db: Connection, wanted: Iterable[str]) -> list[AnyRow]:
    """Return the rows of the recordings that have one of these feet."""
    feet = [row.id for one in wanted if (row := device_of(db, one))]
    numbers = select(schema.assignments.c.recording).where(schema.assignments.c.device.in_(feet))
    return list(
        db.execute(select(schema.recordings).where(schema.recordings.c.number.in_(numbers)))
    )


def _reference_to(db: Connection, table: Table, name: str) -> str:
    return reference(name, db.execute(select(table.c.created_at).filter_by(id=name)).scalar_one())


def _find(db: Connection, table: Table, wanted: str | None) -> AnyRow | None:
    for name, created_at in db.execute(select(table.c.id, table.c.created_at)).all():
        if reference(name, created_at) == wanted:
            return db.execute(select(table).filter_by(id=name)).one()
    return None
