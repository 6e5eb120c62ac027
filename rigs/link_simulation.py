"""Many shoes on one emulated radio, with the real desk and database, in simulated time."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import count
from pathlib import Path

from sqlalchemy import Engine

from gateway.control.bandwidth import BandwidthAllocator
from gateway.control.device import Device
from gateway.control.insole_model import InsoleTrainingJob, train
from gateway.emulator.channel import Channel
from gateway.emulator.shoe import Shoe
from gateway.emulator.wearer import Step
from gateway.ingest.queue import InboundMessages
from gateway.ingest.unit_of_work import Reply, UnitOfWork
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import Stance, UsePlan
from gateway.store.database import open_database
from gateway.store.queries import Queries
from gateway.store.writer import StoreWriter
from gateway.tokens import Credential, Principal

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
        self.link, self.channel, self.queries = BandwidthAllocator(), channel, Queries(engine)
        self.desk = UnitOfWork(StoreWriter(engine), self.link)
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
        self.desk.register(device, Credential.of(Principal(device.id), device.id), self.now)
        self.walks[device.id] = Walk(device, shoe, list(reversed(steps)))

    def run_until(self, seconds: float) -> None:
        """Let time pass. Learning a plan takes none."""
        while self.seconds < seconds:
            self._ticks += 1
            for walk in self.walks.values():
                self._walk(walk)
            while self._flying and self._flying[0][0] <= self.seconds:
                heapq.heappop(self._flying)[2]()
            arrived, self._arrived = self._arrived, []
            for device, reply in (self.desk.receive(arrived, self.now) if arrived else {}).items():
                self._answer(device, reply)
            if self._ticks % round(1 / TICK_S) == 0:
                for device, reply in self.desk.share_link(self.now)[1].items():
                    self._answer(device, reply)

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
        if isinstance(lesson := reply.lesson, InsoleTrainingJob):
            result = train(lesson, self.queries.examples(device, lesson.packets))
            learned = self.desk.decide(
                device, lambda c: c.learned(lesson, result, self.now), self.now
            )
            self._answer(device, learned)

    def _fly(self, arrives: float | None, land: Callable[[], None]) -> None:
        if arrives is not None:
            heapq.heappush(self._flying, (arrives, next(self._order), land))


@contextmanager
def open_simulation(folder: Path, channel: Channel | None = None) -> Iterator[LinkSimulation]:
    """Yield an empty ward whose database is in a folder."""
    with open_database(folder) as engine:
        yield LinkSimulation(engine, channel or Channel())
