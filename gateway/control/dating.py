"""Which segment of its boot's clock a stance or a window falls in, however that clock behaves.

| The newest stance | |
|---|---|
| Lies far ahead | The clock was set ahead. A doubtful segment begins |
| Lies before the last | The same, unless a 32-bit count has wrapped, which loses nothing |
| Fits the clock before such a jump | That was one wrong time, and lies between its neighbours |
| Begins in the first half of the last | The clock stands still. The stance is `untimed` |

An untimed stance gets a made-up start, in a doubtful segment: on arrival or, in a backlog, just
after the one before. It has no stride time, and so gives no cadence.
"""

from typing import NamedTuple

from gateway.control.clock import (
    LEAP_S,
    LONGEST_PAUSE_S,
    MOST_DRIFT,
    SETTLING_S,
    DeviceClock,
    Extent,
    SegmentState,
)
from gateway.control.outcome import Boot, Event
from pipelines.gait.stride import DECIMALS, Contact

WRAP_S = 2**32 / 1000

_OLDEST_BACKLOG_S = 3 * LONGEST_PAUSE_S
"""A stance that lies further before a clock's first status is from before that clock was set."""
_MOST_EVENTS = 20
"""For one boot. A clock that is broken would otherwise raise one with every stance."""
_MADE_UP_SWING = 0.5
"""As a share of the stance."""

_KEPT = "Earlier strides keep their times. Later ones are marked uncertain until it is steady."
_WRAPPED = "The device's clock passed 49.7 days and began again at 0. No time is in doubt for that."
_STANDS_STILL = (
    "The device gave a stance a time that cannot be, such as that of the stance before. Such "
    "strides are dated by their arrival, are marked uncertain, and give no cadence."
)


class Dated(NamedTuple):
    """Where a stance or a window lies. Its `start_s` is made up if the `state` is untimed."""

    segment: int
    start_s: float
    state: SegmentState
    reason: str | None = None
    """What to tell of it, if that is not simply a jump."""
    last_moved_to: int | None = None
    """The segment of the stance before it, if that has turned out to have had a wrong time."""


def date_newest(
    boot: Boot, seq: int, span: Contact, now: float, ended_by: float | None, *, stance: bool
) -> Dated:
    """Date the message with a boot's highest `seq`. Unlike stances, windows may overlap."""
    clock, last, reason, moved_to = boot.clock, boot.latest, None, None
    boot.latest, ended_s = span, span.start_s + span.stance_s
    if stance and last is None and clock.extent:  # The last message could not be read.
        last = Contact(clock.extent.until_s, 0.0)
    if stance and last and 0 <= span.start_s - last.start_s < last.stance_s / 2:
        return _untimed(clock, seq, span, now, with_last=True)
    old = clock.before_jump
    if old and clock.fits_before_jump(ended_s, now) and _follows(old, span):
        if clock.extent is None:  # A status has shown the jump, and this is from before it.
            return _in_past(old, seq, span, now)
        clock.resume(old)
    elif last and span.start_s < last.start_s and (clock.extent or not clock.past):
        if stance and (leapt := _undo_leap(clock, last, span)):
            moved_to = leapt.segment
        elif _has_wrapped(clock, last, span, now):
            sure, reason = clock.checked_s is not None, _WRAPPED
            clock.jump(clock.origin + WRAP_S, now)
            clock.checked_s = ended_s if sure else None
        else:
            clock.jump(now - ended_s, now)
            clock.jumped_s = span.start_s - last.start_s
    elif old and clock.extent and _may_have_had_its_status(old, ended_s):
        old.checked_s = None
    if _is_too_old(clock, ended_s):
        return _of_unknown_clock(clock, seq, span, now)
    origin, segment, extent = clock.origin, clock.segment, clock.extent
    dated = _in_latest(clock, seq, span, now, ended_by)
    has_leapt = extent and segment == clock.segment and origin - clock.origin > LEAP_S
    clock.before_leap, clock.extent_before_leap = (origin, extent) if has_leapt else (None, None)
    return dated._replace(reason=reason, last_moved_to=moved_to) if reason or moved_to else dated


def date_late(
    clock: DeviceClock, seq: int, span: Contact, now: float, ended_by: float | None, *, stance: bool
) -> Dated:
    """Date a message by the segment that holds its neighbours."""
    state = segment_for_late(clock, seq, span)
    if stance and (state.untimed or not _is_in_order(state, seq, span)):
        return _untimed(clock, seq, span, now, with_last=False)
    is_ahead = state.checked_s is not None and state.is_ahead(span.start_s, now)
    if state is clock or is_ahead:
        return _in_latest(clock, seq, span, now, ended_by)
    return _in_past(state, seq, span, now)


def segment_for_late(clock: DeviceClock, seq: int, span: Contact) -> SegmentState:
    """Return the segment whose `seq`s include a late one, or else the nearer of those beside it."""
    known = [(one, one.extent) for one in (*clock.past, clock) if one.extent]
    before = [(one, its) for one, its in known if its.first_seq <= seq][-1:]
    after = [(one, its) for one, its in known if its.last_seq >= seq][:1]

    def distance_s(extent: Extent) -> float:
        return max(extent.since_s - span.start_s, span.start_s - extent.until_s, 0.0)

    return min(before + after, key=lambda one: distance_s(one[1]), default=(clock, None))[0]


