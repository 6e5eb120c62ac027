"""Noticing when the system's clock is set, by a second clock that cannot be."""

import ctypes
import logging
import sys
import time
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

log = logging.getLogger(__name__)

TimeSource = Callable[[], float]

JUMP_S = 60.0
DISTRUSTED_S = 600.0
EARLIEST = 315_532_800.0
"""1980. A clock that was never set starts in 1970."""

_TIME_ERROR = 5  # What adjtimex(2) returns while the clock is not synchronised.


class ClockCorrection(NamedTuple):
    """While the system's clock read from `since` to `until`, it was `by_s` behind."""

    since: float
    until: float
    by_s: float


def is_synchronised() -> bool | None:
    """Return whether a time server has set the system's clock, or None if it does not tell."""
    if sys.platform != "linux" or not hasattr(libc := ctypes.CDLL(None), "adjtimex"):
        return None
    state = libc.adjtimex(ctypes.create_string_buffer(512))  # All zeros: it only reads.
    return None if state < 0 else bool(state != _TIME_ERROR)


def stops_while_off() -> bool:
    """Return whether this is a board with no clock of its own, such as a Raspberry Pi 4."""
    return Path("/proc/device-tree").exists() and not Path("/sys/class/rtc/rtc0").exists()


def steady_s() -> float:
    """Return a time that never jumps and, where the system has one, goes on during sleep."""
    since_boot = getattr(time, "CLOCK_BOOTTIME", None)
    return time.monotonic() if since_boot is None else time.clock_gettime(since_boot)


class ClockMonitor:
    """A clock that has just jumped may be wrong, so what cannot be undone waits a while."""

    def __init__(
        self,
        utc: TimeSource,
        last_written: float,
        steady: TimeSource,
        synchronised: Callable[[], bool | None] | None = None,
    ) -> None:
        self._utc = utc
        self._steady = steady
        self._synchronised = synchronised or (is_synchronised if utc is time.time else lambda: None)
        self._started_at = steady()
        self._offset = utc() - steady()
        self._jump: tuple[float, str] | None = None
        self.unset_since = utc() if utc() < EARLIEST or self._synchronised() is False else None
        """When the gateway started, by a clock that nothing has set since."""
        self._ahead: tuple[float, float] | None = None
        """To when the clock last jumped forward, and how far."""
        self.corrections: list[ClockCorrection] = []
        """Those that have yet to be applied to what was dated meanwhile."""
        if last_written - utc() > JUMP_S:
            self._note_jump(utc() - last_written)

    @property
    def running_s(self) -> float:
        """How long the gateway has run."""
        return self._steady() - self._started_at

    def problem(self) -> str | None:
        """Check the clock, and describe its jump if it has lately made one."""
        is_set = self.unset_since is not None and bool(self._synchronised())
        now, utc = self._steady(), self._utc()
        jump_s, self._offset = utc - now - self._offset, utc - now
        if abs(jump_s) > JUMP_S:
            self._note_jump(jump_s)
            self._find_correction(utc, jump_s, is_set=is_set)
        if is_set:
            self.unset_since = None
        if utc < EARLIEST:
            return "The system's clock has never been set."
        return self._jump[1] if self._jump and now - self._jump[0] < DISTRUSTED_S else None

    def _note_jump(self, jump_s: float) -> None:
        way, by = "forward" if jump_s > 0 else "back", timedelta(seconds=round(abs(jump_s)))
        self._jump = self._steady(), f"The system's clock jumped {way} by {by}."
        log.warning("%s Stances are stored as before, and dated by it.", self._jump[1])

    def _find_correction(self, utc: float, jump_s: float, *, is_set: bool) -> None:
        """A jump shows the clock before it to be wrong if it first sets it, or undoes another.

        Any other may be the mistake itself, or only the end of a machine's sleep.
        """
        since, ahead = self.unset_since, self._ahead
        self._ahead = None
        if since is not None and (is_set or since < EARLIEST <= utc or stops_while_off()):
            self.unset_since = None
        elif ahead and abs(ahead[1] + jump_s) <= JUMP_S:
            since = ahead[0] - JUMP_S / 2
        else:
            self._ahead = (utc, jump_s) if jump_s > 0 else None
            return
        self.corrections.append(ClockCorrection(since, utc - jump_s, jump_s))
