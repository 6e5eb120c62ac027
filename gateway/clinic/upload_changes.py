"""Correcting an uploaded recording: whose it is, and when it began."""

from datetime import datetime

from gateway.clinic import patient_alerts, upload_times
from gateway.clinic.upload_duplicates import FootOutline, duplicates_of
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.store import feed, ledger, schema
from gateway.store.clinic import copies, episodes, patients, recordings, stale
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.recordings import Upload
from gateway.store.upstream import outbox


def redate(tx: Transaction, patient: str, recording: int, start: datetime) -> Upload:
    """Say when a recording began. A time without a zone is the patient's."""
    owner, upload = patients.get(tx.db, patient), recordings.get(tx.db, patient, recording)
    upload_times.check_start(start, owner, tx.now)
    upload_times.shift(tx, patient, upload, new := upload_times.dated(tx, owner, upload, start))
    return new


def follow_zone(tx: Transaction, old: Patient, new: Patient) -> None:
    """Keep the wall-clock time of a patient's recordings, now that their zone is another."""
    for upload in recordings.listing(new.id).all(tx.db) if old.timezone != new.timezone else ():
        start = upload_times.given_start(upload, old)
        if start and start.tzinfo is None:
            upload_times.shift(tx, new.id, upload, upload_times.dated(tx, new, upload, start))


def move(tx: Transaction, patient: str, recording: int, to: str) -> Upload:
    """Give a recording to another patient, with its labels and the copies that were shared of it.

    It keeps its id and its wall-clock time. The summaries and alerts of both are made again.
    """
    giver, taker = patients.get(tx.db, patient), patients.get(tx.db, to)
    upload = recordings.get(tx.db, patient, recording)
    if to == patient:
        return upload
    _refuse_a_duplicate(tx, upload, to)
    moved = upload_times.dated(tx, taker, upload, upload_times.given_start(upload, giver))
    _mark_stale(tx, patient, upload)
    copies.give_to(tx.db, patient, upload.devices, to)
    recordings.give_to(tx.db, to, upload, tx.now)
    ledger.record_move(tx.db, recording, to, tx.now)
    upload_times.shift(tx, to, upload, moved)
    _mark_stale(tx, to, moved)
    patient_alerts.forget_erased(tx.db, patient, tx.now)
    for device in upload.devices:  # A central gateway erases it, and then takes it anew.
        outbox.note(tx.db, "erased_wearing", device, 0)
        outbox.enter_again(tx.db, device, tx.writer.version)
    return moved


def _refuse_a_duplicate(tx: Transaction, upload: Upload, patient: str) -> None:
    feet = [FootOutline.stored(tx.db, device) for device in upload.devices]
    alike = (one.upload for one in duplicates_of(tx.db, patient, feet))
    digest = recordings.digest_of(tx.db, upload)
    if known := recordings.with_digest(tx.db, patient, digest) or next(alike, None):
        raise ConflictError(f"{patient} has this walk already, as {known.name}. Erase one of them.")


def _mark_stale(tx: Transaction, patient: str, upload: Upload) -> None:
    """A summary that is being computed has not seen this change, and must not be stored."""
    marks = stale.of_strides(tx.db, schema.strides.c.device.in_(upload.devices))
    marks |= stale.of_walks(tx.db, patient, upload.start.timestamp(), upload.end.timestamp())
    marks |= episodes.marks_for(tx.db, patient, schema.frames.c.device.in_(upload.devices))
    stale.mark(tx.db, marks, tx.now)
    patients.advance_summary_version(tx.db, patient, patients.summary_version(tx.db, patient))
    feed.append(tx.db, "patient", tx.now, patient=patient)
