"""What the controllers of motion and waveform sensors add to the base."""

from abc import abstractmethod
from typing import Any

from msgspec import Struct

from gateway.control.command_queue import CommandQueue
from gateway.control.controller import CommandRequest, Controller, RecordRequest
from gateway.control.outcome import (
    Boot,
    ClosedCommand,
    Event,
    ModelRecord,
    NewModel,
    Outcome,
    Results,
    WindowRecord,
)
from gateway.control.recorder import Received
from gateway.control.sensor.state import SensorState
from gateway.protocol.messages import Done, Numbered, Status
from pipelines.errors import InputError


class SensorController(Controller):
    """Keeps a sensor under its standing command, and leaves each window to its kind."""

    state: SensorState

    @abstractmethod
    def _duration_s(self, message: Any) -> float:
        """Return the time that a message spans, or raise InputError if it does not fit."""

    @abstractmethod
    def _read_window(self, message: Any, received: Received) -> Results: ...

    @abstractmethod
    def _update_command(self) -> Results:
        """Send the standing command that the state and the settings call for."""

    @abstractmethod
    def _forget(self) -> None:
        """Forget all that is known of the wearer, beside the model."""

    def command(self, request: CommandRequest, now: float) -> Outcome:
        if not isinstance(request, RecordRequest):
            raise InputError("That command is for shoes. This device takes `record`.")
        return Outcome().add(self._commands.post_record(request.windows, now))

    @property
    def _commands(self) -> CommandQueue:
        return self.state.reconciler.commands

    def _expire(self, now: float) -> list[ClosedCommand]:
        return self.state.reconciler.expire(now)

    def _parse(self, message: Numbered) -> tuple[float, None]:
        return self._duration_s(message), None

    def _read(self, message: Numbered, _: None, received: Received) -> Results:
        reconciler = self.state.reconciler
        resent = reconciler.note(message.plan, received.began_at) if received.live else []
        return resent + self._read_window(message, received)

    def _on_done(self, done: Done, now: float) -> Outcome:
        return Outcome(changed=True).add(self.state.reconciler.answer(done, now))

    def _on_status(self, status: Status, boot: Boot, now: float) -> Results:
        return [] if status.plan is None else self.state.reconciler.note(status.plan, now)

    def _forget_wearer(self) -> Results:
        self.state.model = self.state.windows = 0
        self.state.samples_per_s = 0.0
        self.state.window_at = None
        self.state.training = False
        self._forget()
        return self._update_command()

    def _send_after_restore(self, now: float) -> Results:
        return self.state.reconciler.repeat()

    def _new_window(self, received: Received, result: Struct) -> WindowRecord:
        self.state.windows += received.wearing is self.state.wearers.current
        return WindowRecord(
            number=received.packet,
            boot=received.boot.boot,
            seq=received.seq,
            clock=received.segment,
            start_s=received.span.start_s,
            end_s=received.span.start_s + received.span.stance_s,
            result=result,
        )

    def _adopt(self, result: ModelRecord | str) -> Results:
        """End the training job. Its model is not in the history until the outcome is stored."""
        state = self.state
        state.training = False
        if isinstance(result, str):
            return [Event(kind="plan_failed", reason=result)]
        state.model = state.last_model = state.last_model + 1
        return [NewModel(state.model, result)]
