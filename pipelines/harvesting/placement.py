"""Which samples to take, and which generator each one times (AEMHP; Goudar 2013, 6.5.1.2)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipelines.arrays import Floats, Indices, Mask
from pipelines.sampling.plan import POWER_SLACK

ILP_LIMIT_S = 5.0
UNTIMED = -1


@dataclass(frozen=True)
class AssignmentProblem:
    """What each sample would add to each generator's yield, and what it would cost.

    A trigger, which reads one sensor over several frames, counts as one sample.
    """

    gains_mj: Floats
    """Shape (samples, generators)."""
    cost_mj: Floats
    """For each sample. That of one which is read anyway is 0."""
    slots: Floats
    """How much of each frame's room a sample takes, shape (samples, frames)."""
    room: Floats
    """For each frame."""

    def assign(self, taken: Mask) -> Indices:
        """Return each generator's best sample among those taken, or UNTIMED if none helps."""
        gains = np.vstack([np.zeros(self.gains_mj.shape[1]), self.gains_mj * taken[:, None]])
        best: Indices = gains.argmax(axis=0)
        return best - 1

    def net_mj(self, assigned: Indices) -> float:
        """Return the gains of an assignment, less the cost of its samples."""
        timed = np.flatnonzero(assigned != UNTIMED)
        costs = self.cost_mj[np.unique(assigned[timed])]
        return float(self.gains_mj[assigned[timed], timed].sum() - costs.sum())

    @property
    def free(self) -> Mask:
        """The samples that take neither energy nor room."""
        free: Mask = (self.cost_mj == 0) & ~self.slots.any(axis=1)
        return free

    def over(self, taken: Mask) -> Floats:
        """Return what each sample would add to the best of those taken."""
        surplus: Floats = (self.gains_mj - self.gains_mj[taken].max(axis=0, initial=0)).clip(0)
        return surplus


Solver = Callable[[AssignmentProblem], Indices]


def greedy(problem: AssignmentProblem) -> Indices:
    """Take the most profitable sample that fits, while there is one (algorithm 9).

    A sample that later ones have made unprofitable is dropped, and not tried again.
    """
    taken, room = problem.free.copy(), problem.room + POWER_SLACK
    untried = ~taken
    while (fits := untried & (problem.slots <= room).all(axis=1)).any():
        profits = np.where(fits, problem.over(taken).sum(axis=1) - problem.cost_mj, 0)
        if profits[best := profits.argmax()] <= 0:
            break
        taken[best], untried[best] = True, False
        room -= problem.slots[best]
        while (idle := _unprofitable(problem, taken)) is not None:
            taken[idle] = False
            room += problem.slots[idle]
    return problem.assign(taken)


def ilp(problem: AssignmentProblem) -> Indices:
    """Return the best assignment (algorithm 8), or the best that is found within ILP_LIMIT_S.

    Each pair has its own bound by its sample, which solves far faster than the sum in line 3.
    """
    from scipy import sparse
    from scipy.optimize import Bounds, LinearConstraint, milp

    surplus = problem.over(problem.free)
    samples, generators = np.nonzero(surplus)
    if not (pairs := len(samples)):
        return problem.assign(problem.free)
    count = len(surplus)

    by_generator = sparse.eye_array(surplus.shape[1], format="csr")[generators].T
    by_sample = sparse.eye_array(count, format="csr")[samples]
    blocks: list[list[Any]] = [
        [by_generator, None],
        [sparse.eye_array(pairs), -by_sample],
        [None, sparse.csr_array(problem.slots.T)],
    ]
    limits = np.concatenate([np.ones(surplus.shape[1]), np.zeros(pairs), problem.room.clip(0)])
    found = milp(
        np.concatenate([-surplus[samples, generators], problem.cost_mj]),
        integrality=np.repeat([0, 1], [pairs, count]),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(sparse.block_array(blocks), ub=limits),
        options={"time_limit": ILP_LIMIT_S},
    )
    exact = [] if found.x is None else [problem.assign(problem.free | (found.x[pairs:] > 0.5))]
    return max([*exact, greedy(problem)], key=problem.net_mj) if found.status else exact[0]


SOLVERS: dict[str, Solver] = {"greedy": greedy, "ilp": ilp}


def _unprofitable(problem: AssignmentProblem, taken: Mask) -> int | None:
    """Return the taken sample whose cost most exceeds its gain over the next best, if any does."""
    rows = np.flatnonzero(taken)
    gains = np.vstack([problem.gains_mj[rows], np.zeros((2, problem.gains_mj.shape[1]))])
    second, first = np.partition(gains, -2, axis=0)[-2:]
    worth = np.bincount(gains.argmax(axis=0), first - second, len(gains))[: len(rows)]
    losses = problem.cost_mj[rows] - worth
    return int(rows[losses.argmax()]) if losses.max() > 0 else None
