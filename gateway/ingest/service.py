"""The one way in for devices' messages: queue them, and commit them in batches."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from gateway.cluster.membership import Membership
from gateway.errors import TooFastError, UnavailableError
from gateway.ingest.batch import store_batch
from gateway.ingest.cues import add_cues
from gateway.ingest.database import Database
from gateway.ingest.problem_log import ClientProblemLog
from gateway.ingest.queue import InboundMessages, IngestQueue, Refusal, chunks
from gateway.ingest.transaction import Replies, Reply
from gateway.metrics import Metrics
from gateway.protocol.messages import Ack, Down
from gateway.tasks import together
from gateway.tokens import Keyring, Principal

BATCH_PACKETS = 800
GATHER_S = 0.08
"""While many devices send, commits are this far apart, so that they share their pages."""


class IngestService:
    """The busier the gateway, the more packets share one commit and its sync to disk."""

    def __init__(
        self, database: Database, keyring: Keyring, membership: Membership, metrics: Metrics
    ) -> None:
        self.queue = IngestQueue()
        self.problem_log = ClientProblemLog(database)
        self.last_batch_at = time.monotonic()
        self.interceptors: dict[str, Callable[[list[InboundMessages], Reply], None]] = {}
        """By device: sees its messages once they are on disk, and may change their reply."""
        self._database = database
        self._keyring = keyring
        self._membership = membership
        self._metrics = metrics
        self._arrived = asyncio.Event()
        self._drained = asyncio.Event()
        self._relay_waits = asyncio.Event()
        self._draining = False

    def offer(self, device: str, payload: bytes) -> bool:
        """Queue a message from MQTT or Bluetooth. False if it was not taken."""
        if Principal(device) not in self._keyring:
            return False
        return self._put(InboundMessages(device, [payload], self._database.now())) is None

    async def relay(self, device: str, payloads: list[bytes]) -> list[Down]:
        """Commit an HTTP relay's messages, maybe none, and return those now due to the device."""
        received_at = self._database.now()
        acks: dict[int, Ack] = {}
        for chunk in chunks(payloads):
            answer: asyncio.Future[list[Down]] = asyncio.get_running_loop().create_future()
            self._relay_waits.set()
            refusal = self._put(InboundMessages(device, chunk, received_at, answer))
            if refusal == "rate":
                raise TooFastError(f"{device} sends too fast. Send these again shortly.")
            if refusal:
                raise UnavailableError("Too many packets are waiting. Send these again shortly.")
            due = await answer
            acks |= {message.boot: message for message in due if isinstance(message, Ack)}
        return [*(message for message in due if not isinstance(message, Ack)), *acks.values()]

    async def run(self) -> None:
        """Commit messages, and the events of clients' problems, until cancelled."""
        await together(
            self._commit_batches(), self.problem_log.run(), self._database.keep_applying()
        )

    async def _commit_batches(self) -> None:
        """Commit whatever has gathered during the last commit."""
        while True:
            await self._arrived.wait()
            self._arrived.clear()
            while self.queue:
                self.last_batch_at = time.monotonic()
                batch = self.queue.take(BATCH_PACKETS)
                behind = bool(self.queue)
                self._relay_waits.clear()
                await self._commit(batch)
                if not behind and (period_s := self._commit_period_s):
                    await self._gather(until=self.last_batch_at + period_s)
            self._drained.set()

    @property
    def _commit_period_s(self) -> float:
        crowded = self._database.unit.journal.crowded
        return self._membership.commit_period_s or GATHER_S * crowded

    async def drain(self, within_s: float) -> None:
        """Take no more packets, and commit and answer those that wait."""
        self._draining = True
        self._drained.clear()
        self._arrived.set()
        with suppress(TimeoutError):
            async with asyncio.timeout(within_s):
                await self._drained.wait()

    def _put(self, inbound: InboundMessages) -> Refusal | None:
        self._arrived.set()
        if refusal := "backlog" if self._draining else self.queue.put(inbound):
            self._metrics.refused.labels(refusal).inc(len(inbound.payloads))
        return refusal

    async def _commit(self, batch: list[InboundMessages]) -> None:
        database, problem = self._database, "The packets could not be stored."
        messages = sum(len(inbound.payloads) for inbound in batch)
        try:
            replies = await database.on_writer(lambda: self._store(batch))
        except UnavailableError as error:
            self._metrics.refused.labels("store").inc(messages)
            replies, problem = {}, str(error)
        else:
            for device in self.interceptors.keys() & replies.keys():
                own = [inbound for inbound in batch if inbound.device == device]
                self.interceptors[device](own, replies[device])
            database.committed(replies)
            waited_s = database.now() - min(inbound.received_at for inbound in batch)
            self._metrics.committed.inc(messages)
            self._metrics.delay.observe(max(0, waited_s))
        for inbound in batch:
            if inbound.answer is None or inbound.answer.done():
                continue
            if inbound.device in replies:
                inbound.answer.set_result(replies[inbound.device].messages)
            else:
                inbound.answer.set_exception(UnavailableError(problem))

    def _store(self, batch: list[InboundMessages]) -> Replies:
        replies = store_batch(self._database.unit, self._database.now(), batch)
        add_cues(self._database, replies)
        return replies

    async def _gather(self, until: float) -> None:
        """Let packets gather for the next commit, unless a relay waits for its answer."""
        with suppress(TimeoutError):
            async with asyncio.timeout(until - time.monotonic()):
                await self._relay_waits.wait()
