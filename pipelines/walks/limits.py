"""A limit that someone set, and whether a walk's strides went past it."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Mask
from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.layout import FEET, STANDARD_REGIONS, USUAL_REGIONS, Foot
from pipelines.gait.metrics import FORCE
from pipelines.gait.stride import Estimate
from pipelines.spelling import did_you_mean
from pipelines.walks.loads import LOAD
from pipelines.walks.steps import Step, of_foot, values_of
from pipelines.walks.summary import TIMES, TOTALS

PAST, OF = 5, 10
"""A limit is breached when `PAST` of `OF` strides in a row have their whole interval past it."""

FORCES = (FORCE, FORCE_PCT)
OF_WHOLE_FOOT = ("peak", "mean_peak", *FORCES, *TIMES)
ENDINGS = ("_peak", "_pti", "_contact_s", LOAD)
"""What follows the name of a region or a site."""

_NAME = "[a-z][a-z0-9_]{0,31}"
_OF_STRIDE = rf"^(peak|{_NAME}_(peak|pti|contact_s)|stance_s|swing_s|stride_s)$(?!\n)"
_OF_REGION = re.compile(rf"({_NAME})({'|'.join(ENDINGS)})")
_Bound = Annotated[float, Meta(gt=0, le=1e9)]
_METRIC = Meta(
    extra_json_schema={
        "anyOf": [
            {"type": "string", "pattern": _OF_STRIDE},
            {"type": "string", "pattern": f"^({'|'.join((*FORCES, *TOTALS))}|{_NAME}{LOAD})$"},
        ]
    },
    description=f"A region's or site's {', '.join(ENDINGS)}, or one of "
    + ", ".join((*OF_WHOLE_FOOT, *TOTALS)),
)


class Limit(Struct, frozen=True, forbid_unknown_fields=True):
    """A bound on a metric of a stride or a day, in that metric's unit. A null `foot` means both."""

    metric: Annotated[str, _METRIC]
    above: _Bound | None = None
    below: _Bound | None = None
    foot: Foot | None = None

    def __post_init__(self) -> None:
        if self.metric not in (*OF_WHOLE_FOOT, *TOTALS) and not self.region:
            regions = (*STANDARD_REGIONS, *USUAL_REGIONS)
            usual = [region + ending for region in regions for ending in ENDINGS]
            hint = did_you_mean(self.metric[:64], [*OF_WHOLE_FOOT, *TOTALS, *usual])
            raise ValueError(f"No limit can be set on the `metric` {self.metric[:64]!r}.{hint}")
        if (self.above is None) == (self.below is None):
            raise ValueError("A limit takes either `above` or `below`")
        if self.foot and self.metric in TOTALS:
            raise ValueError(f"`{self.metric}` is of both feet, so its limit takes no `foot`")

    @property
    def bound(self) -> float:
        return self.above or self.below or 0.0

    @property
    def region(self) -> str | None:
        """The region or site that it is about, if any."""
        return region_of(self.metric)

    @property
    def daily(self) -> bool:
        """Whether it bounds a day's total, and not each stride."""
        return self.metric in TOTALS or self.metric.endswith(LOAD)

    @property
    def feet(self) -> tuple[Foot | None, ...]:
        """The feet that are judged one by one. None stands for a total of both."""
        return (self.foot,) if self.foot or self.metric in TOTALS else FEET

    def applies_to(self, unit: str) -> bool:
        """Whether it applies to readings in that unit. A pressure limit needs kPa."""
        return unit == "kPa" or not is_pressure(self.metric)


def region_of(metric: str) -> str | None:
    """Return the region or site that a metric's name begins with, whether or not there is one."""
    found = None if metric in OF_WHOLE_FOOT else _OF_REGION.fullmatch(metric)
    return found[1] if found else None


def is_pressure(metric: str) -> bool:
    return not (metric.endswith("_s") or metric in (*TOTALS, *FORCES))


Verdict = Literal["within", "past", "uncertain", "pending", "not_checked"]


class LimitOutcome(Struct, frozen=True, kw_only=True):
    """What came of a limit in a walk or a day. `cause` says why some or all was not checked.

    It is `uncertain` if the limit may have been breached, and `pending` while a day's total can
    still rise to its lower bound.
    """

    limit: Limit
    foot: Foot | None
    verdict: Verdict
    cause: str | None = None
    reason: str | None = None
    total: Estimate | None = None


class Breach(Struct, frozen=True):
    """Of a foot's `strides`, `past` lay wholly past the limit. `typical` is their median one.

    `worst` is the furthest that `PAST` of `OF` strides in a row went.
    """

    strides: int
    past: int
    typical: Estimate
    first_s: float
    last_s: float
    worst: float


def judged_steps(walk: Sequence[Step], limit: Limit, foot: Foot) -> list[Step]:
    """Return the steps of a foot that a limit looks at. Turns count, since they load it too."""
    steps = [
        step
        for step in of_foot(walk, foot)
        if limit.applies_to(step.stride.unit) and "too_few_sensors" not in step.stride.flags
    ]
    if limit.metric in TIMES:
        return steps
    # Unread strides would keep a run from ever being long enough.
    return [step for step in steps if "unread" not in step.stride.flags]


def has_run(past: Mask) -> bool:
    """Return whether `PAST` of some `OF` strides in a row are marked."""
    return len(past) >= PAST and bool(np.convolve(past, np.ones(OF)).max() >= PAST)


def breach(walk: Sequence[Step], limit: Limit, foot: Foot) -> Breach | None:
    """Check one foot's strides against a limit."""
    if limit.daily or foot not in limit.feet:
        return None
    steps = judged_steps(walk, limit, foot)
    values = values_of(steps, limit.metric)
    past = values[:, 1] > limit.bound if limit.above else values[:, 2] < limit.bound
    if not has_run(past):
        return None
    (found,) = np.nonzero(past)
    typical = values[found[np.argsort(values[found, 0])[len(found) // 2]]].tolist()
    times = steps[found[0]].at_s, steps[found[-1]].at_s
    sign = 1 if limit.above else -1
    further = np.append(np.where(past, sign * values[:, 0], -np.inf), np.full(OF, -np.inf))
    worst = sign * float(np.sort(sliding_window_view(further, OF))[:, -PAST].max())
    return Breach(len(steps), len(found), Estimate(*typical), *times, worst)
