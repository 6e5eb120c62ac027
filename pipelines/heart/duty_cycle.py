"""The gateway's side: follow one sensor's reports, and set its tolerance ω.

The margin 1 − ω follows the spread of the prediction's errors. Each early beat adds 1 to a `debt`,
and every beat takes `ALLOWANCE` off it. Above `WAKE_DEBT` the sensor is told never to sleep.
"""

import msgspec

from pipelines.heart.report import (
    LONGEST_INTERVAL_S,
    MOST_OMEGA,
    NEVER_SLEEP,
    BeatReport,
    HeartSummary,
    follows,
    measured_interval,
    summarise_intervals,
)

AWAKE_SHARE = 0.175
"""The share of time awake up to which the margin is widened, without misses and validation."""
BEAT_AWAKE_S = 0.1
SPREADS = (1.5, 5.0)
"""The least and the most that the margin is beyond `LEAST_MARGIN`, in spreads of the prediction."""
LEAST_MARGIN = 0.03
LEAST_OMEGA = 0.7

PREMATURE = 0.8
"""A beat is early if it comes before this share of the expected interval, or well before ω."""
ALLOWANCE = 0.025
"""The share of beats that may come too early to be seen, in the long run."""
WAKE_DEBT, SLEEP_DEBT, MOST_DEBT = 9.0, 8.0, 10.5

_RATIOS, _FEWEST_RATIOS = 128, 8
_INTERVALS, _RATE_INTERVALS = 64, 8
_REST_BEATS = 30


class DutyCycle(msgspec.Struct):
    """The state for one boot of one sensor."""

    omega: float = NEVER_SLEEP
    """The value last commanded."""
    time_s: float = -1.0
    """Of the newest report."""
    intervals_ms: list[int] = []
    """The latest since the last artefact, with 0 at each break."""
    ratios: list[int] = []
    """The latest intervals over those expected, in thousandths."""
    debt: float = WAKE_DEBT / 2
    """The early beats that there have been beyond the allowance."""
    beats_since_change: int = 0

    def take(self, report: BeatReport) -> float | None:
        """Take a report, and return a new ω if one is to be commanded. A late report is ignored."""
        if not report.time_s > self.time_s:
            return None
        self._remember(report)
        if not report.is_beat:
            return None
        fitting = self._fitting_omega()
        ratio = _ratio(report)
        early = report.guessed or (ratio is not None and ratio < max(fitting - 0.05, PREMATURE))
        self.debt = min(max(self.debt + early - ALLOWANCE, 0.0), MOST_DEBT)
        self.beats_since_change += 1
        limit = SLEEP_DEBT if self.omega == NEVER_SLEEP else WAKE_DEBT
        desired = NEVER_SLEEP if self.debt > limit or fitting < LEAST_OMEGA else fitting
        if not self._worth_a_command(desired):
            return None
        self.omega = desired
        self.beats_since_change = 0
        return desired

    def summary(self) -> HeartSummary:
        """Return the rate of the last 8 intervals, and the variability of the last 64."""
        intervals_s = [one / 1000 or None for one in self.intervals_ms]
        latest = summarise_intervals([one for one in intervals_s if one][-_RATE_INTERVALS:])
        whole = summarise_intervals(intervals_s)
        return msgspec.structs.replace(whole, heart_rate_bpm=latest.heart_rate_bpm)

    def _remember(self, report: BeatReport) -> None:
        if not report.is_beat or report.time_s - self.time_s > 10 * LONGEST_INTERVAL_S:
            self.intervals_ms = []
        if self.intervals_ms and self.intervals_ms[-1] and not follows(report, self.time_s):
            self.intervals_ms.append(0)
        if (ratio := _ratio(report)) is not None:
            self.ratios = [*self.ratios, round(1000 * ratio)][-_RATIOS:]
        if interval_s := _possible(measured_interval(report)):
            self.intervals_ms.append(round(1000 * interval_s))
        del self.intervals_ms[:-_INTERVALS]
        self.time_s = report.time_s

    def _fitting_omega(self) -> float:
        """Return the ω that misses few ordinary beats, and fewer still if that is cheap."""
        intervals_ms = [one for one in self.intervals_ms[-2 * _RATE_INTERVALS :] if one]
        if len(self.ratios) < _FEWEST_RATIOS or not intervals_ms:
            return self.omega
        ordered = sorted(self.ratios)
        middle = ordered[len(ordered) // 2] / 1000
        spread = middle - ordered[round(0.14 * len(ordered))] / 1000
        cheap = AWAKE_SHARE - BEAT_AWAKE_S * 1000 * len(intervals_ms) / sum(intervals_ms)
        least, most = (LEAST_MARGIN + spreads * spread for spreads in SPREADS)
        return round(min(middle - min(max(cheap, least), most), MOST_OMEGA), 2)

    def _worth_a_command(self, desired: float) -> bool:
        """A much lower ω is commanded at once. Any other change must wait."""
        change = round(desired - self.omega, 2)
        rest = _REST_BEATS if len(self.ratios) > _REST_BEATS else _FEWEST_RATIOS
        return change <= -0.06 or (abs(change) >= 0.02 and self.beats_since_change >= rest)


def _possible(interval_s: float | None) -> float | None:
    return interval_s if interval_s and 0.1 < interval_s <= LONGEST_INTERVAL_S else None


def _ratio(report: BeatReport) -> float | None:
    interval_s, expected_s = _possible(measured_interval(report)), _possible(report.expected_s)
    return interval_s / expected_s if interval_s and expected_s else None
