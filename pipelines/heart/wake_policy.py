"""When the sensor wakes: the predicted RR interval, and the intervals that it watches whole."""

from collections import deque
from operator import mul
from statistics import fmean, median

_HISTORY = 9
_ORDINARY = (0.75, 1.35)
_LEARNING_RATE = 0.04


class RrPredictor:
    """A linear prediction from the last intervals, whose weights follow the wearer's breathing.

    Charbiwala (section 2.3) predicts the last interval again, so one early beat misleads twice.
    """

    def __init__(self) -> None:
        self.expected_s: float | None = None
        self._seen: deque[float] = deque(maxlen=_HISTORY)
        self._ordinary: deque[float] = deque(maxlen=_HISTORY)
        self._weights = [0.0] * (_HISTORY - 1) + [0.6]
        self._power = 0.01

    @property
    def long_interval_s(self) -> float:
        """An interval that a run of early beats does not shorten."""
        return sorted(self._seen)[2 * len(self._seen) // 3] if self._seen else 1.0

    def take(self, interval_s: float) -> None:
        """Learn from an interval. Odd ones count only once they are the majority."""
        self._seen.append(interval_s)
        usual_s = median(self._seen)
        low_s, high_s = (share * usual_s for share in _ORDINARY)
        if self.expected_s is None or not low_s < fmean(self._ordinary) < high_s:
            self._ordinary += [usual_s] * _HISTORY
        elif low_s < interval_s < high_s:
            self._adapt(interval_s / self.expected_s - 1)
            self._ordinary.append(interval_s)
        else:
            self._ordinary.append(fmean(self._ordinary))
        change = sum(map(mul, self._weights, self._swings()))
        self.expected_s = min(max(fmean(self._ordinary) * (1 + change), low_s), high_s)

    def _swings(self) -> list[float]:
        mean_s = fmean(self._ordinary)
        return [interval_s / mean_s - 1 for interval_s in self._ordinary]

    def _adapt(self, error: float) -> None:
        """Take a step of normalised least mean squares."""
        swings = self._swings()
        power = sum(map(mul, swings, swings))
        self._power += (power - self._power) / 16
        step = 2 * _LEARNING_RATE * error / (self._power + power + 1e-4)
        self._weights = [w + step * swing for w, swing in zip(self._weights, swings, strict=True)]


VALIDATION_BEATS = 64
"""After so many sleeps one interval is watched whole, since a beat in mid-sleep leaves no sign."""
_MOST_BEATS = 32
_DECAY = 0.82


class WakePolicy:
    """Counts the intervals to be watched in full. Misses close together multiply their number."""

    def __init__(self) -> None:
        self._watches = 0
        self._misses = 0.0
        self._sleeps = 0

    @property
    def watching(self) -> bool:
        """Whether the coming interval is to be watched."""
        return self._watches > 0 or self.validating

    @property
    def validating(self) -> bool:
        """Whether it is watched only as a periodic validation."""
        return self._sleeps >= VALIDATION_BEATS

    def watch(self, intervals: int) -> None:
        self._watches = max(self._watches, intervals)

    def take(self, missed: bool) -> None:
        """Count an interval. A beat that only watching has caught counts as missed too."""
        if missed and self.validating:
            self._misses += 2  # Validation is rare, so there are probably more misses.
        self._sleeps = 0 if self.watching else self._sleeps + 1
        self._watches = max(self._watches - 1, 0)
        self._misses = min(_DECAY * self._misses + missed, 6.0)
        if missed:
            self.watch(min(round(4 ** (self._misses - 1)), _MOST_BEATS))
