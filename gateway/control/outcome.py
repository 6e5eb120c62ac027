"""What a controller decides: things to commit, and what to say once they are committed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, NamedTuple, Self

from msgspec import Struct

from gateway.control.bandwidth import LinkUsage
from gateway.control.clock import DeviceClock
from gateway.control.insole.model import Gains, WearerModel
from gateway.control.runs import boot_of
from gateway.protocol.codec import MessageId
from gateway.protocol.messages import Ack, Command, UsePlan
from pipelines.arrays import Floats
from pipelines.faults.symptoms import FaultKind
from pipelines.gait.stride import Contact, Stride
from pipelines.harvesting.table import Table
from pipelines.outliers.checks import Checks
from pipelines.sampling.detection.rule import Detection
from pipelines.sampling.schedule import Schedule

EventKind = Literal[
    "unreadable",
    "conflict",
    "gap",
    "clock_jump",
    "plan_failed",
    "plan_lost",
    "plan_too_large",
    "command_failed",
    "command_unanswered",
    "sensor_suspect",
    "sensor_cleared",
    "sensor_fault",
    "sensor_recovered",
    "too_few_sensors",
    "outlier",
    "gait_changed",
    "battery_short",
    "unattributed",
    "signal_trouble",
    "signal_restored",
    "quality_short",
    "load_changed",
    "load_restored",
    "sensor_verdict",
    "sensors_clipped",
    "calibration_refused",
    "amendment_incomplete",
    "test_stance",
    "connection_refused",
    "wrong_topic",
    "unknown_type",
    "boot_reused",
    "identity_shared",
]
CommandState = Literal["pending", "done", "failed", "replaced", "expired"]

LONGEST_BOUT_S = 3600.0
"""A longer one is stored in parts, so that an index on their starts finds any time."""
LONGEST_WEAR_S = 31 * 86400.0
"""The most time that one status can account for."""

ROUTINE_EVENTS: tuple[EventKind, ...] = ("sensor_suspect", "sensor_cleared", "outlier")
"""Healthy walks have many of these. A suspicion that is borne out raises another event."""


class Event(Struct, frozen=True, kw_only=True):
    """Something that an operator should know, with the reason in plain words."""

    kind: EventKind
    reason: str
    boot: int | None = None
    seq: int | None = None
    sensor: int | None = None
    fault: FaultKind | None = None
    packet: int | None = None
    command: int | None = None
    count: int | None = None
    sensors: list[int] | None = None
    region: str | None = None
    factor: float | None = None


class EventRecord(NamedTuple):
    event: Event
    wearing: int


class Boot(Struct):
    """What has arrived of one of a device's boots."""

    boot: int
    """Its run's key, which is the device's `boot` unless that was used before. See `runs`."""
    clock: DeviceClock
    acked: int = 0
    """Every `seq` up to this one is stored, or lost for good."""
    highest: int = 0
    latest: Contact | None = None
    """The stance with the highest `seq`, if it could be read."""
    dated: bool = True
    """Whether any message has given its time yet."""
    handovers: dict[int, float] = {}
    """When each wearing began, on the shoe's clock."""
    wearing: int | None = None
    """Whose all of it is, if it was over before it was first heard."""


@dataclass(frozen=True)
class PacketRecord:
    """A message as it came. A device's kept packets are numbered from 1, in order of arrival."""

    number: int
    payload: bytes
    identity: MessageId | None


@dataclass(frozen=True)
class StrideRecord:
    """A stride, under the number of the packet that it came from."""

    number: int
    boot: int
    seq: int
    plan: int
    clock: int
    stride: Stride
    model_version: int
    """The version of the model that estimated it, or 0 if it was measured."""
    ignored: tuple[int, ...]
    """The sensors that were not believed."""
    wearing: int = 0
    gains: Gains = ()
    """What the model was scaled by, since the load had changed."""


@dataclass(frozen=True)
class FrameRecord:
    """A frame of a foot that is not walking. `readings` has NaN for a faulty sensor."""

    boot: int
    clock: int
    start_s: float
    samples: list[int]
    readings: Floats


@dataclass(frozen=True)
class WearerModelRecord:
    """An insole's model, with its version. A device's are numbered from 1."""

    number: int
    model: WearerModel
    activity: str = ""
    """The activity that it was trained on. Empty for the general one."""


@dataclass(frozen=True)
class ModelRecord:
    """A motion or waveform sensor's model."""

    method: str
    learned_from: int
    model: Struct


@dataclass(frozen=True)
class WindowRecord:
    """A span of a motion or waveform sensor's time, under the number of its first packet."""

    number: int
    boot: int
    seq: int
    clock: int
    start_s: float
    end_s: float
    result: Struct
    complete: bool = True
    """Otherwise more of its packets are due, and listeners are not told of it yet."""


class Bout(Struct, frozen=True):
    """Windows in a row of one activity, or of none before a model. It has the first's number."""

    number: int
    boot: int
    clock: int
    wearing: int
    activity: str | None
    start_s: float
    end_s: float


class ActivityUpdate(Struct, frozen=True):
    """What a wearer did just now, between two times in UTC."""

    activity: str
    since: float
    until: float


