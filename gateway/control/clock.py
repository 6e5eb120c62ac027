"""Placing a shoe's clock in UTC.

A message cannot arrive before it was sent, so each one bounds the moment of boot from above, and
the lowest bound is the best. While a backlog pours in, that bound keeps falling, and all of the
backlog moves with it. Later changes, from drift or a jump of either clock, begin a new segment
and leave earlier strides where they are.

A segment is sure once a status, or stances that arrive at their own pace, have confirmed it. Any
other is doubtful. It lies as late as it can have been, but ends before the next one begins.
"""

from msgspec import Struct, field, structs

SETTLING_S = 60.0
TOLERANCE_S = 1.0
LEAP_S = 60.0
APART_S = 20.0
IN_STEP_S = 5.0
"""Stances that arrive at their own pace for this long are live, and no backlog."""
MOST_DRIFT = 500e-6
"""The most that a working clock gains or loses, as a share. Bluetooth allows a sleep clock this."""
LONGEST_PAUSE_S = 30 * 86400.0
"""A longer gap in a backlog is taken for a clock that was set ahead."""
BETWEEN_WALKS_S = 11.0
"""Laid this far apart, doubtful strides do not join one walk."""

_STATUS_GAP_S = 150.0
"""Statuses that a broker has held back lie a minute apart, or two if one was lost."""
_REMEMBERED = 6


class ClockSegment(Struct, frozen=True):
    """A part of one boot, in which UTC is `origin` plus `rate` times the shoe's time."""

    number: int
    origin: float
    rate: float = 1.0
    sure: bool = False
    """Otherwise its strides may have been earlier, by any amount."""


class Extent(Struct, frozen=True, array_like=True):
    """The stances of one segment: their `seq`s, and their first start and last end."""

    first_seq: int
    last_seq: int
    since_s: float
    until_s: float

    def including(self, other: "Extent") -> "Extent":
        return Extent(
            min(self.first_seq, other.first_seq),
            max(self.last_seq, other.last_seq),
            min(self.since_s, other.since_s),
            max(self.until_s, other.until_s),
        )


class SegmentState(Struct):
    """What is known of one segment."""

    origin: float
    moved_at: float
    segment: int = field(default=0, name="stretch")
    checked_s: float | None = None
    """The shoe's time when the origin was last confirmed."""
    extent: Extent | None = None
    not_before: float | None = None
    """If it began with a jump: when, in UTC, the clock before that was last heard."""
    untimed: bool = False
    """Whether its stances' own times could not be, so that the gateway made theirs up."""

    @property
    def reached_s(self) -> float:
        """The latest time that its messages have shown."""
        return max(self.checked_s or 0.0, self.extent.until_s if self.extent else 0.0)

    def is_ahead(self, shoe_s: float, now: float) -> bool:
        """Whether it would date a message in the future."""
        return self.origin + shoe_s > now + TOLERANCE_S


