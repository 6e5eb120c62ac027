"""Who has a device, and for how long."""

from datetime import datetime
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct

from api.rest.bodies import as_json, read_json
from api.rest.dependencies import (
    READ_ROLES,
    WRITE_ROLES,
    CurrentPrincipal,
    DatabaseDep,
    SeenDevice,
    check_patient,
)
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from gateway.clinic import patient_changes
from gateway.ingest.transaction import Transaction
from gateway.store import schema
from gateway.store.clinic import assignments
from gateway.store.clinic.assignments import Assignment
from gateway.store.paging import Page
from gateway.tokens import Name

router = APIRouter(
    prefix="/v1/devices/{device}/assignments", tags=["Devices"], dependencies=READ_ROLES
)

_EXAMPLE = {"patient": "p-001", "until": "2040-01-31T00:00:00Z"}


class AssignmentRequest(Struct):
    """Whom to give a device, from now. With `adopt`, its unassigned strides become theirs."""

    patient: Name
    until: Annotated[datetime, Meta(tz=True)] | None = None
    adopt: bool = False


@router.post(
    "",
    dependencies=WRITE_ROLES,
    **openapi(Assignment, body=AssignmentRequest, example=_EXAMPLE, status=201),
)
async def assign_device(
    device: SeenDevice, request: Request, database: DatabaseDep, bearer: CurrentPrincipal
) -> Response:
    """Give a device to a patient, which calibrates it anew. For the same one, set `until`."""
    new: AssignmentRequest = await read_json(request, AssignmentRequest)
    check_patient(bearer, new.patient)

    def assign(at: Transaction) -> Assignment | None:
        until = new.until.timestamp() if new.until else None
        patient_changes.assign(at, device, new.patient, until, adopt=new.adopt)
        return assignments.present(at.db, device)

    return as_json(await database.transact(assign), 201)


@router.get("", **openapi(Page[Assignment]))
def list_assignments(
    device: SeenDevice, database: DatabaseDep, bearer: CurrentPrincipal, paging: ThePaging
) -> Response:
    """List who has had a device."""
    listing = assignments.ALL.where(schema.assignments.c.device == device)
    if bearer.patients is not None:
        listing = listing.where(schema.assignments.c.patient.in_(bearer.patients))
    return as_json(database.queries.page(listing, paging))


@router.delete("/current", dependencies=WRITE_ROLES, **openapi(status=204))
async def release_device(device: SeenDevice, database: DatabaseDep) -> None:
    """Take a device back. What it sends from now on is nobody's."""
    await database.transact(partial(patient_changes.release, device=device))
