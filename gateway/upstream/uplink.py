"""A home's side: send what the outbox points at, and do what the centre orders."""

import asyncio
import logging
import math
import random
import time
from collections import deque
from collections.abc import AsyncIterator, Callable
from datetime import datetime

import httpx
import msgspec
from msgspec import Struct
from sqlalchemy.exc import DBAPIError

from gateway.errors import UnavailableError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import HomeStatus, SyncResponse
from gateway.store.upstream import outbox
from gateway.store.views import utc_or_none
from gateway.upstream.address import Centre
from gateway.upstream.export import BYTES_AT_ONCE, Digests, Packed, pack
from gateway.upstream.orders import carry_out

log = logging.getLogger(__name__)

ROUTE = "/v1/upstream/dispatches"
ROUND_S = 2.0
LONGEST_PAUSE_S = 30.0
WITHHELD_S = 10.0
"""A device's rows that were refused are not sent again for this long."""
LEAST_BYTES = 16 << 10
"""A dispatch shrinks to this while it fails, for a link that breaks or a proxy with a limit."""

_SHARED_WITHIN_S = 600.0
_SHARED = "Another gateway seems to use this one's token. Give each a token of its own name."


class UplinkView(Struct, kw_only=True):
    """Where this gateway forwards to, and how that goes. `refused` gives each thing's reason."""

    url: str
    last_contact: datetime | None
    backlog: int
    problem: str | None
    refused: dict[str, str]


class NoReceiptError(Exception):
    """The centre did not take a dispatch, for the reason given."""


