"""QRS detection in a signal that comes tick by tick, and may have begun a moment ago.

The rule for T waves and the search back follow Pan and Tompkins's detector. Its filters take too
long to settle for a sensor that is awake for 150 ms.
"""

import math
from collections import deque
from itertools import islice
from statistics import median

from pipelines.heart.peaks import (
    CLEAR,
    FAINT,
    SURROUNDINGS_S,
    NoiseRejection,
    Peak,
    background,
    is_step,
)
from pipelines.heart.report import SHORTEST_INTERVAL_S
from pipelines.heart.trace import FilteredTrace

THRESHOLD = 0.3
"""Of a usual beat's height. A search back takes half as much."""
T_WAVE = 0.5
"""Of the last beat's height."""
SETTLING_S = 0.015
LEARNING_S = 4.0

_LEAST_T_WAVE_S = 0.3


class Detector:
    """Proposes beats, and learns their height and shape from those that are accepted."""

    def __init__(self, trace: FilteredTrace) -> None:
        self._trace = trace
        self._refractory = trace.ticks(SHORTEST_INTERVAL_S)
        self._beats: deque[Peak] = deque(maxlen=12)
        self._usual = math.inf
        self._noise = NoiseRejection()
        self.begin(0)

    @property
    def noisy(self) -> bool:
        """Whether the latest beats have barely stood out from the noise."""
        return self._noise.count > 1

    @property
    def busy(self) -> bool:
        """Whether a peak is waiting to be judged."""
        return self._candidate is not None

    def begin(self, tick: int) -> None:
        """Ignore all before this tick, where a beat may just have passed unseen."""
        self._start = self._cursor = tick + self._trace.ticks(SETTLING_S)
        self._candidate: Peak | None = None
        self._t_wave = (tick + self._trace.ticks(_LEAST_T_WAVE_S), T_WAVE * self._usual)

    def accept(self, beat: Peak, interval_s: float) -> None:
        """Learn from a beat, and go on after it. The T wave ends later in a slow rhythm."""
        self._beats.append(beat)
        heights = sorted(one.height for one in self._beats)
        # The smaller beats set the threshold, unless they are so small that they may be false.
        self._usual = max(heights[len(heights) // 3], 0.4 * heights[2 * len(heights) // 3])
        self._start = self._cursor = beat.tick + self._refractory
        self._candidate = None
        t_wave_s = max(0.44 * math.sqrt(interval_s), _LEAST_T_WAVE_S)
        self._t_wave = (
            beat.tick + self._trace.ticks(t_wave_s),
            T_WAVE * max(beat.height, self._usual),
        )

    def propose(self, early: bool) -> Peak | None:
        """Return the next beat once enough has followed it. If `early`, a known shape will do."""
        trace = self._trace
        while (tick := self._cursor) + 1 < trace.end:
            if (best := self._candidate) and tick >= best.tick + self._refractory:
                if trace.end < best.tick + trace.ticks(SURROUNDINGS_S) and not self._is_known(best):
                    return None
                self._candidate = None
                if self._stands_out(best):
                    return best
            self._cursor += 1
            if abs(trace.at(tick)) > THRESHOLD * self._usual and self._may_be_beat(tick):
                peak = Peak.at(trace, tick)
                if not self._candidate or self._merit(peak) > self._merit(self._candidate):
                    self._candidate = peak
                    if early and not self._noise.count and self._is_known(peak):
                        return peak
        return None

    def search_back(self) -> Peak | None:
        """Return the best of the peaks that were passed over, now that a beat is overdue."""
        trace = self._trace
        last = self._candidate.tick if self._candidate else trace.end
        ticks = range(max(self._start, trace.first + 1), last - self._refractory)
        tall = (tick for tick in ticks if abs(trace.at(tick)) > THRESHOLD / 2 * self._usual)
        peaks = [Peak.at(trace, tick) for tick in tall if self._may_be_beat(tick)]
        best = max(peaks, key=self._merit, default=None)
        return best if best and self._stands_out(best) else None

    def relearn(self) -> None:
        """Estimate the beats' height anew from the last seconds, and search those again."""
        trace = self._trace
        start = max(self._start, trace.first + 1, trace.end - trace.ticks(LEARNING_S))
        peaks = self._tallest(start, trace.end - self._refractory)
        whole = start == trace.end - trace.ticks(LEARNING_S)
        if len(peaks) < 2 or (not whole and peaks[1].height < 0.3 * peaks[0].height):
            return  # The second tallest may be the only beat's T wave.
        floor = median(trace.heights(start, trace.end))
        clear = peaks[1].height > CLEAR * floor
        alike = sum(peak.resembles(peaks[1], closely=True) for peak in peaks)
        if clear or (alike >= max(5, 0.8 * len(peaks)) and peaks[1].height > FAINT * floor):
            self._beats.clear()
            self._beats.append(peaks[1])
            self._usual = peaks[1].height
            self._noise = NoiseRejection()
            self.begin(start)

    def _tallest(self, start: int, stop: int) -> list[Peak]:
        """Return the peaks that have no taller one near them, the tallest first."""
        trace, near = self._trace, self._refractory
        ticks = [
            tick
            for tick in range(start, stop)
            if trace.is_peak(tick)
            and abs(trace.at(tick)) == max(trace.heights(tick - near, tick + near))
            and not is_step(trace, tick)
        ]
        return sorted((Peak.at(trace, tick) for tick in ticks), key=lambda peak: -peak.height)

    def _may_be_beat(self, tick: int) -> bool:
        until, height = self._t_wave
        if not self._trace.is_peak(tick):
            return False
        if tick > until or abs(self._trace.at(tick)) > height:
            return True
        peak, last = Peak.at(self._trace, tick), self._beats[-1]
        return peak.height > 0.75 * last.height and peak.resembles(last, closely=True)

    def _merit(self, peak: Peak) -> float:
        """Favour the last beat's direction, or an R and an S of one size would alternate."""
        return peak.height * (1.3 if peak.upward == self._beats[-1].upward else 1.0)

    def _is_known(self, peak: Peak, closely: bool = False) -> bool:
        return any(peak.resembles(beat, closely) for beat in islice(reversed(self._beats), 3))

    def _stands_out(self, peak: Peak) -> bool:
        if is_step(self._trace, peak.tick):
            return False
        floor, alike = background(self._trace, peak.tick), self._is_known(peak, closely=True)
        return self._noise.passes(peak.height, self._usual, floor, alike, self._is_timely(peak))

    def _is_timely(self, peak: Peak) -> bool:
        if len(self._beats) < 2:
            return False
        before, last = self._beats[-2].tick, self._beats[-1].tick
        return abs((peak.tick - last) - (last - before)) < 0.15 * (last - before)
