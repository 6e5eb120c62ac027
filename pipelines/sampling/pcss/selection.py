"""Greedy sample selection: PCSS, OFTC and CIIR, algorithms 1 to 3 of Goudar (2013), with 2.4.5."""

from __future__ import annotations

import math
from copy import copy
from typing import NamedTuple, Self

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices, Mask
from pipelines.sampling.pcss.goals import Goals, Tuning
from pipelines.sampling.plan import POWER_SLACK, Task


class BackedCover(NamedTuple):
    """The targets that a sample covers safely, their worth, and its queue of stand-ins."""

    worth: float
    covered: Mask
    stand_ins: tuple[int, ...]


def best_cover(worth: Floats, live: Mask, predicts: Mask, tolerate: int) -> BackedCover:
    """Return the most valuable cover of one sample's targets, by branch and bound (OFTC).

    A sample covers a target only if `tolerate` other sensors could do so in its place. Some are
    *live*: the schedule reads them anyway. The rest are *stand-ins*, which take over its slot if
    its sensor fails. The thesis has a set of them. A slot holds only one, so here they are a queue
    whose first working sensor is read, and each backs a target only if all ahead of it do too.

    `live` and `predicts` have shape (sensors, targets). They say which other sensors predict a
    target from a scheduled sample, and which would from this sample's slot.
    """
    adds = predicts & ~live
    short = tolerate - live.sum(axis=0)
    best = BackedCover(float(worth[short <= 0].sum()), short <= 0, ())

    def extend(so_far: BackedCover, pending: Mask, short: Indices) -> None:
        """Try each sensor as the next stand-in, for the targets that still lack `short`."""
        nonlocal best
        still_short = short - adds
        feasible = pending & (predicts | live) & (still_short < tolerate - len(so_far.stand_ins))
        feasible[list(so_far.stand_ins)] = False
        feasible[~(adds & pending).any(axis=1)] = False
        bounds = so_far.worth + feasible @ worth
        for sensor in np.argsort(-bounds, kind="stable").tolist():
            if bounds[sensor] <= best.worth * (1 + 1e-9):
                return
            done = feasible[sensor] & (still_short[sensor] <= 0)
            gained = float(worth[done].sum())
            cover = BackedCover(
                so_far.worth + gained, so_far.covered | done, (*so_far.stand_ins, sensor)
            )
            if cover.worth > best.worth:
                best = cover
            if (waiting := feasible[sensor] & ~done).any():
                extend(cover, waiting, still_short[sensor])

    extend(best, (short > 0) & (adds.sum(axis=0) >= short), short)
    return best


UNCOVERED = -1

_SHORTLIST = 2
"""OFTC runs for only this many of the most promising samples a round, not for all, to save time."""


