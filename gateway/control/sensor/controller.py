"""A window's way through a controller: keep it, date it, and hand it to its kind to be read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Protocol, TypeVar

from msgspec import Struct

from gateway.control.bandwidth import Allocation, LinkBudget
from gateway.control.controller import CommandRequest, RecordRequest
from gateway.control.history import DeviceHistory
from gateway.control.outcome import ActivityUpdate, Boot, Event, ModelRecord, Outcome, WindowRecord
from gateway.control.recorder import PacketRecorder
from gateway.control.resync import RestoreResync, unused_after
from gateway.control.sensor.state import SensorState
from gateway.control.sequence import Arrival, SequenceTracker
from gateway.control.wearers import Wearing
from gateway.protocol.codec import Encoding, MessageSchema, Unreadable, identity_of
from gateway.protocol.messages import Command, Done, Numbered, Status
from pipelines.errors import InputError
from pipelines.gait.stride import Contact


class Registered(Protocol):
    """A sensor as it is registered."""

    def check(self) -> None:
        """Raise InputError if the parts do not fit together."""


Registration = TypeVar("Registration", bound=Registered)
State = TypeVar("State", bound=SensorState)


@dataclass(frozen=True)
class WindowContext:
    """One readable message, which has been kept and dated. Times are on the sensor's clock."""

    number: int
    boot: Boot
    seq: int
    start_s: float
    duration_s: float
    wearing: Wearing
    live: bool
    """Whether it is the present wearer's newest, by which the sensor may be steered."""
    now: float
    outcome: Outcome

    @property
    def end_s(self) -> float:
        """When its last reading was over."""
        return self.start_s + self.duration_s

    @property
    def stretch(self) -> int:
        """The part of the boot's clock by which it is dated."""
        return self.boot.clock.stretch_of(self.start_s).number

    @property
    def began_at(self) -> float:
        """Its start in UTC."""
        return self.boot.clock.origin + self.start_s


class SensorController(ABC, Generic[Registration, State]):
    """See `Controller` for what each public method promises."""

    dialect: ClassVar[MessageSchema[Any]]
    acknowledges: ClassVar[bool] = True
    reports_activity: ClassVar[bool] = False
    follows_activity: ClassVar[bool] = False
    amending = False

    def __init__(
        self, device: Registration, state: State, archive: DeviceHistory, link: LinkBudget
    ) -> None:
        self.device, self.state = device, state
        self._archive, self._link = archive, link
        self._ledger = SequenceTracker(archive)
        self._keeper = PacketRecorder(self._ledger, state)

    @abstractmethod
    def _duration_s(self, message: Any) -> float:
        """Return the time that a message spans, or raise InputError if it does not fit."""

    @abstractmethod
    def _read(self, message: Any, visit: WindowContext) -> None:
        """Make what can be made of a message."""

    @abstractmethod
    def _steer(self, outcome: Outcome) -> None:
        """Send the standing command that the state and the settings call for."""

    @abstractmethod
    def _forget(self) -> None:
        """Forget all that is known of the wearer, beside the model."""

    @property
    def encoding(self) -> Encoding:
        return self.state.encoding

    @property
    def packets(self) -> int:
        return self.state.packets

    @property
    def wearing(self) -> int:
        return self.state.wearers.current.number

    def due(self, now: float) -> list[Command]:
        return self.state.orders.mailbox.due(now)

    def amend(self, now: float) -> Outcome:
        return Outcome()

    def follow(self, activity: ActivityUpdate, now: float) -> Outcome:
        return Outcome()

    def receive(self, payload: bytes, now: float, *, run_checks: bool = True) -> Outcome:
        state, outcome, message = self.state, Outcome(), self.dialect.decode(payload)
        last_heard, state.seen_at = state.seen_at, now
        state.orders.pass_time(now, outcome)
        match message:
            case Numbered():
                self._take(message, payload, now, outcome, run_checks=run_checks)
            case Done():
                state.orders.answer(message, now, outcome)
                outcome.changed = True
            case Status():
                outcome.boot = self._ledger.open(message.boot, now)
                state.wearers.take_status(outcome.boot, message.now_ms / 1000, last_heard, now)
                state.status, outcome.changed = message, True
                if message.plan is not None:
                    state.orders.see(message.plan, now, outcome)
            case Unreadable():
                self._keeper.dead_letter(message, payload, now, outcome)
        if not (isinstance(message, Unreadable) and message.identity is None):
            state.encoding = Encoding.of(payload)
        outcome.acknowledge &= self.acknowledges
        return outcome

    def dead_letter(self, payload: bytes, reason: str, now: float) -> Outcome:
        outcome, message = Outcome(), self.dialect.decode(payload)
        identity = identity_of(message) if isinstance(message, Numbered) else None
        self._keeper.dead_letter(Unreadable(reason, identity), payload, now, outcome)
        return outcome

    def command(self, order: CommandRequest, now: float) -> Outcome:
        if not isinstance(order, RecordRequest):
            raise InputError("That command is for shoes. This device takes `record`.")
        outcome = Outcome()
        self.state.orders.mailbox.post_record(order.windows, now, outcome)
        return outcome

    def hand_over(self, now: float) -> Outcome:
        outcome, state = Outcome(), self.state
        state.wearers.hand_over(now, state.last_model)
        state.model, state.learning = 0, False
        self._forget()
        self._steer(outcome)
        return outcome

    def erase(self, wearing: int) -> Outcome:
        self.state.wearers.erase(wearing)
        return Outcome()

    def restored(self, now: float) -> Outcome:
        outcome, orders = Outcome(), self.state.orders
        self.state.aftermath = RestoreResync()
        orders.mailbox.last = unused_after(orders.mailbox.last, now)
        orders.repeat(outcome)
        return outcome

    def allocate(self, allotment: Allocation, now: float) -> Outcome:
        return Outcome()

    def _take(
        self, message: Numbered, payload: bytes, now: float, outcome: Outcome, *, run_checks: bool
    ) -> None:
        identity, wearers = identity_of(message), self.state.wearers
        try:
            span = Contact(message.t_ms / 1000, self._duration_s(message))
        except InputError as error:
            self._keeper.dead_letter(Unreadable(str(error), identity), payload, now, outcome)
            return
        boot = self._ledger.open(message.boot, now)
        wearing = self._keeper.attribute(boot, span, identity, now, outcome)
        if wearing is None:
            return
        arrival = self._keeper.keep(boot, identity, payload, outcome)
        if arrival is Arrival.RESEND:
            return
        self._keeper.date(boot, span, identity, arrival, now, outcome)
        live = arrival is Arrival.NEWEST and run_checks and wearing is wearers.current
        visit = WindowContext(self.packets, boot, message.seq, *span, wearing, live, now, outcome)
        if live:
            self.state.orders.see(message.plan, visit.began_at, outcome)
        self._read(message, visit)

    def _window(self, visit: WindowContext, result: Struct) -> WindowRecord:
        """Count and return a new window."""
        self.state.windows += 1
        origin = visit.number, visit.boot.boot, visit.seq, visit.stretch
        return WindowRecord(*origin, visit.start_s, visit.end_s, result)

    def _adopt(self, lesson: int, result: ModelRecord | str, outcome: Outcome) -> Struct | None:
        """Keep and return the latest lesson's model. It is not in the archive until recorded."""
        state = self.state
        if not state.learning or lesson != state.lessons:
            return None
        state.learning = False
        if isinstance(result, str):
            outcome.events.append(Event(kind="plan_failed", reason=result))
            return None
        state.model = state.last_model = state.last_model + 1
        outcome.model = state.model, result
        return result.model
