"""Alerts with their history, and acknowledging them."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Meta, Struct

from api.rest.access import READ_ROLES, WRITE_ROLES, CurrentPrincipal
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from gateway.errors import ConflictError
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import alerts
from gateway.store.clinic.alerts import Alert, AlertKind, AlertState
from gateway.store.clinic.occurrences import WORSE_LEVEL
from gateway.store.selects import Listing
from gateway.views import notes
from gateway.views.paging import Page

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"], dependencies=READ_ROLES)


class AcknowledgementRequest(Struct):
    """A note on what was done about an alert. The patient may read it only if it is `shared`.

    With the `value` of the evidence that you saw, an alert that has moved on from it is refused.
    """

    note: Annotated[str, Meta(max_length=2000)] = ""
    shared: bool = False
    value: float | None = None


async def _filtered(
    principal: CurrentPrincipal,
    patient: str | None = None,
    device: str | None = None,
    kind: AlertKind | None = None,
    state: AlertState | None = None,
) -> Listing[Alert]:
    return alerts.of(principal.patients, state, patient=patient, device=device, kind=kind)


FilteredAlerts = Annotated[Listing[Alert], Depends(_filtered)]


@router.get("", **openapi(Page[Alert]))
def list_alerts(
    chosen: FilteredAlerts, database: DatabaseDep, paging: PagingDep, principal: CurrentPrincipal
) -> Response:
    """List alerts, the ended ones too, each with its history."""
    return as_json(notes.for_reader(database.queries.page(chosen, paging), principal))


@router.get("/{alert}", **openapi(Alert))
def get_alert(
    alert: Number, request: Request, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Show one alert."""
    found = database.queries.read(lambda db: alerts.get(db, alert, principal.patients))
    concerns(request, patient=found.patient, device=found.device)
    return as_json(notes.for_reader(found, principal))


@router.post(
    "/{alert}/acknowledgement",
    dependencies=WRITE_ROLES,
    **openapi(Alert, body=AcknowledgementRequest, example={"note": "Called the patient."}),
)
async def acknowledge_alert(
    alert: Number, request: Request, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Say that you have seen an alert. The body may be empty."""
    given: AcknowledgementRequest = await read_json(request, AcknowledgementRequest, empty=b"{}")

    def acknowledge(tx: Transaction) -> Alert:
        found = alerts.get(tx.db, alert, principal.patients)
        concerns(request, patient=found.patient, device=found.device)
        _check_unchanged(found, given.value)
        alerts.acknowledge(tx.db, found, principal.name, given.note, tx.now, shared=given.shared)
        return alerts.get(tx.db, alert)

    return as_json(await database.transact(acknowledge))


def _check_unchanged(alert: Alert, seen: float | None) -> None:
    value = alert.evidence.value
    if seen is not None and value is not None and abs(value - seen) > WORSE_LEVEL * abs(seen):
        raise ConflictError(f"The alert has changed since you read it. It now says: {alert.reason}")