class DeviceClock(SegmentState):
    """One boot's latest segment, and what it takes to know when that ends."""

    before_leap: float | None = None
    """The origin before the newest stance, if that one moved it far."""
    extent_before_leap: Extent | None = None
    claim: tuple[float, float] | None = None
    """A later origin that one status gave, and when."""
    bridge: tuple[float, float, ClockSegment] | None = None
    """From when to when the shoe was last out of reach, with its drift spread over that time."""
    past: list[SegmentState] = []
    """The last few segments that are doubtful or ended in a jump, the oldest first."""
    ended_by: float | None = None
    """When the next boot had begun, at the latest."""
    hurried: bool = False
    """Whether a confirmed origin has moved, so that its statuses may have been held back too."""
    jumped_s: float | None = None
    """How far the clock has just jumped ahead, until an event has said so."""
    told: int = 0
    """The events about it so far."""

    @property
    def segments(self) -> list[ClockSegment]:
        """Those into which a stance can still fall, or that can still move."""
        if self.past or self.ended_by is not None:
            *earlier, latest = self._laid_out()
            found = [*(one for one in earlier if not one.sure), latest]
        else:
            found = [ClockSegment(self.segment, self.origin, sure=self.checked_s is not None)]
        return [self.bridge[2], *found] if self.bridge else found

    @property
    def begins_at(self) -> float:
        """The time by which the boot before this one was over."""
        parts = list(zip([*self.past, self], self._laid_out(), strict=True))
        strikes = (at.origin + one.extent.since_s for one, at in parts if one.extent)
        first, dated = parts[0]
        uptime_s = first.extent.since_s if first.extent else first.reached_s
        booted = dated.origin + uptime_s * (uptime_s > LONGEST_PAUSE_S)  # Or it counts a date.
        return min([booted, *(strike - BETWEEN_WALKS_S for strike in strikes)])

    @property
    def has_jumped(self) -> bool:
        return self.not_before is not None or any(one.not_before is not None for one in self.past)

    @property
    def before_jump(self) -> SegmentState | None:
        """The segment before a jump that one wrong time could still explain."""
        borne_out = self.extent and self.extent.first_seq < self.extent.last_seq
        if self.not_before is None or borne_out or not self.past or self.past[-1].untimed:
            return None
        return self.past[-1]

    def fits_before_jump(self, shoe_s: float, now: float) -> bool:
        """Whether a time is rather of the clock as it was before such a jump."""
        if (old := self.before_jump) is None:
            return False
        if old.checked_s is not None and old.is_ahead(shoe_s, now):
            return False
        jumped_to_s = self.reached_s or self.moved_at - self.origin
        walked_to_s = old.extent.until_s if old.extent else 0.0
        off_s = max(walked_to_s - shoe_s, shoe_s - old.reached_s)
        return off_s < min(abs(shoe_s - jumped_to_s), LONGEST_PAUSE_S)

    def segment_of(self, shoe_s: float) -> ClockSegment:
        """Return the segment for a stance that has just been observed."""
        if self.bridge and self.bridge[0] - LEAP_S <= shoe_s < self.bridge[1]:
            return self.bridge[2]
        return ClockSegment(self.segment, self.origin, sure=self.checked_s is not None)

    def observe(self, shoe_s: float, now: float, ended_by: float | None = None) -> None:
        """Learn from a message that was sent at `shoe_s` or later, of a boot that may be over."""
        self._resume_if_in_step(now - shoe_s)
        if self._is_set_ahead(shoe_s, now):
            self.jump(now - shoe_s, now)
        bound = (now if ended_by is None else min(now, ended_by)) - shoe_s
        earlier_by = self.origin - bound
        if earlier_by > 0 and 0 <= now - self.moved_at <= SETTLING_S:
            self.origin = bound
            if earlier_by > TOLERANCE_S:
                self.hurried |= self.checked_s is not None
                self.moved_at, self.checked_s = now, None
        elif earlier_by > TOLERANCE_S:
            self._begin(bound, now)
        live = abs(earlier_by) <= TOLERANCE_S and now - self.moved_at >= IN_STEP_S
        if live and ended_by is None:
            self.checked_s, self.hurried, self.ended_by = shoe_s, False, None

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
            self.claim, self.checked_s, self.ended_by = None, shoe_s, None
        elif claim and abs(claim[0] - origin) <= TOLERANCE_S and now - claim[1] >= APART_S:
            (self.jump if origin - self.origin > LEAP_S else self._begin)(origin, now)
            self.checked_s, self.ended_by = shoe_s, None
        elif not claim or abs(claim[0] - origin) > TOLERANCE_S:
            self.claim = origin, now

    def jump(self, origin: float, now: float) -> None:
        """Begin a segment whose times say nothing of those before it."""
        heard_at = min(now, self.origin + self.reached_s)
        if self.checked_s is None and self.not_before is not None:
            heard_at = self.not_before
        self.jumped_s = self.origin - origin
        self.close()
        self.origin, self.moved_at, self.claim, self.checked_s = origin, now, None, None
        self.not_before, self.bridge, self.hurried = heard_at, None, False

    def resume(self, old: SegmentState) -> None:
        """Go on with the clock as it was before a jump, which was only one wrong time."""
        self.close()
        self.origin, self.claim = old.origin, None
        self.checked_s, self.not_before = old.checked_s, old.not_before

    def close(self) -> None:
        """Remember the present segment, and go on under the next number."""
        self._remember(SegmentState(*(getattr(self, f) for f in SegmentState.__struct_fields__)))
        self.extent = self.before_leap = self.extent_before_leap = None
        self.segment += 1

    def insert(self, origin: float, now: float, not_before: float) -> SegmentState:
        """Return a new doubtful segment, which comes before any further stance of the present."""
        state = SegmentState(origin, now, self.segment + 1, not_before=not_before)
        if self.extent:
            self.close()
        self._remember(state)
        self.segment = state.segment + 1
        return state

    def move(self, after_segment: int, by_s: float) -> None:
        """Move the later segments, which were dated by a gateway's clock that was wrong."""
        for one in (*self.past, self):
            if one.segment > after_segment:
                one.origin += by_s
                one.moved_at += by_s
        if self.bridge and (between := self.bridge[2]).number > after_segment:
            self.bridge = *self.bridge[:2], structs.replace(between, origin=between.origin + by_s)
        self.claim = self.before_leap = None
        self.ended_by = None if self.ended_by is None else self.ended_by + by_s

    def _remember(self, segment: SegmentState) -> None:
        self.past = [*self.past, segment][-_REMEMBERED:]

    def _laid_out(self) -> list[ClockSegment]:
        """Return all that are remembered, each doubtful one moved back to clear the next."""
        found, ceiling, later = [], self.ended_by, None
        for one in (self, *reversed(self.past)):
            origin, sure = one.origin, one.checked_s is not None
            if one.extent:
                if ceiling is not None and not sure:
                    origin = min(origin, ceiling - _pause_s(one, later) - one.extent.until_s)
                ceiling, later = origin + one.extent.since_s, one
            found.append(ClockSegment(one.segment, origin, sure=sure))
        return found[::-1]

    def _resume_if_in_step(self, origin: float) -> None:
        old = self.before_jump
        if old is None or old.checked_s is None:
            return
        if abs(origin - old.origin) <= TOLERANCE_S < abs(origin - self.origin):
            self.resume(old)

    def _is_set_ahead(self, shoe_s: float, now: float) -> bool:
        """Whether a message is further ahead than a backlog or the clock's drift can explain."""
        ahead_s = self.origin + shoe_s - now
        if ahead_s <= LEAP_S:
            return False
        if self.checked_s is None:
            is_first = self.origin == self.moved_at and not (self.segment or self.extent)
            return ahead_s > LONGEST_PAUSE_S and not is_first
        if 0 <= now - self.moved_at <= SETTLING_S:
            return ahead_s > (LONGEST_PAUSE_S if self.hurried else _STATUS_GAP_S)
        return ahead_s > MOST_DRIFT * (shoe_s - self.checked_s)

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
        """Begin a segment of the same clock, with a better origin."""
        if self.checked_s is None and self.extent:
            self.close()
        else:
            self.segment += 1
        self.origin, self.moved_at, self.claim, self.checked_s = origin, now, None, None


def _pause_s(one: SegmentState, later: SegmentState | None) -> float:
    """Return the pause to keep between two segments, if they are of one clock and so show it."""
    if not (later and one.extent and later.extent):
        return 0.0
    if one.not_before is not None or later.not_before is not None:
        return 0.0
    return min(max(later.extent.since_s - one.extent.until_s, 0.0), BETWEEN_WALKS_S)
