"""Keeping a sensor under its standing command, which its messages name as their `plan`."""

from msgspec import Struct, field, structs

from gateway.control.command_queue import CommandQueue
from gateway.control.outcome import Event, Outcome
from gateway.protocol.messages import Done, Standing

GRACE_S = 2.0
"""A window that began this soon after a `done` may still be under the command before."""


class CommandReconciler(Struct):
    """What a sensor was told last, and what it is seen to do."""

    mailbox: CommandQueue = field(default_factory=CommandQueue)
    wanted: Standing | None = None
    held: int = 0
    """The command that the sensor last confirmed or named."""
    refused: bool = False
    answered_at: float = 0.0

    @property
    def number(self) -> int:
        """That of the standing command, or 0 before the first."""
        return self.wanted.command if self.wanted else 0

    @property
    def waiting(self) -> bool:
        """Whether the standing command awaits its `done`."""
        return any(entry.message == self.wanted for entry in self.mailbox.pending)

    def stand(self, command: Standing, outcome: Outcome) -> None:
        """Send a standing command, whatever number it bears, unless it says nothing new."""
        if not self.wanted or structs.replace(command, command=self.wanted.command) != self.wanted:
            self.wanted = command
            self.repeat(outcome)

    def repeat(self, outcome: Outcome) -> None:
        """Send the standing command again, under a new number."""
        if self.wanted:
            self.wanted = structs.replace(self.wanted, command=self.mailbox.last + 1)
            self.refused = False
            self.mailbox.post_standing(self.wanted, outcome)

    def pass_time(self, now: float, outcome: Outcome) -> None:
        """Drop the commands that are too old. Our own clock may have been set back."""
        self.mailbox.expire(now, outcome)
        self.answered_at = min(self.answered_at, now)

    def answer(self, done: Done, now: float, outcome: Outcome) -> None:
        """Take in a sensor's answer to a command."""
        answered = self.mailbox.answer(done, outcome)
        if answered and answered == self.wanted:
            self.refused, self.answered_at = bool(done.error), now
            self.held = self.held if done.error else done.command

    def see(self, plan: int, at: float, outcome: Outcome) -> None:
        """Note the command that a sensor was under at a time, and mend a lost one."""
        if self.wanted is None or self.waiting or at < self.answered_at + GRACE_S:
            return
        self.held = plan
        if plan != self.wanted.command and not self.refused:
            reason = f"The device has lost command {self.wanted.command}. It is sent again."
            outcome.events.append(Event(kind="plan_lost", reason=reason))
            self.repeat(outcome)
