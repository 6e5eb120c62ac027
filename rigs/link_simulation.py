"""Many shoes on one emulated radio, with the real controllers and database, in simulated time."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from sqlalchemy import Engine

from gateway.cluster.leases import NoLocks
from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.bandwidth_report import LinkReport, WorkerShare, report
from gateway.control.insole.device import Device
from gateway.emulator.radios import Channel
from gateway.emulator.runner import Step
from gateway.emulator.shoe import Shoe
from gateway.ingest.batch import store_batch
from gateway.ingest.queue import InboundMessages
from gateway.ingest.transaction import ControllerCall, Reply, UnitOfWork
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Stance, UsePlan
from gateway.services.bandwidth import allocate, demands_of
from gateway.services.devices import add_device
from gateway.store.database import open_database
from gateway.store.writer import StoreWriter
from gateway.tokens import Credential, Principal
from gateway.views.queries import Queries
from gateway.views.training_data import StoredTrainingData

TICK_S = 0.05
_BEGAN = 1_700_000_000.0


@dataclass
class Walk:
    """A shoe, the steps that it has yet to take, and each stance that it made, with its time."""

    device: Device
    shoe: Shoe
    steps: list[Step]
    made: list[tuple[float, Stance]] = field(default_factory=list)
    plans: list[float] = field(default_factory=list)
    """When each plan was sent to it."""


class LinkSimulation:
    """`seconds` is the simulated time, on which the walks and the channel go too."""

    def __init__(self, engine: Engine, channel: Channel) -> None:
        self.link, self.channel = BandwidthAllocator(), channel
        self.unit = UnitOfWork(StoreWriter(engine), self.link, NoLocks())
        self.queries = Queries(engine, before_reading=self._apply_journal)
        self.walks: dict[str, Walk] = {}
        self._ticks = 0
        self._flying: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()
        self._arrived: list[InboundMessages] = []

    @property
    def seconds(self) -> float:
        """The simulated time."""
        return self._ticks * TICK_S

    @property
    def now(self) -> float:
        """The gateway's clock."""
        return _BEGAN + self.seconds

    @property
    def backlog(self) -> int:
        """The stances that await their `ack`, on all shoes."""
        return sum(len(walk.shoe.outbox.held) for walk in self.walks.values())

    def add(self, device: Device, shoe: Shoe, steps: Sequence[Step]) -> None:
        """Register a shoe that will take these steps."""
        credential = Credential.of(Principal(device.id), device.id)
        self.unit.commit(lambda tx: add_device(tx, device, credential), self.now)
        self.walks[device.id] = Walk(device, shoe, list(reversed(steps)))

    def decide(self, device: str, call: ControllerCall) -> Reply:
        """Call a shoe's controller, and commit the outcome."""
        return self.unit.commit(lambda tx: tx.decide(device, call), self.now)[1][device]

    def set_budget(self, samples_per_s: float | None) -> None:
        """Set or lift the link's budget."""
        self.link.set_budget(samples_per_s, self.now)

    def report(self) -> LinkReport:
        """Describe how the link is shared."""
        demands = demands_of(self.unit, self.now)
        return report(self.link, [WorkerShare.of(self.link, demands, self.now)])

    def run_until(self, seconds: float) -> None:
        """Let time pass. Learning a plan takes none."""
        while self.seconds < seconds:
            self._ticks += 1
            for walk in self.walks.values():
                self._walk(walk)
            while self._flying and self._flying[0][0] <= self.seconds:
                heapq.heappop(self._flying)[2]()
            arrived, self._arrived = self._arrived, []
            for device, reply in (
                store_batch(self.unit, self.now, arrived) if arrived else {}
            ).items():
                self._answer(device, reply)
            if self._ticks % round(1 / TICK_S) == 0:
                allocations = self.link.share(demands_of(self.unit, self.now), self.now)
                for device, reply in allocate(self.unit, allocations, self.now).items():
                    self._answer(device, reply)

    def _apply_journal(self) -> None:
        self.unit.apply_journal(self.now)

    def _walk(self, walk: Walk) -> None:
        shoe = walk.shoe
        if walk.steps and walk.steps[-1][0] + len(walk.steps[-1][1]) / shoe.rate_hz <= self.seconds:
            start_s, stance = walk.steps.pop()
            walk.made.append((self.seconds, shoe.step(stance, start_s)))
        for message in shoe.due(self.seconds, self.seconds):
            payload = Encoding.MSGPACK.encode(message)
            self._fly(self.channel.carry(message, self.seconds), partial(self._land, walk, payload))

    def _land(self, walk: Walk, payload: bytes) -> None:
        self._arrived.append(InboundMessages(walk.device.id, [payload], self.now))

    def _answer(self, device: str, reply: Reply) -> None:
        walk = self.walks[device]
        walk.plans += [self.seconds for command in reply.issued if isinstance(command, UsePlan)]
        for message in reply.messages:
            arrives = self.channel.carry(message, self.seconds)
            self._fly(arrives, partial(walk.shoe.receive, message))
        if job := reply.training_job:
            result = job.load(StoredTrainingData(self.queries, device))()
            self._answer(device, self.decide(device, lambda c: c.on_trained(job, result, self.now)))

    def _fly(self, arrives: float | None, land: Callable[[], None]) -> None:
        if arrives is not None:
            heapq.heappush(self._flying, (arrives, next(self._order), land))


@contextmanager
def open_simulation(folder: Path, channel: Channel | None = None) -> Iterator[LinkSimulation]:
    """Yield an empty simulation whose database is in a folder."""
    with open_database(folder) as engine:
        yield LinkSimulation(engine, channel or Channel())
