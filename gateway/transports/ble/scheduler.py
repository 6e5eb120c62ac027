"""Chooses which peripheral to connect to next. No I/O: times are seconds on a monotonic clock.

A name in an advertisement proves nothing. So failures count against an address, never a name, and
each name gets one attempt a round, with the address that last proved itself going first. Straps
must not keep shoes waiting, so a round has one strap at most, and it goes last.
"""

import math
import random
from dataclasses import dataclass

from gateway.transports.ble.adapter import Advertisement

FIRST_RETRY_S = 0.5
LONGEST_RETRY_S = 30.0
FRESH_S = 30.0
GATHER_S = 1.0
"""How long to scan on after seeing an unproven shoe, so that the strongest does not always win."""
MAX_ADDRESSES = 1024


@dataclass
class _KnownAddress:
    name: str
    advertisement: Advertisement
    waiting_since: float
    seen_at: float = -math.inf
    backoff_s: float = 0.0
    proven: bool = False
    busy: bool = False

    def ready(self, now: float) -> bool:
        return not self.busy and self.waiting_since <= now < self.seen_at + FRESH_S


class ConnectScheduler:
    """The addresses that may be a registered device. A strap's `name` is its device's id."""

    def __init__(self) -> None:
        self._candidates: dict[str, _KnownAddress] = {}

    def __len__(self) -> int:
        return len(self._candidates)

    def saw(self, name: str, advertisement: Advertisement, now: float) -> None:
        """Note an advertisement. When full, forget the unproven address that is longest unseen."""
        if advertisement.address not in self._candidates and len(self) >= MAX_ADDRESSES:
            stalest = min(self._candidates.values(), key=lambda c: (c.busy, c.proven, c.seen_at))
            del self._candidates[stalest.advertisement.address]
        candidate = self._candidates.setdefault(
            advertisement.address, _KnownAddress(name, advertisement, now)
        )
        if not candidate.busy:
            candidate.proven &= candidate.name == name
            candidate.name, candidate.advertisement, candidate.seen_at = name, advertisement, now

    def wait_s(self, address: str, now: float) -> float:
        """Return how long to keep scanning before trying an address that was just seen."""
        candidate = self._candidates[address]
        if candidate.busy:
            return math.inf
        return max(candidate.waiting_since - now, 0 if candidate.proven else GATHER_S)

    def next_round(self, now: float) -> list[Advertisement]:
        """Return this round's attempts, in order. Each must be followed by `ended`."""
        ready = [candidate for candidate in self._candidates.values() if candidate.ready(now)]
        chosen: dict[str, _KnownAddress] = {}
        ready.sort(key=lambda c: (not c.proven, c.waiting_since))
        shoes = [candidate for candidate in ready if candidate.advertisement.is_shoe]
        straps = [candidate for candidate in ready if not candidate.advertisement.is_shoe]
        for candidate in shoes + straps[:1]:
            chosen.setdefault(candidate.name, candidate).busy = True
        return [candidate.advertisement for candidate in chosen.values()]

    def ended(self, address: str, now: float, *, proven: bool, orderly: bool) -> None:
        """Record an attempt's end. Back off, unless the peripheral was proven and merely left."""
        if (candidate := self._candidates.get(address)) is None:
            return
        longer_s = min(max(2 * candidate.backoff_s, FIRST_RETRY_S), LONGEST_RETRY_S)
        candidate.backoff_s = 0.0 if proven and orderly else longer_s
        candidate.waiting_since = now + candidate.backoff_s * random.uniform(0.5, 1)
        candidate.proven, candidate.busy, candidate.seen_at = proven, False, -math.inf