@dataclass(frozen=True)
class PlanRecord:
    """A numbered schedule, and the version of the model that reads it. Plan 0 needs none."""

    number: int
    schedule: Schedule
    model_version: int
    checks: Checks | None = None
    timing: Table | None = None
    """Both in the shoe's integer samples."""
    every: int = 1
    """It reads one stance in so many, and only counts and times the others."""
    detect: Detection | None = None

    @cached_property
    def density(self) -> float:
        """The samples in a mean frame of a stance that it reads."""
        return sum(map(len, self.schedule)) / len(self.schedule)

    def command(self, number: int) -> UsePlan:
        """Return the command that sends it."""
        return UsePlan(
            number, self.number, self.schedule, self.checks, self.timing, self.every, self.detect
        )

    def is_like(self, other: "PlanRecord") -> bool:
        """Return whether two plans tell a shoe the same."""
        return replace(other, number=self.number, model_version=self.model_version) == self


class Wear(Struct, frozen=True):
    """How long a shoe was worn, and stood in, between two times in UTC."""

    boot: int
    now_ms: int
    since: float
    until: float
    worn_s: float | None
    standing_s: float | None


class PendingCommand(Struct, frozen=True):
    """A command that awaits its `done`."""

    message: Command
    expires_at: float | None = None


@dataclass(frozen=True)
class ClosedCommand:
    command: int
    state: CommandState
    error: str | None = None


class NewModel(NamedTuple):
    """A sensor's model, with its version. A device's are numbered from 1."""

    version: int
    record: ModelRecord


class Amended(NamedTuple):
    """A stored stride that has been read again."""

    stride: StrideRecord


class FreshStance(NamedTuple):
    """A stance that came in time for a cue, under the number of its packet. Times are in UTC."""

    number: int
    boot: int
    seq: int
    received_at: float
    expires_at: float


class DeviceChanged:
    """Listeners should look at the device itself again."""


_Record = PacketRecord | StrideRecord | WindowRecord | PlanRecord | NewModel | Bout | Wear
_Notice = Event | ActivityUpdate | LinkUsage | FreshStance | DeviceChanged
Result = _Record | Amended | Boot | PendingCommand | ClosedCommand | _Notice
Results = list[Result]
"""What a part of a controller returns. The controller adds them to its one `Outcome`."""

_LISTS: dict[type, str] = {
    PacketRecord: "packets",
    StrideRecord: "strides",
    WindowRecord: "windows",
    Event: "events",
    Boot: "redated",
    PlanRecord: "plans",
    PendingCommand: "commands",
    ClosedCommand: "closed",
}
_SINGLE = {
    NewModel: "model",
    Bout: "bout",
    ActivityUpdate: "activity",
    Wear: "wear",
    FreshStance: "fresh",
}


@dataclass
class Outcome:
    """Everything that must be committed, with the controller's new state, before any answer."""

    packets: list[PacketRecord] = field(default_factory=list)
    strides: list[StrideRecord] = field(default_factory=list)
    amended: list[StrideRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    windows: list[WindowRecord] = field(default_factory=list)
    """New ones, and those that a further packet has added to."""
    bout: Bout | None = None
    activity: ActivityUpdate | None = None
    """For the wearer's shoes to follow."""
    wearer_model: WearerModelRecord | None = None
    model: NewModel | None = None
    plans: list[PlanRecord] = field(default_factory=list)
    commands: list[PendingCommand] = field(default_factory=list)
    closed: list[ClosedCommand] = field(default_factory=list)
    wear: Wear | None = None
    frames: list[FrameRecord] = field(default_factory=list)
    fresh: FreshStance | None = None
    """It is not stored, so no cue outlives a restart."""
    link_usage: LinkUsage = field(default_factory=LinkUsage)
    wearing: int | None = None
    """Whose the packets, strides and events are, if not the present wearer's."""
    changed: bool = False
    boot: Boot | None = None
    redated: list[Boot] = field(default_factory=list)
    """Other boots whose times have changed."""
    acknowledge: bool = False
    """Whether to tell the device how far `boot` is stored."""
    ack_limit: int | None = None
    """The most to acknowledge, where another run of the same `boot` may be listening."""

    @property
    def ack(self) -> Ack | None:
        """What to tell the device once this is committed."""
        if not (self.boot and self.acknowledge):
            return None
        limit = self.boot.acked if self.ack_limit is None else self.ack_limit
        return Ack(boot_of(self.boot.boot), min(self.boot.acked, limit))

    def add(self, results: Iterable[Result]) -> Self:
        """Put each result into the field for its type."""
        for result in results:
            if name := _LISTS.get(type(result)):
                getattr(self, name).append(result)
            elif isinstance(result, LinkUsage):
                self.link_usage.extra_samples += result.extra_samples
                self.link_usage.arrival = result.arrival or self.link_usage.arrival
            elif isinstance(result, Amended):
                self.amended.append(result.stride)
            elif isinstance(result, DeviceChanged):
                self.changed = True
            else:
                setattr(self, _SINGLE[type(result)], result)
        return self
