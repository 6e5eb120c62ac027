"""Moving packets from the intake into commits, and their answers back to relays that wait."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from gateway.errors import TooFastError, UnavailableError
from gateway.ingest.queue import InboundMessages, IngestQueue, Refusal, chunks
from gateway.ingest.unit_of_work import Replies
from gateway.metrics import Metrics
from gateway.protocol.messages import Ack, Down
from gateway.system_clock import TimeSource

BATCH_PACKETS = 800

Commit = Callable[[list[InboundMessages]], Awaitable[Replies]]
"""Stores a batch, or raises UnavailableError."""


class Pump:
    """Make one inside the event loop. `period_s` is the least time from commit to commit."""

    def __init__(
        self, commit: Commit, period_s: Callable[[], float], meters: Metrics, now: TimeSource
    ) -> None:
        self.intake = IngestQueue()
        self.heard_at = time.monotonic()
        self._store, self._period_s, self._meters, self._now = commit, period_s, meters, now
        self._arrived, self._drained, self._asked = (asyncio.Event() for _ in range(3))
        self._draining = False

    def put(self, delivery: InboundMessages) -> Refusal | None:
        """Queue a delivery, or return why it is refused."""
        self._arrived.set()
        if delivery.answer:
            self._asked.set()
        if refusal := "backlog" if self._draining else self.intake.put(delivery):
            self._meters.refused.labels(refusal).inc(len(delivery.payloads))
        return refusal

    async def run(self) -> None:
        """Commit whatever has gathered during the last commit: the busier, the larger the batch."""
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while self.intake:
                began, batch = time.monotonic(), self.intake.take(BATCH_PACKETS)
                behind = bool(self.intake)
                self._asked.clear()
                await self._commit(batch)
                if not behind and (period_s := self._period_s()):
                    await self._gather(began + period_s)
            self._drained.set()

    async def relay(self, device: str, payloads: list[bytes]) -> list[Down]:
        """Commit a relay's messages, maybe none, and return those now due to the device."""
        received_at = self._now()
        acks: dict[int, Ack] = {}
        for part in chunks(payloads):
            answer: asyncio.Future[list[Down]] = asyncio.get_running_loop().create_future()
            refusal = self.put(InboundMessages(device, part, received_at, answer))
            if refusal == "rate":
                raise TooFastError(f"{device} sends too fast. Send these again shortly.")
            if refusal:
                raise UnavailableError("Too many packets are waiting. Send these again shortly.")
            due = await answer
            acks |= {message.boot: message for message in due if isinstance(message, Ack)}
        return [*(message for message in due if not isinstance(message, Ack)), *acks.values()]

    async def drain(self, within_s: float) -> None:
        """Take no more packets, and commit and answer those that wait."""
        self._draining = True
        self._drained.clear()
        self._arrived.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self._drained.wait()

    async def _gather(self, until: float) -> None:
        """Let packets gather for the next commit, unless a relay waits for its answer."""
        with suppress(TimeoutError):
            async with asyncio.timeout(until - time.monotonic()):
                await self._asked.wait()

    async def _commit(self, batch: list[InboundMessages]) -> None:
        messages = sum(len(delivery.payloads) for delivery in batch)
        self.heard_at, problem = time.monotonic(), "The packets could not be stored."
        try:
            replies = await self._store(batch)
            self._meters.committed.inc(messages)
            self._meters.delay.observe(max(0, self._now() - min(one.received_at for one in batch)))
        except UnavailableError as error:
            self._meters.refused.labels("store").inc(messages)
            replies, problem = {}, str(error)
        for delivery in batch:
            if delivery.answer is None or delivery.answer.done():
                continue
            if delivery.device in replies:
                delivery.answer.set_result(replies[delivery.device].messages)
            else:
                delivery.answer.set_exception(UnavailableError(problem))
