"""The watermarked copies that were handed out, and the keys that marked them."""

import secrets
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta

import msgspec
from msgspec import Struct, structs
from sqlalchemy import Connection, insert, select, update

from gateway.errors import NotFoundError
from gateway.store import schema
from gateway.store.clinic import summaries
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
    devices: list[str] = msgspec.field(default_factory=list)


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


def give_to(db: Connection, patient: str, devices: Sequence[str], to: str) -> None:
    """Make the copies of a recording's feet another patient's."""
    for copy in _of_devices(db, patient, devices):
        _put(db, structs.replace(copy, patient=to))


def shift(db: Connection, patient: str, devices: Sequence[str], by: timedelta) -> None:
    """Move the copies of a recording's feet in time, as the recording was."""
    for copy in _of_devices(db, patient, devices):
        _put(db, structs.replace(copy, start=copy.start + by, end=copy.end + by))


def find_walks_again(db: Connection, patient: str) -> None:
    """Point a patient's copies at their walks, which get new ids when a recording is corrected."""
    for copy in listing([patient]).all(db):
        near = summaries.walks_near(db, patient, copy.start.timestamp() - 1, copy.end.timestamp())
        its = (n for n in near if set(copy.devices) & set(_worn(db, patient, n)))
        if copy.walk not in near and (walk := next(its, None)):
            _put(db, structs.replace(copy, walk=walk))


def _of_devices(db: Connection, patient: str, devices: Sequence[str]) -> Iterator[Copy]:
    """A copy that a release made names only its walk."""
    for copy in listing([patient]).all(db):
        own = copy.devices or _worn(db, patient, copy.walk)
        if own and set(own) <= set(devices):
            yield structs.replace(copy, devices=own)


def _worn(db: Connection, patient: str, number: int) -> list[str]:
    walk = summaries.walks(patient).find(db, number)
    return list(walk.devices) if walk else []


def _put(db: Connection, copy: Copy) -> None:
    this = update(_copies).filter_by(number=copy.id)
    db.execute(this.values(patient=copy.patient, record=as_text(copy)))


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
