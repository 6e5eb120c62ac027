"""A limit that someone set, and whether a walk's strides went past it."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct
from numpy.lib.stride_tricks import sliding_window_view

from pipelines.arrays import Floats
from pipelines.gait.body_weight import FORCE_PCT
from pipelines.gait.layout import FEET, STANDARD_REGIONS, USUAL_REGIONS, Foot
from pipelines.gait.metrics import FORCE
from pipelines.gait.stride import Estimate
from pipelines.spelling import did_you_mean
from pipelines.walks.bands import reads_low
from pipelines.walks.loads import LOAD
from pipelines.walks.steps import Step, StepTable, of_foot
from pipelines.walks.summary import TIMES, TOTALS

PAST, OF = 5, 10
"""A limit is breached when `PAST` of `OF` strides in a row have their whole interval past it."""
MOST_TYPICAL = 256
"""The typical one of more strides than this is the median of an even sample of them."""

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


class RunningLimit:
    """One shoe's strides against a limit, added in order of time. Turns load it too, and count."""

    def __init__(self, limit: Limit) -> None:
        self.limit = limit
        self.known = 0
        """How many of the judged strides have the metric."""
        self.may_be_past = False
        """Whether their values, if not their whole intervals, make a run."""
        self._judged = self._past = 0
        self._worst = -np.inf
        self._times = (np.inf, -np.inf)
        self._typical = np.zeros((0, 3))
        self._every = 1
        """`_typical` has one in so many of the strides that were past."""
        self._latest = np.full((OF - 1, 2), -np.inf)
        """How far the last few strides went, if wholly past the limit and if past it at all."""

    def add(self, table: StepTable, times_s: Floats, unit: str) -> None:
        limit, sign = self.limit, 1 if self.limit.above else -1
        judged = table.trusted & limit.applies_to(unit)
        if limit.metric not in TIMES:  # Unread strides would keep a run from being long enough.
            judged &= ~table.flagged("unread")
        if not len(values := table.metric(limit.metric)[judged]):
            return
        beyond = sign * values[:, [1 if limit.above else 2, 0]] > sign * limit.bound
        further = np.concatenate([self._latest, np.where(beyond, sign * values[:, :1], -np.inf)])
        wholly, at_all = np.sort(sliding_window_view(further, OF, axis=0))[..., -PAST].max(axis=0)
        self._latest = further[1 - OF :].copy()
        self._worst = max(self._worst, float(wholly))
        self.may_be_past |= bool(at_all > -np.inf)
        self._judged += len(values)
        self.known += int(np.count_nonzero(~np.isnan(values[:, 0])))
        if (past := beyond[:, 0]).any():
            when = times_s[judged][past].tolist()
            self._times = min(self._times[0], when[0]), when[-1]
            sample = values[past][-self._past % self._every :: self._every]
            self._typical = np.concatenate([self._typical, sample])
            self._past += len(when)
            while len(self._typical) > MOST_TYPICAL:
                self._typical, self._every = self._typical[::2].copy(), 2 * self._every

    @property
    def breach(self) -> Breach | None:
        if self._worst == -np.inf:
            return None
        typical = self._typical[np.argsort(self._typical[:, 0])[len(self._typical) // 2]].tolist()
        worst = self._worst if self.limit.above else -self._worst
        return Breach(self._judged, self._past, Estimate(*typical), *self._times, worst)


class JudgedShoe:
    """One shoe's steps in a walk, against each limit on strides that holds for its foot."""

    def __init__(self, first: Step, limits: Iterable[Limit]) -> None:
        self.foot = first.stride.foot
        self.layout = first.layout
        self.limits = {
            limit: RunningLimit(limit)
            for limit in limits
            if self.foot in limit.feet and not limit.daily
        }
        self.strides = 0
        self.flags: Counter[str] = Counter()
        self.has_force = False
        self.reads_low = False
        self._unit = first.stride.unit

    @classmethod
    def of(cls, steps: Sequence[Step], limits: Iterable[Limit]) -> "JudgedShoe":
        judged = cls(steps[0], limits)
        judged.add(steps, StepTable.of(steps))
        return judged

    def add(self, steps: Sequence[Step], table: StepTable) -> None:
        """Take in more steps, which the table holds too."""
        self.strides += len(table)
        self.flags.update(chain.from_iterable(table.flags))
        self.has_force |= not np.isnan(table.metric(FORCE)).all()
        self.reads_low |= reads_low(table, self.layout)
        times_s = np.array([step.at_s for step in steps])
        for running in self.limits.values():
            running.add(table, times_s, self._unit)

    def breach(self, limit: Limit) -> Breach | None:
        return self.limits[limit].breach if limit in self.limits else None


def breach(walk: Sequence[Step], limit: Limit, foot: Foot) -> Breach | None:
    """Check one foot's strides against a limit."""
    steps = of_foot(walk, foot)
    return JudgedShoe.of(steps, [limit]).breach(limit) if steps else None
