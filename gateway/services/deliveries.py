"""Sending what waits in the delivery queue, and trying again after a failure.

A new kind of destination needs its name in `DestinationKind`, and a `Sender` in the dispatcher's
`senders`. Messages of a kind that has no sender wait.
"""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from sqlalchemy.exc import OperationalError

from gateway.cluster.membership import Membership
from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.store.clinic import deliveries
from gateway.store.clinic.deliveries import Destination, DestinationKind, PendingDelivery

log = logging.getLogger(__name__)

PAUSES_S = (2, 10, 60, 300, 1800, 7200, 18_000, 36_000, 86_400, 86_400)
"""Between attempts. After the last, which comes after nearly three days, a message has failed."""
LONGEST_ERROR = 500

_MIN_WAIT_S = 0.5
_MAX_WAIT_S = 15.0
_RETRY_S = 5.0


class DeliveryError(Exception):
    """Why a message did not arrive. People read it, so it holds no secret.

    Its first line may be logged, and names nobody. With `general`, no other message would have
    arrived either, so the whole destination is spared for a while.
    """

    def __init__(self, reason: str, *, general: bool = False) -> None:
        super().__init__(reason)
        self.general = general


@dataclass(frozen=True)
class Sender:
    """How one kind of message is sent. `send` raises DeliveryError, and keeps its own timeout."""

    send: Callable[[PendingDelivery], Awaitable[None]]
    pauses_s: Sequence[float] = PAUSES_S
    until_delivered: bool = False
    """Repeat the last pause for as long as it takes, and delete the message once it has arrived."""

    def pause_s(self, failures_before: int) -> float:
        return self.pauses_s[min(failures_before, len(self.pauses_s) - 1)]


class _Outage(NamedTuple):
    failures: int = 0
    until: float = 0.0


class DeliveryDispatcher:
    """Each destination has at most one message under way, so a slow one holds up no other."""

    def __init__(self, database: Database, membership: Membership) -> None:
        self.senders: dict[DestinationKind, Sender] = {}
        self._database = database
        self._membership = membership
        self._busy: set[Destination] = set()
        self._outages: dict[Destination, _Outage] = {}

    async def run(self) -> None:
        """Send for ever, while this worker leads."""
        async with asyncio.TaskGroup() as group:
            while True:
                seen, wait_s = self._database.table_changes.version, 0.0
                try:
                    if self._membership.leading:
                        wait_s = await self._start_due(group)
                except (UnavailableError, OperationalError):
                    wait_s = _RETRY_S
                except Exception:
                    log.exception("The delivery queue could not be read, and is read again.")
                    await asyncio.sleep(_RETRY_S)
                await asyncio.sleep(_MIN_WAIT_S)
                await self._database.table_changes.wait(seen, wait_s - _MIN_WAIT_S)

    async def _start_due(self, group: asyncio.TaskGroup) -> float:
        """Serve each idle destination that has a message due. Return the time until the next."""
        wait_s = _MAX_WAIT_S
        for to, next_at in (await self._database.poll(deliveries.next_attempts)).items():
            if to in self._busy:
                wait_s = 0.0  # Its task may end with no further commit.
            if to in self._busy or to.kind not in self.senders:
                continue
            if next_at != deliveries.AT_ONCE:
                next_at = max(next_at, self._outages.get(to, _Outage()).until)
            if (due_in_s := next_at - self._database.now()) > 0:
                wait_s = min(wait_s, due_in_s)
            else:
                self._busy.add(to)
                group.create_task(self._serve(to))
        return wait_s

    async def _serve(self, to: Destination) -> None:
        """Send a destination's due messages in turn, until there are no more or it is down."""
        try:
            while self._membership.leading:
                due = partial(deliveries.next_due, to=to, now=self._database.now())
                if not (delivery := await self._database.poll(due)):
                    return
                await self._attempt(delivery)
                if to in self._outages:
                    return
        except (UnavailableError, OperationalError):
            await asyncio.sleep(_RETRY_S)
        except Exception:
            log.exception("A message to %s %s will be sent again.", *to)
            await asyncio.sleep(_RETRY_S)
        finally:
            self._busy.discard(to)

    async def _attempt(self, delivery: PendingDelivery) -> None:
        to, sender = delivery.destination, self.senders[delivery.destination.kind]
        error = await _error_of(sender, delivery)
        now, outage = self._database.now(), self._outages.pop(to, _Outage())
        if error is None and sender.until_delivered:
            await self._database.write(partial(deliveries.drop, delivery=delivery))
            return
        reason = next_at = None
        if error is not None:
            reason = str(error).replace("\0", "")[:LONGEST_ERROR]
            if error.general:
                until = now + sender.pause_s(outage.failures)
                self._outages[to] = _Outage(outage.failures + 1, until)
            if sender.until_delivered or delivery.attempts < len(sender.pauses_s):
                next_at = now + sender.pause_s(delivery.attempts)
            else:
                log.error("Gave up on a message to %s %s: %s", *to, reason.partition("\n")[0])
        await self._database.write(
            lambda db: deliveries.attempted(db, delivery, reason, now, next_at)
        )


async def _error_of(sender: Sender, delivery: PendingDelivery) -> DeliveryError | None:
    """A message that makes its sender fail must not hold up those behind it."""
    try:
        await sender.send(delivery)
    except DeliveryError as error:
        return error
    except (UnavailableError, OperationalError):
        raise
    except Exception:
        log.exception("A message to %s %s could not be sent.", *delivery.destination)
        return DeliveryError("The gateway could not send it. Its log says why.")
    return None
