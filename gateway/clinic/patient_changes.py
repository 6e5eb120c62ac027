"""Changes to patients and their devices. Each runs in one transaction at the hub's counter."""

from collections.abc import Callable

from sqlalchemy import delete, func, select

from gateway.control.controller import Controller
from gateway.control.insole.controller import InsoleController
from gateway.control.kinds import KINDS
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import VerdictAction
from gateway.store import schema
from gateway.store.clinic import assignments, erasure, patients, stale
from gateway.store.clinic.assignments import Assignment
from gateway.store.clinic.patients import Patient
from gateway.store.upstream import gateways, outbox
from pipelines.errors import InputError

RECHECKED_S = 86400.0
"""A new limit is held against the walks of this long before it."""


def change(at: Transaction, patient: str, changed: Callable[[Patient], Patient]) -> None:
    """Change a patient's settings, and have whatever depends on them made again."""
    old = patients.get(at.db, patient)
    patients.change(at.db, new := changed(old), at.now)
    if new.limits != old.limits:
        stale.mark(at.db, stale.of_walks(at.db, patient, at.now - RECHECKED_S, at.now), at.now)
    if new.baseline_from != old.baseline_from:
        stale.mark(at.db, stale.days(new, at.now - RECHECKED_S, at.now), at.now)
    if new.timezone != old.timezone:
        days = at.db.scalars(select(schema.days.c.day).filter_by(patient=patient)).all()
        near = {stale.StaleMark(patient, "day", day + off) for day in days for off in range(-2, 3)}
        stale.mark(at.db, near, at.now)
        at.db.execute(delete(schema.days).filter_by(patient=patient))


def assign(
    at: Transaction, device: str, patient: str, until: float | None = None, *, adopt: bool = False
) -> None:
    """Give a device to a patient. To `adopt` is to say that they have worn it all along."""
    controller = at.decide(device, lambda _: Outcome())
    if not patients.find(at.db, patient):
        raise InputError(f"There is no patient {patient!r}. Register the patient first.")
    if until is not None and until <= at.now:
        raise InputError("`until` lies in the past.")
    held = assignments.present(at.db, device)
    if held and held.patient == patient:
        assignments.set_until(at.db, held, until, at.now)
        return
    if held and adopt:
        raise ConflictError(
            f"The strides of {device} are another patient's, and cannot be adopted."
        )
    if held:
        release(at, device)
    elif not adopt and (controller.packets or controller.wearing):
        at.decide(device, lambda one: one.hand_over(at.now))
    assignments.add(at.db, device, controller.wearing, patient, at.now, until)
    if adopt:
        take_in(at, device, controller.wearing, patients.get(at.db, patient))


def release(at: Transaction, device: str, moment: float | None = None) -> None:
    """Take a device from its patient, if it has one, now or as of a moment just past."""
    at.decide(device, lambda _: Outcome())
    if assignments.present(at.db, device):
        assignments.end(at.db, device, moment or at.now)
        at.decide(device, lambda controller: controller.hand_over(moment or at.now))


def release_overdue(at: Transaction) -> None:
    """End each assignment whose time is over."""
    for held in assignments.overdue(at.db, at.now):
        release(at, held.device, held.until.timestamp() if held.until else None)


def give_verdict(at: Transaction, verdict: VerdictAction) -> None:
    """Settle what a sensor reads, or take that back. It must still be the same person's shoe."""

    def decide(controller: Controller) -> Outcome:
        if not isinstance(controller, InsoleController):
            raise NotFoundError(f"{verdict.device} is not a shoe.")
        if controller.wearing != verdict.wearing:
            raise ConflictError(f"{verdict.device} has changed wearers since this verdict.")
        return controller.verdict(verdict.sensor, verdict.cause, at.now)

    at.decide(verdict.device, decide)


def erase(
    at: Transaction, patient: str, *, asked_by: str | None = None, ordered: bool = False
) -> None:
    """Hide a patient, and have their devices and every other gateway keep nothing more of them.

    The home that has `asked_by` for it, or the centre that has `ordered` it, needs no telling.
    """
    patients.get(at.db, patient)
    for held in assignments.of(patient).all(at.db):
        if not held.ended and gateways.home_of(at.db, held.device):
            assignments.end(at.db, held.device, at.now)
        elif not held.ended:
            release(at, held.device)
        _forget(at, held)
        outbox.note(at.db, "erased_wearing", held.device, held.wearing)
    if not ordered:
        outbox.note(at.db, "erased_patient", detail=patient)
    gateways.order_erasure(at.db, patient, at.now, but=asked_by)
    erasure.mark_patient(at.db, patient, at.now)


def erase_recording(at: Transaction, patient: str, recording: int) -> None:
    """Hide an uploaded recording, and have the summaries made again without it."""
    mine = select(func.count()).select_from(schema.recordings)
    if not at.db.scalar(mine.filter_by(patient=patient, number=recording)):
        raise NotFoundError(f"{patient} has no recording {recording}.")
    its = schema.assignments.c.recording == recording
    stale.mark(at.db, stale.of_strides(at.db, its), at.now)
    for held in assignments.ALL.where(its).all(at.db):
        outbox.note(at.db, "erased_wearing", held.device, held.wearing)
    erasure.mark_recording(at.db, recording)


def _forget(at: Transaction, held: Assignment) -> None:
    row = at.writer.find_device(held.device)
    if row and row.retired_at is None and not row.gateway:
        at.decide(held.device, lambda controller: controller.erase(held.wearing))
    elif row:  # A retired one may hold their loads.
        at.writer.set_state(held.device, KINDS[row.kind].state())


def take_in(at: Transaction, device: str, wearing: int, patient: Patient) -> None:
    """Have all that a device sent in a wearing summarised for a patient."""
    strides, wear = schema.strides.c, schema.wear.c
    marks = stale.of_strides(at.db, strides.device == device, strides.wearing == wearing)
    reported = select(func.min(wear.since), func.max(wear.until))
    since, until = at.db.execute(reported.filter_by(device=device, wearing=wearing)).one()
    stale.mark(at.db, marks | (stale.days(patient, since, until) if until else set()), at.now)
