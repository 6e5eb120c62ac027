"""Posting alerts to webhooks, signed as the Standard Webhooks specification says."""

import asyncio
import hmac
import logging
from base64 import b64decode, b64encode
from functools import partial

import httpx

from gateway.ingest.database import Database
from gateway.store.clinic import webhooks
from gateway.store.clinic.webhooks import PendingDelivery
from pipelines.errors import InputError

log = logging.getLogger(__name__)

TIMEOUT_S = 10.0
PAUSES_S = (2, 10, 60, 300, 1800, 7200, 18_000, 36_000, 86_400, 86_400)
"""Between attempts. After the last, which comes after nearly three days, a message has failed."""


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


class WebhookDispatcher:
    """Each webhook has at most one message under way, so a slow one holds up no other."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._busy: set[int] = set()

    async def start_due(self, group: asyncio.TaskGroup) -> None:
        """Begin an attempt for each webhook that is idle and has a message due."""
        busy = set(self._busy)  # One of these may finish during the read, and still look due.
        for delivery in await self._database.read(partial(webhooks.due, now=self._database.now())):
            if delivery.webhook not in busy:
                self._busy.add(delivery.webhook)
                group.create_task(self._attempt(delivery))

    async def _attempt(self, delivery: PendingDelivery) -> None:
        try:
            error = await self._post(delivery)
            again = error is not None and delivery.attempts < len(PAUSES_S)
            next_at = self._database.now() + PAUSES_S[delivery.attempts] if again else None
            if error and not again:
                log.error("Gave up on a message to webhook %d: %s", delivery.webhook, error)
            await self._database.write(lambda db: webhooks.attempted(db, delivery, error, next_at))
        except Exception:
            log.exception("A message to webhook %d will be sent again.", delivery.webhook)
            await asyncio.sleep(TIMEOUT_S)
        finally:
            self._busy.discard(delivery.webhook)

    async def _post(self, delivery: PendingDelivery) -> str | None:
        """Return why it did not arrive. No redirect is followed, and no answer is read."""
        timestamp = int(self._database.now())
        headers = {
            "content-type": "application/json",
            "webhook-id": delivery.message_id,
            "webhook-timestamp": str(timestamp),
            "webhook-signature": signature(
                delivery.secret, delivery.message_id, timestamp, delivery.body
            ),
        }
        local = httpx.URL(delivery.url).host in ("127.0.0.1", "localhost", "::1")
        client = await asyncio.to_thread(httpx.AsyncClient, timeout=None, trust_env=not local)
        try:
            async with (
                client,
                asyncio.timeout(TIMEOUT_S),
                client.stream(
                    "POST", delivery.url, content=delivery.body, headers=headers
                ) as answer,
            ):
                return None if answer.is_success else f"It answered {answer.status_code}."
        except TimeoutError:
            return f"It did not answer within {TIMEOUT_S:g} s."
        except (httpx.HTTPError, UnicodeError) as error:
            return f"{type(error).__name__}: {error}"[:200]
