"""A device's commands, which stay pending until it answers `done`."""

from msgspec import Struct

from gateway.control.outcome import ClosedCommand, Event, Outcome, PendingCommand, PlanRecord
from gateway.errors import ConflictError
from gateway.protocol.messages import Command, Done, Record, SendFull, Standing, UsePlan

FULL_LIFETIME_S = 600.0
MAX_PENDING = 32


class CommandQueue(Struct):
    """The pending commands, oldest first, and the last number given."""

    last: int = 0
    pending: list[PendingCommand] = []

    def due(self, now: float) -> list[Command]:
        """Return the commands to send, in order."""
        return [entry.message for entry in self.pending if not _expired(entry, now)]

    def has_room(self, now: float) -> bool:
        """Whether another request for full strides may be added."""
        return len(self.due(now)) < MAX_PENDING

    def holds(self, kind: type[Command]) -> bool:
        """Whether a command of this kind is pending."""
        return any(isinstance(entry.message, kind) for entry in self.pending)

    def post_plan(self, plan: PlanRecord, outcome: Outcome) -> None:
        """Add a plan, which replaces any that is pending."""
        command = UsePlan(self.last + 1, plan.number, plan.schedule, plan.checks, plan.timing)
        self.post_standing(command, outcome)

    def post_standing(self, command: UsePlan | Standing, outcome: Outcome) -> None:
        """Add a command that holds until the next of its like, in place of any that is pending."""
        for entry in [entry for entry in self.pending if entry.expires_at is None]:
            self._close(entry, ClosedCommand(entry.message.command, "replaced"), outcome)
        self._post(PendingCommand(command), outcome)

    def post_full(self, strides: int, now: float, outcome: Outcome) -> None:
        """Add a request for full strides, which is of no use for long."""
        self._post_passing(SendFull(self.last + 1, strides), now, outcome)

    def post_record(self, windows: int, now: float, outcome: Outcome) -> None:
        """Add a request for full windows."""
        self._post_passing(Record(self.last + 1, windows), now, outcome)

    def expire(self, now: float, outcome: Outcome) -> None:
        """Drop the commands whose time has passed."""
        for entry in [entry for entry in self.pending if _expired(entry, now)]:
            self._close(entry, ClosedCommand(entry.message.command, "expired"), outcome)

    def answer(self, done: Done, outcome: Outcome) -> Command | None:
        """Close the command that was answered and return it, or None if it was not pending."""
        entry = next((e for e in self.pending if e.message.command == done.command), None)
        if entry is None:
            return None
        error = str(done.error or "")[:200].rstrip("\0").replace("\0", " ") or None
        self._close(
            entry, ClosedCommand(done.command, "failed" if error else "done", error), outcome
        )
        if error:
            reason = f"The device could not apply command {done.command}: {error}"
            outcome.events.append(Event(kind="command_failed", reason=reason, command=done.command))
        return entry.message

    def _post_passing(self, command: Command, now: float, outcome: Outcome) -> None:
        if not self.has_room(now):
            raise ConflictError(
                f"{MAX_PENDING} commands are pending. Wait for the device to answer."
            )
        self._post(PendingCommand(command, now + FULL_LIFETIME_S), outcome)

    def _post(self, entry: PendingCommand, outcome: Outcome) -> None:
        self.last = entry.message.command
        self.pending.append(entry)
        outcome.commands.append(entry)

    def _close(self, entry: PendingCommand, closed: ClosedCommand, outcome: Outcome) -> None:
        self.pending.remove(entry)
        outcome.closed.append(closed)


def _expired(entry: PendingCommand, now: float) -> bool:
    return entry.expires_at is not None and entry.expires_at <= now
