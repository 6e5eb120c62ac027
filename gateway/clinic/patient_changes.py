"""Changes to patients and their devices. Each runs in one transaction."""

from collections.abc import Callable

from sqlalchemy import delete, func, select

from gateway.clinic import aiming, limit_changes, scopes, upload_changes
from gateway.control.controller import Controller
from gateway.control.insole.controller import InsoleController
from gateway.control.kinds import KINDS
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import VerdictAction
from gateway.store import ledger, schema
from gateway.store.clinic import assignments, episodes, erasure, patients, stale, unconfirmed
from gateway.store.clinic.assignments import Assignment
from gateway.store.clinic.patients import Patient
from gateway.store.upstream import gateways, notices, outbox
from pipelines.errors import InputError


def change(tx: Transaction, patient: str, changed: Callable[[Patient], Patient]) -> None:
    """Change a patient's settings, and mark the summaries that depend on them stale."""
    old = patients.get(tx.db, patient)
    patients.change(tx.db, new := changed(old), tx.now)
    limit_changes.follow(tx.db, old, new, tx.now)
    upload_changes.follow_zone(tx, old, new)
    if (new.limits, new.sites) != (old.limits, old.sites):
        aiming.aim_shoes(tx, patient)
    if new.timezone != old.timezone:
        days = tx.db.scalars(select(schema.days.c.day).filter_by(patient=patient)).all()
        near = {stale.StaleMark(patient, "day", day + off) for day in days for off in range(-2, 3)}
        stale.mark(tx.db, near, tx.now)
        tx.db.execute(delete(schema.days).filter_by(patient=patient))


def assign(
    tx: Transaction, device: str, patient: str, until: float | None = None, *, adopt: bool = False
) -> None:
    """Assign a device. With `adopt`, its present wearing's earlier data becomes the patient's."""
    controller = tx.decide(device, lambda _: Outcome())
    if not patients.find(tx.db, patient):
        raise InputError(f"There is no patient {patient!r}. Register the patient first.")
    if until is not None and until <= tx.now:
        raise InputError("`until` lies in the past.")
    assignment = assignments.present(tx.db, device)
    if assignment and assignment.patient == patient:
        assignments.set_until(tx.db, assignment, until, tx.now)
        _record_wearer(tx, device)
        return
    if assignment and adopt:
        raise ConflictError(
            f"The strides of {device} are another patient's, and cannot be adopted."
        )
    if assignment:
        release(tx, device)
    elif not adopt and (controller.packets or controller.wearing):
        tx.decide(device, lambda one: one.hand_over(tx.now))
    assignments.add(tx.db, device, controller.wearing, patient, tx.now, until)
    _record_wearer(tx, device)
    aiming.aim_shoes(tx, patient)
    if adopt:
        mark_wearing_stale(tx, device, controller.wearing, patients.get(tx.db, patient))


def release(tx: Transaction, device: str, moment: float | None = None) -> None:
    """End a device's assignment, if it has one, now or as of a recent `moment`."""
    tx.decide(device, lambda _: Outcome())
    if assignments.present(tx.db, device):
        assignments.end(tx.db, device, moment or tx.now)
        tx.decide(device, lambda controller: controller.hand_over(moment or tx.now))
        _record_wearer(tx, device)


def _record_wearer(tx: Transaction, device: str) -> None:
    """Put in the ledger who has a device now, which thereby needs no confirming."""
    wearing = tx.controllers[device].state.wearers.current
    present = assignments.present(tx.db, device)
    entry = ledger.WearerChanged(
        device=ledger.device_reference(tx.db, device),
        wearing=wearing.number,
        since=wearing.since,
        patient=ledger.patient_reference(tx.db, present.patient) if present else None,
        until=present.until.timestamp() if present and present.until else None,
    )
    ledger.record(tx.db, entry, tx.now)
    unconfirmed.drop(tx.db, device, wearing.number)
    unconfirmed.drop_empty(tx.db, device, wearing.number)


