"""Keeping a device's messages as they came, each once, whether or not they can be read."""

from typing import Protocol

from msgspec import structs

from gateway.control.outcome import Boot, Event, Outcome, PacketRecord
from gateway.control.resync import RestoreResync
from gateway.control.sequence import Arrival, SequenceTracker
from gateway.control.wearers import NOBODY, Wearing, WearingHistory
from gateway.protocol.codec import MessageId, Unreadable
from pipelines.gait.stride import Contact


class DeviceState(Protocol):
    """The part of a controller's state that numbers its packets, and knows whose they are."""

    packets: int
    aftermath: RestoreResync | None
    wearers: WearingHistory


class PacketRecorder:
    """The same for every kind of device."""

    def __init__(self, ledger: SequenceTracker, counter: DeviceState) -> None:
        self._ledger, self._counter = ledger, counter

    def attribute(
        self, boot: Boot, span: Contact, identity: MessageId, now: float, outcome: Outcome
    ) -> Wearing | None:
        """Return whose a message is. One of a wearer who was erased is only acknowledged."""
        wearers, ended_s = self._counter.wearers, span.start_s + span.stance_s
        wearers.mark(boot, ended_s, now)
        wearing = wearers.whose(boot, ended_s)
        if wearing.erased:
            self._ledger.enter(boot, identity, outcome)
            return None
        outcome.wearing = wearing.number
        return wearing

    def keep(self, boot: Boot, identity: MessageId, payload: bytes, outcome: Outcome) -> Arrival:
        """Keep a message unless it is a resend, and have it acknowledged."""
        arrival = self._ledger.enter(boot, identity, outcome)
        if aftermath := self._counter.aftermath:
            reason = "Messages {first} to {last} came after the backup that was restored."
            self._ledger.write_off(boot, aftermath.oldest(boot, identity.seq), reason, outcome)
        if arrival is not Arrival.RESEND:
            self._add(payload, identity, outcome)
        if arrival is Arrival.CONFLICT:
            reason = "Another message has this boot and seq. Both are kept. Does `boot` repeat?"
            self.tell(Event(kind="conflict", reason=reason), identity, outcome)
        return arrival

    def date(
        self,
        boot: Boot,
        span: Contact,
        identity: MessageId,
        arrival: Arrival,
        now: float,
        outcome: Outcome,
    ) -> None:
        """Learn what a message that was just kept shows of its boot's clock."""
        ended_s = span.start_s + span.stance_s
        if arrival is Arrival.NEWEST:
            if boot.latest and span.start_s < boot.latest.start_s:
                boot.clock.rewind(ended_s, now)
                reason = "t_ms is below the last one. A clock that wraps needs a new boot."
                self.tell(Event(kind="clock_jump", reason=reason), identity, outcome)
            if boot.latest is None and outcome.wearing == NOBODY:
                reason = "What this boot sends may be either wearer's, so it goes to no patient."
                self.tell(Event(kind="unattributed", reason=reason), identity, outcome)
            boot.latest = span
        boot.clock.observe(ended_s, now, self._counter.wearers.ended_by(boot, ended_s, now))

    def dead_letter(self, bad: Unreadable, payload: bytes, now: float, outcome: Outcome) -> None:
        """Keep a message that cannot be read, and say why, once."""
        if bad.identity is None:
            self._add(payload, None, outcome)
        else:
            boot = self._ledger.open(bad.identity.boot, now)
            arrival = self.keep(boot, bad.identity, payload, outcome)
            if arrival is Arrival.RESEND:
                return
            if arrival is Arrival.NEWEST:
                boot.latest = None
        self.tell(Event(kind="unreadable", reason=bad.reason), bad.identity, outcome)

    def tell(self, event: Event, identity: MessageId | None, outcome: Outcome) -> None:
        """Raise an event about the packet that was kept last."""
        boot, seq = (identity.boot, identity.seq) if identity else (None, None)
        packet = self._counter.packets
        outcome.events.append(structs.replace(event, boot=boot, seq=seq, packet=packet))

    def _add(self, payload: bytes, identity: MessageId | None, outcome: Outcome) -> None:
        self._counter.packets += 1
        outcome.packets.append(PacketRecord(self._counter.packets, payload, identity))
