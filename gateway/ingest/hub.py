"""The gateway's front for transports and REST: asynchronous, and the only way to change things."""

import asyncio
import logging
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from msgspec import structs
from sqlalchemy import Connection, Engine
from sqlalchemy.exc import OperationalError

from gateway.cluster.key_sync import KeySync
from gateway.cluster.leases import Leases
from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.bandwidth_report import LinkReport
from gateway.control.controller import CommandRequest, TrainingJob
from gateway.control.kinds import AnyDevice
from gateway.control.outcome import Outcome
from gateway.errors import ConflictError, UnavailableError
from gateway.ingest.amendments import AmendmentWorker
from gateway.ingest.bandwidth import BandwidthScheduler
from gateway.ingest.company import Company
from gateway.ingest.pump import Pump
from gateway.ingest.queue import InboundMessages
from gateway.ingest.trainer import TrainingWorker
from gateway.ingest.unit_of_work import ControllerCall, Replies, Reply, TransactionFn, UnitOfWork
from gateway.ingest.writer import Writer
from gateway.metrics import Metrics
from gateway.protocol.messages import Command, Down
from gateway.store import feed, postgres
from gateway.store.database import empty_log
from gateway.store.devices import DeviceView
from gateway.store.integrity import LOW_DISK_BYTES, IntegrityMonitor, ServerIntegrity
from gateway.store.queries import Queries
from gateway.store.writer import StoreWriter
from gateway.system_clock import ClockMonitor, TimeSource, steady_s
from gateway.tasks import Notifier, running
from gateway.tokens import Credential, Keyring, Principal, TokenScope, new_token
from gateway.transports.radio import RadioState
from pipelines.errors import InputError

log = logging.getLogger(__name__)

Result = TypeVar("Result")
Downlink = Callable[[str, bytes], None]
"""Sends bytes to a device if it can, without waiting."""

STEERING_S = 1.0
ASLEEP_S = 120.0
"""This long after the last packet every device counts as idle, and there is nothing to share."""