def events_of(clock: DeviceClock, reason: str | None = None) -> list[Event]:
    """Return the event for a jump that the latest message showed, if any."""
    jumped_s, clock.jumped_s = clock.jumped_s, None
    if reason is None and jumped_s is not None:
        way = "ahead" if jumped_s > 0 else "back"
        reason = f"The device's clock jumped {way} by {_duration(abs(jumped_s))}. {_KEPT}"
    if reason is None or clock.told >= _MOST_EVENTS:
        return []
    clock.told += 1
    last = " No more are reported until it starts again." * (clock.told == _MOST_EVENTS)
    return [Event(kind="clock_jump", reason=reason + last)]


def _in_latest(
    clock: DeviceClock, seq: int, span: Contact, now: float, ended_by: float | None
) -> Dated:
    clock.observe(span.start_s + span.stance_s, now, ended_by)
    _extend(clock, seq, span)
    return Dated(clock.segment_of(span.start_s).number, span.start_s, clock)


def _in_past(state: SegmentState, seq: int, span: Contact, now: float) -> Dated:
    if state.checked_s is None:
        state.origin = min(state.origin, now - span.start_s - span.stance_s)
    _extend(state, seq, span)
    return Dated(state.segment, span.start_s, state)


def _is_too_old(clock: DeviceClock, ended_s: float) -> bool:
    if clock.extent or clock.bridge or clock.checked_s is None:
        return False
    return clock.moved_at - clock.origin - ended_s > _OLDEST_BACKLOG_S


def _of_unknown_clock(clock: DeviceClock, seq: int, span: Contact, now: float) -> Dated:
    """Date a backlog from before a clock was set ahead, of which no status was heard."""
    last = clock.past[-1] if clock.past else None
    if last and last.extent and last.checked_s is None and not last.untimed:
        pause_s = span.start_s - last.extent.until_s
        if 0 <= pause_s <= LONGEST_PAUSE_S:
            return _in_past(last, seq, span, now)
    if clock.not_before is None:
        clock.jumped_s = clock.moved_at - clock.origin - span.start_s
    not_before = now - span.start_s if clock.not_before is None else clock.not_before
    return _in_past(clock.insert(now, now, not_before), seq, span, now)


def _extend(state: SegmentState, seq: int, span: Contact) -> None:
    own = Extent(seq, seq, span.start_s, span.start_s + span.stance_s)
    state.extent = state.extent.including(own) if state.extent else own


def _follows(state: SegmentState, span: Contact) -> bool:
    return state.extent is None or span.start_s + span.stance_s >= state.extent.until_s


def _may_have_had_its_status(old: SegmentState, ended_s: float) -> bool:
    """Whether the status that dated a backlog may have been of the clock after its jump back."""
    if old.extent is None or old.checked_s is None:
        return False
    return ended_s <= old.checked_s and old.origin + old.extent.until_s <= old.moved_at


def _is_in_order(state: SegmentState, seq: int, span: Contact) -> bool:
    if (extent := state.extent) is None:
        return True
    too_early = seq > extent.first_seq and span.start_s < extent.since_s
    return not (too_early or (seq < extent.last_seq and span.start_s > extent.until_s))


def _has_wrapped(clock: DeviceClock, last: Contact, span: Contact, now: float) -> bool:
    pause_s = span.start_s + WRAP_S - last.start_s
    if last.start_s >= WRAP_S or clock.checked_s is None:
        return 0 < pause_s <= 3600
    drift_s = MOST_DRIFT * (pause_s + abs(last.start_s - clock.checked_s))
    return pause_s <= 86400 and not clock.is_ahead(span.start_s + WRAP_S - drift_s, now)


def _undo_leap(clock: DeviceClock, last: Contact, span: Contact) -> SegmentState | None:
    """If the last stance only seemed to follow a pause in a backlog, give it its own segment."""
    origin, extent, whole = clock.before_leap, clock.extent_before_leap, clock.extent
    if origin is None or not (extent and whole) or span.start_s + span.stance_s < extent.until_s:
        return None
    leapt_to, heard_at = clock.origin, origin + extent.until_s
    clock.origin, clock.extent, clock.checked_s = origin, extent, None
    clock.jumped_s = last.start_s - extent.until_s
    _extend(leapt := clock.insert(leapt_to, clock.moved_at, heard_at), whole.last_seq, last)
    return leapt


def _untimed(clock: DeviceClock, seq: int, span: Contact, now: float, *, with_last: bool) -> Dated:
    """Make up a stance's start. `with_last` says that the one before it is no better dated."""
    last = next((one for one in reversed([*clock.past, clock]) if one.extent), None)
    going_on = bool(last and last.untimed)
    if last and going_on and 0 <= now - last.moved_at <= SETTLING_S:
        state = last
    else:
        heard_at = min(now, last.origin + last.reached_s) if last else now
        if clock.checked_s is not None:
            heard_at = max(heard_at, clock.origin + clock.checked_s)
        if with_last and clock.extent and clock.extent.first_seq == clock.extent.last_seq:
            clock.close()
            state = clock.past[-1]
        else:
            state = clock.insert(now, now, heard_at)
        state.origin = now - span.stance_s - (state.extent.until_s if state.extent else 0.0)
        state.untimed, state.checked_s, state.not_before = True, None, heard_at
    after_s = state.extent.until_s + _MADE_UP_SWING * span.stance_s if state.extent else 0.0
    start_s = round(max(after_s, now - state.origin - span.stance_s), DECIMALS)
    state.moved_at = now
    dated = _in_past(state, seq, Contact(start_s, span.stance_s), now)
    return dated if going_on else dated._replace(reason=_STANDS_STILL)


def _duration(seconds: float) -> str:
    units = ("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60)
    name, size = next((one for one in units if seconds >= 2 * one[1]), ("s", 1))
    return f"{round(seconds / size, 1):g} {name}"
