"""Placing a shoe's clock in UTC.

A message cannot arrive before it was sent, so each one bounds the moment of boot from above, and
the lowest bound is the best. While a backlog pours in, that bound keeps falling, and all of the
backlog moves with it. Later changes, from drift or a jump of either clock, begin a new stretch
and leave earlier strides where they are.
"""

from msgspec import Struct

SETTLING_S = 60.0
TOLERANCE_S = 1.0


class Clock(Struct):
    """A stretch of one boot, in which UTC is `origin` plus the shoe's time."""

    origin: float
    moved_at: float
    stretch: int = 0

    def observe(self, shoe_s: float, now: float, *, fresh: bool) -> None:
        """Learn from a message sent at `shoe_s` or later; at once, if it is `fresh`."""
        earlier_by = self.origin - (now - shoe_s)
        if earlier_by > 0 and 0 <= now - self.moved_at <= SETTLING_S:
            self.origin -= earlier_by
            if earlier_by > TOLERANCE_S:
                self.moved_at = now
        elif earlier_by > TOLERANCE_S or (fresh and earlier_by < -TOLERANCE_S):
            self.origin -= earlier_by
            self.moved_at = now
            self.stretch += 1
