"""Keeping a device's messages as they came, each once, whether or not they can be read."""

from dataclasses import dataclass, replace
from math import inf

from msgspec import Struct, field, structs

from gateway.control import dating
from gateway.control.boot_order import BootOrder
from gateway.control.clock import LONGEST_PAUSE_S, SegmentState
from gateway.control.dating import Dated
from gateway.control.history import DeviceHistory
from gateway.control.identity import IdentityMonitor
from gateway.control.outcome import Boot, Event, Outcome, PacketRecord, Results
from gateway.control.run_matcher import RunMatch, RunMatcher
from gateway.control.runs import RecentRuns
from gateway.control.sequence import Arrival, RestoreResync, SequenceTracker
from gateway.control.unknown_types import UnknownTypes
from gateway.control.wearers import NOBODY, Wearing, WearingHistory
from gateway.protocol.codec import Encoding, MessageId, Unreadable
from gateway.protocol.messages import Status
from pipelines.gait.stride import UNTIMED, Contact

_EITHER_WEARER = "What this boot sends may be either wearer's, so it goes to no patient."
_EITHER_WEARER_AFTER_JUMP = (
    "The clock went wrong around a handover. Until it is steady, what the device sends may be "
    "either wearer's, so it goes to no patient."
)


class DeviceState(Struct, kw_only=True):
    """What every controller stores with each commit. Its size does not grow with time."""

    wearers: WearingHistory = field(default_factory=WearingHistory)
    resync: RestoreResync | None = field(default=None, name="aftermath")
    packets: int = 0
    last_model: int = 0
    """The highest model version so far, of any wearer."""
    encoding: Encoding = Encoding.JSON
    status: Status | None = None
    seen_at: float | None = None
    runs: RecentRuns = field(default_factory=RecentRuns)
    unknown_types: UnknownTypes = field(default_factory=UnknownTypes)
    doubtful_boots: list[int] = []
    """See `BootOrder`."""


@dataclass(slots=True)
class Received:
    """Where and when a stance or a window belongs. `span` is on the device's clock."""

    packet: int
    boot: Boot
    seq: int
    span: Contact
    wearing: Wearing
    arrival: Arrival
    now: float
    live: bool
    """Whether it is the present wearer's newest. Only those are checked, and lead to commands."""
    highest_before: int
    """The boot's highest `seq` until it came."""
    previous: Contact | None
    """The span before it, if it follows directly on the newest."""
    age_s: float
    """How long ago it ended, by what was known of the clock until it came."""
    dated: Dated

    @property
    def began_at(self) -> float:
        """Its start in UTC."""
        return self.dated.state.origin + self.dated.start_s

    @property
    def segment(self) -> int:
        """The number of the clock segment by which it is dated."""
        return self.dated.segment

    def about(self, event: Event) -> Event:
        """Return an event that points at this message."""
        return structs.replace(event, boot=self.boot.boot, seq=self.seq, packet=self.packet)


