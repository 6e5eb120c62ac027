"""The shoe's half of the protocol, with no I/O. Times are seconds on any steady clock."""

import random
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from msgspec import structs

from gateway.protocol.messages import Ack, Command, Done, Down, SendFull, Stance, Status, Up
from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.sampling.schedule import Readings, Schedule, check_schedule, read_all

RESEND_S = 5.0
LONGEST_RESEND_S = 60.0
STATUS_S = 60.0
WINDOW = 32
"""The most stances that are under way at once, so that a backlog does not flood the link."""

_INT32 = np.iinfo(np.int32)


@dataclass
class Flash:
    """What a shoe keeps across a restart, beside its unacknowledged stances."""

    plan: int = 0
    schedule: Schedule = ()
    command: int = 0
    error: str | None = None
    """Why the last command could not be applied, so that a repeat gets the same answer."""


@dataclass
class Tally:
    """How many stances a shoe has made, and what became of them."""

    made: int = 0
    sparse: int = 0
    acked: int = 0
    dropped: int = 0
    samples: int = 0


@dataclass
class Outbox:
    """The stances that await their `ack`, oldest first. A full outbox drops its oldest."""

    capacity: int
    tally: Tally
    held: deque[Stance] = field(default_factory=deque)
    _sent: set[tuple[int, int]] = field(default_factory=set)
    _gapped: set[int] = field(default_factory=set)
    _pause_s: float = RESEND_S
    _resend_at: float = 0.0

    def add(self, stance: Stance) -> None:
        """Hold a stance until it is acknowledged."""
        self.held.append(stance)
        if len(self.held) > self.capacity:
            lost = self.held.popleft()
            self._sent.discard((lost.boot, lost.seq))
            self._gapped.add(lost.boot)
            self.tally.dropped += 1

    def acknowledge(self, ack: Ack, now: float) -> None:
        """Let go of what the gateway has stored."""
        kept = deque(s for s in self.held if s.boot != ack.boot or s.seq > ack.seq)
        if len(kept) < len(self.held):
            self.tally.acked += len(self.held) - len(kept)
            self.held, self._pause_s, self._resend_at = kept, RESEND_S, now + RESEND_S
            self._sent &= {(stance.boot, stance.seq) for stance in kept}

    def start_over(self) -> None:
        """Send everything again, at once."""
        self._sent.clear()
        self._pause_s = RESEND_S

    def due(self, now: float) -> list[Stance]:
        """Return the stances to send now: new ones, and all of them after a silence."""
        if self._sent and now >= self._resend_at:
            self._sent.clear()
            self._pause_s = min(2 * self._pause_s, LONGEST_RESEND_S)
        if not self._sent:
            self._resend_at = now + self._pause_s
        oldest: dict[int, int] = {}
        due = []
        for stance, _ in zip(self.held, range(WINDOW), strict=False):
            first = oldest.setdefault(stance.boot, stance.seq)
            if (stance.boot, stance.seq) not in self._sent:
                self._sent.add((stance.boot, stance.seq))
                gapped = stance.boot in self._gapped
                due.append(structs.replace(stance, oldest=first) if gapped else stance)
        return due


class Shoe:
    """Give it stances with `step` and the gateway's messages with `receive`; send what is `due`."""

    def __init__(
        self, sensors: int, scale: float = 1.0, capacity: int = 4096, boot: int | None = None
    ) -> None:
        self.sensors, self.scale = sensors, scale
        self.flash = Flash()
        self.tally = Tally()
        self.outbox = Outbox(capacity, self.tally)
        self.boot = random.getrandbits(31) if boot is None else boot
        self._booted_s, self._seq, self._full_left = 0.0, 0, 0
        self._answers: dict[int, Done] = {}
        self._status_at: float | None = None

    def step(self, field: Floats, start_s: float) -> Stance:
        """Read what the plan allows of a stance (epochs, sensors), which struck at `start_s`."""
        plan = 0 if self._full_left else self.flash.plan
        self._full_left = max(0, self._full_left - 1)
        schedule = self.flash.schedule if plan else read_all(self.sensors)
        values = Readings.taken(field, schedule).values / self.scale
        samples = values.round().clip(_INT32.min, _INT32.max).astype(int).tolist()
        self._seq += 1
        stance = Stance(self.boot, self._seq, self._ms(start_s), len(field), plan, samples)
        self.tally.made += 1
        self.tally.sparse += len(samples) < field.size
        self.tally.samples += len(samples)
        self.outbox.add(stance)
        return stance

    def receive(self, message: Down, now: float) -> None:
        """Take in a message from the gateway."""
        if isinstance(message, Ack):
            self.outbox.acknowledge(message, now)
            return
        if message.command > self.flash.command:
            self.flash.command, self.flash.error = message.command, self._apply(message)
        error = self.flash.error if message.command == self.flash.command else None
        self._answers[message.command] = Done(message.command, error)

    def due(self, now: float, walk_s: float) -> list[Up]:
        """Return what to send now. `walk_s` is the time on the clock that `step` goes by."""
        messages: list[Up] = list(self._answers.values())
        self._answers.clear()
        if self._status_at is None or now >= self._status_at:
            self._status_at = now + STATUS_S
            messages.append(Status(self.boot, self._ms(walk_s), self.flash.plan))
        return [*messages, *self.outbox.due(now)]

    def reconnected(self) -> None:
        """Say hello, and send again whatever may have been lost."""
        self._status_at = None
        self.outbox.start_over()

    def reboot(self, walk_s: float, *, forget_plan: bool = False) -> None:
        """Restart under a new boot number. Unacknowledged stances stay, under their old one."""
        self.boot = (self.boot + 1) % 2**32
        if forget_plan:
            self.flash = Flash()
        self._booted_s, self._seq, self._full_left = walk_s, 0, 0
        self._answers.clear()
        self.reconnected()

    def _apply(self, command: Command) -> str | None:
        if isinstance(command, SendFull):
            self._full_left = max(self._full_left, command.strides)
            return None
        try:
            check_schedule(command.schedule, self.sensors)
        except InputError as error:
            return str(error)
        self.flash.plan, self.flash.schedule = command.plan, command.schedule
        return None

    def _ms(self, walk_s: float) -> int:
        return max(0, round(1000 * (walk_s - self._booted_s)))
