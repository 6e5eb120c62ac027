"""Placing a shoe's clock in UTC.

A message cannot arrive before it was sent, so each one bounds the moment of boot from above, and
the lowest bound is the best. While a backlog pours in, that bound keeps falling, and all of the
backlog moves with it. Later changes, from drift or a jump of either clock, begin a new segment
and leave earlier strides where they are.
"""

from msgspec import Struct, field

SETTLING_S = 60.0
TOLERANCE_S = 1.0
LEAP_S = 60.0
APART_S = 20.0
IN_STEP_S = 5.0
"""Stances that arrive at their own pace for this long are live, and no backlog."""
MOST_DRIFT = 500e-6
"""The most that a working clock gains or loses, as a share. Bluetooth allows a sleep clock this."""


class ClockSegment(Struct, frozen=True):
    """A part of one boot, in which UTC is `origin` plus `rate` times the shoe's time."""

    number: int
    origin: float
    rate: float = 1.0
    sure: bool = False
    """Otherwise its strides may have been earlier, by any amount."""


class DeviceClock(Struct):
    """One boot's latest segment, and what it takes to know when that ends."""

    origin: float
    moved_at: float
    segment: int = field(default=0, name="stretch")
    before_leap: float | None = None
    """The origin before the latest message, if that one moved it far."""
    claim: tuple[float, float] | None = None
    """A later origin that one status gave, and when."""
    checked_s: float | None = None
    """The shoe's time when the origin was last confirmed."""
    bridge: tuple[float, float, ClockSegment] | None = None
    """From when to when the shoe was last out of reach, with its drift spread over that time."""

    @property
    def segments(self) -> list[ClockSegment]:
        """Those into which a stance can still fall."""
        latest = ClockSegment(self.segment, self.origin, sure=self.checked_s is not None)
        return [self.bridge[2], latest] if self.bridge else [latest]

    def segment_of(self, shoe_s: float) -> ClockSegment:
        """Return the segment for a stance that has just been observed."""
        bridged = self.bridge and self.bridge[0] - LEAP_S <= shoe_s < self.bridge[1]
        return self.segments[0 if bridged else -1]

    def observe(self, shoe_s: float, now: float, ended_by: float | None = None) -> None:
        """Learn from a message that was sent at `shoe_s` or later, of a boot that may be over."""
        bound = (now if ended_by is None else min(now, ended_by)) - shoe_s
        earlier_by = self.origin - bound
        self.before_leap = self.origin if earlier_by > LEAP_S else None
        if earlier_by > 0 and 0 <= now - self.moved_at <= SETTLING_S:
            self.origin = bound
            if earlier_by > TOLERANCE_S:
                self.moved_at, self.checked_s = now, None
        elif earlier_by > TOLERANCE_S:
            self._begin(bound, now)
        live = abs(earlier_by) <= TOLERANCE_S and now - self.moved_at >= IN_STEP_S
        if live and ended_by is None:
            self.checked_s = shoe_s

    def observe_status(self, shoe_s: float, now: float) -> None:
        """Learn from a status. One may have been held up, so it takes two to show a large lag."""
        origin = now - shoe_s
        if self.checked_s is not None:
            unheard_s = shoe_s - self.checked_s
            if TOLERANCE_S < abs(origin - self.origin) <= TOLERANCE_S + MOST_DRIFT * unheard_s:
                self._span(self.checked_s, shoe_s, origin, now)
        self.observe(shoe_s, now)
        claim = self.claim
        if origin - self.origin <= TOLERANCE_S:
            self.claim, self.checked_s = None, shoe_s
        elif claim and abs(claim[0] - origin) <= TOLERANCE_S and now - claim[1] >= APART_S:
            self._begin(origin, now)
            self.checked_s = shoe_s
        elif not claim or abs(claim[0] - origin) > TOLERANCE_S:
            self.claim = origin, now

    def rewind(self, shoe_s: float, now: float) -> None:
        """The shoe's time has gone back: the last one was wrong, or its clock was set anew."""
        if self.before_leap is None:
            self._begin(now - shoe_s, now)
            self.bridge = None
        else:
            self.origin = self.before_leap

    def _span(self, from_s: float, to_s: float, origin: float, now: float) -> None:
        """Join two statuses by a line, on which the backlog between them will lie."""
        if to_s - from_s <= TOLERANCE_S / MOST_DRIFT:
            return  # Too short for a clock to drift so far.
        rate = 1 + (origin - self.origin) / (to_s - from_s)
        self.segment += 1
        between = ClockSegment(self.segment, self.origin + (1 - rate) * from_s, rate, sure=True)
        self._begin(origin, now)
        self.bridge = from_s, to_s, between

    def _begin(self, origin: float, now: float) -> None:
        self.origin, self.moved_at, self.claim, self.checked_s = origin, now, None, None
        self.segment += 1
