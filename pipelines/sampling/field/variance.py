"""How uncertain the metrics of a stance of one length stay, as samples are added one by one."""

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.sampling.field.gaussian import Gaussian
from pipelines.sampling.field.phase import phases_of, resample
from pipelines.sampling.field.prior import PriorFit
from pipelines.sampling.field.targets import Targets
from pipelines.sampling.plan import Task

STANCES = 48
DISTURBANCE = 0.55
"""Likely stances are the calibration's own, each plus this share of a draw from the prior."""
SETTLED = 0.005
"""The share of a metric's variance below which lowering it further counts for less and less."""


class VarianceTracker:
    """A partial Cholesky factorisation of the candidates' covariance, with the targets beside it.

    Candidates are cells in order of frame. Those beyond this stance's end are of no use to it.
    """

    def __init__(
        self, fit: PriorFit, task: Task, frames: int, candidates: Indices, picks: int
    ) -> None:
        prior, ordinary, _ = fit
        gaussian = Gaussian(prior, task.layout, frames)
        cells = candidates[candidates < frames * task.layout.size]
        chosen = ordinary[np.arange(STANCES) * len(ordinary) // STANCES].transpose(1, 2, 0)
        likely = resample(chosen, phases_of(frames, prior.usual_frames))
        likely += gaussian.mean[..., None] + DISTURBANCE * gaussian.draws(STANCES)
        weights, links, variances = [], [], []
        targets = Targets(likely, prior.scale, task.layout)
        for weight, gradient in targets.weighted(task.metrics, task.aimed):
            weights.append(weight)
            covariance = gaussian.times_covariance(gradient)
            links.append(covariance.reshape(-1, STANCES)[cells].T)
            variances.append(np.vdot(covariance, gradient))

        self._cells = gaussian.at(cells, np.float32)
        self._variance = self._cells.variance()
        self._links = np.ascontiguousarray(links)  # Covariances (metrics, stances, cells).
        self._initial = np.maximum(np.array(variances, dtype=float), 1e-20)
        self._left = self._initial.copy()
        self._weights = np.array(weights)
        self._asked = np.flatnonzero(self._initial[: len(task.metrics)] > 1e-20)
        self._factor = np.empty((picks, len(cells)), dtype=np.float32)
        self._taken = 0

    def gains(self) -> Floats:
        """Return by how much each cell would lower the weighted logarithms of the variances."""
        weights = self._weights / (self._left + SETTLED * self._initial)
        explained = np.einsum("msc,msc->mc", self._links, self._links)
        gains: Floats = weights @ explained / np.maximum(self._variance, self._cells.noise)
        return gains

    def take(self, candidate: int) -> None:
        """Condition on one more candidate."""
        if candidate >= len(self._variance):
            return
        earlier = self._factor[: self._taken]
        deviation = np.sqrt(max(self._variance[candidate], self._cells.noise[candidate]))
        column = self._cells.between(slice(candidate, candidate + 1))[0]
        column = (column - earlier[:, candidate] @ earlier) / deviation
        explained_by = self._links[..., candidate] / deviation
        for links, own in zip(self._links, explained_by, strict=True):  # Each fits the cache.
            links -= np.dot(own[:, None], column[None])
        self._left = (self._left - (explained_by**2).sum(axis=1)).clip(1e-6 * self._initial)
        self._variance -= column**2
        self._factor[self._taken] = column
        self._taken += 1

    def error(self) -> float:
        """Return the mean variance of the task's metrics, as a share of that with no sample."""
        shares = (self._left / self._initial)[self._asked]
        return float(shares.mean()) if shares.size else 1.0
