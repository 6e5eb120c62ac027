"""Posting messages to webhooks, signed as the Standard Webhooks specification says."""

import asyncio
import hmac
from base64 import b64decode, b64encode
from contextlib import suppress
from functools import partial

from gateway.errors import NotFoundError
from gateway.ingest.database import Database
from gateway.lazy import httpx
from gateway.services.deliveries import DeliveryError
from gateway.services.http_errors import explained
from gateway.store.clinic import deliveries, webhooks
from gateway.store.clinic.deliveries import PendingDelivery
from gateway.store.rows import as_text, utc
from gateway.transports.address import is_loopback
from pipelines.errors import InputError

TIMEOUT_S = 10.0


def check_url(url: str) -> None:
    """Raise InputError unless alerts can be posted to this address."""
    try:
        parsed = httpx.URL(url)
    except httpx.InvalidURL as error:
        raise InputError(f"`url` is not a URL: {error}") from error
    if parsed.scheme not in ("http", "https") or not parsed.host or (parsed.port or 0) > 65535:
        raise InputError("`url` must begin with http:// or https://, and name a host.")


def signature(secret: str, message_id: str, timestamp: int, body: str) -> str:
    """Return the value of the header `webhook-signature`."""
    key = b64decode(secret.removeprefix("whsec_"))
    digest = hmac.digest(key, f"{message_id}.{timestamp}.{body}".encode(), "sha256")
    return f"v1,{b64encode(digest).decode()}"


async def send(database: Database, delivery: PendingDelivery) -> None:
    """Post a queued message, unless its webhook has just been deleted."""
    with suppress(NotFoundError):
        await _post(database, int(delivery.destination.key), delivery.message_id, delivery.body)


async def send_test(database: Database, webhook: int) -> None:
    """Post a message about nobody. If it arrives, those that wait are tried at once."""
    body = as_text({"type": "webhook.test", "timestamp": utc(database.now()), "data": {}})
    await _post(database, webhook, deliveries.new_message_id(), body)
    to = webhooks.destination(webhook)
    await database.transact(lambda tx: deliveries.hasten(tx.db, to, tx.now))


async def _post(database: Database, webhook: int, message_id: str, body: str) -> None:
    """Raise DeliveryError unless it arrives. No redirect is followed, and no answer is read."""
    url, secret = await database.read(partial(webhooks.url_and_secret, number=webhook))
    timestamp = int(database.now())
    headers = {
        "content-type": "application/json",
        "webhook-id": message_id,
        "webhook-timestamp": str(timestamp),
        "webhook-signature": signature(secret, message_id, timestamp, body),
    }
    local = is_loopback(httpx.URL(url).host)
    client = await asyncio.to_thread(httpx.AsyncClient, timeout=None, trust_env=not local)
    async with (
        client,
        explained(TIMEOUT_S),
        client.stream("POST", url, content=body, headers=headers) as answer,
    ):
        if not answer.is_success:
            raise DeliveryError(f"It answered {answer.status_code}.")
