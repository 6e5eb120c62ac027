"""A token bucket for each sender, so that one that floods uses up only its own."""

import time
from collections.abc import Callable, Hashable


class RateLimiter:
    """Allows each sender `burst` at once, and `rate` a second after that.

    Only holders of a token have a bucket, so there are no more buckets than tokens were made.
    """

    def __init__(
        self, rate: float, burst: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.rate, self.burst, self._clock = rate, burst, clock
        self._refilled_at: dict[Hashable, float] = {}

    def allows(self, sender: Hashable, cost: float = 1.0) -> bool:
        """Charge a sender, unless that would overdraw its bucket."""
        if self.charge(sender, cost):
            self._refilled_at[sender] -= cost / self.rate
            return False
        return True

    def charge(self, sender: Hashable, cost: float = 1.0) -> float:
        """Charge a sender in any case, and return the seconds until it is out of debt."""
        now = self._clock()
        refilled_at = max(now, self._refilled_at.get(sender, now)) + cost / self.rate
        self._refilled_at[sender] = refilled_at
        return max(0.0, refilled_at - now - self.burst / self.rate)
