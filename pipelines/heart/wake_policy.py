"""When the sensor stays awake of its own accord, whatever the gateway last said."""

AUDIT_BEATS = 64
"""After so many sleeps it watches one whole interval, since a beat in mid-sleep leaves no sign."""
_MOST_BEATS = 32
_FADING = 0.82


class WakePolicy:
    """Counts the intervals to be watched in full. Misses close together multiply their number."""

    def __init__(self) -> None:
        self._watches = 0
        self._misses = 0.0
        self._sleeps = 0

    @property
    def watching(self) -> bool:
        """Whether the coming interval is to be watched."""
        return self._watches > 0 or self.auditing

    @property
    def auditing(self) -> bool:
        """Whether it is watched only because none has been for long."""
        return self._sleeps >= AUDIT_BEATS

    def watch(self, intervals: int) -> None:
        """Watch at least so many intervals."""
        self._watches = max(self._watches, intervals)

    def take(self, missed: bool) -> None:
        """Count an interval. A beat that only watching has caught counts as missed too."""
        if missed and self.auditing:
            self._misses += 2  # One look in so many has found it, so there are probably more.
        self._sleeps = 0 if self.watching else self._sleeps + 1
        self._watches = max(self._watches - 1, 0)
        self._misses = min(_FADING * self._misses + missed, 6.0)
        if missed:
            self.watch(min(round(4 ** (self._misses - 1)), _MOST_BEATS))
