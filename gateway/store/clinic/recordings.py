"""The recordings that were uploaded. Each foot is a retired device with one wearing and clock."""

from collections.abc import Sequence
from datetime import datetime

import msgspec
from msgspec import UNSET, Struct, UnsetType, structs
from sqlalchemy import Connection, delete, func, insert, select, update

from gateway.errors import NotFoundError
from gateway.store import feed, schema
from gateway.store.rows import AnyRow, as_text
from gateway.store.selects import Listing

_recordings, _assignments = schema.recordings, schema.assignments


class Upload(Struct, kw_only=True):
    """An uploaded recording. Unless someone or the file gave `start`, it is uncertain.

    `local_start` is the time as it was given, if that named no zone. It is read in the patient's
    zone, and so it stays when that is corrected.
    """

    id: int = 0
    name: str
    format: str
    strides: int
    devices: list[str]
    start: datetime
    end: datetime
    time_uncertain: bool
    notes: tuple[str, ...]
    uploaded: datetime
    local_start: datetime | UnsetType | None = UNSET

    @property
    def length_s(self) -> float:
        return (self.end - self.start).total_seconds()


def _upload(row: AnyRow) -> Upload:
    return structs.replace(msgspec.json.decode(row.record, type=Upload), id=row.number)


def listing(patient: str) -> Listing[Upload]:
    return Listing.of(_recordings, _upload).where(_recordings.c.patient == patient)


def get(db: Connection, patient: str, number: int) -> Upload:
    if found := listing(patient).find(db, number):
        return found
    raise NotFoundError(f"{patient} has no recording {number}.")


def with_digest(db: Connection, patient: str, digest: str) -> Upload | None:
    return next(iter(listing(patient).where(_recordings.c.digest == digest).all(db)), None)


def digest_of(db: Connection, upload: Upload) -> str:
    return str(db.scalar(select(_recordings.c.digest).filter_by(number=upload.id)))


def add(db: Connection, patient: str, upload: Upload, digest: str, now: float) -> Upload:
    new = insert(_recordings).values(
        patient=patient, digest=digest, record=as_text(upload), created_at=now
    )
    number = db.execute(new.returning(_recordings.c.number)).scalar_one()
    return structs.replace(upload, id=number)


def put(db: Connection, patient: str, upload: Upload, now: float) -> None:
    this = update(_recordings).filter_by(number=upload.id)
    db.execute(this.values(patient=patient, record=as_text(upload)))
    feed.append(db, "patient", now, patient=patient)


def set_digest(db: Connection, upload: Upload, digest: str) -> None:
    db.execute(update(_recordings).filter_by(number=upload.id).values(digest=digest))


def give_to(db: Connection, patient: str, upload: Upload, now: float) -> None:
    """Make a recording another patient's, with the labels that are pinned to its strides.

    Its episodes go, since they were found by the other patient's limits.
    """
    put(db, patient, upload, now)
    db.execute(update(_assignments).filter_by(recording=upload.id).values(patient=patient))
    pinned = update(schema.labels).where(schema.labels.c.device.in_(upload.devices))
    db.execute(pinned.values(patient=patient))
    db.execute(delete(schema.episodes).where(schema.episodes.c.device.in_(upload.devices)))


def absorb(db: Connection, upload: Upload, other: Upload) -> None:
    """Drop the entry of `other`, whose feet become those of `upload`."""
    db.execute(update(_assignments).filter_by(recording=other.id).values(recording=upload.id))
    db.execute(delete(_recordings).filter_by(number=other.id))


def origin_of(db: Connection, device: str) -> float:
    """Return when the clock of one of a recording's feet showed 0."""
    origin: float = db.execute(select(schema.clocks.c.origin).filter_by(device=device)).scalar_one()
    return origin


def stride_count(db: Connection, device: str) -> int:
    """Return how many strides one foot has. They are numbered from 1."""
    return db.scalar(select(func.max(schema.strides.c.number)).filter_by(device=device)) or 0


def strides_of(db: Connection, device: str, every: int) -> Sequence[AnyRow]:
    """Return the rows of a foot's first stride, and of one in `every` after it."""
    number = schema.strides.c.number
    query = select(schema.strides).filter_by(device=device).where((number - 1) % every == 0)
    return db.execute(query.order_by(number)).all()


def frames_of(db: Connection, device: str) -> Sequence[AnyRow]:
    query = select(schema.frames).filter_by(device=device)
    return db.execute(query.order_by(schema.frames.c.start_s)).all()
