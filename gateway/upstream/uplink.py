"""A home gateway's side of a sync: post requests, and act on the responses."""

from __future__ import annotations

import asyncio
import logging
import math
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from datetime import datetime

import msgspec
from msgspec import Struct
from sqlalchemy.exc import DBAPIError

from gateway.clinic import aiming
from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.lazy import httpx
from gateway.protocol.upstream import HomeStatus, SyncResponse, WatchList
from gateway.store.rows import utc_or_none
from gateway.store.upstream import outbox
from gateway.upstream import weight_bearing
from gateway.upstream.address import CentralAddress
from gateway.upstream.export import BYTES_AT_ONCE, Digests, PendingSync, build_request
from gateway.upstream.remote_commands import carry_out
from pipelines.certificate_errors import cause_of

log = logging.getLogger(__name__)

ROUTE = "/v1/upstream/dispatches"
PERIOD_S = 2.0
LONGEST_PAUSE_S = 30.0
WITHHELD_S = 10.0
"""A device's rows that were refused are not sent again for this long."""
LEAST_BYTES = 16 << 10
"""A failing sync request shrinks to this, for a link that breaks or a proxy with a limit."""

_REFUSED = "The central gateway refuses some patients or devices: see Gateways, or /v1/upstream."
_SHARED_WITHIN_S = 600.0
_SHARED = "Another gateway seems to use this one's token. Give each a token of its own name."


class UplinkView(Struct, kw_only=True):
    """Where this gateway forwards to, and how that goes. `refused` gives each thing's reason."""

    url: str
    last_contact: datetime | None
    backlog: int
    problem: str | None
    refused: dict[str, str]


class SyncFailedError(Exception):
    """A sync request got no valid response."""


