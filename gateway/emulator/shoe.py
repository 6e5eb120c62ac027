"""The shoe's half of the protocol, with no I/O. Times are seconds on any steady clock."""

import random
from dataclasses import dataclass

import numpy as np

from gateway.emulator.battery import Battery
from gateway.emulator.outbox import Outbox, Tally
from gateway.protocol.messages import Ack, Command, Done, Down, SendFull, Stance, Status, Up
from pipelines.arrays import Floats
from pipelines.errors import InputError
from pipelines.gait.stride import Contact
from pipelines.outliers.checks import Approach, Checks, follow
from pipelines.sampling.schedule import Readings, Schedule, check_schedule, read_all

STATUS_S = 60.0

_INT32 = np.iinfo(np.int32)


@dataclass
class Flash:
    """What a shoe keeps across a restart, beside its unacknowledged stances."""

    plan: int = 0
    schedule: Schedule = ()
    checks: Checks | None = None
    command: int = 0
    error: str | None = None
    """Why the last command could not be applied, so that a repeat gets the same answer."""


class Shoe:
    """Give it stances with `step` and the gateway's messages with `receive`; send what is `due`."""

    def __init__(
        self,
        sensors: int,
        scale: float = 1.0,
        rate_hz: float = 100.0,
        *,
        capacity: int = 4096,
        boot: int | None = None,
        escalates: bool = True,
        battery: Battery | None = None,
    ) -> None:
        self.sensors, self.scale, self.rate_hz = sensors, scale, rate_hz
        self.escalates, self.battery = escalates, battery
        self.flash = Flash()
        self.tally = Tally()
        self.outbox = Outbox(capacity, self.tally)
        self.boot = random.getrandbits(31) if boot is None else boot
        self._booted_s, self._seq, self._full_left = 0.0, 0, 0
        self._previous: Contact | None = None
        self._answers: dict[int, Done] = {}
        self._status_at: tuple[float, float] | None = None

    def step(self, field: Floats, start_s: float) -> Stance:
        """Read what the plan allows of a stance (epochs, sensors), which struck at `start_s`."""
        counts = (field / self.scale).round().clip(_INT32.min, _INT32.max)
        plan = 0 if self._full_left else self.flash.plan
        self._full_left = max(0, self._full_left - 1)
        tripped = self._check(counts, start_s)
        full_from = tripped if plan else None
        schedule = self.flash.schedule if plan else read_all(self.sensors)
        samples = Readings.taken(counts, schedule, full_from).values.astype(int).tolist()
        self._seq += 1
        stance = Stance(
            self.boot, self._seq, self._ms(start_s), len(field), plan, samples, full_from
        )
        self.tally.made += 1
        self.tally.sparse += full_from is None and len(samples) < field.size
        self.tally.escalated += full_from is not None
        self.tally.samples += len(samples)
        if self.battery:
            self.battery.spend(start_s, len(samples))
        self.outbox.add(stance)
        return stance

    def _check(self, counts: Floats, start_s: float) -> int | None:
        """Return the epoch from which the plan's checks want everything read, if they do."""
        approach = Approach.after(self._previous, start_s, self.rate_hz)
        self._previous = Contact(start_s, len(counts) / self.rate_hz)
        if self.flash.checks is None or not self.escalates:
            return None
        full_from, self.flash.checks = follow(
            self.flash.checks, self.flash.schedule, counts, approach
        )
        return full_from

    def receive(self, message: Down) -> None:
        """Take in a message from the gateway."""
        if isinstance(message, Ack):
            self.outbox.acknowledge(message)
            return
        if message.command > self.flash.command:
            self.flash.command, self.flash.error = message.command, self._apply(message)
        error = self.flash.error if message.command == self.flash.command else None
        self._answers[message.command] = Done(message.command, error)

    def due(self, now: float, walk_s: float) -> list[Up]:
        """Return what to send now. `walk_s` is the time on the clock that `step` goes by."""
        messages: list[Up] = list(self._answers.values())
        self._answers.clear()
        if self._status_at is None or now >= self._status_at[0] or walk_s >= self._status_at[1]:
            self._status_at = now + STATUS_S, walk_s + STATUS_S
            charge = round(self.battery.spend(walk_s, 0), 5) if self.battery else None
            messages.append(Status(self.boot, self._ms(walk_s), self.flash.plan, charge))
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
        self._previous = None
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
        self.flash.checks = command.checks
        return None

    def _ms(self, walk_s: float) -> int:
        return max(0, round(1000 * (walk_s - self._booted_s)))
