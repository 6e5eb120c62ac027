"""When an uploaded recording began: as someone or the file says, or else at a made-up time."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from msgspec import UNSET, structs
from sqlalchemy import Connection

from gateway.control.clock import DeviceClock
from gateway.control.outcome import Boot, Outcome
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import copies, recordings, summaries
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.recordings import Upload
from gateway.store.rows import utc
from gateway.store.write_batch import DeviceWearing
from pipelines.errors import InputError

_APART_S = 60.0
_EARLIEST = 315_532_800.0  # 1980: a recorder whose clock was never set says 1970.
_CLOCKS_DIFFER_S = 120.0
"""How far the recorder's or the user's clock may be ahead of the gateway's."""
_IN_LOCAL_TIME = ("Pedar", "Moticon", "Tekscan", "XSENSOR")


def check_start(start: datetime, patient: Patient, now: float) -> None:
    """Refuse a time that someone gives, if no recording can have begun then."""
    if (at := _timestamp(start, patient)) < _EARLIEST:
        raise InputError("`start` must lie between 1980 and today.")
    if at > now + _CLOCKS_DIFFER_S:
        there = utc(now).astimezone(ZoneInfo(patient.timezone))
        raise InputError(
            f"`start` lies in the future. In the patient's time zone, {patient.timezone}, it is "
            f"now {there:%Y-%m-%d %H:%M}."
        )


def dated(tx: Transaction, patient: Patient, upload: Upload, start: datetime | None) -> Upload:
    """Return a recording as it is if it began at `start`.

    Without one that can be true, it is uncertain, and is put at a recent time that is free.
    """
    at = _timestamp(start, patient) if start else 0.0
    sure = _EARLIEST <= at <= tx.now + _CLOCKS_DIFFER_S
    if not sure:
        at = tx.now - _APART_S - upload.length_s
        while clash := min(_clashes(tx.db, patient.id, upload, at), default=None):
            at = clash - 2 * _APART_S - upload.length_s
    return structs.replace(
        upload,
        start=utc(at),
        end=utc(at + upload.length_s),
        time_uncertain=not sure,
        local_start=start if start and start.tzinfo is None else None,
    )


def given_start(upload: Upload, patient: Patient) -> datetime | None:
    """Return the time that someone or the file gave. Without a zone, it is a wall clock's."""
    if upload.local_start is not UNSET and upload.local_start:
        return upload.local_start
    if upload.time_uncertain:
        return None
    if upload.local_start is UNSET and upload.format in _IN_LOCAL_TIME:  # Stored by a release.
        return upload.start.astimezone(ZoneInfo(patient.timezone)).replace(tzinfo=None)
    return upload.start


def like(upload: Upload, other: Upload, at: float, patient: Patient) -> Upload:
    """Return a recording as it is if it began `at` a time that is known as well as another's."""
    given = given_start(other, patient)
    local = given + (utc(at) - other.start) if given and given.tzinfo is None else None
    return structs.replace(
        upload,
        start=utc(at),
        end=utc(at + upload.length_s),
        time_uncertain=other.time_uncertain,
        local_start=local,
    )


def shift(tx: Transaction, patient: str, old: Upload, new: Upload) -> None:
    """Store a recording's new time."""
    move_feet(tx, patient, old, new.start.timestamp(), not new.time_uncertain)
    recordings.put(tx.db, patient, new, tx.now)


def move_feet(tx: Transaction, patient: str, upload: Upload, at: float, sure: bool) -> None:
    """Set the clocks of a recording's feet so that it begins `at` a time. Its summaries follow."""
    by = utc(at) - upload.start
    copies.shift(tx.db, patient, upload.devices, by)
    for device in upload.devices:
        set_clock(tx, device, recordings.origin_of(tx.db, device) + by.total_seconds(), sure)


def set_clock(tx: Transaction, device: str, origin: float, sure: bool) -> None:
    """Say when the clock of one of a recording's feet showed 0."""
    clock = DeviceClock(origin, tx.now, checked_s=0 if sure else None)
    boot = Boot(1, clock, recordings.stride_count(tx.db, device))
    tx.writer.record(DeviceWearing(device, 0), Outcome(boot=boot), tx.now)


def _timestamp(start: datetime, patient: Patient) -> float:
    return start.replace(tzinfo=start.tzinfo or ZoneInfo(patient.timezone)).timestamp()


def _clashes(db: Connection, patient: str, upload: Upload, at: float) -> Iterator[float]:
    """Yield the start of whatever would merge with a recording, if it were put at a time."""
    since, until = at - _APART_S, at + upload.length_s + _APART_S
    yield from (span.since for span in summaries.walks_near(db, patient, since, until).values())
    for other in recordings.listing(patient).all(db):
        near = other.start.timestamp() <= until and since <= other.end.timestamp()
        if near and other.id != upload.id:
            yield other.start.timestamp()
