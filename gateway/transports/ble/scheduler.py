"""Whom to connect to next. No I/O: times are seconds on any steady clock.

A name in an advertisement proves nothing. So failures count against an address, never a name, and
each name gets one attempt a round, with the address that last proved itself going first.
Straps must not keep shoes waiting, so a round has one strap at most, and it goes last.
"""

import math
import random
from dataclasses import dataclass

from gateway.transports.ble.adapter import Advertisement

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
FRESH_S = 30.0
GATHER_S = 1.0
"""After an unproven shoe is heard, others get this long, lest the loudest always win."""
MAX_ADDRESSES = 1024


@dataclass
class _Candidate:
    name: str
    sighting: Advertisement
    waiting_since: float
    seen_at: float = -math.inf
    pause_s: float = 0.0
    proven: bool = False
    busy: bool = False

    def ready(self, now: float) -> bool:
        return not self.busy and self.waiting_since <= now < self.seen_at + FRESH_S


class ConnectScheduler:
    """The addresses that may be a registered device. A strap's `name` is its device's id."""

    def __init__(self) -> None:
        self._candidates: dict[str, _Candidate] = {}

    def __len__(self) -> int:
        return len(self._candidates)

    def saw(self, name: str, sighting: Advertisement, now: float) -> None:
        """Note an advertisement. When full, it forgets the stranger that is longest unseen."""
        if sighting.address not in self._candidates and len(self) >= MAX_ADDRESSES:
            stalest = min(self._candidates.values(), key=lambda c: (c.busy, c.proven, c.seen_at))
            del self._candidates[stalest.sighting.address]
        candidate = self._candidates.setdefault(sighting.address, _Candidate(name, sighting, now))
        if not candidate.busy:
            candidate.proven &= candidate.name == name
            candidate.name, candidate.sighting, candidate.seen_at = name, sighting, now

    def wait_s(self, address: str, now: float) -> float:
        """Return how long to listen on, before trying an address that was just seen."""
        candidate = self._candidates[address]
        if candidate.busy:
            return math.inf
        return max(candidate.waiting_since - now, 0 if candidate.proven else GATHER_S)

    def turns(self, now: float) -> list[Advertisement]:
        """Return this round's attempts, in order. Each must be followed by `ended`."""
        ready = [candidate for candidate in self._candidates.values() if candidate.ready(now)]
        chosen: dict[str, _Candidate] = {}
        ready.sort(key=lambda c: (not c.proven, c.waiting_since))
        shoes = [candidate for candidate in ready if candidate.sighting.is_shoe]
        straps = [candidate for candidate in ready if not candidate.sighting.is_shoe]
        for candidate in shoes + straps[:1]:
            chosen.setdefault(candidate.name, candidate).busy = True
        return [candidate.sighting for candidate in chosen.values()]

    def ended(self, address: str, now: float, *, proven: bool, orderly: bool) -> None:
        """Note how an attempt went. Only a real shoe that merely left is tried again at once."""
        if (candidate := self._candidates.get(address)) is None:
            return
        longer_s = min(max(2 * candidate.pause_s, FIRST_RETRY_S), LONGEST_RETRY_S)
        candidate.pause_s = 0.0 if proven and orderly else longer_s
        candidate.waiting_since = now + candidate.pause_s * random.uniform(0.5, 1)
        candidate.proven, candidate.busy, candidate.seen_at = proven, False, -math.inf
