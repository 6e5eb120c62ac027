"""Lending devices to patients."""

from datetime import datetime
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal, check_patient
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import (
    DatabaseDep,
    GatewayDep,
    Number,
    QueriesDep,
    VisibleDevice,
)
from api.rest.device_warnings import checked_view
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.preconditions import check_unchanged
from gateway.clinic import patient_changes
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import assignments
from gateway.store.clinic.assignments import Assignment
from gateway.tokens import Name
from gateway.views.paging import Page

router = APIRouter(
    prefix="/v1/devices/{device}/assignments", tags=["Devices"], dependencies=READ_ROLES
)

_ASSIGNMENT = {"patient": "p-001", "until": "2040-01-31T00:00:00Z"}


class AssignmentRequest(Struct):
    """Whom to give a device, from now. With `adopt`, its unassigned strides become theirs.

    `if_unchanged` may hold the `patient` who is thought to have it, or null. If not so, it is 409.
    """

    patient: Name
    until: Annotated[datetime, Meta(tz=True)] | None = None
    adopt: bool = False
    if_unchanged: dict[str, Any] | None = None


@router.post(
    "",
    dependencies=WRITE_ROLES,
    **openapi(Assignment, body=AssignmentRequest, example=_ASSIGNMENT, status=201),
)
async def assign_device(
    device: VisibleDevice,
    request: Request,
    gateway: GatewayDep,
    database: DatabaseDep,
    principal: CurrentPrincipal,
) -> Response:
    """Assign a device to a patient, which calibrates it anew. For its present one, set `until`."""
    new: AssignmentRequest = await read_json(request, AssignmentRequest)
    check_patient(principal, new.patient)

    def assign(tx: Transaction) -> Assignment | None:
        before = assignments.present(tx.db, device)
        check_unchanged(new.if_unchanged, {"patient": before and before.patient})
        until = new.until.timestamp() if new.until else None
        patient_changes.assign(tx, device, new.patient, until, adopt=new.adopt)
        return assignments.present(tx.db, device)

    assignment = await database.transact(assign)
    await checked_view(request, gateway, device)
    return as_json(assignment, 201)


@router.get("", **openapi(Page[Assignment]))
def list_assignments(device: VisibleDevice, queries: QueriesDep, paging: PagingDep) -> Response:
    """List who has had a device."""
    return as_json(queries.page(assignments.of_device(device, queries.patients), paging))


@router.delete("/current", dependencies=WRITE_ROLES, **openapi(status=204))
async def release_device(device: VisibleDevice, database: DatabaseDep) -> None:
    """End a device's assignment. What it sends from now on belongs to no patient."""
    await database.transact(partial(patient_changes.release, device=device))


class AssignmentPatch(Struct):
    """When the assignment is to end. With null it goes on until it is ended."""

    until: Annotated[datetime, Meta(tz=True)] | None
    if_unchanged: dict[str, Any] | None = None


@router.patch(
    "/{assignment}",
    dependencies=WRITE_ROLES,
    **openapi(Assignment, body=AssignmentPatch, example={"until": "2040-01-31T00:00:00Z"}),
)
async def change_assignment(
    device: VisibleDevice, assignment: Number, request: Request, database: DatabaseDep
) -> Response:
    """Change the end of an assignment, by its `id`. It is 409 unless that is the present one."""
    change: AssignmentPatch = await read_json(request, AssignmentPatch)

    def set_until(tx: Transaction) -> Assignment | None:
        present = assignments.present(tx.db, device)
        if present is None or present.id != assignment:
            raise ConflictError(f"{device} has changed hands since, so this loan cannot change.")
        check_unchanged(change.if_unchanged, present)
        until = change.until.timestamp() if change.until else None
        patient_changes.assign(tx, device, present.patient, until)
        return assignments.present(tx.db, device)

    return as_json(await database.transact(set_until))
