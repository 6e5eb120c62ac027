"""Where controllers meet the database. Nothing leaves the desk before it is committed."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from typing import Any, TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from gateway.cluster.leases import Leases
from gateway.control.bandwidth import BandwidthAllocator, Demand
from gateway.control.bandwidth_report import LinkReport, WorkerShare, report
from gateway.control.controller import Controller, TrainingJob
from gateway.control.insole.controller import InsoleController
from gateway.control.kinds import AnyDevice, kind_of
from gateway.control.outcome import ActivityUpdate, Outcome
from gateway.control.parcel import previewed
from gateway.errors import ConflictError, NotFoundError, UnavailableError
from gateway.ingest.controller_cache import ControllerCache
from gateway.ingest.queue import InboundMessages
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack, Command, Down
from gateway.store.clinic import assignments
from gateway.store.postgres import is_busy, reason_of
from gateway.store.write_batch import DeviceWearing
from gateway.store.writer import StoreWriter
from gateway.tokens import Credential, Principal, TokenScope
from pipelines.arrays import Floats

log = logging.getLogger(__name__)

MOST_TRIES = 50

Result = TypeVar("Result")
ControllerCall = Callable[[Controller], Outcome]


@dataclass
class Reply:
    """What to tell a device after a commit, and what to learn for it."""

    acks: dict[int, Ack] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    encoding: Encoding = Encoding.JSON
    lesson: TrainingJob | None = None
    issued: list[Command] = field(default_factory=list)
    """Those of the commands that are new."""
    amending: bool = False
    """Whether it has stored strides to read again."""
    heard: bool = False
    """Whether the device itself has sent anything."""

    @property
    def messages(self) -> list[Down]:
        """The commands come first, so that a shoe that waits for its `ack` has them by then."""
        return [*self.commands, *self.acks.values()]


Replies = dict[str, Reply]


@dataclass(frozen=True)
class Transaction:
    """One open transaction. `decide` records a controller's outcome, and returns the controller."""

    journal: StoreWriter
    decide: Callable[[str, ControllerCall], Controller]
    now: float

    @property
    def db(self) -> Connection:
        """The connection to write with."""
        return self.journal.db


TransactionFn = Callable[[Transaction], Result]


