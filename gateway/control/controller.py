"""The base of every device's controller: what the gateway calls, and the steps that all share."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Protocol

from msgspec import Struct, structs

from gateway.control.backoff import why_ignored
from gateway.control.bandwidth import Allocation, Demand, LinkBudget
from gateway.control.command_queue import CommandQueue
from gateway.control.history import DeviceHistory
from gateway.control.outcome import ActivityUpdate, Boot, ClosedCommand, Event, Outcome, Results
from gateway.control.prepared import PreparedMessage
from gateway.control.recorder import DeviceState, PacketRecorder, Received
from gateway.control.sequence import Arrival, RestoreResync, unused_after
from gateway.protocol.codec import Encoding, MessageSchema, Unreadable, identity_of, type_of
from gateway.protocol.messages import (
    Command,
    Done,
    FullStrides,
    Numbered,
    Stance,
    Status,
    StillFrame,
    Uint32,
    WireSchedule,
)
from pipelines.errors import InputError
from pipelines.gait.stride import Contact


class FullRequest(Struct, frozen=True, tag_field="type", tag="full"):
    """Ask for the next stances in full."""

    strides: FullStrides


class PlanRequest(Struct, frozen=True, tag_field="type", tag="plan"):
    """Go back to an earlier plan (0 reads everything), or follow a schedule of one's own.

    It holds until a request with neither gives the choice back to the gateway.
    """

    plan: Uint32 | None = None
    schedule: WireSchedule | None = None


class RecordRequest(Struct, frozen=True, tag_field="type", tag="record"):
    """Ask a motion or waveform sensor for its next windows in full."""

    windows: FullStrides


CommandRequest = FullRequest | PlanRequest | RecordRequest
"""A command as a person gives it: a down message without its number."""


class TrainingJob(Protocol):
    """Work that is too slow to do while a message waits. Each kind of device has its own."""

    @property
    def number(self) -> int:
        """It rises with each of a device's jobs."""

    @property
    def planner(self) -> str:
        """The name of the method that does it."""

    def load(self, data: Any) -> Callable[[], object]:
        """Read the training data, and return the rest of the work, to run in another process."""


