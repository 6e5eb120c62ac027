"""Keeping a shoe on the plan that it should be on."""

from msgspec import Struct, field

from gateway.control.command_queue import CommandQueue
from gateway.control.outcome import Outcome, PlanRecord
from gateway.protocol.messages import Done, SendFull, Stance, UsePlan

BACKLOG_S = 30.0
"""A stance dated this long before the latest `done` says nothing about the shoe's present plan."""
AFTER_REFUSAL = 100


class PlanReconciler(Struct):
    """What a shoe was told, and what it is seen to do.

    A command takes effect from the next stance, so the one under way may still break it. Each
    command therefore comes with the grace of one stance.
    """

    mailbox: CommandQueue = field(default_factory=CommandQueue)
    wanted: int = 0
    held: int = 0
    """The plan that the shoe last confirmed or used, apart from stances asked for in full."""
    enforced: bool = False
    """False before any plan was sent, and after the shoe refused one."""
    full_left: int = 0
    plan_grace: bool = False
    full_grace: bool = False
    answered_at: float = 0.0
    boot: int | None = None
    former_boot: int | None = None
    heard_at: float = 0.0
    full_refused: int = 0
    """For how many more stances the gateway does not ask for full ones, after a refusal."""

    def use_plan(self, plan: PlanRecord, outcome: Outcome) -> None:
        """Tell the shoe to use a plan."""
        self.mailbox.post_plan(plan, outcome)
        self.wanted, self.enforced, self.plan_grace = plan.number, True, True

    def ask_full(self, strides: int, now: float, outcome: Outcome) -> None:
        """Tell the shoe to send its next stances in full."""
        self.mailbox.post_full(strides, now, outcome)
        self.full_left += strides
        self.full_grace = True

    def answer(self, done: Done, now: float, outcome: Outcome) -> None:
        """Take in a shoe's answer to a command."""
        command = self.mailbox.answer(done, outcome)
        if command is None:
            return
        self.answered_at = now
        if isinstance(command, UsePlan):
            self.enforced = not done.error
            self.held = self.held if done.error else command.plan
        elif done.error:
            self.full_left, self.full_refused = 0, AFTER_REFUSAL

    def is_current(self, stance: Stance, struck_at: float, now: float) -> bool:
        """Whether a stance is recent enough to show what the shoe does now."""
        self.answered_at = min(self.answered_at, now)  # Our own clock may have been set back.
        overtaken = stance.boot == self.former_boot and struck_at < self.heard_at <= now
        if overtaken or struck_at <= self.answered_at - BACKLOG_S:
            return False
        self.heard_at, self.full_refused = now, max(0, self.full_refused - 1)
        return True

    def strayed_in_stance(self, boot: int, plan: int, struck_at: float) -> bool:
        """Note a current stance's plan, and return whether the shoe needs its plan again."""
        self._meet(boot)
        self.plan_grace &= plan != self.wanted
        if plan == 0 and self.full_left:
            self.full_left -= 1
            self.full_grace = False
            return False
        if plan and struck_at < self.answered_at - 1:
            return False  # It was on its way before the latest command was applied.
        if not self.mailbox.holds(SendFull):
            self.full_left = self.full_left if self.full_grace else 0
            self.full_grace = False
        if plan != self.wanted and self.plan_grace and not self.mailbox.holds(UsePlan):
            self.plan_grace = False
            return False
        return self._strayed(plan)

    def strayed_in_status(self, boot: int, plan: int) -> bool:
        """Note the plan that a shoe reports, and return whether it needs its plan again."""
        self._meet(boot)
        if plan == 0 and self.full_left and not self.mailbox.holds(SendFull):
            return False
        return self._strayed(plan)

    def _strayed(self, plan: int) -> bool:
        self.held = plan
        if plan == self.wanted:
            self.plan_grace = False
        return plan != self.wanted and self.enforced and not self.mailbox.holds(UsePlan)

    def _meet(self, boot: int) -> None:
        """A restart forgets the stance under way, and the count of full ones."""
        if self.boot not in (None, boot):
            self.former_boot, self.plan_grace = self.boot, self.mailbox.holds(UsePlan)
            self.full_left = self.full_left if self.mailbox.holds(SendFull) else 0
        self.boot = boot
