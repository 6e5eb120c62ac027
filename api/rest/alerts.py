"""Alerts, and acknowledging them."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Meta, Struct

from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import (
    READ_ROLES,
    WRITE_ROLES,
    CurrentPrincipal,
    DatabaseDep,
    Number,
)
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from gateway.ingest.transaction import Transaction
from gateway.store import schema
from gateway.store.clinic import alerts
from gateway.store.clinic.alerts import Alert, AlertKind, AlertState
from gateway.store.paging import Listing, Page

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"], dependencies=READ_ROLES)


class AcknowledgementRequest(Struct):
    """What was made of an alert."""

    note: Annotated[str, Meta(max_length=2000)] = ""


async def _chosen(
    bearer: CurrentPrincipal,
    patient: str | None = None,
    device: str | None = None,
    kind: AlertKind | None = None,
    state: AlertState | None = None,
) -> Listing[Alert]:
    given = {"patient": patient, "device": device, "kind": kind}
    wanted = [schema.alerts.c[name] == value for name, value in given.items() if value]
    return alerts.of(bearer.patients).where(*wanted, *([alerts.IN_STATE[state]] if state else []))


ChosenAlerts = Annotated[Listing[Alert], Depends(_chosen)]


@router.get("", **openapi(Page[Alert]))
def list_alerts(chosen: ChosenAlerts, database: DatabaseDep, paging: ThePaging) -> Response:
    """List alerts."""
    return as_json(database.queries.page(chosen, paging))


@router.get("/{alert}", **openapi(Alert))
def get_alert(
    alert: Number, request: Request, database: DatabaseDep, bearer: CurrentPrincipal
) -> Response:
    """Show one alert."""
    found = database.queries.read(lambda db: alerts.get(db, alert, bearer.patients))
    concerns(request, patient=found.patient, device=found.device)
    return as_json(found)


@router.post(
    "/{alert}/acknowledgement",
    dependencies=WRITE_ROLES,
    **openapi(Alert, body=AcknowledgementRequest, example={"note": "Called the patient."}),
)
async def acknowledge_alert(
    alert: Number, request: Request, database: DatabaseDep, bearer: CurrentPrincipal
) -> Response:
    """Say that you have seen an alert. The body may be empty."""
    given: AcknowledgementRequest = await read_json(request, AcknowledgementRequest, empty=b"{}")

    def acknowledge(at: Transaction) -> Alert:
        found = alerts.get(at.db, alert, bearer.patients)
        concerns(request, patient=found.patient, device=found.device)
        alerts.acknowledge(at.db, found, bearer.name, given.note, at.now)
        return alerts.get(at.db, alert)

    return as_json(await database.transact(acknowledge))
