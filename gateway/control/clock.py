"""Placing a shoe's clock in UTC.

A message cannot arrive before it was sent, so each one bounds the moment of boot from above, and
the lowest bound is the best. While a backlog pours in, that bound keeps falling, and all of the
backlog moves with it. Later changes, from drift or a jump of either clock, begin a new stretch
and leave earlier strides where they are.
"""

from msgspec import Struct

SETTLING_S = 60.0
TOLERANCE_S = 1.0
LEAP_S = 60.0
APART_S = 20.0


class Clock(Struct):
    """A stretch of one boot, in which UTC is `origin` plus the shoe's time."""

    origin: float
    moved_at: float
    stretch: int = 0
    before_leap: float | None = None
    """The origin before the latest message, if that one moved it far."""
    claim: tuple[float, float] | None = None
    """A later origin that one status gave, and when."""

    def observe(self, shoe_s: float, now: float) -> None:
        """Learn from a message that was sent at `shoe_s` or later."""
        earlier_by = self.origin - (now - shoe_s)
        self.before_leap = self.origin if earlier_by > LEAP_S else None
        if earlier_by > 0 and 0 <= now - self.moved_at <= SETTLING_S:
            self.origin -= earlier_by
            if earlier_by > TOLERANCE_S:
                self.moved_at = now
        elif earlier_by > TOLERANCE_S:
            self._begin(now - shoe_s, now)

    def observe_status(self, shoe_s: float, now: float) -> None:
        """Learn from a status. One may have been held up, so it takes two to show a slow clock."""
        self.observe(shoe_s, now)
        origin, claim = now - shoe_s, self.claim
        if origin - self.origin <= TOLERANCE_S:
            self.claim = None
        elif claim and abs(claim[0] - origin) <= TOLERANCE_S and now - claim[1] >= APART_S:
            self._begin(origin, now)
        elif not claim or abs(claim[0] - origin) > TOLERANCE_S:
            self.claim = origin, now

    def rewind(self, shoe_s: float, now: float) -> None:
        """The shoe's time has gone back: the last one was wrong, or its clock was set anew."""
        if self.before_leap is None:
            self._begin(now - shoe_s, now)
        else:
            self.origin = self.before_leap

    def _begin(self, origin: float, now: float) -> None:
        self.origin, self.moved_at, self.claim = origin, now, None
        self.stretch += 1
