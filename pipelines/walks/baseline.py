"""Whether a day differs from the same person's first days."""

from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import NamedTuple

from msgspec import Struct

from pipelines.gait.layout import STANDARD_REGIONS, Foot
from pipelines.walks.statistic import Statistic
from pipelines.walks.summary import Summary

BASELINE_DAYS = 7
FEWEST_STEPS = 100
"""A day with fewer steady steps is neither part of the baseline nor compared with it."""
CHANGE_IN_SD = 3.0


class ChangeRule(NamedTuple):
    """A metric, and the least change in it that is reported: a share of it, or points."""

    metric: str
    foot: Foot | None
    share: float = 0.0
    points: float = 0.0


_OF_BOTH = (
    ChangeRule("cadence_per_min", None, share=0.10),
    ChangeRule("stride_cv_pct", None, points=2.0),
    ChangeRule("double_support_pct", None, points=5.0),
    ChangeRule("stance_symmetry_pct", None, points=5.0),
)


class DayChange(Struct, frozen=True):
    """A day's statistic, and the mean of the baseline's days."""

    metric: str
    foot: Foot | None
    figure: Statistic
    usual: float


def figure_of(summary: Summary, metric: str, foot: Foot | None) -> Statistic | None:
    if foot:
        return summary.feet[foot].metrics.get(metric) if foot in summary.feet else None
    if metric == "stance_symmetry_pct":
        return summary.symmetry.get("stance_s")
    return summary.metrics.get(metric)


def changes(day: Summary, baseline: Sequence[Summary]) -> Iterator[DayChange]:
    """Yield each statistic whose interval lies well clear of the baseline's and its scatter."""
    if day.steady_steps < FEWEST_STEPS:
        return
    peaks = (
        ChangeRule(f"{r}_peak", foot, share=0.2) for foot in day.feet for r in STANDARD_REGIONS
    )
    for metric, foot, share, points in (*_OF_BOTH, *peaks):
        alike = [other for other in baseline if _alike(day, other, foot)]
        before = [one for other in alike if (one := figure_of(other, metric, foot))]
        figure = figure_of(day, metric, foot)
        if figure is None or len(before) <= BASELINE_DAYS // 2:
            continue
        usual, sd = fmean(one.value for one in before), stdev(one.value for one in before)
        margin = max(CHANGE_IN_SD * sd, share * abs(usual), points)
        low, high = fmean(one.low for one in before), fmean(one.high for one in before)
        if figure.low > high + margin or figure.high < low - margin:
            yield DayChange(metric, foot, figure, round(usual, 4))


def _alike(day: Summary, other: Summary, foot: Foot | None) -> bool:
    """Loads are compared only between insoles of one kind."""
    if foot is None:
        return True
    now, then = day.feet[foot], other.feet.get(foot)
    return then is not None and (now.layout, now.unit) == (then.layout, then.unit)
