"""Registering, changing and erasing patients."""

from functools import partial
from typing import Any

import msgspec
from fastapi import APIRouter, Request, Response

from api.rest.access import ADMIN_ROLE, READ_ROLES, WRITE_ROLES, CurrentPrincipal, check_patient
from api.rest.audit import concerns
from api.rest.bodies import as_json, convert, read_json
from api.rest.dependencies import DatabaseDep, PatientDep, QueriesDep, SummariesDep
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.preconditions import check_unchanged
from api.rest.warnings import warn, warn_of_unknown
from gateway.clinic import patient_changes
from gateway.clinic.overview import PatientView, views_of
from gateway.errors import ConflictError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import patients
from gateway.store.clinic.patients import Patient
from gateway.tokens import Principal
from gateway.views import notes
from gateway.views.paging import Page, page_of
from pipelines.errors import InputError

router = APIRouter(prefix="/v1/patients", tags=["Patients"], dependencies=READ_ROLES)

_RECHECK_S = 1.0
_NEW = {"id": "p-001", "name": "Example patient"}
_CHANGE = {"limits": [{"metric": "forefoot_peak", "above": 200, "foot": "left"}]}


@router.post(
    "", dependencies=WRITE_ROLES, **openapi(PatientView, body=Patient, example=_NEW, status=201)
)
async def register_patient(
    request: Request, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Register a patient."""
    patient: Patient = await read_json(request, Patient)
    concerns(request, patient=patient.id)
    check_patient(principal, patient.id)

    def add(tx: Transaction) -> None:
        _check_identifier(tx, patient, principal)
        patients.add(tx.db, patient, tx.now)

    await database.transact(add)
    view = await _view(database, patient.id)
    _warn_of_limits(request, view)
    return as_json(view, 201, location=f"{router.prefix}/{patient.id}")


@router.get("", **openapi(Page[PatientView]))
def list_patients(
    database: DatabaseDep, queries: QueriesDep, paging: PagingDep, principal: CurrentPrincipal
) -> Response:
    """List the patients, each with their standing alerts and their `need`."""
    with queries.snapshot() as db:
        page = page_of(db, patients.listing(queries.patients), paging)
        items = notes.for_reader(views_of(db, page.items, database.now()), principal)
    return as_json(Page(items=items, next=page.next, last=page.last))


@router.get("/{patient}", **openapi(PatientView))
async def get_patient(
    patient: PatientDep, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Show a patient."""
    return as_json(notes.for_reader(await _view(database, patient.id), principal))


@router.patch(
    "/{patient}",
    dependencies=WRITE_ROLES,
    **openapi(PatientView, body=dict[str, Any], example=_CHANGE),
)
async def change_patient(
    patient: PatientDep,
    request: Request,
    database: DatabaseDep,
    summary_worker: SummariesDep,
    principal: CurrentPrincipal,
) -> Response:
    """Change any field but `id`. What is left out stays, and `limits` is replaced whole.

    `if_unchanged` may hold fields with the values that you last saw. If one of them has changed
    since, nothing is saved and the answer is 409.
    """
    change = await read_json(request, dict[str, Any])
    seen = change.pop("if_unchanged", None)
    if change.get("id", patient.id) != patient.id:
        raise InputError("`id` cannot change.")
    warn_of_unknown(request, change, Patient)

    def changed(tx: Transaction, current: Patient) -> Patient:
        check_unchanged(seen, current)
        merged: Patient = convert(msgspec.to_builtins(current) | change, Patient)
        if merged.identifier != current.identifier:  # Two homes may have forwarded the same one.
            _check_identifier(tx, merged, principal)
        return merged

    await database.transact(lambda tx: patient_changes.change(tx, patient.id, partial(changed, tx)))
    if "limits" in change:  # The answer says what came of them on the latest walks.
        await summary_worker.catch_up(patient.id, _RECHECK_S)
    await summary_worker.check_alerts((await _view(database, patient.id)).devices)
    view = await _view(database, patient.id)
    if change.keys() & {"limits", "sustained_limits", "sites"}:
        _warn_of_limits(request, view)
    return as_json(view)


@router.delete("/{patient}", dependencies=ADMIN_ROLE, **openapi(status=204))
async def erase_patient(patient: PatientDep, summary_worker: SummariesDep) -> None:
    """Erase a patient, with their devices' data and models of them. It cannot be undone."""
    await summary_worker.erase(partial(patient_changes.erase, patient=patient.id))


def _check_identifier(tx: Transaction, patient: Patient, principal: Principal) -> None:
    """A hospital would file two patients who have one number as one person."""
    for other in patients.with_identifier(tx.db, patient.identifier) if patient.identifier else ():
        if other.id != patient.id:
            visible = principal.patients is None or other.id in principal.patients
            who = f"The patient {other.id}" if visible else "Another patient"
            raise ConflictError(f"{who} has this hospital number already.")


def _warn_of_limits(request: Request, view: PatientView) -> None:
    """A limit on a metric that does not exist is kept, since a site or an insole may bring it."""
    for check in view.limit_checks:
        if check.cause in ("unknown_metric", "no_site"):
            warn(request, f"{check.title} is not checked. {check.reason}")


async def _view(database: Database, patient: str) -> PatientView:
    return await database.read(
        lambda db: views_of(db, [patients.get(db, patient)], database.now())[0]
    )
