"""Confirming who wears each device, after a restore that could not tell."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from gateway.clinic import confirmation
from gateway.store.clinic import unconfirmed
from gateway.store.clinic.unconfirmed import UnconfirmedWearer
from gateway.tokens import Name
from gateway.views.paging import Page

_SINCE_BACKUP = "Whether they had it before the restore too. By default, if they are `last_known`"


async def _for_all_patients(principal: CurrentPrincipal) -> None:
    if principal.patients is not None:
        raise HTTPException(403, "This data may be anyone's, so it takes access to all patients.")


router = APIRouter(
    prefix="/v1/unconfirmed-wearers",
    tags=["Devices"],
    dependencies=[*READ_ROLES, Depends(_for_all_patients)],
)


class WearerConfirmation(Struct):
    """Who has worn the device since the restore. Null stands for nobody."""

    patient: Name | None
    since_backup: Annotated[bool, Meta(description=_SINCE_BACKUP)] | None = None


@router.get("", **openapi(Page[UnconfirmedWearer]))
def list_unconfirmed_wearers(database: DatabaseDep, paging: PagingDep) -> Response:
    """List the devices whose data goes to no patient until someone confirms who wears them."""
    return as_json(database.queries.page(unconfirmed.ALL, paging))


@router.post(
    "/{entry}/confirmation",
    dependencies=WRITE_ROLES,
    **openapi(body=WearerConfirmation, example={"patient": "p-001"}, status=204),
)
async def confirm_wearer(entry: Number, request: Request, database: DatabaseDep) -> None:
    """Say who wears a device. What it has sent since the restore becomes theirs."""
    given: WearerConfirmation = await read_json(request, WearerConfirmation)
    held = await database.read(partial(unconfirmed.get, number=entry))
    concerns(request, patient=given.patient, device=held.device)
    await database.transact(
        lambda tx: confirmation.confirm(tx, entry, given.patient, given.since_backup)
    )
