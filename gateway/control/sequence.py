"""Which of a device's stances have arrived, and so how far each boot can be acknowledged."""

from collections import deque
from enum import Enum, auto
from itertools import takewhile

from gateway.control.clock import DeviceClock
from gateway.control.history import DeviceHistory
from gateway.control.outcome import Boot, Event, Outcome
from gateway.protocol.codec import MessageId

_AT_HAND = 32
"""So many stances' digests are remembered, since resends come when the gateway is busiest."""
_DROPPED = "The device had to drop {lost} of its stances {first} to {last}."


class Arrival(Enum):
    """How a stance stands to those that came before it."""

    NEWEST = auto()
    LATE = auto()
    RESEND = auto()
    CONFLICT = auto()


class SequenceTracker:
    """Keeps the latest boot at hand, and asks the archive for anything older or out of order."""

    def __init__(self, archive: DeviceHistory) -> None:
        self._archive = archive
        self._boot: Boot | None = None
        self._latest: deque[tuple[int, int, bytes]] = deque(maxlen=_AT_HAND)

    def open(self, number: int, now: float) -> Boot:
        """Return a boot's record, which is new if the boot is."""
        if self._boot is None or self._boot.boot != number:
            self._boot = self._archive.boot(number) or Boot(
                number, DeviceClock(now, now), dated=False
            )
        return self._boot

    def is_past(self, boot: int, seq: int) -> bool:
        """Return whether the boot at hand is acknowledged that far."""
        return self._boot is not None and self._boot.boot == boot and seq <= self._boot.acked

    def enter(self, boot: Boot, identity: MessageId, outcome: Outcome) -> Arrival:
        """Note a stance that the caller will keep unless it is a resend."""
        arrival = self._classify(boot, identity)
        self.write_off(boot, identity.oldest, _DROPPED, outcome)
        if identity.seq == boot.acked + 1:
            self._advance(boot, identity.seq)
        boot.highest = max(boot.highest, identity.seq)
        outcome.boot, outcome.acknowledge = boot, True
        return arrival

    def _classify(self, boot: Boot, identity: MessageId) -> Arrival:
        if identity.seq > boot.highest:
            self._latest.append((boot.boot, identity.seq, identity.digest))
            return Arrival.NEWEST
        if (boot.boot, identity.seq, identity.digest) in self._latest:
            return Arrival.RESEND
        digests = self._archive.digests(boot.boot, identity.seq)
        if not digests:
            return Arrival.LATE
        return Arrival.RESEND if identity.digest in digests else Arrival.CONFLICT

    def write_off(self, boot: Boot, oldest: int | None, why: str, outcome: Outcome) -> None:
        """Give up on whatever is missing below `oldest`, and say why."""
        first = boot.acked + 1
        if oldest is None or oldest <= first:
            return
        kept = takewhile(lambda seq: seq < oldest, self._archive.seqs_above(boot.boot, boot.acked))
        lost = oldest - first - sum(1 for _ in kept)
        reason = why.format(lost=lost, first=first, last=oldest - 1)
        outcome.events.append(
            Event(kind="gap", reason=reason, boot=boot.boot, seq=first, count=lost)
        )
        self._advance(boot, oldest - 1)

    def _advance(self, boot: Boot, seq: int) -> None:
        """Acknowledge up to `seq`, and on through the stances that came early."""
        boot.acked = seq
        if boot.highest > seq:
            for early in self._archive.seqs_above(boot.boot, seq):
                if early != boot.acked + 1:
                    break
                boot.acked = early
