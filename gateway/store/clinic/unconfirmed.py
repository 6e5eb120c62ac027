"""The wearings that belong to nobody after a restore, until a person says whose they are."""

from datetime import datetime

from msgspec import Struct
from sqlalchemy import Connection, delete, exists, func, insert, select

from gateway.errors import NotFoundError
from gateway.store import feed, schema
from gateway.store.clinic.assignments import Assignment
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing, as_bigint

_unconfirmed, _packets = schema.unconfirmed, schema.packets
_ITS_PACKETS = (_packets.c.device == _unconfirmed.c.device) & (
    (_packets.c.wearing == _unconfirmed.c.wearing) | (_packets.c.wearing == _unconfirmed.c.earlier)
)


class UnconfirmedWearer(Struct, frozen=True):
    """A device whose data from `since` on is kept, and shown under no patient.

    `last_known` had it at the time of the `backup`. Where that time is null, the ledger says that
    the device was given to a patient whom the backup lacks.
    """

    id: int
    device: str
    since: datetime
    backup: datetime | None
    last_known: str | None


def _view(row: AnyRow) -> UnconfirmedWearer:
    return UnconfirmedWearer(
        id=row.number,
        device=row.device,
        since=utc(row.created_at),
        backup=utc_or_none(row.backup_at),
        last_known=row.patient,
    )


ALL = Listing.of(_unconfirmed, _view)


def count(db: Connection) -> int:
    """Return how many devices wait."""
    return db.scalar(select(func.count(_unconfirmed.c.device.distinct()))) or 0


def get(db: Connection, number: int) -> AnyRow:
    if row := db.execute(select(_unconfirmed).filter_by(number=as_bigint(number))).first():
        return row
    raise NotFoundError("This device's wearer has been confirmed already.")


def find(db: Connection, device: str, wearing: int) -> AnyRow | None:
    return db.execute(select(_unconfirmed).filter_by(device=device, wearing=wearing)).first()


def add(
    db: Connection,
    device: str,
    wearing: int,
    since: float,
    *,
    earlier: int | None = None,
    backup_at: float | None = None,
    last_known: Assignment | None = None,
) -> None:
    row = {"device": device, "wearing": wearing, "earlier": earlier, "backup_at": backup_at}
    patient = last_known.patient if last_known else None
    until = last_known.until.timestamp() if last_known and last_known.until else None
    db.execute(
        insert(_unconfirmed), row | {"created_at": since, "patient": patient, "until": until}
    )
    feed.append(db, "device", since, patient=None, device=device)


def drop(db: Connection, device: str, wearing: int) -> None:
    db.execute(delete(_unconfirmed).filter_by(device=device, wearing=wearing))


def drop_empty(db: Connection, device: str, before: int) -> None:
    """Ask no more about a device's wearings before one, if it sent nothing in them."""
    past = delete(_unconfirmed).filter_by(device=device).where(_unconfirmed.c.wearing < before)
    db.execute(past.where(~exists().where(_ITS_PACKETS)))