class Uplink:
    """Make one inside the event loop, `begin` it, and then `run` it."""

    def __init__(self, database: Database, centre: Centre) -> None:
        self.health: Callable[[], dict[str, str]] = dict
        """The gateway's own problems, which the centre is told."""
        self._database, self._centre = database, centre
        self._failure: str | None = None
        self._contact_at: float | None = None
        self._known: Digests = {}
        self._refused: dict[str, str] = {}
        self._withheld: dict[str, float] = {}
        self._most_bytes = BYTES_AT_ONCE
        self._begun_anew: deque[float] = deque([-math.inf] * 3, maxlen=3)

    @property
    def problem(self) -> str | None:
        """What is wrong, in words that name no patient and no device."""
        refused = "The centre refuses some patients or devices: see Gateways, or /v1/upstream."
        return self._failure or self._sharing or (refused if self._refused else None)

    @property
    def _sharing(self) -> str | None:
        """Two gateways under one name keep upsetting each other's count of batches."""
        return _SHARED if time.monotonic() - self._begun_anew[0] < _SHARED_WITHIN_S else None

    async def view(self) -> UplinkView:
        """Describe the uplink."""
        return UplinkView(
            url=str(self._centre.url),
            last_contact=utc_or_none(self._contact_at),
            backlog=await self._database.read(outbox.size),
            problem=self._failure or self._sharing,
            refused=self._refused,
        )

    async def begin(self) -> None:
        """The first time, enter all that is stored so far, and keep the outbox from then on."""

        def begin(at: Transaction) -> None:
            if outbox.batch(at.db) is None:
                outbox.set_batch(at.db, 0)
                outbox.fill(at.db)
            at.writer.forwarding = True

        await self._database.transact(begin)

    async def run(self) -> None:
        """Forward until cancelled."""
        async with self._centre.client() as http:
            pause_s = ROUND_S
            while True:
                try:
                    more, pause_s = await self.exchange(http), ROUND_S
                except (NoReceiptError, UnavailableError, DBAPIError) as error:
                    self._fail(str(getattr(error, "orig", error)))
                    more, pause_s = False, min(1.5 * pause_s, LONGEST_PAUSE_S)
                except Exception:
                    log.exception("Forwarding failed, and is tried again.")
                    self._failure = "Forwarding fails. The log has the cause."
                    more, pause_s = False, LONGEST_PAUSE_S
                await asyncio.sleep(0 if more else pause_s * random.uniform(0.5, 1))

    async def exchange(self, http: httpx.AsyncClient) -> bool:
        """Make one exchange, and return whether the next is due at once."""
        database, now = self._database, time.monotonic()
        self._withheld = {device: until for device, until in self._withheld.items() if until > now}
        withheld = list(self._withheld)
        packed = await database.read(lambda db: pack(db, self._known, withheld, self._most_bytes))
        problems = {part: text[:500] for part, text in self.health().items() if part != "upstream"}
        problems |= {"upstream": self._sharing} if self._sharing else {}
        refused = dict(list(self._refused.items())[:100])
        packed.dispatch.report = HomeStatus(packed.backlog - len(packed.entries), problems, refused)
        try:
            receipt = await self._post(http, packed)
        except NoReceiptError:
            self._most_bytes = max(self._most_bytes // 2, LEAST_BYTES)
            raise
        self._most_bytes = min(self._most_bytes * 5 // 4, BYTES_AT_ONCE)
        if self._failure:
            log.info("The centre answers again.")
        self._failure, self._contact_at = None, database.now()
        anew = await self._settle(packed, receipt)
        for order in receipt.orders:
            await carry_out(database, order)
        return bool(receipt.orders) or ((anew or packed.full) and not self._sharing)

    async def _post(self, http: httpx.AsyncClient, packed: Packed) -> SyncResponse:
        content = msgspec.msgpack.encode(packed.dispatch)
        headers = {"Content-Type": "application/msgpack", "Content-Length": str(len(content))}
        try:
            response = await http.post(ROUTE, content=_in_pieces(content), headers=headers)
            if response.status_code == httpx.codes.OK:
                return msgspec.msgpack.decode(response.content, type=SyncResponse)
            detail = str(response.json()["detail"])[:200]
        except httpx.HTTPError as error:
            reason = str(error).rstrip(".") or type(error).__name__
            raise NoReceiptError(f"The centre cannot be reached: {reason}.") from error
        except (msgspec.MsgspecError, ValueError, LookupError, TypeError):
            detail = "That is no answer of a Solebase."
        raise NoReceiptError(f"The centre answers {response.status_code}. {detail}")

    async def _settle(self, packed: Packed, receipt: SyncResponse) -> bool:
        """Let go of what the centre has taken. Return whether it turned out to need everything."""
        batch = packed.dispatch.batch
        last = batch - bool(packed.entries)
        anew = receipt.batch not in (last, batch)  # The second, if our last receipt was lost.
        taken = [
            entry
            for entry in packed.entries
            if entry.kind in outbox.URGENT
            or not (receipt.holds or entry.device in receipt.refused_devices)
        ]

        def settle(at: Transaction) -> None:
            outbox.clear(at.db, taken)
            outbox.set_batch(at.db, receipt.batch if anew else batch)
            if anew:
                outbox.fill(at.db)

        if packed.entries or anew:
            await self._database.transact(settle)
        if anew:
            self._begun_anew.append(time.monotonic())
            log.warning("The centre lacks some of what it once took. All is forwarded again.")
        if not receipt.holds:
            self._note_refusals(packed, receipt)
        if anew or receipt.holds:
            self._known = {}
        return anew

    def _note_refusals(self, packed: Packed, receipt: SyncResponse) -> None:
        refused = {("patient", name): why for name, why in receipt.refused_patients.items()}
        refused |= {("device", name): why for name, why in receipt.refused_devices.items()}
        self._known = {key: digest for key, digest in packed.digests.items() if key not in refused}
        kept = {key: why for key, why in self._refused.items() if key[7:] in self._withheld}
        self._refused = kept | {" ".join(key): why[:400] for key, why in refused.items()}
        for device in receipt.refused_devices.keys() & packed.dispatch.rows.keys():
            self._withheld[device] = time.monotonic() + WITHHELD_S

    def _fail(self, reason: str) -> None:
        if reason != self._failure:
            log.warning("%s All is kept, and forwarded later.", reason)
        self._failure = reason


async def _in_pieces(content: bytes) -> AsyncIterator[bytes]:
    """The timeout is for each write, so a slow link that keeps moving has all the time it needs."""
    for at in range(0, len(content), LEAST_BYTES):
        yield content[at : at + LEAST_BYTES]
