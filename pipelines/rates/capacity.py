"""Finding what a link can carry from what it delivers, as Greedy Rate Control does.

The thesis's version takes every loss for congestion, so on a lossy radio its rates decay to
nothing. Here the first sign is a queue: stances arrive ever later, which random loss does not
cause. And every cut is a trial. A full link goes on delivering as much, and the sign fades. If
instead the sign stays while the link has room, it was no congestion, and the cut is undone.
"""

import math
from collections import deque
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

WINDOW_S = 6.0
LOSS_WINDOW_S = 20.0
TRIAL_S = 12.0
LONGEST_TRIAL_S = 180.0
QUEUE_S = 1.5
"""A queue that has grown by this much, and still grows, is congestion."""
GROWING = 0.03
FEWEST_LAGS = 5
EXCESS_LOSS = 0.1
FEWEST_EXPECTED = 15
FEWEST_HOLES = 8
"""A hole or two, however long, is one shoe out of range."""
CUT = 0.7
DEEPEST_CUT = 0.3
BEHIND_S = 3.0
SATURATED = 0.85
"""A link that still delivers this share of what it did before a cut is still full."""
SETTLED = 0.95
MOST_RETRIES = 2
DEAF_S = 300.0

PROBE = 1.1
FIRST_PROBE_S = 30.0
LONGEST_PROBE_S = 240.0
AMPLE = 1.5
"""A limit this many times the demand is no limit."""


class Arrival(NamedTuple):
    """One delivered stance, first or resent."""

    at: float
    samples: int
    missed: int | None = None
    """For a device's newest stance: how many it skipped."""
    age_s: float | None = None
    """For the same: how long ago it ended."""
    lag: float | None = None
    """How much later than the one before it this one came, as a share of the time between them."""


@dataclass
class _Trial:
    opened: float
    began: float
    """When its present round did."""
    limit_before: float | None
    capacity_before: float | None
    queued: bool
    """Whether a queue began it, rather than loss."""
    retries: int = 0


