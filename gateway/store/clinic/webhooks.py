"""Webhooks, and the queue of alert messages for each."""

import secrets
from base64 import b64encode
from datetime import datetime
from typing import Literal, NamedTuple

from msgspec import Struct
from sqlalchemy import Connection, delete, func, insert, select, update

from gateway.errors import ConflictError, NotFoundError
from gateway.store import schema
from gateway.store.rows import AnyRow, utc, utc_or_none
from gateway.store.selects import Listing

MOST_WEBHOOKS = 16

_webhooks, _deliveries = schema.webhooks, schema.deliveries


class Webhook(Struct):
    """An address to which every alert is posted."""

    id: int
    url: str
    created: datetime


class WebhookDelivery(Struct):
    """One message to one webhook. `error` is that of the latest attempt."""

    id: int
    alert: int
    state: Literal["pending", "delivered", "failed"]
    attempts: int
    error: str | None
    created: datetime
    next_attempt: datetime | None


class PendingDelivery(NamedTuple):
    number: int
    webhook: int
    url: str
    secret: str
    message_id: str
    body: str
    attempts: int


def _delivery(row: AnyRow) -> WebhookDelivery:
    closed: Literal["failed", "delivered"] = "failed" if row.error else "delivered"
    times = utc(row.created_at), utc_or_none(row.next_at)
    state = closed if row.next_at is None else "pending"
    return WebhookDelivery(row.number, row.alert, state, row.attempts, row.error, *times)


ALL = Listing.of(_webhooks, lambda row: Webhook(row.number, row.url, utc(row.created_at)))


def get(db: Connection, number: int) -> Webhook:
    if webhook := ALL.find(db, number):
        return webhook
    raise NotFoundError(f"There is no webhook {number}.")


def deliveries(webhook: int) -> Listing[WebhookDelivery]:
    return Listing.of(_deliveries, _delivery).where(_deliveries.c.webhook == webhook)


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
    db.execute(delete(_deliveries).filter_by(webhook=number))
    db.execute(delete(_webhooks).filter_by(number=number))


def queue(db: Connection, alert: int, body: str, now: float) -> None:
    message = {"alert": alert, "body": body, "attempts": 0, "created_at": now, "next_at": now}
    for webhook in ALL.all(db):
        own = {"webhook": webhook.id, "message_id": f"msg_{secrets.token_hex(12)}"}
        db.execute(insert(_deliveries), message | own)


def due(db: Connection, now: float) -> list[PendingDelivery]:
    """Return each webhook's oldest message that is due."""
    waiting = select(func.min(_deliveries.c.number)).where(_deliveries.c.next_at <= now)
    query = select(_deliveries, _webhooks.c.url, _webhooks.c.secret).join(_webhooks)
    oldest = _deliveries.c.number.in_(waiting.group_by(_deliveries.c.webhook))
    rows = db.execute(query.where(oldest)).mappings()
    return [PendingDelivery(*(row[name] for name in PendingDelivery._fields)) for row in rows]


def next_attempt_at(db: Connection) -> float | None:
    next_at: float | None = db.scalar(select(func.min(_deliveries.c.next_at)))
    return next_at


def attempted(
    db: Connection, delivery: PendingDelivery, error: str | None, next_at: float | None
) -> None:
    values = {"attempts": delivery.attempts + 1, "error": error, "next_at": next_at}
    this = update(_deliveries).filter_by(number=delivery.number, attempts=delivery.attempts)
    db.execute(this.values(values))
