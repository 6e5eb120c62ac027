"""Committing what controllers decide, together with their new states: all of it or none."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import TypeVar

from sqlalchemy import Connection
from sqlalchemy.exc import DataError, DBAPIError, IntegrityError

from gateway.cluster.leases import DeviceLocks
from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.controller import Controller, TrainingJob
from gateway.control.outcome import FreshStance, Outcome
from gateway.errors import UnavailableError
from gateway.ingest.controller_cache import ControllerCache
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Ack, Command, Cue, Down
from gateway.store.conversions import pack_conversion
from gateway.store.postgres import is_busy, reason_of
from gateway.store.write_batch import DeviceWearing
from gateway.store.writer import StoreWriter

MOST_TRIES = 50

Result = TypeVar("Result")
ControllerCall = Callable[[Controller], Outcome]


@dataclass
class Reply:
    """What to send to a device after a commit, and what background work it needs."""

    acks: dict[int, Ack] = field(default_factory=dict)
    commands: list[Command] = field(default_factory=list)
    """Those that it has not confirmed yet, less any that wait out a pause."""
    issued: list[Command] = field(default_factory=list)
    """Those of the commands that are new."""
    encoding: Encoding = Encoding.JSON
    training_job: TrainingJob | None = None
    amending: bool = False
    heard: bool = False
    """Whether the device itself has sent anything."""
    pushed: bool = False
    """Whether a message came by MQTT or Bluetooth, so that the answer goes out by a downlink."""
    relayed: bool = False
    """Whether an HTTP relay waits to carry the answer."""
    fresh: FreshStance | None = None
    """The latest stance, if it came in time for a cue."""
    cue: Cue | None = None

    @property
    def messages(self) -> list[Down]:
        """The `ack` comes last, so that a shoe that waits for it has the others by then."""
        return [*filter(None, [self.cue]), *self.commands, *self.acks.values()]


Replies = dict[str, Reply]


class Transaction:
    """One open transaction. Call `reply_to` before a controller acts, or use `decide`."""

    def __init__(
        self,
        writer: StoreWriter,
        controllers: ControllerCache,
        link: BandwidthAllocator,
        now: float,
    ) -> None:
        self.writer = writer
        self.controllers = controllers
        self.now = now
        self.replies: Replies = {}
        self.retired: list[str] = []
        """Devices whose controllers leave the cache after the commit."""
        self._link = link

    @property
    def db(self) -> Connection:
        """The connection to write with."""
        return self.writer.db

    def reply_to(self, device: str) -> Reply:
        """Return a device's reply. From here on, its state is saved or discarded with the rest."""
        return self.replies.get(device) or self.replies.setdefault(device, Reply())

    def record(self, device: str, outcome: Outcome, at: float) -> None:
        """Store an outcome of a device's controller."""
        self.writer.record(DeviceWearing(device, self.controllers[device].wearing), outcome, at)
        self._link.stage(outcome.link_usage, at)
        reply = self.replies[device]
        reply.issued += [entry.message for entry in outcome.commands]
        reply.fresh = outcome.fresh or reply.fresh
        if ack := outcome.ack:
            reply.acks[ack.boot] = ack

    def decide(self, device: str, call: ControllerCall) -> Controller:
        """Call an active device's controller, store the outcome, and return the controller."""
        controller = self.controllers.active(device, self.now)
        before = controller.device
        self.reply_to(device)
        outcome = call(controller)
        outcome.changed = True
        self.record(device, outcome, self.now)
        if controller.device != before:
            self.writer.update_device(controller.device)
            if pack_conversion(controller.device) != pack_conversion(before):
                self.writer.set_conversion(controller.device, controller.packets)
        return controller

    def save_states(self) -> None:
        """Store the state of each controller that acted, and complete its reply."""
        for device, reply in self.replies.items():
            controller = self.controllers[device]
            if reply.heard:
                reply.commands, outcome = controller.reply(self.now)
                if outcome.events:
                    self.record(device, outcome, self.now)
            else:
                reply.commands = controller.due(self.now)
            reply.training_job = self.controllers.save(device, self.now, heard=reply.heard)
            reply.encoding = controller.encoding
            reply.amending = controller.amending


TransactionFn = Callable[[Transaction], Result]


class UnitOfWork:
    """Runs transactions. Use it from one thread only."""

    def __init__(self, writer: StoreWriter, link: BandwidthAllocator, locks: DeviceLocks) -> None:
        self.controllers = ControllerCache(writer, link, locks)
        self._writer = writer
        self._link = link
        self._locks = locks
        self.journal = writer.journal

    def apply_journal(self, now: float) -> bool:
        """Put the journal's rows in their tables, unless in a transaction. Say if it had any."""
        if due := self.journal.waiting and not self._writer.in_transaction:
            self.commit(lambda tx: tx.writer.apply_journal(), now)
        return due

    @property
    def wrote_ledger(self) -> bool:
        """Whether the last commit added to the ledger."""
        return self._writer.wrote_ledger

    def commit(
        self,
        work: TransactionFn[Result],
        now: float,
        only: Collection[str] | None = None,
        *,
        may_journal: bool = False,
    ) -> tuple[Result, Replies]:
        """Run work in a transaction, or raise UnavailableError if nothing can be stored.

        Work that touches `only` the rows of devices names those that it knows of beforehand. Any
        other work takes the sequence lock first, so that no other worker commits meanwhile.
        Work that meets another worker's lock is rolled back, and run again once it has the locks.
        """
        devices, tries = set(only or ()), 1
        while True:
            try:
                return self._attempt(
                    work, now, devices, exclusive=only is None, may_journal=may_journal
                )
            except (IntegrityError, DataError):
                raise
            except DBAPIError as error:
                if not is_busy(error) or tries == MOST_TRIES:
                    reason = f"The database cannot be written: {reason_of(error)}."
                    raise UnavailableError(reason) from error
                devices |= self._locks.asked
                tries += 1

    def _attempt(
        self,
        work: TransactionFn[Result],
        now: float,
        devices: set[str],
        *,
        exclusive: bool,
        may_journal: bool,
    ) -> tuple[Result, Replies]:
        tx = Transaction(self._writer, self.controllers, self._link, now)
        try:
            with self._writer.transaction(may_journal=may_journal):
                self.controllers.begin(devices, now)
                if exclusive:
                    self._writer.acquire_sequence_lock()
                result = work(tx)
                tx.save_states()
        except BaseException:
            self.controllers.drop(tx.replies)  # Memory must not run ahead of the database.
            self._link.roll_back()
            raise
        self._link.commit()
        self.controllers.drop(tx.retired)
        return result, tx.replies
