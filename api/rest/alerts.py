"""Alerts, acknowledging them, and the webhooks that they are posted to."""

from functools import partial
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response
from msgspec import Meta, Struct, structs

from api.rest.access import ADMIN_ROLE, READ_ROLES, WRITE_ROLES, CurrentPrincipal
from api.rest.audit import concerns
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from gateway.clinic.webhook_dispatcher import check_url
from gateway.ingest.transaction import Transaction
from gateway.store.clinic import alerts, webhooks
from gateway.store.clinic.alerts import Alert, AlertKind, AlertState
from gateway.store.clinic.webhooks import Webhook, WebhookDelivery
from gateway.store.selects import Listing
from gateway.views.paging import Page

router = APIRouter(prefix="/v1/alerts", tags=["Alerts"], dependencies=READ_ROLES)
webhook_router = APIRouter(prefix="/v1/webhooks", tags=["Alerts"], dependencies=ADMIN_ROLE)


class AcknowledgementRequest(Struct):
    """A note on what was done about an alert."""

    note: Annotated[str, Meta(max_length=2000)] = ""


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
def list_alerts(chosen: FilteredAlerts, database: DatabaseDep, paging: PagingDep) -> Response:
    """List alerts."""
    return as_json(database.queries.page(chosen, paging))


@router.get("/{alert}", **openapi(Alert))
def get_alert(
    alert: Number, request: Request, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Show one alert."""
    found = database.queries.read(lambda db: alerts.get(db, alert, principal.patients))
    concerns(request, patient=found.patient, device=found.device)
    return as_json(found)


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
        alerts.acknowledge(tx.db, found, principal.name, given.note, tx.now)
        return alerts.get(tx.db, alert)

    return as_json(await database.transact(acknowledge))


_WEBHOOK = {"url": "http://127.0.0.1:9000/alerts"}


class Address(Struct):
    """Where to post."""

    url: Annotated[str, Meta(max_length=2000)]


class NewWebhook(Webhook):
    """A webhook, with the secret that signs its messages. That is never shown again."""

    secret: str


@webhook_router.post("", **openapi(NewWebhook, body=Address, example=_WEBHOOK, status=201))
async def add_webhook(request: Request, database: DatabaseDep) -> Response:
    """Have every alert posted to an address when it is raised, acknowledged and ended."""
    address: Address = await read_json(request, Address)
    check_url(address.url)
    webhook, secret = await database.transact(lambda tx: webhooks.add(tx.db, address.url, tx.now))
    return as_json(NewWebhook(**structs.asdict(webhook), secret=secret), 201)


@webhook_router.get("", **openapi(Page[Webhook]))
def list_webhooks(database: DatabaseDep, paging: PagingDep) -> Response:
    """List the webhooks."""
    return as_json(database.queries.page(webhooks.ALL, paging))


@webhook_router.get("/{webhook}/deliveries", **openapi(Page[WebhookDelivery]))
def list_deliveries(webhook: Number, database: DatabaseDep, paging: PagingDep) -> Response:
    """List a webhook's messages, and what became of each."""
    database.queries.read(partial(webhooks.get, number=webhook))
    return as_json(database.queries.page(webhooks.deliveries(webhook), paging))


@webhook_router.delete("/{webhook}", **openapi(status=204))
async def delete_webhook(webhook: Number, database: DatabaseDep) -> None:
    """Delete a webhook, with whatever has not reached it."""
    await database.write(partial(webhooks.drop, number=webhook))