class UnitOfWork:
    """Use from one thread only. Inside a transaction, a controller is the same as on disk.

    Every method raises UnavailableError if the database cannot be written. With `leases`, other
    workers write it too, and work may be rolled back and done again.
    """

    def __init__(
        self, journal: StoreWriter, link: BandwidthAllocator, leases: Leases | None = None
    ) -> None:
        self._journal, self._link, self._leases = journal, link, leases
        self._drawer = ControllerCache(journal, link, leases)

    def receive(self, deliveries: Sequence[InboundMessages], now: float) -> Replies:
        """Commit deliveries together. Those of unknown or retired devices get no reply."""
        try:
            return self._receive_together(deliveries, now)
        except UnavailableError:
            raise
        except Exception:
            log.exception("A packet could not be handled. Going through its batch one by one.")
        replies: Replies = {}
        for delivery in deliveries:
            for single in delivery.singles():
                for device, reply in self._receive_alone(single, now).items():
                    reply.acks = replies.get(device, reply).acks | reply.acks
                    replies[device] = reply
        return replies

    def decide(self, device: str, decision: ControllerCall, now: float) -> Reply:
        """Let a device's controller decide something, and commit the outcome."""
        work = partial(self._decide, now, device=device, decision=decision)
        return self._commit(work, now, [device], in_turn=False)[1][device]

    def amend(self, device: str, now: float) -> Reply:
        """Commit the next batch of a shoe's strides that are read again, even if it is retired."""

        def amend(replies: Replies) -> Reply:
            if isinstance(in_use := self._drawer.find(device, now), InsoleController):
                if in_use.amending:
                    self._decide(now, replies, device, lambda _: in_use.amend(now))
                return replies.get(device, Reply())
            shoe = self._drawer.retired_shoe(device)
            if shoe is None or not shoe.amending:
                return Reply()
            outcome = replace(shoe.amend(now), commands=[], closed=[], changed=True)
            self._journal.record(DeviceWearing(device, shoe.wearing), outcome, now)
            self._journal.set_state(device, shoe.state)
            return Reply(amending=shoe.amending)

        return self._commit(amend, now, [device], in_turn=False)[0]

    def transact(self, work: TransactionFn[Result], now: float) -> tuple[Result, Replies]:
        """Commit whatever `work` writes and has controllers decide, all of it or none."""

        def at_the_counter(replies: Replies) -> Result:
            return work(Transaction(self._journal, partial(self._decide, now, replies), now))

        return self._commit(at_the_counter, now)

    def share_link(self, now: float, others: Sequence[Floats] = ()) -> tuple[WorkerShare, Replies]:
        """Give each device the share that it should have now, given what other workers want."""

        def share(replies: Replies) -> WorkerShare:
            demands = self._drawer.demands(now)
            if self._leases:
                self._link.apportion(demands.values(), others)
            allotments = self._link.share(demands, now)
            for device in allotments.keys() - self._drawer.lock(allotments, now):
                reply = replies.setdefault(device, Reply())
                self._record(
                    device, self._drawer[device].allot(allotments[device], now), reply, now
                )
            return WorkerShare.of(self._link, _busy(demands) if self._leases else {}, now)

        return self._commit(share, now, in_turn=False)

    def set_budget(self, samples_per_s: float | None, now: float) -> None:
        """Change the link's budget."""
        self.transact(lambda at: at.journal.set_setting("link_budget", samples_per_s), now)
        self._link.set_budget(samples_per_s, now)

    def follow_budget(self, samples_per_s: float | None, now: float) -> None:
        """Go by the budget that is stored, which another worker may have changed."""
        if samples_per_s != self._link.whole_budget:
            self._link.set_budget(samples_per_s, now)

    def probe(self, now: float) -> None:
        """Write something, to see whether the database can be written."""
        self.transact(lambda at: at.journal.set_setting("probed_at", now), now)

    def link_report(self, now: float, others: Sequence[WorkerShare] = ()) -> LinkReport:
        """Describe the link, with what is known of other workers' devices."""
        demands, _ = self._commit(lambda _: self._drawer.demands(now), now, in_turn=False)
        own = _busy(demands) if self._leases else demands
        return report(self._link, [*others, WorkerShare.of(self._link, own, now)])

    def register(
        self,
        device: AnyDevice,
        credential: Credential,
        now: float,
        also: TransactionFn[Any] | None = None,
    ) -> None:
        """Add a device. An id is never given twice, so two devices' strides cannot mix."""
        device.check()
        kind = kind_of(device)

        def add(counter: Transaction) -> None:
            if row := self._journal.find_device(device.id):
                was = "exists" if row.retired_at is None else "is retired, and keeps its data"
                raise ConflictError(f"The device {device.id} {was}. Choose another id.")
            self._journal.add_device(device, kind.name, now)
            self._journal.set_token(credential, now)
            self._journal.set_state(device.id, kind.state())
            counter.decide(device.id, lambda _: Outcome())
            if also:
                also(counter)

        self.transact(add, now)

    def retire(self, device: str, now: float) -> None:
        """Take no more from a device. Retiring it twice changes nothing."""

        def end(at: Transaction) -> None:
            if (row := self._journal.find_device(device)) is None:
                raise NotFoundError(f"There is no device {device!r}.")
            if row.retired_at is None:
                # A forwarded device is its home's to retire, for as long as that has a token.
                if not row.gateway or self._journal.has_token(
                    Principal(terms=TokenScope(row.gateway, "gateway"))
                ):
                    at.decide(device, lambda _: Outcome())
                self._journal.retire_device(device, now)
                assignments.end(at.db, device, now)

        self.transact(end, now)
        self._drawer.drop([device])

    def set_token(self, credential: Credential, now: float, *, new: bool = False) -> None:
        """Replace a holder's token or, if the holder is `new`, give it its first."""
        bearer = credential.bearer

        def put(_: Transaction) -> None:
            for device in bearer.devices if new or bearer.device else ():
                self._drawer.active(device, now)
            if new and self._journal.has_token(bearer):
                raise ConflictError(f"There is a token {bearer.name}. Choose another name.")
            if bearer.terms and not new and not self._journal.has_token(bearer):
                raise NotFoundError(f"There is no token {bearer.name!r}.")
            self._journal.set_token(credential, now)

        self.transact(put, now)

    def drop_token(self, bearer: Principal, now: float) -> None:
        """End a holder's token."""
        self.transact(lambda at: at.journal.drop_token(bearer, now), now)

    def _decide(
        self, now: float, replies: Replies, device: str, decision: ControllerCall
    ) -> Controller:
        controller = self._drawer.active(device, now)
        reply, before = replies.setdefault(device, Reply()), controller.device
        outcome = decision(controller)
        outcome.changed = True
        self._record(device, outcome, reply, now)
        if controller.device != before:
            self._journal.update_device(controller.device)
        if controller.device.scale != before.scale:
            self._journal.set_scale(device, controller.packets, controller.device.scale)
        return controller

    def _receive_together(self, deliveries: Sequence[InboundMessages], now: float) -> Replies:
        def receive(replies: Replies) -> None:
            find = self._drawer.find
            known = [(one, found) for one in deliveries if (found := find(one.device, now))]
            parcels = previewed(to.open(payload) for one, to in known for payload in one.payloads)
            for delivery, controller in known:
                device, at = delivery.device, delivery.received_at
                reply = replies.get(device) or replies.setdefault(device, Reply())
                reply.heard |= bool(delivery.payloads)
                for parcel in islice(parcels, len(delivery.payloads)):
                    outcome = controller.receive(parcel, at)
                    self._record(device, outcome, reply, at)
                    if outcome.doing:
                        self._tell_shoes(device, outcome.doing, replies, at)

        return self._commit(receive, now, {one.device for one in deliveries}, in_turn=False)[1]

    def _tell_shoes(self, sensor: str, doing: ActivityUpdate, replies: Replies, now: float) -> None:
        """Have a wearer's shoes follow what their motion sensor has seen, in the same commit."""
        for (device,) in self._journal.all(assignments.worn_with([sensor])):
            if isinstance(shoe := self._drawer.find(device, now), InsoleController):
                reply = replies.setdefault(device, Reply())
                self._record(device, shoe.follow(doing, now), reply, now)

    def _receive_alone(self, single: InboundMessages, now: float) -> Replies:
        """Do as much for a packet as can be done, so that those behind it go through."""
        payload, at, reason = b"".join(single.payloads), single.received_at, ""
        attempts: list[ControllerCall] = [
            lambda controller: controller.receive(payload, at),
            lambda controller: controller.receive(payload, at, watchful=False),
            lambda controller: controller.set_aside(payload, reason, at),
        ]
        for attempt in attempts if single.payloads else [lambda _: Outcome()]:
            try:
                return {single.device: self.decide(single.device, attempt, now)}
            except UnavailableError:
                raise
            except Exception as error:  # noqa: BLE001 - Logged with its batch.
                reason = f"The gateway failed on this message: {error!r}"[:300]
        log.error("Nothing is stored for %s, so nothing is acknowledged. %s", single.device, reason)
        return {}

    def _record(self, device: str, outcome: Outcome, reply: Reply, now: float) -> None:
        self._journal.record(DeviceWearing(device, self._drawer[device].wearing), outcome, now)
        reply.issued += [entry.message for entry in outcome.commands]
        if outcome.boot and outcome.acknowledge:
            reply.acks[outcome.boot.boot] = Ack(outcome.boot.boot, outcome.boot.acked)

    def _commit(
        self,
        work: Callable[[Replies], Result],
        now: float,
        devices: Collection[str] = (),
        *,
        in_turn: bool = True,
    ) -> tuple[Result, Replies]:
        """Commit work, which must enter a device in the replies before its controller acts.

        Unless it is `in_turn`, it may touch nothing but the rows of devices that it has locked.
        If it meets another worker's lock, it begins again by waiting for all devices that it met.
        """
        wanted, tries = set(devices), 1
        while True:
            try:
                with self._transaction(now) as replies:
                    self._drawer.begin(wanted, now)
                    if in_turn:
                        self._journal.take_turn()
                    result = work(replies)
                return result, replies
            except DBAPIError as error:
                if isinstance(error, IntegrityError | DataError):
                    raise
                if not (self._leases and is_busy(error)) or tries == MOST_TRIES:
                    reason = f"The database cannot be written: {reason_of(error)}."
                    raise UnavailableError(reason) from error
                wanted, tries = wanted | self._leases.asked, tries + 1

    @contextmanager
    def _transaction(self, now: float) -> Iterator[Replies]:
        """Commit the states of the devices in the replies with the rest, or else forget them."""
        replies: Replies = {}
        try:
            with self._journal.transaction():
                yield replies
                for device, reply in replies.items():
                    controller = self._drawer[device]
                    reply.lesson = self._drawer.save(device, now, heard=reply.heard)
                    reply.commands, reply.encoding = controller.due(now), controller.encoding
                    reply.amending = (
                        isinstance(controller, InsoleController) and controller.amending
                    )
        except BaseException:
            self._drawer.drop(replies)
            raise


def _busy(demands: dict[str, Demand]) -> dict[str, Demand]:
    """A device that seems idle here may be busy at another worker."""
    return {device: one for device, one in demands.items() if one.role != "idle"}
