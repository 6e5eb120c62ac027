"""Sharing one radio among all devices: each sample goes where it lowers the error most."""

import math
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Literal, NamedTuple, Protocol

from pipelines.arrays import Floats
from pipelines.rates.capacity import CapacityEstimator, StanceArrival
from pipelines.rates.shares import Bid, best_levels, demand_of, worker_share_of

MINUTE_S = 60.0
HEADROOM = 0.94
MOST_FILL = 0.95
"""The share of the limit that is planned, and that a minute may hold, since a pace varies."""
RESERVE = (0.1, 0.4)
"""The least and the most of the limit that is kept for validation strides."""
BURST_S = 10.0
CHECKS_MARGIN = 1.5
HOLD_S = 30.0
"""A device gets a richer plan no sooner than this after its last."""
SLACK = 0.96
WORTHWHILE = 1.05
"""New shares fill SLACK of the room, and stand until they overflow it or are this much too poor."""

Role = Literal["idle", "resting", "calibrating", "fixed", "steered"]


class Allocation(NamedTuple):
    """A level of the device's rate-distortion curve, and whether the link can pay for checks."""

    level: int
    checks: bool


_NOTHING = Allocation(0, checks=False)


@dataclass(frozen=True)
class Demand:
    """What one device sends, and could. Rates are samples a second."""

    role: Role
    priority: float
    rate: float = 0.0
    """Under the plan that it has now, apart from full and escalated strides."""
    bid: Bid | None = None
    allocation: Allocation = _NOTHING
    changed_at: float = 0.0
    full_samples: float = 0.0
    escalations: float = 0.0
    """The most that its checks would add."""
    awaited_strides: int = 0
    """Full strides that a suspicion waits for."""
    overdue: bool = False
    reason: str | None = None
    """Why it sends what it does, if the usual words for a shoe do not fit."""

    def thinned(self, level: int) -> "Demand":
        """Return it with what a full stride would add to the plan of a lower level."""
        if not (self.bid and self.full_samples):
            return self
        freed = self.bid.curve.samples[self.allocation.level] - self.bid.curve.samples[level]
        return replace(self, full_samples=self.full_samples + float(freed))


@dataclass
class LinkUsage:
    """What one outcome has used of the link. It counts for good only once that is committed."""

    extra_samples: float = 0.0
    """Beyond a plan's: a full stride that is asked for, or the rest of an escalated one."""
    arrival: StanceArrival | None = None


class LinkBudget(Protocol):
    """What a controller may ask of the link. It cannot change it."""

    def affords(self, samples: float, now: float, *, urgent: bool, spent: float = 0.0) -> float:
        """Return how often the link can pay for that many more samples, after `spent` others."""


