"""What a controller decides: things to commit, and what to say once they are committed."""

from dataclasses import dataclass, field
from typing import Literal

from msgspec import Struct

from gateway.control.clock import Clock
from gateway.protocol.codec import Identity
from gateway.protocol.messages import Command
from pipelines.gait.stride import Contact, Stride
from pipelines.sampling.plan import Plan, Task

EventKind = Literal["unreadable", "conflict", "gap", "plan_failed", "plan_lost", "command_failed"]
CommandState = Literal["pending", "done", "failed", "replaced", "expired"]


class Event(Struct, frozen=True, kw_only=True):
    """Something that an operator should know, with the reason in plain words."""

    kind: EventKind
    reason: str
    boot: int | None = None
    seq: int | None = None
    sensor: int | None = None
    packet: int | None = None
    command: int | None = None
    count: int | None = None


class Boot(Struct):
    """What has arrived of one of a device's boots."""

    boot: int
    clock: Clock
    acked: int = 0
    """Every `seq` up to this one is stored, or lost for good."""
    highest: int = 0
    latest: Contact | None = None
    """The stance with the highest `seq`, if it could be read."""


@dataclass(frozen=True)
class KeptPacket:
    """A message as it came. A device's kept packets are numbered from 1, in order of arrival."""

    number: int
    payload: bytes
    identity: Identity | None


@dataclass(frozen=True)
class KeptStride:
    """A stride, under the number of the packet that it came from."""

    number: int
    boot: int
    seq: int
    plan: int
    clock: int
    stride: Stride


@dataclass(frozen=True)
class KeptPlan:
    """A numbered plan, and from how many strides its model was learned."""

    number: int
    plan: Plan
    learned_from: int


class Pending(Struct, frozen=True):
    """A command that awaits its `done`."""

    message: Command
    expires_at: float | None = None


@dataclass(frozen=True)
class Closed:
    """How a command ended."""

    command: int
    state: CommandState
    error: str | None = None


@dataclass(frozen=True)
class Lesson:
    """A plan to learn, off the packet's path, from the full stances in these packets."""

    number: int
    planner: str
    task: Task
    packets: tuple[int, ...]


@dataclass
class Outcome:
    """Everything that must be committed, with the controller's new state, before any answer."""

    packets: list[KeptPacket] = field(default_factory=list)
    strides: list[KeptStride] = field(default_factory=list)
    amended: list[KeptStride] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    plans: list[KeptPlan] = field(default_factory=list)
    commands: list[Pending] = field(default_factory=list)
    closed: list[Closed] = field(default_factory=list)
    boot: Boot | None = None
    acknowledge: bool = False
    """Whether to tell the device how far `boot` is stored."""
