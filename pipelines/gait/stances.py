"""Stance detection from the total load. A shoe, the emulator and `analyze` all use this rule.

docs/reference/shoe-protocol.md states it for firmware authors. No stance depends on a frame after
the one that ends it, so a recording that is cut short gives the same stances as far as it goes.
"""

import math
from collections import deque
from collections.abc import Iterator
from statistics import median_low

import numpy as np

from pipelines.arrays import Floats
from pipelines.gait.layout import Layout

CONTACT_SHARE = 0.08
SHORTEST_S = 0.2
LONGEST_S = 3.0
REMEMBERED_PEAKS = 5
SPIKE = 4
"""A peak counts as at most this many usual ones, so that a glitch cannot split a stance."""


def find_stances(load: Floats, rate_hz: float, layout: Layout) -> list[slice]:
    """Return the frames of each stance in a foot's total load, shape (frames,).

    Standing, taps, and stances that either end of the recording cuts off are left out.
    """
    return [
        slice(start, stop)
        for start, stop in _loads(load, rate_hz, layout)
        if start > 0 and (stop - start) / rate_hz <= LONGEST_S
    ]


def faint_load(layout: Layout) -> float:
    """Return the total load that a stance's peak must exceed."""
    return layout.threshold * max(4, layout.size / 4)


def _loads(load: Floats, rate_hz: float, layout: Layout) -> Iterator[tuple[int, int]]:
    """Yield (start, stop) of each finished load that is neither a tap nor too faint to count."""
    faint = faint_load(layout)
    peaks: deque[float] = deque(maxlen=REMEMBERED_PEAKS)
    level, highest = layout.threshold, math.inf
    start, peak = 0, None
    for frame, value in enumerate(load.tolist()):
        if peak is None:
            if value > level:
                start, peak = frame, min(value, highest)
        elif value > peak:
            peak = min(value, highest)
        elif value <= level or value <= CONTACT_SHARE * peak:
            if not peaks:  # The first load has no earlier peak to set its threshold.
                start += int(np.argmax(load[start:frame] > CONTACT_SHARE * peak))
            if (frame - start) / rate_hz >= SHORTEST_S and peak > faint:
                peaks.append(peak)
                usual = median_low(peaks)
                level, highest = max(layout.threshold, CONTACT_SHARE * usual), SPIKE * usual
                yield start, frame
            peak = None
