"""Attributing nothing after a restore that lacks its ledger, until a person says who wears what.

Each device begins two wearings that are nobody's: one from the backup to the restore, for what it
still holds of that time, and one from the restore on. It may have changed hands in the first.
"""

from sqlalchemy import update

from gateway.clinic import aiming, patient_changes, training_data
from gateway.control.controller import Controller
from gateway.control.kinds import KINDS
from gateway.control.outcome import Outcome
from gateway.ingest.transaction import Transaction
from gateway.store import ledger, schema
from gateway.store.clinic import assignments, patients, unconfirmed
from gateway.store.rows import AnyRow
from pipelines.errors import InputError


def begin_wearing(tx: Transaction, device: str, number: int, since: float) -> None:
    """End a device's assignment, and begin a wearing with a given number, above all its others."""

    def hand_over(controller: Controller) -> Outcome:
        controller.state.wearers.used = number - 1
        return controller.hand_over(since)

    assignments.end(tx.db, device, since)
    tx.decide(device, hand_over)


def hold(tx: Transaction, device: str, wearing: int, backup_at: float, restored_at: float) -> None:
    """Give what a device has sent since a backup to nobody, in `wearing` and the one after it."""
    entry = ledger.WearerInDoubt(ledger.device_reference(tx.db, device), wearing, backup_at)
    ledger.record(tx.db, entry, restored_at)
    last_known = assignments.present(tx.db, device)
    began = tx.controllers.active(device, tx.now).state.wearers.current.since
    backup_at = min(max(backup_at, began), restored_at)
    begin_wearing(tx, device, wearing, backup_at)
    begin_wearing(tx, device, wearing + 1, restored_at)
    unconfirmed.add(
        tx.db,
        device,
        wearing + 1,
        restored_at,
        earlier=wearing,
        backup_at=backup_at,
        last_known=last_known,
    )


def confirm(
    tx: Transaction, number: int, patient: str | None, since_backup: bool | None = None
) -> None:
    """Give what was held to a patient, or to nobody for good.

    With `since_backup`, they also get what is from before the restore. By default, only the
    patient who had the device in the backup does.
    """
    held = unconfirmed.get(tx.db, number)
    if patient is not None and not patients.find(tx.db, patient):
        raise InputError(f"There is no patient {patient!r}. Register the patient first.")
    same = patient == held.patient
    since_backup = same if since_backup is None else since_backup
    entry = ledger.WearerConfirmed(
        device=ledger.device_reference(tx.db, held.device),
        wearing=held.wearing,
        patient=patient and ledger.patient_reference(tx.db, patient),
        since_backup=since_backup,
    )
    ledger.record(tx.db, entry, tx.now)
    unconfirmed.drop(tx.db, held.device, held.wearing)
    if patient is None:
        return
    if since_backup and held.earlier is not None:
        _give_past(tx, held.device, held.earlier, patient, held.backup_at, held.created_at)
    if (ended_at := _end_of(tx, held)) is not None:
        _give_past(tx, held.device, held.wearing, patient, held.created_at, ended_at)
        return
    until = held.until if same and held.until and held.until > tx.now else None
    if same:
        _keep_examples(tx, held)
    assignments.add(tx.db, held.device, held.wearing, patient, held.created_at, until)
    aiming.aim_shoes(tx, patient)
    patient_changes.mark_wearing_stale(tx, held.device, held.wearing, patients.get(tx.db, patient))


def _end_of(tx: Transaction, held: AnyRow) -> float | None:
    """Return when the wearing ended, if the device has been handed over or retired meanwhile."""
    if controller := tx.controllers.find(held.device, tx.now):
        wearings, retired_at = controller.state.wearers.wearings, None
    else:
        row = tx.writer.find_device(held.device)
        assert row is not None  # A foreign key holds it.
        wearings = KINDS[row.kind].decode_state(row.state).wearers.wearings
        retired_at = row.retired_at
    return next((one.since for one in wearings if one.number > held.wearing), retired_at)


def _give_past(
    tx: Transaction, device: str, wearing: int, patient: str, since: float, until: float
) -> None:
    assignments.add(tx.db, device, wearing, patient, since, until, ended=True)
    patient_changes.mark_wearing_stale(tx, device, wearing, patients.get(tx.db, patient))


def _keep_examples(tx: Transaction, held: AnyRow) -> None:
    """A motion sensor that stayed with its wearer need not be taught again."""
    worn = assignments.of_device(held.device, [held.patient]).all(tx.db)
    if before := [one.wearing for one in worn if one.wearing < (held.earlier or 0)]:
        theirs = update(schema.examples).filter_by(device=held.device, wearing=max(before))
        if tx.db.execute(theirs.values(wearing=held.wearing)).rowcount:
            training_data.retrain(tx, held.device, held.wearing)
