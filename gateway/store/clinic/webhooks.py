"""Webhooks, and the alert messages that are queued for each."""

import secrets
from base64 import b64encode
from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from msgspec import Struct, structs
from sqlalchemy import Connection, delete, insert, select

from gateway.errors import ConflictError, NotFoundError
from gateway.store import schema
from gateway.store.clinic import deliveries as delivery_queue
from gateway.store.clinic.deliveries import DeliveryState, Destination
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing, as_bigint

MOST_WEBHOOKS = 16

_webhooks, _deliveries = schema.webhooks, schema.deliveries


class Webhook(Struct):
    """An address to which every alert is posted."""

    id: int
    url: str
    created: datetime
    messages: DeliveryState


class WebhookDelivery(Struct):
    """One message to one webhook. `error` is that of the latest attempt."""

    id: int
    alert: int
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None
    created: datetime
    next_attempt: datetime | None


def _delivery(row: AnyRow) -> WebhookDelivery:
    closed: Literal["failed", "delivered"] = "failed" if row.error else "delivered"
    next_at = row.created_at if row.next_at == delivery_queue.AT_ONCE else row.next_at
    times = utc(row.created_at), utc_or_none(next_at)
    state = closed if row.next_at is None else "pending"
    return WebhookDelivery(row.number, row.alert, state, row.attempts, row.error, *times)


class _Webhooks(Listing[Webhook]):
    def items(self, db: Connection, rows: Sequence[AnyRow]) -> list[Webhook]:
        return [
            structs.replace(one, messages=delivery_queue.state_of(db, destination(one.id)))
            for one in super().items(db, rows)
        ]


ALL = _Webhooks.of(
    _webhooks, lambda row: Webhook(row.number, row.url, utc(row.created_at), DeliveryState())
)


def destination(number: int) -> Destination:
    return Destination("webhook", str(number))


def get(db: Connection, number: int) -> Webhook:
    if webhook := ALL.find(db, number):
        return webhook
    raise NotFoundError(f"There is no webhook {number}.")


def url_and_secret(db: Connection, number: int) -> tuple[str, str]:
    if row := db.execute(ALL.query.where(ALL.number == as_bigint(number))).first():
        return row.url, row.secret
    raise NotFoundError(f"There is no webhook {number}.")


def deliveries(webhook: int) -> Listing[WebhookDelivery]:
    return Listing.of(_deliveries, _delivery).where(destination(webhook).rows)


def add(db: Connection, url: str, now: float) -> tuple[Webhook, str]:
    """Add a webhook, and return it with the secret that signs its messages."""
    if len(ALL.all(db)) >= MOST_WEBHOOKS:
        raise ConflictError(f"There are {MOST_WEBHOOKS} webhooks already. Delete one first.")
    secret = "whsec_" + b64encode(secrets.token_bytes(32)).decode()
    new = insert(_webhooks).values(url=url, secret=secret, created_at=now)
    return get(db, db.execute(new.returning(_webhooks.c.number)).scalar_one()), secret


def drop(db: Connection, number: int) -> None:
    """Delete a webhook, with whatever has not reached it."""
    get(db, number)
    delivery_queue.drop_all(db, destination(number))
    db.execute(delete(_webhooks).filter_by(number=number))


def queue(db: Connection, alert: int, body: str, now: float) -> None:
    """Queue a message about an alert for every webhook."""
    for number in db.scalars(select(_webhooks.c.number).order_by(_webhooks.c.number)).all():
        delivery_queue.queue(db, destination(number), body, now, alert)
