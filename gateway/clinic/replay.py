"""Making the ledger's changes again, in a database that is older than they are.

An entry whose subject the database lacks changes nothing.
"""

import logging
from collections.abc import Callable, Iterable
from functools import reduce
from operator import or_
from typing import Any

import msgspec
from sqlalchemy import select

from gateway.clinic import aiming, confirmation, patient_changes, scopes, upload_changes
from gateway.clinic.account_replay import ACCOUNT_REPLAYS
from gateway.errors import NotFoundError
from gateway.ingest.transaction import Transaction
from gateway.store import accounts, ledger, schema
from gateway.store.clinic import assignments, erasure, patients, unconfirmed
from gateway.store.ledger import LedgerEntry, LedgerLine
from gateway.store.rows import AnyRow, unpack_scope
from gateway.store.upstream import notices, outbox
from gateway.tokens import Credential, Principal
from pipelines.errors import InputError

log = logging.getLogger(__name__)

_NOT_MOVED = (
    "Recording %d of %s had been moved to a patient whom the backup lacks, or who has it already. "
    "It is left out. Upload it again if need be."
)


def replay(tx: Transaction, lines: Iterable[LedgerLine]) -> bool:
    """Make the changes in order, and add their entries. Return whether all could be read."""
    decode, readable = msgspec.json.Decoder(reduce(or_, REPLAYS)).decode, True
    for line in lines:
        last = ledger.last_number(tx.db)
        try:
            entry = decode(line.entry)
        except msgspec.DecodeError:
            readable = False
        else:
            REPLAYS[type(entry)](tx, entry, line.at)
        ledger.drop_after(tx.db, last)  # The change was recorded anew, under another id.
        ledger.add_lines(tx.db, [line])
    return readable


def _token(tx: Transaction, digest: bytes) -> AnyRow | None:
    return tx.db.execute(select(schema.tokens).filter_by(digest=digest)).first()


def _revoke_token(tx: Transaction, entry: ledger.TokenRevoked, at: float) -> None:
    if row := _token(tx, entry.digest):
        tx.writer.drop_token(Principal(row.device, unpack_scope(row)), at)


def _replace_token(tx: Transaction, entry: ledger.TokenReplaced, at: float) -> None:
    if row := _token(tx, entry.old_digest):
        principal = Principal(row.device, unpack_scope(row))
        tx.writer.set_token(Credential(principal, entry.digest, entry.link_key, entry.verifier), at)


def _narrow_token(tx: Transaction, entry: ledger.TokenNarrowed, at: float) -> None:
    if (row := _token(tx, entry.digest)) and (scope := unpack_scope(row)):
        for patient in scope.patients or ():
            if ledger.reference(patient, row.created_at) == entry.patient:
                scopes.narrow_token(tx, row, patient)


def _retire_device(tx: Transaction, entry: ledger.DeviceRetired, at: float) -> None:
    if (row := ledger.device_of(tx.db, entry.device)) and row.retired_at is None:
        tx.writer.retire_device(row.id, at)
        assignments.end(tx.db, row.id, at)
        tx.retired.append(row.id)


def _in_use(tx: Transaction, reference: str) -> str | None:
    """Return a device's id, if it is in use at this gateway."""
    row = ledger.device_of(tx.db, reference)
    return row.id if row and row.retired_at is None and not row.gateway else None


def _change_wearer(tx: Transaction, entry: ledger.WearerChanged, at: float) -> None:
    """The wearing keeps its number, by which a central gateway knows it."""
    if (device := _in_use(tx, entry.device)) is None:
        return
    wearers = tx.controllers.active(device, tx.now).state.wearers
    if entry.wearing > wearers.current.number:
        confirmation.begin_wearing(tx, device, entry.wearing, entry.since)
        unconfirmed.drop_empty(tx.db, device, entry.wearing)
    elif (entry.wearing, entry.since) != (wearers.current.number, wearers.current.since):
        return
    patient = ledger.patient_of(tx.db, entry.patient)
    if present := assignments.present(tx.db, device):
        if present.patient == patient:
            assignments.set_until(tx.db, present, entry.until, at)
    elif patient:
        unconfirmed.drop(tx.db, device, entry.wearing)
        assignments.add(tx.db, device, entry.wearing, patient, at, entry.until)
        aiming.aim_shoes(tx, patient)
        patient_changes.mark_wearing_stale(tx, device, entry.wearing, patients.get(tx.db, patient))
    elif entry.patient and not unconfirmed.find(tx.db, device, entry.wearing):
        unconfirmed.add(tx.db, device, entry.wearing, at)  # They were registered after the backup.


