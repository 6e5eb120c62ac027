"""Power-constrained sample selection: PCSS, algorithm 1 of Goudar's thesis, with section 2.4.5."""

from copy import copy
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from pipelines.arrays import Floats, Indices, Mask
from pipelines.sampling.pcss.backups import Cover, best_cover
from pipelines.sampling.pcss.goals import Goals
from pipelines.sampling.pcss.tuning import Tuning
from pipelines.sampling.plan import POWER_SLACK, Task

NOBODY = -1

_SHORTLIST = 2
"""How many of the most promising samples are put to OFTC before the best of them is taken."""


class Selection:
    """A schedule in the making, and the targets that it covers.

    `predicts` says which sample may cover which target, and `backs` which may be a back-up for
    it. Both have shape (samples, targets), and `backs` holds at least what `predicts` does.
    """

    def __init__(
        self, goals: Goals, predicts: csr_array, backs: csr_array, task: Task, tuning: Tuning
    ) -> None:
        self.goals = goals
        self.predicts = predicts
        self.backs = backs
        self.costs = costs = task.layout.costs
        self.tolerate = task.tolerate
        self.tuning = tuning
        samples, targets = predicts.shape
        self.chosen = np.zeros((samples // len(costs), len(costs)), dtype=bool)
        """The schedule, shape (epochs, sensors)."""
        self.owner = np.full(targets, NOBODY)
        """The sample that covers each target."""
        self.stand_ins: dict[int, tuple[int, ...]] = {}
        """The queue of sensors behind each chosen sample."""
        self._live = np.zeros((len(costs), targets), dtype=bool)
        self._turns = np.zeros(len(goals.features))
        self._shares = goals.shares()
        self._safe_share = np.ones(samples)
        """How much of each sample's worth OFTC left when last asked. Trials share this."""
        self._by_epoch: dict[int, tuple[Indices, Mask]] = {}

    @property
    def covered(self) -> Mask:
        """Which targets are covered."""
        covered: Mask = self.owner != NOBODY
        return covered

    def filled(self, pursued: Mask, limit: float) -> Self:
        """Return a copy to which the most valuable sample was added until none fit or helped.

        Only the pursued goals count. The features take turns, in proportion to their shares.
        """
        trial = copy(self)
        trial.chosen, trial.owner = self.chosen.copy(), self.owner.copy()
        trial._live, trial._turns = self._live.copy(), self._turns.copy()
        trial.stand_ins = self.stand_ins.copy()

        goal = self.goals.target_goal
        hungry = list(range(len(self.goals.features)))
        while hungry:
            turn = min(hungry, key=lambda at: trial._turns[at] / self._shares[at])
            in_turn = self.goals.feature[goal] == turn
            if trial._add_best(trial._worth() * pursued[goal], in_turn, limit):
                trial._turns[turn] += 1
            else:
                hungry.remove(turn)
        return trial

    def abandon(self, abandoned: Mask) -> None:
        """Give up those goals, and free the samples that served no other."""
        self.owner[abandoned[self.goals.target_goal]] = NOBODY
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
        """Return the samples that could still be added, shape (epochs, sensors)."""
        spare = limit + POWER_SLACK - self.chosen @ self.costs
        room: Mask = ~self.chosen & (self.costs <= spare[:, None])
        return room

    def _add_best(self, worth: Floats, in_turn: Mask, limit: float) -> bool:
        """Add the sample that covers most worth in turn for its power, if any covers some."""
        prized = worth * in_turn
        hoped = self.predicts @ prized
        per_power = (self._with_room(limit) / self.costs).ravel()
        promise = hoped * self._safe_share * per_power
        offers: dict[int, tuple[Indices, Cover]] = {}
        while len(offers) < (_SHORTLIST if self.tolerate else 1) and promise.any():
            sample = int(promise.argmax())
            promise[sample] = 0
            targets = _row(self.predicts, sample)
            targets = targets[worth[targets] > 0]
            cover = self._cover(sample, targets, prized[targets])
            if self.tolerate:
                self._safe_share[sample] = cover.worth / hoped[sample]
            if cover.worth > 0:
                offers[sample] = targets, cover
        if not offers:
            return False
        best = max(offers, key=lambda sample: offers[sample][1].worth * per_power[sample])
        targets, cover = offers[best]
        self._schedule(best)
        self.owner[targets[cover.covered]] = best
        self.stand_ins[best] = cover.stand_ins
        return True

    def _cover(self, sample: int, targets: Indices, worth: Floats) -> Cover:
        """Return which of its targets a sample covers with as many back-ups as are asked for."""
        if not self.tolerate:
            return Cover(float(worth.sum()), np.ones(len(targets), dtype=bool), ())
        epoch, sensor = divmod(sample, len(self.costs))
        near, predicted = self._predicted_from(epoch)
        fits_slot = self.costs <= self.costs[sensor]
        predicts = predicted[:, np.searchsorted(near, targets)] & fits_slot[:, None]
        live = self._live[:, targets]
        predicts[sensor] = live[sensor] = False
        return best_cover(worth, live, predicts, self.tolerate)

    def _predicted_from(self, epoch: int) -> tuple[Indices, Mask]:
        """Return the targets that an epoch's samples can back, and by which sensor."""
        if epoch not in self._by_epoch:
            rows = self.backs[epoch * len(self.costs) : (epoch + 1) * len(self.costs)]
            near = np.unique(rows.indices).astype(np.intp)
            self._by_epoch[epoch] = near, rows[:, near].toarray() > 0
        return self._by_epoch[epoch]

    def _schedule(self, sample: int) -> None:
        self.chosen.flat[sample] = True
        self._live[sample % len(self.costs), _row(self.backs, sample)] = True


def _row(matrix: csr_array, row: int) -> Indices:
    """Return the columns in which a row has entries."""
    return matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].astype(np.intp)
