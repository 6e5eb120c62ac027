"""Wording a message about an alert, and sending it. It has a link, and no name, id or figure."""

import asyncio
import logging
import re
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import TYPE_CHECKING

import msgspec
from sqlalchemy import Connection

from gateway.errors import NotFoundError, TooFastError
from gateway.ingest.database import Database
from gateway.rate_limit import RateLimiter
from gateway.services.deliveries import DeliveryError
from gateway.services.notifications.addresses import AddressRules
from gateway.store.clinic import alerts, deliveries, subscriptions
from gateway.store.clinic.alerts import Alert
from gateway.store.clinic.deliveries import PendingDelivery
from gateway.store.clinic.subscriptions import QueuedNotification, SubscriptionRecord
from pipelines.errors import InputError

if TYPE_CHECKING:
    from apprise import NotifyLogEntry

TIMEOUT_S = 30.0
TESTS_AT_ONCE, TEST_EVERY_S = 5, 60.0

_THREADS = 8
_CAUSES = (
    (r"CERTIFICATE_VERIFY_FAILED", "Its server's certificate is not trusted."),
    (r"[Rr]efused", "Its server refused the connection."),
    (r"timed out", "Its server did not answer in time."),
    (r"resolve|[Nn]ame or service|getaddrinfo", "Its server's name was not found."),
    (r"STARTTLS|SSL", "No TLS connection could be made to its server."),
    (r"\(535,|AUTH", "The mail server refused the gateway's user or password."),
    (r"\(([45]\d\d), b", r"The mail server answered \1."),
    (r"error=([45]\d\d)", r"It answered \1."),
)
"""Apprise's log may quote a URL with its secret, so only these words for it are kept."""


class NotificationSender:
    """Apprise blocks, so it has threads of its own, and the database's readers never wait."""

    def __init__(self, database: Database, rules: AddressRules, public_url: str | None) -> None:
        self.rules = rules
        self._database = database
        self._public_url = public_url
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="notify")
        self._tests = RateLimiter(1 / TEST_EVERY_S, TESTS_AT_ONCE)
        apprise_log = logging.getLogger("apprise")
        apprise_log.propagate = False
        apprise_log.setLevel(logging.DEBUG)  # Only there does it say why a connection failed.

    async def send(self, delivery: PendingDelivery) -> None:
        """Send a queued message, unless its alert is dealt with or is no longer for that person."""
        queued = msgspec.json.decode(delivery.body, type=QueuedNotification)
        number = int(delivery.destination.key)
        if found := await self._database.read(partial(_still_due, queued.alert, number)):
            alert, record = found
            about = "a device" if alert.device else "a patient"
            title = f"An alert about {about} {'has got worse' if queued.reopened else 'is new'}"
            await self._notify(record, title, f"{title}. Sign in to see it:", f"alerts/{alert.id}")
        else:
            await self._database.write(partial(deliveries.drop, delivery=delivery))

    async def send_test(self, account: int, number: int) -> None:
        """Send a message about nobody. If it arrives, those that wait are tried at once."""
        record = await self._database.read(lambda db: subscriptions.record_of(db, account, number))
        if not self._tests.allows(account):
            raise TooFastError("That is enough tests for now. Try again in a minute.")
        await self._notify(
            record, "A test", "Alerts will reach you here. To change that:", "account"
        )
        to = subscriptions.destination(number)
        await self._database.transact(lambda tx: deliveries.hasten(tx.db, to, tx.now))

    async def _notify(self, record: SubscriptionRecord, title: str, words: str, page: str) -> None:
        link = f"{self._public_url or record.dashboard}/#/{page}"
        work = partial(self._send, record.address, f"Solebase: {title}", f"{words}\n{link}")
        await asyncio.get_running_loop().run_in_executor(self._threads, work)

    def _send(self, address: str, title: str, body: str) -> None:
        from apprise import Apprise

        try:
            service = self.rules.service_for(address)
        except InputError as error:  # The settings have changed since it was added.
            raise DeliveryError(str(error), general=True) from None
        notify = partial(Apprise(service).notify, timeout=TIMEOUT_S, log_level=logging.DEBUG)
        with notify(body, title, body_format="text") as result:
            if not result:
                said = " ".join(one.message for one in result.logs() if _is_complaint(one))
                cause = _cause("timed out" if result.timeout_count else said)
                raise DeliveryError(cause, general=True)


def _is_complaint(entry: "NotifyLogEntry") -> bool:
    return entry.level == "WARNING" or entry.message.startswith(("Socket Exception", "Reason"))


def _cause(log: str) -> str:
    for pattern, words in _CAUSES:
        if found := re.search(pattern, log):
            return found.expand(words)
    return "The service did not take the message."


def _still_due(alert: int, number: int, db: Connection) -> tuple[Alert, SubscriptionRecord] | None:
    try:
        found = alerts.get(db, alert)
    except NotFoundError:
        return None
    due = subscriptions.due(db, found.patient, found.kind, only=number)
    return next(((found, record) for _, record in due if found.state == "open"), None)
