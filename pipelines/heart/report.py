"""What a duty-cycled ECG sensor reports, and the heart rate and variability that follow."""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from statistics import fmean, stdev

import msgspec

NEVER_SLEEP = 0.0
MOST_OMEGA = 0.98
"""The range of the tolerance ω. Beyond it, a sensor is awake for longer, as it misses beats."""

SHORTEST_INTERVAL_S = 0.2
LONGEST_INTERVAL_S = 3.0
"""Beats further apart than this have no interval: the signal may have been lost between them."""

NO_BEAT = "no_beat"
"""The artefact of a signal in which no beat stands out, though nothing else is wrong with it."""


class BeatReport(msgspec.Struct, frozen=True, omit_defaults=True):
    """A beat or, if it has `troubles`, a period without any. It stands without other reports."""

    time_s: float
    """Of the R peak, or of the stretch's end, from the first sample. It rises with each report."""
    awake_s: float
    """The time spent awake since the last report."""
    guessed: bool = False
    """Whether the sensor only supposes that it slept through a beat at about this time."""
    interval_s: float | None = None
    """From the beat before, if both were seen and nothing was wrong between them."""
    expected_s: float | None = None
    """The interval that the sensor had predicted. The tolerance ω is a share of it."""
    qrs: tuple[float, ...] = ()
    """The samples within 50 ms of the R peak, but for any from before the sensor woke."""
    qrs_from_s: float | None = None
    """The time of the first of them."""
    troubles: tuple[str, ...] = ()
    """Of `gap`, `flat`, `clipped`, `lead_off` and `no_beat`."""

    @property
    def is_beat(self) -> bool:
        """Whether this is a beat, seen or guessed."""
        return not self.troubles


FEWEST_FOR_RATE = 3
FEWEST_FOR_VARIABILITY = 10

_SAME_BEAT_S = 0.02


class HeartSummary(msgspec.Struct, frozen=True):
    """A figure is None where there are too few intervals for it."""

    intervals: int = 0
    heart_rate_bpm: float | None = None
    sdnn_ms: float | None = None
    """The standard deviation of the intervals."""
    rmssd_ms: float | None = None
    """The root mean square of the differences between successive intervals."""
    pnn50: float | None = None
    """The share, from 0 to 1, of those differences that exceed 50 ms."""


def summarise(reports: Iterable[BeatReport]) -> HeartSummary:
    """Return the figures of reports in order of time, of which any may be missing."""
    return summarise_intervals(_intervals(reports))


def summarise_intervals(intervals_s: Iterable[float | None]) -> HeartSummary:
    """Return the figures of successive intervals. None marks a break, as does an impossible one."""
    row = [
        one if one is not None and SHORTEST_INTERVAL_S <= one <= LONGEST_INTERVAL_S else None
        for one in intervals_s
    ]
    known = [1000 * one for one in row if one]
    steps = [1000 * (after - before) for before, after in pairwise(row) if before and after]
    enough = len(steps) >= FEWEST_FOR_VARIABILITY
    return HeartSummary(
        intervals=len(known),
        heart_rate_bpm=round(60_000 / fmean(known), 2) if len(known) >= FEWEST_FOR_RATE else None,
        sdnn_ms=round(stdev(known), 2) if len(known) >= FEWEST_FOR_VARIABILITY else None,
        rmssd_ms=round(math.sqrt(fmean(step**2 for step in steps)), 2) if enough else None,
        pnn50=round(fmean(round(abs(step), 6) > 50 for step in steps), 4) if enough else None,
    )


def follows(report: BeatReport, last_s: float) -> bool:
    """Return whether a report's interval begins at the time of another."""
    return abs(report.time_s - (report.interval_s or math.inf) - last_s) < _SAME_BEAT_S


def measured_interval(report: BeatReport) -> float | None:
    """Return a report's interval, unless it is a guess or has artefacts."""
    return report.interval_s if report.is_beat and not report.guessed else None


def _intervals(reports: Iterable[BeatReport]) -> Iterator[float | None]:
    last_s = 0.0
    for report in reports:
        if not follows(report, last_s):
            yield None
        yield measured_interval(report)
        last_s = report.time_s