class BandwidthAllocator:
    """The budget, the capacity that was found, and what was spent beside the plans."""

    def __init__(self, budget: float | None = None, *, one_radio: bool = True) -> None:
        """Without `one_radio`, delays say nothing of a capacity, and only the budget holds."""
        self._one_radio = one_radio
        self.budget = self.whole_budget = budget
        """This worker's share, and that of all workers together."""
        self.wants: tuple[float, ...] = ()
        """See `demand_of`. It is worked out only for a budget that workers share."""
        self.estimator = CapacityEstimator()
        self._extras: deque[tuple[float, float]] = deque(maxlen=100_000)
        self._staged: list[tuple[float, LinkUsage]] = []
        """Of the open transaction."""
        self._allowance = 0.0
        """The samples a second that may go beyond the plans."""
        self._planned: deque[float] = deque(maxlen=round(MINUTE_S))
        """The plans' rate at each of the last minute's reviews."""
        self._suspicions = False
        self._released_at = -math.inf

    @property
    def limit(self) -> float | None:
        """The lower of the budget and of what the link was found to carry."""
        known = [one for one in (self.budget, self.estimator.limit) if one is not None]
        return min(known, default=None)

    def set_budget(self, budget: float | None, now: float) -> None:
        """Change the budget. Shares follow at once, with no hold and no debt from before."""
        self.budget = self.whole_budget = budget
        self.wants = ()
        self._released_at = now
        self._extras.clear()
        self._planned.clear()

    def apportion(self, demands: Collection[Demand], others: Sequence[Floats]) -> None:
        """Take this worker's share of the budget, given what the other workers want."""
        if self.whole_budget is not None:
            fixed = sum(one.rate for one in demands if one.role == "fixed")
            bids = [one.bid for one in demands if one.bid]
            wants = demand_of(bids, fixed, CHECKS_MARGIN * sum(one.escalations for one in demands))
            room = SLACK * (HEADROOM - RESERVE[0]) * self.whole_budget
            self.wants = tuple(wants.round(1).tolist())
            self.budget = max(1e-6, worker_share_of(wants, others, room) * self.whole_budget)

    def stage(self, usage: LinkUsage, now: float) -> None:
        """Count what an outcome has used, until its transaction ends."""
        self._staged.append((now, usage))

    def commit(self) -> None:
        for at, usage in self._staged:
            if usage.extra_samples:
                self._extras.append((at, usage.extra_samples))
            if usage.arrival:
                self.estimator.note(usage.arrival)
        self._staged.clear()

    def roll_back(self) -> None:
        self._staged.clear()

    def extras(self, now: float, window_s: float = MINUTE_S) -> float:
        """Return the samples a second that lately went beyond the plans."""
        while self._extras and not now - MINUTE_S < self._extras[0][0] <= now + MINUTE_S:
            self._extras.popleft()
        return sum(samples for at, samples in self._extras if at > now - window_s) / window_s

    def affords(self, samples: float, now: float, *, urgent: bool, spent: float = 0.0) -> float:
        """Return how often the link can pay for that many more samples. Suspicions go first."""
        if (limit := self.limit) is None or samples <= 0:
            return math.inf
        if self._suspicions and not urgent:
            return 0.0
        planned = fmean(self._planned) if self._planned else 0.0
        spent += sum(usage.extra_samples for _, usage in self._staged)
        allowed = min(self._allowance, MOST_FILL * limit - planned)
        left = allowed - self.extras(now) - spent / MINUTE_S
        times = left * MINUTE_S // samples
        if self.estimator.limit is not None:  # A budget can take a burst, but a full radio cannot.
            spent += self.extras(now, BURST_S) * BURST_S
            times = min(times, max((self._allowance * BURST_S - spent) // samples, not spent))
        return max(0.0, times)

    def share(self, demands: Mapping[str, Demand], now: float) -> dict[str, Allocation]:
        """Return the allocations that should change."""
        ranked = sorted(demands.items(), key=lambda named: -named[1].priority)
        steered = {name: (one, one.bid) for name, one in ranked if one.bid}
        bids = [bid for _, bid in steered.values()]
        fixed = sum(one.rate for one in demands.values() if one.role == "fixed")
        wanted = sum(bid.rate(bid.ceiling) + one.escalations for one, bid in steered.values())
        if self._one_radio:
            self.estimator.review(now, fixed + wanted)
        self._suspicions = any(one.awaited_strides for one in demands.values())
        reserve, room = self._room(demands, fixed, now)
        levels = self._levels(list(steered.values()), room)
        thinned = {
            name: demand.thinned(level)
            for (name, (demand, _)), level in zip(steered.items(), levels, strict=True)
            if level < demand.allocation.level
        }
        if thinned:  # A full stride adds more to a thinner plan, which would thin it again.
            reserve, room = self._room({**demands, **thinned}, fixed, now)
            if sum(map(Bid.rate, bids, levels)) > room:
                levels = best_levels(bids, SLACK * room)
        if self.limit != self.budget:  # A limit that was only inferred must not hide the foot.
            levels = [max(level, bid.fewest) for level, bid in zip(levels, bids, strict=True)]
        whole = levels == [bid.ceiling for bid in bids]
        spare = room - sum(map(Bid.rate, bids, levels)) if whole else 0.0
        self._allowance = reserve + max(0.0, spare)
        self._planned.append(fixed + sum(map(Bid.rate, bids, levels)))
        changes = {}
        for (name, (demand, bid)), level in zip(steered.items(), levels, strict=True):
            margin = 1 if demand.allocation.checks else CHECKS_MARGIN
            checks = level == bid.curve.top and margin * demand.escalations <= spare
            spare -= demand.escalations * checks
            due = Allocation(level, checks)
            present = demand.allocation
            if due != present and (due < present or not self._holding(demand, now)):
                changes[name] = due
        return changes

    def _holding(self, demand: Demand, now: float) -> bool:
        return self._released_at < demand.changed_at <= now < demand.changed_at + HOLD_S

    def _room(self, demands: Mapping[str, Demand], fixed: float, now: float) -> tuple[float, float]:
        """Return the reserve, and the samples a second that it leaves for the steered plans."""
        reserve = self._reserve(list(demands.values()), now)
        room = HEADROOM * (self.limit or math.inf) - fixed - reserve
        if self.budget is not None and self.limit == self.budget:
            room -= max(0.0, self.extras(now) - max(self._allowance, reserve))  # A debt.
        return reserve, room

    def _reserve(self, demands: list[Demand], now: float) -> float:
        """Return the samples a second to keep for validation strides and overdue suspicions."""
        least, most = (share * (self.limit or 0) for share in RESERVE)
        one_stride = 1.1 * max((one.full_samples for one in demands), default=0) / MINUTE_S
        owed = sum(d.awaited_strides * d.full_samples for d in demands if d.overdue) / MINUTE_S
        usual = max(least, one_stride) if one_stride <= most else 0.0
        return max(usual, min(most, 1.1 * owed + self.extras(now))) if owed and usual else usual

    def _levels(self, steered: list[tuple[Demand, Bid]], room: float) -> list[int]:
        bids = [bid for _, bid in steered]
        best = best_levels(bids, SLACK * room)
        current = [demand.allocation.level for demand, _ in steered]
        if best == [bid.ceiling for bid in bids] or sum(map(Bid.rate, bids, current)) > room:
            return best
        poor = sum(map(Bid.loss, bids, current)) > WORTHWHILE * sum(map(Bid.loss, bids, best))
        return best if poor else current