class Hub:
    """Make one inside the event loop, and use it inside `running`."""

    def __init__(
        self, engine: Engine, clock: TimeSource = time.time, steady: TimeSource = steady_s
    ) -> None:
        self.now = clock
        self.queries = Queries(engine)
        shared = postgres.is_shared(engine)
        self.key_sync = KeySync(self.queries) if shared else None
        self.company = Company(leading=not shared)
        self.on_register: list[Callable[[str], None]] = []
        self.keyring = Keyring(self.queries.credentials())
        self.downlinks: list[Downlink] = []
        self.radios: dict[str, RadioState] = {}
        """The latest word on each device's Bluetooth link. A restart forgets it."""
        self.clock = ClockMonitor(clock, self.queries.read(feed.latest_time), steady)
        self.sentry = ServerIntegrity() if shared else IntegrityMonitor(engine)
        self.meters = Metrics()
        self.commits = Notifier()
        """Rings after each commit."""
        self._engine = engine
        journal, link = (
            StoreWriter(engine),
            BandwidthAllocator(self.queries.budget(), one_radio=not shared),
        )
        self._leases = Leases(journal, postgres.worker_of(engine)) if shared else None
        self._desk = UnitOfWork(journal, link, self._leases)
        self._writer = Writer(self.sentry)
        self._learner = TrainingWorker(self.queries, self._learned)
        self._amender = AmendmentWorker(self._amend)
        self._pump = Pump(self._commit, self._commit_period_s, self.meters, clock)
        self.sharer = BandwidthScheduler(link, self._desk, self._writer, self.queries, clock)
        self._orphaned = asyncio.Event()

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """Take in packets, learn plans and amend strides, first those that a restart cut short."""
        try:
            workers = self._pump, self._learner, self._amender
            async with running(*(one.run() for one in workers), self._resume(), self._steer()):
                yield
        finally:
            self._writer.close()

    @property
    def store_problem(self) -> str | None:
        """Why nothing can be stored, if it cannot."""
        return self.company.problem or self._writer.problem

    @property
    def stuck(self) -> bool:
        """Whether only a restart can help."""
        return self._writer.stuck

    @property
    def backlog(self) -> tuple[int, int]:
        """The bytes that wait for a commit, and the plans that wait to be learned."""
        return self._pump.intake.weight, self._learner.waiting

    async def keep_company(self, company: Company, budget: float | None) -> None:
        """Take in what a heartbeat has shown of the other workers, and of the budget."""
        before, self.company = self.company, company
        if self._leases:
            self._leases.others = frozenset(company.ids)
        if company.leading and (not before.leading or set(before.ids) - set(company.ids)):
            self._orphaned.set()
        self.sharer.note_budget(budget)

    async def refresh_keys(self) -> None:
        """Make the keyring show all that any worker has committed so far."""
        if self.key_sync:
            await self.key_sync.refresh(self.keyring)

    def problems(self) -> dict[str, str]:
        """Return what is wrong, by part."""
        low = self.sentry.free_bytes() < LOW_DISK_BYTES
        found = {
            "store": self.store_problem,
            "disk": f"Under {LOW_DISK_BYTES / 1e6:g} MB are free." if low else None,
            "clock": self.clock.doubt(),
            "planner": self._learner.problem,
        }
        return {part: problem for part, problem in found.items() if problem}

    def offer(self, device: str, payload: bytes) -> bool:
        """Queue a message whose answer goes out by the downlinks. False if it was not taken."""
        known = Principal(device) in self.keyring
        return known and self._pump.put(InboundMessages(device, [payload], self.now())) is None

    def note_radio(self, device: str, state: RadioState) -> None:
        """Take a transport's word on its link to a device."""
        if Principal(device) in self.keyring:
            self.radios[device] = state

    def with_radio(self, view: DeviceView) -> DeviceView:
        """Add the latest word on its link to a stored device."""
        own, told = self.radios.get(view.id), self.company.radios.get(view.id)
        return structs.replace(view, radio=told if told and not (own and own.connected) else own)

    async def relay(self, device: str, payloads: list[bytes]) -> list[Down]:
        """Commit a relay's messages, maybe none, and return those now due to the device."""
        return await self._pump.relay(device, payloads)

    async def drain(self, within_s: float) -> None:
        """Take no more packets, and commit and answer those that wait."""
        await self._pump.drain(within_s)

    async def transact(self, work: TransactionFn[Result]) -> Result:
        """Commit other work between two batches of packets. They wait for it, so keep it short."""
        result, replies = await self._write(lambda: self._desk.transact(work, self.now()))
        for device, reply in replies.items():
            self._follow_up(device, reply, push=bool(reply.issued))
        return result

    async def write(self, change: Callable[[Connection], Result]) -> Result:
        """Commit a change that concerns no controller."""
        return await self.transact(lambda counter: change(counter.db))

    async def read(self, query: Callable[[Connection], Result]) -> Result:
        """Return what a query finds in one state of the database, off the event loop."""
        return await asyncio.to_thread(self.queries.read, query)

    async def empty_log(self) -> bool:
        """Leave no copy of deleted rows in the database's log. False means try again."""
        return await self._writer.run(lambda: empty_log(self._engine))

    async def register(self, device: AnyDevice, also: TransactionFn[object] | None = None) -> str:
        """Add a device, in one commit with `also`, and return its token."""
        token = new_token()
        credential = Credential.of(Principal(device.id), token)
        await self._write(lambda: self._desk.register(device, credential, self.now(), also))
        await self._rekey(partial(self.keyring.grant, Principal(device.id), token))
        for listener in self.on_register:
            listener(device.id)
        return token

    async def grant(self, terms: TokenScope) -> str:
        """Make a named token."""
        if (bearer := Principal(terms=terms)).expired(self.now()):
            raise InputError("`expires` lies in the past.")
        return await self._issue(bearer, new=True)

    async def first_admin_token(self) -> str | None:
        """Make the admin token, unless another worker just has."""
        try:
            return await self._issue(Principal(), new=True)
        except ConflictError:
            await self.refresh_keys()
            return None

    async def renew_token(self, bearer: Principal) -> str:
        """Give a holder a new token in place of the old one."""
        if bearer.expired(self.now()):
            raise ConflictError(f"The token {bearer.name} has expired. Make another.")
        return await self._issue(bearer, new=False)

    async def revoke(self, terms: TokenScope) -> None:
        """End a named token."""
        await self._write(lambda: self._desk.drop_token(Principal(terms=terms), self.now()))
        await self._rekey(partial(self.keyring.revoke, Principal(terms=terms)))

    async def retire(self, device: str) -> None:
        """Take no more from a device, and end its token. Its data stays."""
        await self._write(lambda: self._desk.retire(device, self.now()))
        await self._rekey(partial(self.keyring.revoke, Principal(device)))
        self._learner.want(device, None)
        self.radios.pop(device, None)

    async def configure(self, device: str, change: Callable[[Any], AnyDevice]) -> None:
        """Change a device's scale or settings."""
        await self._decide(device, lambda c: c.configure(change(c.device), self.now()))

    async def recalibrate(self, device: str, *, forget_faults: bool = False) -> None:
        """Learn a device's wearer anew."""
        await self._decide(device, lambda c: c.recalibrate(self.now(), forget_faults=forget_faults))

    async def order(self, device: str, order: CommandRequest) -> Command:
        """Store a command and send it, and return it with its number."""
        reply = await self._decide(device, lambda controller: controller.order(order, self.now()))
        return reply.issued[-1]

    async def set_budget(self, samples_per_s: float | None) -> None:
        """Set or lift the link's budget, and send the plans that follow from it."""
        await self._write(lambda: self._desk.set_budget(samples_per_s, self.now()))
        await self._share_link()

    async def link_report(self) -> LinkReport:
        """Describe how the link is shared."""
        return await self.sharer.report(self.company if self._leases else None)

    async def _issue(self, bearer: Principal, *, new: bool) -> str:
        token = new_token()
        credential = Credential.of(bearer, token)
        await self._write(lambda: self._desk.set_token(credential, self.now(), new=new))
        await self._rekey(partial(self.keyring.grant, bearer, token))
        return token

    async def _rekey(self, change: Callable[[], None]) -> None:
        """Among workers, only the database knows which of two changes came last."""
        if self.key_sync:
            await self.refresh_keys()
        else:
            change()

    async def _steer(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(STEERING_S):
                    await self.sharer.budget_changed.wait()
            self.keyring.expire(self.now())
            self.clock.doubt()
            awake = time.monotonic() - self._pump.heard_at < ASLEEP_S
            try:
                if awake or self.sharer.budget_changed.is_set():
                    await self._share_link()
                if self.store_problem is not None:
                    await self._write(lambda: self._desk.probe(self.now()))
            except (UnavailableError, OperationalError):
                continue  # The packets that cannot be stored say so.
            except Exception:
                log.exception("The link could not be shared.")

    async def _share_link(self) -> None:
        for device, reply in (await self.sharer.share(self.company)).items():
            self._follow_up(device, reply, push=bool(reply.issued))
            self.commits.ring()

    def _commit_period_s(self) -> float:
        return self.company.commit_period_s if self._leases else 0.0

    async def _commit(self, batch: list[InboundMessages]) -> Replies:
        replies = await self._write(lambda: self._desk.receive(batch, self.now()))
        pushed = {delivery.device for delivery in batch if delivery.answer is None}
        unasked = replies.keys() - {delivery.device for delivery in batch}  # Shoes that follow.
        pushed |= {device for device in unasked if replies[device].issued}
        for device, reply in replies.items():
            self._follow_up(device, reply, push=device in pushed)
        return replies

    async def _decide(self, device: str, decision: ControllerCall) -> Reply:
        reply = await self._write(lambda: self._desk.decide(device, decision, self.now()))
        self._follow_up(device, reply, push=bool(reply.issued))
        return reply

    def _follow_up(self, device: str, reply: Reply, *, push: bool) -> None:
        self._learner.want(device, reply.lesson)
        if reply.amending:
            self._amender.want(device)
        for message in reply.messages if push else ():
            for send in self.downlinks:
                send(device, reply.encoding.encode(message))

    async def _write(self, work: Callable[[], Result]) -> Result:
        result = await self._writer.commit(work)
        self.commits.ring()
        return result

    async def _learned(self, device: str, lesson: TrainingJob, result: object) -> None:
        await self._decide_if_possible(device, lambda c: c.learned(lesson, result, self.now()))

    async def _amend(self, device: str) -> bool:
        reply = await self._write(lambda: self._desk.amend(device, self.now()))
        if reply.issued or reply.lesson:
            self._follow_up(device, reply, push=bool(reply.issued))
        return reply.amending

    async def _resume(self) -> None:
        """Alone, take up every device. Among workers, take up the work of one that has gone."""
        if self._leases is None:
            return await self._take_up(partial(self.queries.active_devices, here=True))
        while True:
            await self._orphaned.wait()
            self._orphaned.clear()
            with suppress(OperationalError):  # The next to lead looks again.
                alive = [self._leases.worker, *self.company.ids]
                await self._take_up(partial(self.queries.orphans, alive))

    async def _take_up(self, find: Callable[[], list[str]]) -> None:
        for device in await asyncio.to_thread(find):
            await self._decide_if_possible(device, lambda _: Outcome())
        for device in await asyncio.to_thread(self.queries.amending):
            self._amender.want(device)

    async def _decide_if_possible(self, device: str, decision: ControllerCall) -> None:
        """A lesson that is not committed stays wanted, and the next packet starts it again."""
        try:
            await self._decide(device, decision)
        except (InputError, UnavailableError) as error:
            log.warning("%s: %s", device, error)
        except Exception:
            log.exception("The controller of %s failed.", device)
