"""The watermarked copies that were handed out, and the keys that marked them."""

import secrets
from collections.abc import Iterator, Sequence
from datetime import datetime

import msgspec
from msgspec import Struct, structs
from sqlalchemy import Connection, insert, select

from gateway.errors import NotFoundError
from gateway.store import schema
from gateway.store.rows import AnyRow, as_text
from gateway.store.selects import Listing
from pipelines.gait.layout import Foot

_copies, _keys = schema.copies, schema.watermark_keys


class Copy(Struct, frozen=True, kw_only=True):
    """A walk, or part of one, as it was handed out. `rebuilt_share` is of its stances' values."""

    id: int = 0
    patient: str
    walk: int
    recipient: str
    by: str
    made: datetime
    key_number: int
    start: datetime
    end: datetime
    feet: list[Foot]
    layout: str
    unit: str
    rate_hz: float
    strides: int
    rebuilt_share: float
    notes: list[str]
    sha256: str


def _copy(row: AnyRow) -> Copy:
    return structs.replace(msgspec.json.decode(row.record, type=Copy), id=row.number)


def listing(patients: Sequence[str] | None, recipient: str | None = None) -> Listing[Copy]:
    query = select(_copies.c.number, _copies.c.record)
    query = query if patients is None else query.where(_copies.c.patient.in_(patients))
    query = query if recipient is None else query.where(_copies.c.recipient == recipient)
    return Listing(query, _copies.c.number, _copies.c.created_at, _copy)


def get(db: Connection, patient: str, number: int) -> Copy:
    if found := listing([patient]).find(db, number):
        return found
    raise NotFoundError(f"{patient} has no copy {number}.")


def fingerprint(db: Connection, copy: Copy) -> bytes:
    kept: bytes = db.execute(select(_copies.c.outline).filter_by(number=copy.id)).scalar_one()
    return kept


def add(db: Connection, copy: Copy, packed_fingerprint: bytes) -> Copy:
    new = insert(_copies).values(
        created_at=copy.made.timestamp(),
        patient=copy.patient,
        recipient=copy.recipient,
        key=copy.key_number,
        record=as_text(copy),
        outline=packed_fingerprint,
    )
    return structs.replace(copy, id=db.execute(new.returning(_copies.c.number)).scalar_one())


def marked_with(patients: Sequence[str] | None, key: int, recipient: str) -> Listing[Copy]:
    return listing(patients, recipient).where(_copies.c.key == key)


def recipients_by_key(
    db: Connection, patients: Sequence[str] | None
) -> Iterator[tuple[int, list[str]]]:
    """Yield each key's number, and for whom it has marked copies of some patients or of all."""
    theirs = listing(patients).query
    for key in db.scalars(theirs.with_only_columns(_copies.c.key).distinct()).all():
        names = theirs.with_only_columns(_copies.c.recipient).where(_copies.c.key == key)
        yield key, list(db.scalars(names.distinct()))


def secret_of(db: Connection, key: int) -> bytes:
    """Return a key itself, which is for marking and tracing alone."""
    secret: bytes = db.execute(select(_keys.c.secret).filter_by(number=key)).scalar_one()
    return secret


def key_in_force(db: Connection, chosen: bytes | None, now: float) -> int:
    """Return the number of the operator's key, or else of the gateway's own. A new one is kept."""
    which = _keys.c.made if chosen is None else _keys.c.secret == chosen
    known: int | None = db.scalar(select(_keys.c.number).where(which).order_by(_keys.c.number))
    if known is not None:
        return known
    secret = chosen or secrets.token_hex(32).encode()
    new = insert(_keys).values(created_at=now, secret=secret, made=chosen is None)
    return int(db.execute(new.returning(_keys.c.number)).scalar_one())
