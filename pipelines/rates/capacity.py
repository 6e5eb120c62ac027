"""Estimating a link's capacity, after Greedy Rate Control (Charbiwala 2012, chapter 5).

1. Detect congestion: a growing queue (stances arrive ever later), or more loss than usual.
2. Cut the limit to `CUT` of what was delivered, for a trial of `TRIAL_S`.
3. If the link was full, it delivers as much as before and the symptom fades: settle at `SETTLED` of
   that. If the symptom stays while the link has room, it was not congestion: undo the cut.
4. While there is no congestion, raise the limit by `PROBE` at intervals, until it is `AMPLE`.

Departure: the thesis takes every loss for congestion, so on a lossy radio its rates decay to zero.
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
FEWEST_GAPS = 8
"""Runs of lost stances. One or two, however long, are only a shoe out of range."""
CUT = 0.7
DEEPEST_CUT = 0.3
BEHIND_S = 3.0
SATURATED = 0.85
"""A link that still delivers this share of what it did before a cut is still full."""
SETTLED = 0.95
MOST_RETRIES = 2
IGNORE_QUEUE_S = 300.0

PROBE = 1.1
FIRST_PROBE_S = 30.0
LONGEST_PROBE_S = 240.0
AMPLE = 1.5
"""A limit this many times the demand is no limit."""


class StanceArrival(NamedTuple):
    """One delivered stance, first or resent."""

    at: float
    samples: int
    missed: int | None = None
    """For a device's newest stance: how many it skipped."""
    age_s: float | None = None
    """For a device's newest stance: how long ago it ended."""
    lag: float | None = None
    """How much later than the one before it this one came, as a share of the time between them."""


@dataclass
class _Trial:
    opened: float
    began: float
    """When its present round began."""
    limit_before: float | None
    capacity_before: float | None
    queued: bool
    """Whether a queue began it, rather than loss."""
    retries: int = 0


class CapacityEstimator:
    """Call `note` for each arrival and `review` about once a second. Rates are samples/s."""

    def __init__(self) -> None:
        self.capacity: float | None = None
        """What the link delivered when it was last full."""
        self.limit: float | None = None
        self.random_loss = 0.0
        self._reset()

    def _reset(self) -> None:
        self._arrivals: deque[StanceArrival] = deque(maxlen=50_000)
        self._lags: deque[tuple[float, float]] = deque(maxlen=500)
        self._queue_s = 0.0
        self._trial: _Trial | None = None
        self._reviewed = self._uncongested_since = self._ignore_queue_until = (
            self._counts_from
        ) = -math.inf
        self._probe_s = FIRST_PROBE_S

    def note(self, arrival: StanceArrival) -> None:
        self._arrivals.append(arrival)
        if arrival.lag is not None:
            self._lags.append((arrival.at, arrival.lag))

    def review(self, now: float, demand: float) -> None:
        """Move the limit. `demand` is what the devices would send without one."""
        if now < self._reviewed:  # The clock has jumped back, so every stored time is invalid.
            self._reset()
        while self._arrivals and self._arrivals[0].at < now - LOSS_WINDOW_S:
            self._arrivals.popleft()
        growth = self._growth(now)
        elapsed, self._reviewed = min(now - self._reviewed, WINDOW_S), now
        self._queue_s = max(0.0, self._queue_s + (growth - GROWING / 3) * elapsed)
        queueing = growth > GROWING and self._queue_s > QUEUE_S and now > self._ignore_queue_until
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
            same_capacity = self.capacity is not None and abs(delivered / self.capacity - 1) < 0.2
            self._probe_s = (
                min(2 * self._probe_s, LONGEST_PROBE_S) if same_capacity else FIRST_PROBE_S
            )
            self.capacity = delivered
            self.limit = CUT * min(delivered, self.limit or math.inf)
            self._begin(now, trial)

    def _begin(self, now: float, trial: _Trial) -> None:
        trial.began = now
        self._trial = trial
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
            # While a backlog drains, a round does not count as a retry.
            trial.retries += not behind or now - trial.opened >= LONGEST_TRIAL_S
            self.limit = max(CUT * limit, DEEPEST_CUT * capacity) if queueing or behind else limit
            self._begin(now, trial)
        elif (queueing or behind) and trial.retries < MOST_RETRIES:
            trial.retries += 1  # The capacity may have fallen again.
            self._cut(now, trial)
        else:
            if queueing or (lossy and not trial.queued and not behind):
                self.limit = trial.limit_before
                self.capacity = trial.capacity_before
                self._ignore_queue_until = (
                    now + IGNORE_QUEUE_S if queueing else self._ignore_queue_until
                )
            else:
                self.limit = SETTLED * capacity
            if lossy and not behind:
                self.random_loss = lost / expected
            self._trial = None
            self._queue_s = 0.0
            self._uncongested_since = now

    def _behind(self, now: float) -> bool:
        """Whether even the newest stances come late, because the shoes have a backlog."""
        ages = [a.age_s for a in self._arrivals if a.age_s is not None and a.at > now - TRIAL_S]
        return bool(ages) and median(ages[len(ages) // 2 :]) > BEHIND_S

    def _probe(self, now: float, limit: float, demand: float) -> None:
        if now - self._uncongested_since < self._probe_s:
            return
        self._uncongested_since = now
        self.limit = PROBE * limit
        if self.limit > 1.4 * (self.capacity or 0):  # The link has clearly got better.
            self._probe_s = FIRST_PROBE_S
            self.limit = PROBE**5 * self.limit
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
        """Whether loss exceeds the usual random loss. If not, update the estimate of that."""
        lost, expected = self._losses()
        if expected < FEWEST_EXPECTED:
            return False
        gaps = sum(bool(one.missed) for one in self._arrivals)
        usual = min(self.random_loss + EXCESS_LOSS, 1.0)
        if gaps >= FEWEST_GAPS and lost > usual * expected + 3 * math.sqrt(
            usual * (1 - usual) * expected
        ):
            return True
        self.random_loss += 0.01 * (lost / expected - self.random_loss)
        return False
