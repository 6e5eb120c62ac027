"""A shoe's stances that await their `ack`, and when to send each again."""

from collections import deque
from dataclasses import dataclass
from itertools import islice

from msgspec import structs

from gateway.protocol.messages import Ack, Stance

RESEND_S = 5.0
LONGEST_RESEND_S = 60.0
WINDOW = 32
"""The most stances that are under way at once, so that a backlog does not flood the link."""


@dataclass
class Tally:
    """How many stances a shoe has made, and what became of them."""

    made: int = 0
    sparse: int = 0
    escalated: int = 0
    acked: int = 0
    dropped: int = 0
    samples: int = 0


class Outbox:
    """Oldest first. A full outbox drops its oldest.

    After a silence, all that is under way is sent again. While `ack`s come that stop short of an
    overdue stance, the later ones are arriving, so only that one is.
    """

    def __init__(self, capacity: int, tally: Tally) -> None:
        self.held: deque[Stance] = deque()
        self._capacity, self._tally = capacity, tally
        self._sent_at: dict[tuple[int, int], float] = {}
        self._gapped: set[int] = set()
        self._pause_s = RESEND_S
        self._resend_at = 0.0

    def add(self, stance: Stance) -> None:
        """Hold a stance until it is acknowledged."""
        self.held.append(stance)
        if len(self.held) > self._capacity:
            lost = self.held.popleft()
            self._sent_at.pop((lost.boot, lost.seq), None)
            self._gapped.add(lost.boot)
            self._tally.dropped += 1

    def acknowledge(self, ack: Ack, now: float) -> None:
        """Let go of what the gateway has stored."""
        kept = deque(s for s in self.held if s.boot != ack.boot or s.seq > ack.seq)
        stored = len(self.held) - len(kept)
        self._tally.acked += stored
        self.held, self._pause_s, self._resend_at = kept, RESEND_S, now + RESEND_S
        self._sent_at = {
            (boot, seq): at
            for (boot, seq), at in self._sent_at.items()
            if boot != ack.boot or seq > ack.seq
        }
        firsts = {stance.boot: stance.seq for stance in reversed(list(islice(kept, WINDOW)))}
        for first in firsts.items():
            merely_next = stored == 1 and first[0] == ack.boot
            if not merely_next and self._sent_at.get(first, now) <= now - RESEND_S:
                del self._sent_at[first]

    def start_over(self) -> None:
        """Send everything again, at once."""
        self._sent_at.clear()
        self._pause_s = RESEND_S

    def due(self, now: float) -> list[Stance]:
        """Return the stances to send now."""
        if self._sent_at and now >= self._resend_at:
            self._sent_at.clear()
            self._pause_s = min(2 * self._pause_s, LONGEST_RESEND_S)
        if not self._sent_at:
            self._resend_at = now + self._pause_s
        oldest: dict[int, int] = {}
        due = []
        for stance in islice(self.held, WINDOW):
            first = oldest.setdefault(stance.boot, stance.seq)
            if (stance.boot, stance.seq) not in self._sent_at:
                self._sent_at[stance.boot, stance.seq] = now
                gapped = stance.boot in self._gapped
                due.append(structs.replace(stance, oldest=first) if gapped else stance)
        return due
