"""A token bucket for each sender, so that a flooding sender slows only itself."""

import time
from collections.abc import Callable, Hashable


class RateLimiter:
    """Allows each sender `burst` at once, and `rate` a second after that.

    Buckets are never removed. Only authenticated senders have one, which bounds their number.
    """

    def __init__(
        self, rate: float, burst: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.rate = rate
        self.burst = burst
        self._clock = clock
        self._refilled_at: dict[Hashable, float] = {}

    def allows(self, sender: Hashable, cost: float = 1.0) -> bool:
        """Charge a sender and return True, or return False if its bucket holds too little."""
        if self.charge(sender, cost):
            self._refilled_at[sender] -= cost / self.rate
            return False
        return True

    def charge(self, sender: Hashable, cost: float = 1.0) -> float:
        """Charge a sender unconditionally, and return how many seconds it should now wait."""
        now = self._clock()
        refilled_at = max(now, self._refilled_at.get(sender, now)) + cost / self.rate
        self._refilled_at[sender] = refilled_at
        return max(0.0, refilled_at - now - self.burst / self.rate)