class PacketRecorder:
    """Numbers, dates and attributes the messages of any kind of device."""

    def __init__(self, state: DeviceState, history: DeviceHistory) -> None:
        self._state = state
        self._history = history
        self._sequence = SequenceTracker(history)
        self._order = BootOrder(state.doubtful_boots, self._sequence.find)
        self._matcher = RunMatcher(state.runs, state.wearers, self._sequence, history)
        self.identity = IdentityMonitor(state.runs, state.wearers, self._sequence, history)

    def is_newest(self, boot: int, seq: int) -> bool:
        """Return whether a message is past all of its boot's first run, and so is no resend."""
        return (known := self._sequence.find(boot)) is None or seq > known.highest

    def record(
        self,
        identity: MessageId,
        payload: bytes,
        span: Contact,
        now: float,
        *,
        stance: bool = False,
    ) -> tuple[Outcome, Received | None]:
        """Keep a readable message. One of a wearing that was erased is only acknowledged."""
        wearers, seq, ended_s = self._state.wearers, identity.seq, span.start_s + span.stance_s
        match = self._matcher.of_readings(identity, span, now)
        boot, clock = match.boot, match.boot.clock
        wearers.mark(boot, ended_s, now)
        highest, last, age_s = boot.highest, boot.latest, now - clock.origin - ended_s
        ended_by = self._ended_by(boot, ended_s, now)
        if seq > highest:
            dated = dating.date_newest(boot, seq, span, now, ended_by, stance=stance)
        else:  # It changes the clock only once it is known to be no resend.
            state = dating.segment_for_late(clock, seq, span)
            dated = Dated(state.segment, span.start_s, state)
        wearing = self._whose(boot, dated.state, dated.start_s + span.stance_s, now)
        outcome = Outcome(boot=boot, acknowledge=True)
        if wearing.erased:
            clock.jumped_s = None
            arrival, gap = self._sequence.enter(boot, identity)
            outcome.add(gap + self.identity.note_readings(match, seq, span, arrival, now))
            self.identity.limit_ack(match, identity, arrival, outcome)
            return outcome, None
        arrival = self._keep(match, identity, payload, span, now, outcome)
        if seq <= highest and arrival is not Arrival.RESEND:
            timed = stance and arrival is Arrival.LATE
            dated = dating.date_late(clock, seq, span, now, ended_by, stance=timed)
        extent = dated.state.extent
        is_after_jump = extent is not None and extent.first_seq == seq and clock.has_jumped
        received = Received(
            packet=self._state.packets,
            boot=boot,
            seq=seq,
            span=span,
            wearing=wearing,
            arrival=arrival,
            now=now,
            live=arrival is Arrival.NEWEST and wearing is wearers.current,
            highest_before=highest,
            previous=last if seq == highest + 1 and not is_after_jump else None,
            age_s=age_s,
            dated=dated,
        )
        outcome.wearing = wearing.number
        if arrival is not Arrival.RESEND:
            events = dating.events_of(clock, dated.reason)
            if wearing.number == NOBODY and (events or (seq > highest and last is None)):
                reason = _EITHER_WEARER_AFTER_JUMP if events else _EITHER_WEARER
                events.append(Event(kind="unattributed", reason=reason))
            outcome.add(map(received.about, events))
            if clock.checked_s is None or boot.boot in self._state.doubtful_boots:
                outcome.redated = self._put_in_order(match, ended_s, now)
        return outcome, received

    def finish(self, outcome: Outcome, received: Received) -> Outcome:
        """Correct the strides that were read from a message, if it showed a time to be wrong."""
        dated, key = received.dated, received.boot.boot
        if dated.state.untimed:
            outcome.amended = [one for one in outcome.amended if one.seq != received.seq + 1]
            for at, kept in enumerate(outcome.strides):
                stride = structs.replace(
                    kept.stride,
                    start_s=dated.start_s,
                    flags=[*kept.stride.flags, UNTIMED],
                    metrics=kept.stride.metrics | {"stride_s": None, "swing_s": None},
                )
                outcome.strides[at] = replace(kept, stride=stride)
        if dated.last_moved_to and (last := self._history.stride(key, received.highest_before)):
            last = {one.number: one for one in outcome.amended}.get(last.number, last)
            others = (one for one in outcome.amended if one.number != last.number)
            outcome.amended = [*others, replace(last, clock=dated.last_moved_to)]
        return outcome

    def dead_letter(self, bad: Unreadable, payload: bytes, now: float) -> Outcome:
        """Keep a message that cannot be read, and say why, once."""
        event, identity = Event(kind="unreadable", reason=bad.reason), bad.identity
        if identity is None:
            return Outcome().add([self._packet(payload, None), self._about(event, None)])
        match = self._matcher.of_readings(identity, None, now)
        outcome = Outcome(boot=match.boot, acknowledge=True)
        arrival = self._keep(match, identity, payload, None, now, outcome)
        if arrival is Arrival.NEWEST:
            match.boot.latest = None
        if arrival is not Arrival.RESEND:
            outcome.add([self._about(event, identity)])
        return outcome

    def date_status(
        self, status: Status, last_heard: float | None, now: float
    ) -> tuple[Boot, Results]:
        """Set a boot's clock by its status. Return the boot, and what the status gave away."""
        shoe_s = status.now_ms / 1000
        match = self._matcher.of_status(status.boot, shoe_s, now)
        self._state.wearers.take_status(boot := match.boot, shoe_s, last_heard, now)
        results = self.identity.note_status(match, shoe_s, now)
        results += (structs.replace(one, boot=boot.boot) for one in dating.events_of(boot.clock))
        return boot, [*results, *self._put_in_order(match, shoe_s, now)]

    def date_frame(self, number: int, shoe_s: float, now: float) -> tuple[Boot, Wearing]:
        """Return the boot and the wearing of a frame, which has no `seq` and may come late."""
        wearers, boot = self._state.wearers, self._matcher.of_frame(number, shoe_s, now)
        wearers.mark(boot, shoe_s, now)
        boot.clock.observe(shoe_s, now, self._ended_by(boot, shoe_s, now))
        return boot, self._whose(boot, boot.clock, shoe_s, now)

    def _keep(
        self,
        match: RunMatch,
        identity: MessageId,
        payload: bytes,
        span: Contact | None,
        now: float,
        outcome: Outcome,
    ) -> Arrival:
        """Add a message to an outcome under its run's key, unless it is a resend."""
        run, boot, _ = match
        identity = structs.replace(identity, boot=run.key)
        arrival, results = self._sequence.enter(boot, identity)
        results += self.identity.note_readings(match, identity.seq, span, arrival, now)
        if arrival is not Arrival.RESEND and identity.seq in run.conflicts:
            arrival = Arrival.CONFLICT
        if resync := self._state.resync:
            reason = "Messages {first} to {last} came after the backup that was restored."
            results += self._sequence.declare_gap(boot, resync.oldest(boot, identity.seq), reason)
        if arrival is not Arrival.RESEND:
            results.append(self._packet(payload, identity))
        if arrival is Arrival.CONFLICT:
            reason = "Another message has this boot and seq. Both are kept. Does `boot` repeat?"
            results.append(self._about(Event(kind="conflict", reason=reason), identity))
        self.identity.limit_ack(match, identity, arrival, outcome.add(results))
        return arrival

    def _is_alone(self, now: float) -> bool:
        """Otherwise two devices have this id, and their boots may run side by side."""
        return self._state.runs.problem(now) != "identity_shared"

    def _ended_by(self, boot: Boot, shoe_s: float, now: float) -> float | None:
        """A running boot that seems to have begun long ago has rather had its clock set."""
        ended_by = self._state.wearers.ended_by(boot, shoe_s, now)
        if ended_by is None or now - ended_by > LONGEST_PAUSE_S or not self._is_alone(now):
            return None
        return ended_by

    def _put_in_order(self, match: RunMatch, shoe_s: float, now: float) -> list[Boot]:
        """Return the other boots that have moved to make room for this one."""
        run, boot, _ = match
        if not (run.confirmed and self._is_alone(now)):
            boot.clock.ended_by = None
            return []
        if boot.clock.checked_s == shoe_s:
            return self._order.note_running(boot, now)
        return self._order.note_doubtful(boot, now) if boot.clock.checked_s is None else []

    def _whose(self, boot: Boot, state: SegmentState, ended_s: float, now: float) -> Wearing:
        """Handovers are marked on a boot's clock. Once that has jumped, they go by UTC."""
        wearers = self._state.wearers
        if not boot.clock.has_jumped:
            return wearers.whose(boot, ended_s)
        begun = {one.number: one.since if one.since <= now else -inf for one in wearers.wearings}
        in_utc = structs.replace(boot, handovers=begun)
        latest = wearers.whose(in_utc, now if state.untimed else state.origin + ended_s)
        if state.checked_s is not None or state.not_before is None:
            return latest
        return latest if wearers.whose(in_utc, state.not_before) is latest else Wearing(NOBODY)

    def _packet(self, payload: bytes, identity: MessageId | None) -> PacketRecord:
        self._state.packets += 1
        return PacketRecord(self._state.packets, payload, identity)

    def _about(self, event: Event, identity: MessageId | None) -> Event:
        boot, seq = (identity.boot, identity.seq) if identity else (None, None)
        return structs.replace(event, boot=boot, seq=seq, packet=self._state.packets)
