"""The webhooks that alerts are posted to."""

from collections.abc import Awaitable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Request, Response
from msgspec import Meta, Struct, structs

from api.rest.access import ADMIN_ROLE
from api.rest.bodies import as_json, read_json
from api.rest.dependencies import DatabaseDep, Number
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from gateway.services.deliveries import DeliveryError
from gateway.services.webhooks import check_url, send_test
from gateway.store.clinic import webhooks
from gateway.store.clinic.webhooks import Webhook, WebhookDelivery
from gateway.views.paging import Page

router = APIRouter(prefix="/v1/webhooks", tags=["Alerts"], dependencies=ADMIN_ROLE)

_WEBHOOK = {"url": "http://127.0.0.1:9000/alerts"}


class Address(Struct):
    """Where to post."""

    url: Annotated[str, Meta(max_length=2000)]


class NewWebhook(Webhook):
    """A webhook, with the secret that signs its messages. That is never shown again."""

    secret: str


class DeliveryTest(Struct):
    """What became of a test message."""

    delivered: bool
    error: str | None


@router.post("", **openapi(NewWebhook, body=Address, example=_WEBHOOK, status=201))
async def add_webhook(request: Request, database: DatabaseDep) -> Response:
    """Have every alert posted to an address when it is raised, acknowledged and ended."""
    address: Address = await read_json(request, Address)
    check_url(address.url)
    webhook, secret = await database.transact(lambda tx: webhooks.add(tx.db, address.url, tx.now))
    return as_json(NewWebhook(**structs.asdict(webhook), secret=secret), 201)


@router.get("", **openapi(Page[Webhook]))
def list_webhooks(database: DatabaseDep, paging: PagingDep) -> Response:
    """List the webhooks, each with how its messages fare."""
    return as_json(database.queries.page(webhooks.ALL, paging))


@router.get("/{webhook}/deliveries", **openapi(Page[WebhookDelivery]))
def list_deliveries(webhook: Number, database: DatabaseDep, paging: PagingDep) -> Response:
    """List a webhook's messages, and what became of each."""
    database.queries.read(partial(webhooks.get, number=webhook))
    return as_json(database.queries.page(webhooks.deliveries(webhook), paging))


@router.post("/{webhook}/test", **openapi(DeliveryTest))
async def test_webhook(webhook: Number, database: DatabaseDep) -> Response:
    """Post one signed message of the type `webhook.test`. If it arrives, so do those that wait."""
    return await tested(send_test(database, webhook))


async def tested(sending: Awaitable[None]) -> Response:
    """Answer with what became of a test message."""
    try:
        await sending
    except DeliveryError as error:
        return as_json(DeliveryTest(delivered=False, error=str(error)))
    return as_json(DeliveryTest(delivered=True, error=None))


@router.delete("/{webhook}", **openapi(status=204))
async def delete_webhook(webhook: Number, database: DatabaseDep) -> None:
    """Delete a webhook, with whatever has not reached it."""
    await database.write(partial(webhooks.drop, number=webhook))