class Selection:
    """A partly built schedule, and the targets that it covers.

    `predicts` says which sample may cover which target, and `backs` which may be a back-up for it.
    Both have shape (samples, targets), and `backs` holds at least what `predicts` does.
    """

    def __init__(
        self,
        goals: Goals,
        predicts: scipy.sparse.csr_array,
        backs: scipy.sparse.csr_array,
        task: Task,
        tuning: Tuning,
    ) -> None:
        self.goals = goals
        self.predicts = predicts
        self.backs = backs
        self.costs = costs = task.layout.costs
        self.tolerate = task.tolerate
        self.tuning = tuning
        samples, targets = predicts.shape
        self.chosen = np.zeros((samples // len(costs), len(costs)), dtype=bool)
        """The schedule, shape (frames, sensors)."""
        self.owner = np.full(targets, UNCOVERED)
        """The sample that covers each target."""
        self.stand_ins: dict[int, tuple[int, ...]] = {}
        """The queue of sensors behind each chosen sample."""
        self._live = np.zeros((len(costs), targets), dtype=bool)
        self._picks = np.zeros(len(goals.features))
        self._shares = goals.shares()
        self._safe_share = np.ones(samples)
        """The share of each sample's worth that OFTC last found backed up. Common to all copies."""
        self._by_frame: dict[int, tuple[Indices, Mask]] = {}

    @property
    def covered(self) -> Mask:
        covered: Mask = self.owner != UNCOVERED
        return covered

    def filled(self, pursued: Mask, limit: float) -> Self:
        """Return a copy to which the most valuable sample was added until none fit or helped.

        Only the pursued goals count. The features alternate, in proportion to their shares.
        """
        trial = copy(self)
        trial.chosen = self.chosen.copy()
        trial.owner = self.owner.copy()
        trial._live = self._live.copy()
        trial._picks = self._picks.copy()
        trial.stand_ins = self.stand_ins.copy()

        goal = self.goals.target_goal
        open_features = list(range(len(self.goals.features)))
        while open_features:
            feature = min(open_features, key=lambda at: trial._picks[at] / self._shares[at])
            of_feature = self.goals.feature[goal] == feature
            if trial._add_best(trial._worth() * pursued[goal], of_feature, limit):
                trial._picks[feature] += 1
            else:
                open_features.remove(feature)
        return trial

    def abandon(self, abandoned: Mask) -> None:
        """Give up those goals, and free the samples that served no other."""
        self.owner[abandoned[self.goals.target_goal]] = UNCOVERED
        serving = np.isin(np.arange(self.chosen.size), self.owner)
        if self.tolerate:
            serving |= self.backs @ self.covered > 0
        kept = np.flatnonzero(self.chosen.ravel() & serving).tolist()
        self.stand_ins = {sample: self.stand_ins.get(sample, ()) for sample in kept}
        self.chosen[:], self._live[:] = False, False
        for sample in kept:
            self._schedule(sample)

    def add_live_backups(self, limit: float) -> None:
        """Spend the power that is left on back-ups, which then work with no change of schedule."""
        pairs = self.backs[:, np.flatnonzero(self.covered)].tocoo()
        samples, targets = pairs.row, np.flatnonzero(self.covered)[pairs.col]
        while True:
            exposed = self._live.sum(axis=0) <= self.tolerate
            helps = exposed[targets] & ~self._live[samples % len(self.costs), targets]
            helps &= self._with_room(limit).ravel()[samples]
            samples, targets = samples[helps], targets[helps]
            if not samples.size:
                return
            self._schedule(int(np.bincount(samples, self.goals.likelihood[targets]).argmax()))

    def _worth(self) -> Floats:
        """Return f(spread) × g(likelihood) × h(uncovered likelihood) for each open target."""
        goals, tuning = self.goals, self.tuning
        lacking = (1 - goals.coverage(self.covered)).clip(1e-6)
        of_goal = goals.spread**tuning.spread_power / lacking**tuning.urgency_power
        worth: Floats = of_goal[goals.target_goal] * goals.likelihood * ~self.covered
        return worth

    def _with_room(self, limit: float) -> Mask:
        """Return the samples that could still be added, shape (frames, sensors)."""
        spare = limit + POWER_SLACK - self.chosen @ self.costs
        room: Mask = ~self.chosen & (self.costs <= spare[:, None])
        return room

    def _add_best(self, worth: Floats, of_feature: Mask, limit: float) -> bool:
        """Add the sample that covers most of one feature's worth per power, if any covers some."""
        wanted = worth * of_feature
        upper_bound = self.predicts @ wanted
        per_power = (self._with_room(limit) / self.costs).ravel()
        scores = upper_bound * self._safe_share * per_power
        shortlist: dict[int, tuple[Indices, BackedCover]] = {}
        while len(shortlist) < (_SHORTLIST if self.tolerate else 1) and scores.any():
            sample = int(scores.argmax())
            scores[sample] = 0
            targets = _row(self.predicts, sample)
            targets = targets[worth[targets] > 0]
            cover = self._cover(sample, targets, wanted[targets])
            if self.tolerate:
                self._safe_share[sample] = cover.worth / upper_bound[sample]
            if cover.worth > 0:
                shortlist[sample] = targets, cover
        if not shortlist:
            return False
        best = max(shortlist, key=lambda sample: shortlist[sample][1].worth * per_power[sample])
        targets, cover = shortlist[best]
        self._schedule(best)
        self.owner[targets[cover.covered]] = best
        self.stand_ins[best] = cover.stand_ins
        return True

    def _cover(self, sample: int, targets: Indices, worth: Floats) -> BackedCover:
        """Return which of its targets a sample covers with as many back-ups as are asked for."""
        if not self.tolerate:
            return BackedCover(float(worth.sum()), np.ones(len(targets), dtype=bool), ())
        frame, sensor = divmod(sample, len(self.costs))
        near, predicted = self._predicted_from(frame)
        fits_slot = self.costs <= self.costs[sensor]
        predicts = predicted[:, np.searchsorted(near, targets)] & fits_slot[:, None]
        live = self._live[:, targets]
        predicts[sensor] = live[sensor] = False
        return best_cover(worth, live, predicts, self.tolerate)

    def _predicted_from(self, frame: int) -> tuple[Indices, Mask]:
        """Return the targets that a frame's samples can back, and by which sensor."""
        if frame not in self._by_frame:
            rows = self.backs[frame * len(self.costs) : (frame + 1) * len(self.costs)]
            near = np.unique(rows.indices).astype(np.intp)
            self._by_frame[frame] = near, rows[:, near].toarray() > 0
        return self._by_frame[frame]

    def _schedule(self, sample: int) -> None:
        self.chosen.flat[sample] = True
        self._live[sample % len(self.costs), _row(self.backs, sample)] = True


def _row(matrix: scipy.sparse.csr_array, row: int) -> Indices:
    """Return the columns in which a row has entries."""
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].astype(np.intp)


def refine(selection: Selection, k: int) -> Selection:
    """Fill an empty selection so that each goal is covered well or not at all (CIIR).

    The power limit rises to `k` in steps. Each step builds on the last one's samples, and skips the
    goals for which a covered one can stand in. The thesis never resets the coverage threshold, so
    that only its first step does any work. Here each step resets it.
    """
    goals, costs = selection.goals, selection.costs
    highest_cost = math.ceil(costs[costs <= k].max())
    pursued = np.ones(len(goals.sensor), dtype=bool)
    for limit in range(highest_cost, k + 1):
        selection = _step(selection, pursued, limit)
        covered = goals.coverage(selection.covered) > 0
        pursued = covered | ~goals.equivalent[covered].any(axis=0)
        if (selection.chosen @ costs).max() + 2 * highest_cost <= limit:
            break  # Power is left over, so a higher limit would change nothing.
    if selection.tolerate:
        selection.add_live_backups(k)
    return selection


def _step(start: Selection, pursued: Mask, limit: int) -> Selection:
    """Run PCSS again and again, each time without the goals that miss a rising threshold."""
    trial, stale = start, True
    for threshold in start.tuning.coverages:
        if stale:
            trial = start.filled(pursued, limit)
        coverage = start.goals.coverage(trial.covered)
        pursued = pursued & (coverage >= min(threshold, coverage.max()))
        stale = bool(coverage[~pursued].any())
    trial.abandon(~pursued)
    return trial