def _doubt_wearer(tx: Transaction, entry: ledger.WearerInDoubt, at: float) -> None:
    device = _in_use(tx, entry.device)
    if device and entry.wearing > tx.controllers.active(device, tx.now).wearing:
        confirmation.hold(tx, device, entry.wearing, entry.backup_at, at)


def _confirm_wearer(tx: Transaction, entry: ledger.WearerConfirmed, at: float) -> None:
    row, patient = ledger.device_of(tx.db, entry.device), ledger.patient_of(tx.db, entry.patient)
    held = row and unconfirmed.find(tx.db, row.id, entry.wearing)
    if held and (patient or entry.patient is None):
        confirmation.confirm(tx, held.number, patient, entry.since_backup)


def _erase_patient(tx: Transaction, entry: ledger.PatientErased, at: float) -> None:
    if patient := ledger.patient_of(tx.db, entry.patient):
        patient_changes.erase(tx, patient)
        notices.put_back(tx.db, patient, entry.notices)


def _drop_notice(tx: Transaction, entry: ledger.NoticeDelivered, at: float) -> None:
    notices.drop(tx.db, entry.key)


def _erase_wearing(tx: Transaction, entry: ledger.WearingErased, at: float) -> None:
    if (row := ledger.device_of(tx.db, entry.device)) is None:
        return
    if _in_use(tx, entry.device):
        tx.decide(row.id, lambda controller: controller.erase(entry.wearing))
    outbox.note(tx.db, "erased_wearing", row.id, entry.wearing)
    erasure.mark_wearing(tx.db, row.id, entry.wearing, tx.now)


def _erase_recording(tx: Transaction, entry: ledger.RecordingErased, at: float) -> None:
    for row in ledger.recordings_of(tx.db, entry.devices):
        patient_changes.erase_recording(tx, row.patient, row.number)


def _move_recording(tx: Transaction, entry: ledger.RecordingMoved, at: float) -> None:
    """If it cannot go to its patient, it must at least not stay with the wrong one."""
    for row in ledger.recordings_of(tx.db, entry.devices):
        try:
            if (patient := ledger.patient_of(tx.db, entry.patient)) is None:
                raise NotFoundError("The backup lacks the patient.")
            upload_changes.move(tx, row.patient, row.number, patient)
        except InputError:
            patient_changes.erase_recording(tx, row.patient, row.number)
            log.warning(_NOT_MOVED, row.number, row.patient)


REPLAYS: dict[type[LedgerEntry], Callable[[Transaction, Any, float], None]] = {
    ledger.LedgerBegun: lambda tx, entry, at: None,
    ledger.TokenRevoked: _revoke_token,
    ledger.TokenReplaced: _replace_token,
    ledger.TokenNarrowed: _narrow_token,
    ledger.DeviceRetired: _retire_device,
    ledger.WearerChanged: _change_wearer,
    ledger.WearerInDoubt: _doubt_wearer,
    ledger.WearerConfirmed: _confirm_wearer,
    ledger.PatientErased: _erase_patient,
    ledger.NoticeDelivered: _drop_notice,
    ledger.WearingErased: _erase_wearing,
    ledger.RecordingErased: _erase_recording,
    ledger.RecordingMoved: _move_recording,
    **ACCOUNT_REPLAYS,
}
"""Each function is given the entry, and the time of the change."""

AFTER_RESTORE: tuple[Callable[[Transaction], None], ...] = (
    lambda tx: accounts.sign_everyone_out(tx.db),
)
"""What else is done to a database that turns out to be an earlier one."""
