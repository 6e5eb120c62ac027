"""Noticing when the system's clock is set, by a second clock that cannot be."""

import logging
import time
from collections.abc import Callable
from datetime import timedelta

log = logging.getLogger(__name__)

TimeSource = Callable[[], float]

JUMP_S = 60.0
DISTRUSTED_S = 600.0


def steady_s() -> float:
    """Return a time that never jumps and, where the system has one, goes on during sleep."""
    since_boot = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if since_boot is None else time.clock_gettime(since_boot)


class ClockMonitor:
    """A clock that has just jumped may be wrong, so what cannot be undone waits a while."""

    def __init__(self, utc: TimeSource, last_written: float, steady: TimeSource) -> None:
        self._utc = utc
        self._steady = steady
        self._started_at = steady()
        self._offset = max(utc(), last_written) - steady()
        self._jump: tuple[float, str] | None = None

    @property
    def running_s(self) -> float:
        """How long the gateway has run."""
        return self._steady() - self._started_at

    def problem(self) -> str | None:
        """Check the clock, and describe its jump if it has lately made one."""
        now = self._steady()
        offset = self._utc() - now
        jump_s, self._offset = offset - self._offset, offset
        if abs(jump_s) > JUMP_S:
            way, by = "forward" if jump_s > 0 else "back", timedelta(seconds=round(abs(jump_s)))
            self._jump = now, f"The system's clock jumped {way} by {by}."
            log.warning("%s Stances are stored as before, and dated by it.", self._jump[1])
        return self._jump[1] if self._jump and now - self._jump[0] < DISTRUSTED_S else None