def release_overdue(tx: Transaction) -> None:
    for assignment in assignments.overdue(tx.db, tx.now):
        release(tx, assignment.device, assignment.until.timestamp() if assignment.until else None)


def give_verdict(tx: Transaction, verdict: VerdictAction) -> None:
    """Give or withdraw a verdict on a sensor, unless the shoe has been handed over since."""

    def decide(controller: Controller) -> Outcome:
        if not isinstance(controller, InsoleController):
            raise NotFoundError(f"{verdict.device} is not a shoe.")
        if controller.wearing != verdict.wearing:
            raise ConflictError(f"{verdict.device} has changed wearers since this verdict.")
        return controller.verdict(verdict.sensor, verdict.cause, tx.now)

    tx.decide(verdict.device, decide)


def erase(
    tx: Transaction, patient: str, *, from_home: str | None = None, from_central: bool = False
) -> None:
    """Mark a patient for erasure, clear their devices' states, and tell the other gateways.

    The gateway that the request came from, a named home or the central one, is not told.
    """
    patients.get(tx.db, patient)
    for assignment in (worn := assignments.of(patient).all(tx.db)):
        if not assignment.ended and gateways.home_of(tx.db, assignment.device):
            assignments.end(tx.db, assignment.device, tx.now)
        elif not assignment.ended:
            release(tx, assignment.device)
        _erase_state(tx, assignment)
        outbox.note(tx.db, "erased_wearing", assignment.device, assignment.wearing)
    if not from_central:
        outbox.note(tx.db, "erased_patient", detail=patient)
    gateways.queue_erasure(tx.db, patient, tx.now, but=from_home)
    scopes.forget(tx, patient)
    reference = ledger.patient_reference(tx.db, patient)
    ledger.record(tx.db, ledger.PatientErased(reference, notices.waiting(tx.db, patient)), tx.now)
    for assignment in worn:  # For a backup that has the device, but not yet the patient.
        ledger.record_erasure(tx.db, assignment.device, assignment.wearing, tx.now)
    erasure.mark_patient(tx.db, patient, tx.now)


def erase_recording(tx: Transaction, patient: str, recording: int) -> None:
    """Mark an uploaded recording for erasure, and its summaries stale."""
    count = select(func.count()).select_from(schema.recordings)
    if not tx.db.scalar(count.filter_by(patient=patient, number=recording)):
        raise NotFoundError(f"{patient} has no recording {recording}.")
    its = schema.assignments.c.recording == recording
    stale.mark(tx.db, stale.of_strides(tx.db, its), tx.now)
    for assignment in assignments.ALL.where(its).all(tx.db):
        outbox.note(tx.db, "erased_wearing", assignment.device, assignment.wearing)
    erased = ledger.RecordingErased(ledger.recording_reference(tx.db, recording))
    ledger.record(tx.db, erased, tx.now)
    erasure.mark_recording(tx.db, recording)


def _erase_state(tx: Transaction, assignment: Assignment) -> None:
    row = tx.writer.find_device(assignment.device)
    if row and row.retired_at is None and not row.gateway:
        tx.decide(assignment.device, lambda controller: controller.erase(assignment.wearing))
    elif row:  # A retired or forwarded device's state may hold the patient's readings.
        tx.writer.set_state(assignment.device, KINDS[row.kind].state())


def mark_wearing_stale(tx: Transaction, device: str, wearing: int, patient: Patient) -> None:
    """Mark all that a device sent in one wearing, so that it is summarised for a patient."""
    strides, wear = schema.strides.c, schema.wear.c
    marks = stale.of_strides(tx.db, strides.device == device, strides.wearing == wearing)
    if patient.sustained_limits:
        frames = schema.frames.c
        marks |= episodes.marks_for(tx.db, patient.id, frames.device == device)
    reported = select(func.min(wear.since), func.max(wear.until))
    since, until = tx.db.execute(reported.filter_by(device=device, wearing=wearing)).one()
    stale.mark(tx.db, marks | (stale.days(patient, since, until) if until else set()), tx.now)