class Controller(ABC):
    """Decides and returns; its caller commits each outcome with `state`, and then answers.

    A method that raises InputError has changed nothing. `now` is UTC in seconds.
    """

    schema: ClassVar[MessageSchema[Any]]
    acknowledges: ClassVar[bool] = True
    reports_activity: ClassVar[bool] = False
    follows_activity: ClassVar[bool] = False

    def __init__(
        self, device: Any, state: DeviceState, history: DeviceHistory, link: LinkBudget
    ) -> None:
        self.device = device
        """The registration, with the latest settings."""
        self.state = state
        """All that must be stored for a new controller to carry on."""
        self._history = history
        self._link = link
        self._recorder = PacketRecorder(state, history)

    def prepare(self, payload: bytes) -> PreparedMessage:
        """Decode a message for `receive`. This changes nothing."""
        return PreparedMessage(payload, self.schema.decode(payload))

    def receive(
        self, incoming: bytes | PreparedMessage, now: float, *, run_checks: bool = True
    ) -> Outcome:
        """Take in a message. Unless `run_checks`, do no more than read and keep it."""
        prepared = self.prepare(incoming) if isinstance(incoming, bytes) else incoming
        state, payload, message = self.state, prepared.payload, prepared.message
        last_heard = state.seen_at
        state.seen_at = now
        expired = self._expire(now)
        match message:
            case Stance() | Numbered():
                outcome = self._on_readings(prepared, now, run_checks=run_checks)
            case Done():
                outcome = self._on_done(message, now)
            case Status():
                outcome = self._take_status(message, last_heard, now)
            case StillFrame():
                outcome = self._on_frame(message, payload, now)
            case Unreadable():
                outcome = self._recorder.dead_letter(message, payload, now)
            case _:
                events = state.unknown_types.note(type_of(payload), self.schema.types, now)
                outcome = Outcome().add(events)
        if not (isinstance(message, Unreadable) and message.identity is None):
            state.encoding = Encoding.of(payload)
        if outcome.boot:
            is_status = isinstance(message, Status)
            self._commands.note_contact(outcome.boot.boot, now, is_status=is_status)
        outcome.closed[:0] = expired
        outcome.acknowledge &= self.acknowledges
        return outcome.add(self._recorder.identity.unflag(outcome))

    def _take_status(self, status: Status, last_heard: float | None, now: float) -> Outcome:
        """A kind of device is shown runs' keys in place of `boot`, here and in `_on_readings`."""
        state = self.state
        if state.status and state.wearers.running:
            state.status = structs.replace(state.status, boot=state.wearers.running.boot)
        boot, results = self._recorder.date_status(status, last_heard, now)
        results += self._on_status(structs.replace(status, boot=boot.boot), boot, now)
        state.status = status
        outcome = Outcome(boot=boot, changed=True).add(results)
        if self.wearing and not outcome.wear:  # Its times began before the handover.
            self._forget_times_worn()
        return outcome

    def _forget_times_worn(self) -> None:
        if status := self.state.status:
            self.state.status = structs.replace(status, worn_s=None, standing_s=None)

    def _on_readings(self, prepared: PreparedMessage, now: float, *, run_checks: bool) -> Outcome:
        """Keep a stance or a window, and read it unless it is a resend."""
        message, payload = prepared.message, prepared.payload
        identity = identity_of(message)
        try:
            duration_s, content = prepared.parsed or self._parse(message)
        except InputError as error:
            return self._recorder.dead_letter(Unreadable(str(error), identity), payload, now)
        span = Contact(message.t_ms / 1000, duration_s)
        stance = isinstance(message, Stance)
        outcome, received = self._recorder.record(identity, payload, span, now, stance=stance)
        if received is None:
            return outcome
        received.live &= run_checks
        message = structs.replace(message, boot=received.boot.boot)
        outcome.add(self._link_usage(message, received))
        if received.arrival is Arrival.RESEND:
            return outcome
        return self._recorder.finish(outcome.add(self._read(message, content, received)), received)

    def dead_letter(self, payload: bytes, reason: str, now: float) -> Outcome:
        """Keep and acknowledge a message that `receive` failed on."""
        message = self.schema.decode(payload)
        identity = identity_of(message) if isinstance(message, Stance | Numbered) else None
        return self._recorder.dead_letter(Unreadable(reason, identity), payload, now)

    @property
    def encoding(self) -> Encoding:
        """The encoding in which to answer."""
        return self.state.encoding

    @property
    def packets(self) -> int:
        """The number of the latest packet that was kept."""
        return self.state.packets

    @property
    def wearing(self) -> int:
        """The number of the present wearing."""
        return self.state.wearers.current.number

    def due(self, now: float) -> list[Command]:
        """Return the commands to send, in order."""
        return self._commands.due(now)

    def reply(self, now: float) -> tuple[list[Command], Outcome]:
        """Return the commands to send after hearing from the device. Unanswered ones back off."""
        queue, due = self._commands, self.due(now)
        commands, outcome = queue.for_reply(due, now), Outcome()
        if ignored := queue.newly_ignored(due, now):
            reason = why_ignored(ignored, self.device.id, self.encoding, self.state.status)
            queue.problem = reason
            outcome.add([Event(kind="command_unanswered", reason=reason, command=ignored.command)])
        return commands, outcome

    def hand_over(self, now: float) -> Outcome:
        """Begin the next wearing, with nothing known of the wearer."""
        self.state.wearers.hand_over(now, self.state.last_model)
        self._forget_times_worn()
        return Outcome().add(self._forget_wearer())

    def erase(self, wearing: int) -> Outcome:
        """Acknowledge, but do not keep, whatever more arrives of a past wearing."""
        self.state.wearers.erase(wearing)
        return Outcome()

    def restored(self, now: float) -> Outcome:
        """Go on from a backup, with a device that has had later commands and acks."""
        self.state.resync = RestoreResync()
        self._commands.last = unused_after(self._commands.last, now)
        return Outcome().add(self._send_after_restore(now))

    # What a kind of device may override.

    @property
    def training_job(self) -> TrainingJob | None:
        """The job that should be running."""
        return None

    def on_trained(self, job: Any, result: Any, now: float, /) -> Outcome:
        """Take in a job's result, or the reason why it failed."""
        return Outcome()

    @property
    def amending(self) -> bool:
        """Whether `amend` has work to do."""
        return False

    def amend(self, now: float) -> Outcome:
        """Read the next batch of stored strides again."""
        return Outcome()

    def follow(self, activity: ActivityUpdate, now: float, /) -> Outcome:
        """Take in what the wearer's motion sensor has just seen."""
        return Outcome()

    def allocate(self, allocation: Allocation, now: float, /) -> Outcome:
        """Take a new share of the link."""
        return Outcome()

    def _on_frame(self, frame: StillFrame, payload: bytes, now: float, /) -> Outcome:
        return Outcome()

    def _expire(self, now: float) -> list[ClosedCommand]:
        return self._commands.expire(now)

    def _link_usage(self, message: Any, received: Received) -> Results:
        """Return what carrying a message shows of the link, even if it is a resend."""
        return []

    # What each kind of device provides.

    @abstractmethod
    def command(self, request: CommandRequest, now: float, /) -> Outcome:
        """Turn a person's request into one command."""

    @abstractmethod
    def configure(self, device: Any, now: float) -> Outcome:
        """Go on under another scale or other settings."""

    @abstractmethod
    def recalibrate(self, now: float, *, forget_faults: bool = False) -> Outcome:
        """Gather a new calibration."""

    @abstractmethod
    def demand(self, now: float) -> Demand:
        """Return what the device sends over the link, and could."""

    @property
    @abstractmethod
    def _commands(self) -> CommandQueue: ...

    @abstractmethod
    def _parse(self, message: Any) -> tuple[float, Any]:
        """Return a message's duration and its content for `_read`, or raise InputError."""

    @abstractmethod
    def _read(self, message: Any, content: Any, received: Received, /) -> Results:
        """Make the stride or window of a message that has just been kept."""

    @abstractmethod
    def _on_done(self, done: Done, now: float) -> Outcome: ...

    @abstractmethod
    def _on_status(self, status: Status, boot: Boot, now: float) -> Results:
        """React to a status, while `state.status` is still the one before."""

    @abstractmethod
    def _forget_wearer(self) -> Results: ...

    @abstractmethod
    def _send_after_restore(self, now: float) -> Results:
        """Send the plan or the standing command again, under numbers that were never used."""
