"""Which wearer a stance belongs to, when a device passes from one person to the next.

A device's life is a row of numbered wearings. A stance belongs to the one in which it happened,
however late it arrives. So each handover is marked on the shoe's own clock, and stays there even
if that clock is later dated anew.
"""

from msgspec import Struct, field

from gateway.control.clock import TOLERANCE_S
from gateway.control.outcome import Boot
from gateway.control.runs import boot_of

NOBODY = -1
"""The wearing of a stance that may have happened on either side of a handover."""

_REMEMBERED = 16


class Wearing(Struct):
    """One person's time with a device. Its models' versions are above `after_model`."""

    number: int = 0
    since: float = 0.0
    after_model: int = field(default=0, name="after_knowledge")
    erased: bool = False


class Running(Struct):
    """The boot that sent the latest status, and the silence before its first."""

    boot: int
    origin: float
    alive_at: float
    quiet_since: float


class WearingHistory(Struct):
    """The latest wearings, oldest first."""

    wearings: list[Wearing] = field(default_factory=lambda: [Wearing()])
    running: Running | None = None
    used: int = 0
    """Numbers up to this one may have been given after the backup that was restored."""

    @property
    def current(self) -> Wearing:
        return self.wearings[-1]

    def hand_over(self, now: float, last_model: int) -> None:
        following = Wearing(max(self.current.number, self.used) + 1, now, last_model)
        self.wearings = [*self.wearings, following][-_REMEMBERED:]

    def erase(self, number: int) -> None:
        """Keep nothing more of a wearing."""
        for wearing in self.wearings:
            wearing.erased |= wearing.number == number

    def owns_model(self, wearing: Wearing, version: int) -> bool:
        """Whether a model was trained in a wearing. No other may estimate its strides."""
        if wearing is self.wearings[-1]:
            return wearing.after_model < version
        later = (one.after_model for one in self.wearings if one.number > wearing.number)
        own = wearing.after_model < version <= next(later, version)
        return own and wearing.number != NOBODY

    def last_model_of(self, wearing: Wearing) -> int:
        """Return the version of the last model that was trained in a past wearing, or 0."""
        later = (one.after_model for one in self.wearings if one.number > wearing.number)
        return last if self.owns_model(wearing, last := next(later, 0)) else 0

    def mark(self, boot: Boot, shoe_s: float, now: float, *, running: bool = False) -> None:
        """Put the handovers on a boot's clock, before a message sent at `shoe_s` can move it."""
        origin = boot.clock.origin if boot.dated else now - shoe_s
        ended_by = None if boot.dated or running else self.ended_by(boot, shoe_s, now)
        if ended_by and self.running:
            ends = {self._at(moment).number for moment in (self.running.quiet_since, ended_by)}
            boot.wearing = ends.pop() if len(ends) == 1 else NOBODY
        for wearing in self.wearings:
            # If our own clock is behind a handover, that cannot lie in a new boot's future.
            behind = not boot.dated and wearing.since > now + TOLERANCE_S
            if behind and ended_by:
                boot.wearing = NOBODY
            if wearing.number:
                boot.handovers.setdefault(wearing.number, 0.0 if behind else wearing.since - origin)
        boot.dated = True

    def whose(self, boot: Boot, ended_s: float) -> Wearing:
        """Return the wearing of a stance of a marked boot."""
        for wearing in reversed(self.wearings):
            begun = not wearing.number or ended_s >= boot.handovers[wearing.number]
            if begun if boot.wearing is None else wearing.number == boot.wearing:
                return wearing
        return Wearing(NOBODY)

    def take_status(self, boot: Boot, shoe_s: float, last_heard: float | None, now: float) -> None:
        """Date a boot by its status, and remember that it is running now."""
        self.mark(boot, shoe_s, now, running=True)
        boot.clock.observe_status(shoe_s, now)
        same = self.running if self.running and self.running.boot == boot.boot else None
        quiet_since = same.quiet_since if same else last_heard or 0.0
        self.running = Running(boot.boot, boot.clock.origin, now, quiet_since)

    def ended_by(self, boot: Boot, shoe_s: float, now: float) -> float | None:
        """Return the time by which a boot was over, if it must precede the running one."""
        running = self.running
        if running is None or boot.clock.checked_s is not None:
            return None
        if boot_of(running.boot) == boot_of(boot.boot):  # The status may have been this run's.
            return None
        return running.origin if now - shoe_s < running.alive_at - TOLERANCE_S else None

    def _at(self, moment: float) -> Wearing:
        begun = (wearing for wearing in reversed(self.wearings) if wearing.since <= moment)
        return next(begun, Wearing(NOBODY))