class Uplink:
    """Make one inside the event loop, `begin` it, and then `run` it."""

    def __init__(self, database: Database, central: CentralAddress) -> None:
        self.health: Callable[[], dict[str, str]] = dict
        """The gateway's own problems, which the central gateway is told."""
        self._database = database
        self._central = central
        self._failure: str | None = None
        self._contact_at: float | None = None
        self._known: Digests = {}
        self._refused: dict[str, str] = {}
        self._withheld: dict[str, float] = {}
        self._watch_lists: list[WatchList] | None = None
        self._most_bytes = BYTES_AT_ONCE
        self._resynced_at: deque[float] = deque([-math.inf] * 3, maxlen=3)

    @property
    def problem(self) -> str | None:
        """What is wrong, in words that name no patient and no device."""
        return self._failure or self._shared_token or (_REFUSED if self._refused else None)

    @property
    def _shared_token(self) -> str | None:
        """Frequent resyncs mean that two gateways share a token, and so a batch counter."""
        return _SHARED if time.monotonic() - self._resynced_at[0] < _SHARED_WITHIN_S else None

    async def view(self) -> UplinkView:
        return UplinkView(
            url=str(self._central.url),
            last_contact=utc_or_none(self._contact_at),
            backlog=await self._database.read(outbox.size),
            problem=self._failure or self._shared_token,
            refused=self._refused,
        )

    async def begin(self) -> None:
        """Turn the outbox on. The first time, fill it with all that is stored so far."""

        def begin(tx: Transaction) -> None:
            if outbox.batch(tx.db) is None:
                outbox.set_batch(tx.db, 0)
                outbox.fill(tx.db)
            tx.writer.forwarding = True

        await self._database.transact(begin)

    async def run(self) -> None:
        """Forward until cancelled."""
        async with self._central.client() as http:
            pause_s = PERIOD_S
            while True:
                try:
                    more, pause_s = await self.exchange(http, journal_too=False), PERIOD_S
                except (SyncFailedError, UnavailableError, DBAPIError) as error:
                    self._fail(str(getattr(error, "orig", error)))
                    more, pause_s = False, min(1.5 * pause_s, LONGEST_PAUSE_S)
                except Exception:
                    log.exception("Forwarding failed, and is tried again.")
                    self._failure = "Forwarding fails. The log has the cause."
                    more, pause_s = False, LONGEST_PAUSE_S
                await asyncio.sleep(0 if more else pause_s * random.uniform(0.5, 1))

    async def exchange(self, http: httpx.AsyncClient, *, journal_too: bool = True) -> bool:
        """Sync once, and return whether the next is due at once.

        Without `journal_too`, the strides of a walk under way go only once they are in the tables.
        """
        database, now = self._database, time.monotonic()
        self._withheld = {device: until for device, until in self._withheld.items() if until > now}
        known, withheld, most_bytes = self._known, list(self._withheld), self._most_bytes
        read = database.read if journal_too else database.poll
        pending = await read(lambda db: build_request(db, known, withheld, most_bytes))
        problems = {part: text[:500] for part, text in self.health().items() if part != "upstream"}
        problems |= {"upstream": self._shared_token} if self._shared_token else {}
        refused = dict(list(self._refused.items())[:100])
        backlog = pending.backlog - len(pending.entries)
        pending.request.status = HomeStatus(backlog=backlog, problems=problems, refused=refused)
        try:
            response = await self._post(http, pending)
        except SyncFailedError:
            self._most_bytes = max(self._most_bytes // 2, LEAST_BYTES)
            raise
        self._most_bytes = min(self._most_bytes * 5 // 4, BYTES_AT_ONCE)
        if self._failure:
            log.info("The central gateway answers again.")
        self._failure, self._contact_at = None, database.now()
        resync = await self._confirm(pending, response)
        for command in response.commands:
            await carry_out(database, command)
        if (lists := response.watch_lists) is not None and lists != self._watch_lists:
            await database.transact(lambda tx: aiming.follow_central(tx, lists))
            self._watch_lists = lists
        if changes := response.weight_bearing:
            await database.transact(lambda tx: weight_bearing.follow_central(tx, changes))
        return bool(response.commands) or ((resync or pending.has_more) and not self._shared_token)

    async def _post(self, http: httpx.AsyncClient, pending: PendingSync) -> SyncResponse:
        content = msgspec.msgpack.encode(pending.request)
        headers = {"Content-Type": "application/msgpack", "Content-Length": str(len(content))}
        try:
            answer = await http.post(ROUTE, content=_in_pieces(content), headers=headers)
            if answer.status_code == httpx.codes.OK:
                return msgspec.msgpack.decode(answer.content, type=SyncResponse)
            detail = str(answer.json()["detail"])[:200]
        except httpx.HTTPError as error:
            reason = cause_of(error)
            raise SyncFailedError(f"The central gateway cannot be reached: {reason}.") from error
        except (msgspec.MsgspecError, ValueError, LookupError, TypeError):
            detail = "It is not a Solebase gateway."
        raise SyncFailedError(f"The central gateway answers {answer.status_code}. {detail}")

    async def _confirm(self, pending: PendingSync, response: SyncResponse) -> bool:
        """Clear the accepted outbox entries. Return whether everything must be sent again."""
        batch = pending.request.batch
        last = batch - bool(pending.entries)
        resync = response.batch not in (last, batch)  # `batch`, if the last response was lost.
        accepted = [
            entry
            for entry in pending.entries
            if entry.kind in outbox.URGENT
            or not (response.awaiting_erasure or entry.device in response.refused_devices)
        ]

        def store(tx: Transaction) -> None:
            outbox.clear(tx.db, accepted)
            outbox.set_batch(tx.db, response.batch if resync else batch)
            if resync:
                outbox.fill(tx.db)

        if pending.entries or resync:
            await self._database.transact(store)
        if resync:
            self._resynced_at.append(time.monotonic())
            log.warning("The central gateway lacks data that it once had. All is forwarded again.")
        if not response.awaiting_erasure:
            self._note_refusals(pending, response)
        if resync or response.awaiting_erasure:
            self._known = {}
        return resync

    def _note_refusals(self, pending: PendingSync, response: SyncResponse) -> None:
        refused = {("patient", name): why for name, why in response.refused_patients.items()}
        refused |= {("device", name): why for name, why in response.refused_devices.items()}
        self._known = {key: digest for key, digest in pending.digests.items() if key not in refused}
        kept = {key: why for key, why in self._refused.items() if key[7:] in self._withheld}
        self._refused = kept | {" ".join(key): why[:400] for key, why in refused.items()}
        for device in response.refused_devices.keys() & pending.request.rows.keys():
            self._withheld[device] = time.monotonic() + WITHHELD_S

    def _fail(self, reason: str) -> None:
        if reason != self._failure:
            log.warning("%s Data is kept, and forwarded later.", reason)
        self._failure = reason


async def _in_pieces(content: bytes) -> AsyncIterator[bytes]:
    """The timeout is for each write, so a slow link that keeps moving has all the time it needs."""
    for start in range(0, len(content), LEAST_BYTES):
        yield content[start : start + LEAST_BYTES]