class CapacityEstimator:
    """Tell it of arrivals, and call `review` about once a second. Rates are samples a second."""

    def __init__(self) -> None:
        self.capacity: float | None = None
        """What the link delivered when it was last full."""
        self.limit: float | None = None
        self.random_loss = 0.0
        self._forget()

    def _forget(self) -> None:
        self._arrivals: deque[Arrival] = deque(maxlen=50_000)
        self._lags: deque[tuple[float, float]] = deque(maxlen=500)
        self._queue_s = 0.0
        self._trial: _Trial | None = None
        self._reviewed = self._calm_since = self._deaf_until = self._counts_from = -math.inf
        self._probe_s = FIRST_PROBE_S

    def note(self, arrival: Arrival) -> None:
        """Take in a delivered stance."""
        self._arrivals.append(arrival)
        if arrival.lag is not None:
            self._lags.append((arrival.at, arrival.lag))

    def review(self, now: float, demand: float) -> None:
        """Move the limit. `demand` is what the devices would send without one."""
        if now < self._reviewed:  # The clock has jumped back, and every time that we hold is void.
            self._forget()
        while self._arrivals and self._arrivals[0].at < now - LOSS_WINDOW_S:
            self._arrivals.popleft()
        growth = self._growth(now)
        elapsed, self._reviewed = min(now - self._reviewed, WINDOW_S), now
        self._queue_s = max(0.0, self._queue_s + (growth - GROWING / 3) * elapsed)
        queueing = growth > GROWING and self._queue_s > QUEUE_S and now > self._deaf_until
        if self._trial is None and (queueing or self._lossy()):
            self._cut(now, _Trial(now, now, self.limit, self.capacity, queueing))
        elif self._trial and now - self._trial.began >= TRIAL_S:
            self._conclude(now, self._trial, queueing)
        elif self._trial is None and self.limit is not None:
            self._probe(now, self.limit, demand)

    def _cut(self, now: float, trial: _Trial) -> None:
        if delivered := self._delivered(now):
            if self._trial:  # Shoes that back off leave a full link idle for a while.
                delivered = max(delivered, (self.capacity or 0) / 2)
            refound = self.capacity is not None and abs(delivered / self.capacity - 1) < 0.2
            self._probe_s = min(2 * self._probe_s, LONGEST_PROBE_S) if refound else FIRST_PROBE_S
            self.capacity, self.limit = delivered, CUT * min(delivered, self.limit or math.inf)
            self._begin(now, trial)

    def _begin(self, now: float, trial: _Trial) -> None:
        trial.began, self._trial = now, trial
        self._counts_from = now + TRIAL_S / 3  # By then the thinner plans are in use.

    def _conclude(self, now: float, trial: _Trial, queueing: bool) -> None:
        capacity, limit = self.capacity or 0.0, self.limit or 0.0
        lost, expected = self._losses()
        lossy = lost > (self.random_loss + EXCESS_LOSS) * expected
        delivered, behind = self._delivered(now), self._behind(now)
        full = delivered > SATURATED * capacity or (behind and delivered > SATURATED * limit)
        if full and (
            (behind and now - trial.opened < LONGEST_TRIAL_S) or trial.retries < MOST_RETRIES
        ):
            trial.retries += not behind or now - trial.opened >= LONGEST_TRIAL_S  # It drains.
            self.limit = max(CUT * limit, DEEPEST_CUT * capacity) if queueing or behind else limit
            self._begin(now, trial)
        elif (queueing or behind) and trial.retries < MOST_RETRIES:
            trial.retries += 1  # The capacity may have fallen again.
            self._cut(now, trial)
        else:
            if queueing or (lossy and not trial.queued and not behind):
                self.limit, self.capacity = trial.limit_before, trial.capacity_before
                self._deaf_until = now + DEAF_S if queueing else self._deaf_until
            else:
                self.limit = SETTLED * capacity
            if lossy and not behind:
                self.random_loss = lost / expected
            self._trial, self._queue_s, self._calm_since = None, 0.0, now

    def _behind(self, now: float) -> bool:
        """Whether even the newest stances come late, because the shoes have a backlog."""
        ages = [a.age_s for a in self._arrivals if a.age_s is not None and a.at > now - TRIAL_S]
        return bool(ages) and median(ages[len(ages) // 2 :]) > BEHIND_S

    def _probe(self, now: float, limit: float, demand: float) -> None:
        if now - self._calm_since < self._probe_s:
            return
        self._calm_since, self.limit = now, PROBE * limit
        if self.limit > 1.4 * (self.capacity or 0):  # The link has clearly got better.
            self._probe_s, self.limit = FIRST_PROBE_S, PROBE**5 * self.limit
        if self.limit > AMPLE * demand > 0:
            self.limit = self.capacity = None

    def _delivered(self, now: float) -> float:
        return sum(one.samples for one in self._arrivals if one.at > now - WINDOW_S) / WINDOW_S

    def _growth(self, now: float) -> float:
        """Return by how many seconds the queue grows in a second. A median ignores resends."""
        lags = [lag for at, lag in self._lags if at > now - LOSS_WINDOW_S]
        fresh = sum(at > now - WINDOW_S / 2 for at, _ in self._lags)
        if not fresh or len(lags) < FEWEST_LAGS:
            return 0.0
        return median(lags[-max(fresh, FEWEST_LAGS) :])

    def _losses(self) -> tuple[int, int]:
        missed = [
            a.missed for a in self._arrivals if a.missed is not None and a.at > self._counts_from
        ]
        return sum(missed), sum(missed) + len(missed)

    def _lossy(self) -> bool:
        """Whether more is lost than chance explains. Calm spells teach it what chance is."""
        lost, expected = self._losses()
        if expected < FEWEST_EXPECTED:
            return False
        holes = sum(bool(one.missed) for one in self._arrivals)
        usual = min(self.random_loss + EXCESS_LOSS, 1.0)
        if holes >= FEWEST_HOLES and lost > usual * expected + 3 * math.sqrt(
            usual * (1 - usual) * expected
        ):
            return True
        self.random_loss += 0.01 * (lost / expected - self.random_loss)
        return False
