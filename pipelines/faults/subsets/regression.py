"""Least squares from a few sensors' loads to another's, with prediction bounds and the F-test."""

import math
from collections.abc import Sequence

import numpy as np

from pipelines.arrays import Floats, Mask
from pipelines.lazy import special

ALPHA = 0.1
"""The share of healthy loads that may fall outside one estimator's prediction bounds."""

LEAST_NOISE = 0.01
"""No estimator is trusted to come closer than this share of the usual load."""

_ROUNDING = 1e-10
"""A sum of squared relative loads below this is rounding, not variation."""


class Table:
    """Healthy loads, shape (stances, sensors), as relative departures from each sensor's mean."""

    def __init__(self, loads: Floats) -> None:
        self.stances, self.sensors = loads.shape
        self.usual: Floats = loads.mean(axis=0)
        self.loaded: Mask = self.usual > 0
        self.columns = relative(loads, self.usual)
        self.varied: Mask = (self.columns**2).sum(axis=0) > _ROUNDING


def relative(loads: Floats, usual: Floats) -> Floats:
    """Return by what share each load exceeds the usual, or 0 for a sensor that never loads."""
    shares: Floats = (loads - usual) / np.where(usual > 0, usual, np.inf)
    return shares


class Regression:
    """The fit of one sensor to its `members`, each picked from `choices` candidates."""

    def __init__(self, table: Table, sensor: int, members: Sequence[int], choices: int = 1) -> None:
        self.table, self.sensor, self.members, self.choices = table, sensor, list(members), choices
        self._known, self._wanted = table.columns[:, self.members], table.columns[:, sensor]
        self.inverse_gram = np.linalg.inv(self._known.T @ self._known)
        self.weights = self.inverse_gram @ (self._wanted @ self._known)
        self._residuals = self._wanted - self._known @ self.weights
        self._squares = float(self._residuals @ self._residuals)
        self.freedom = table.stances - len(members) - 1

    def on(self, members: Sequence[int]) -> "Regression":
        """Return the same sensor's fit to other members."""
        return Regression(self.table, self.sensor, members, self.choices)

    @property
    def noise(self) -> float:
        """The residual standard deviation, less the luck of having picked the best candidates.

        The best of m useless candidates shrinks the squared error by about m ** (2 / freedom).
        Undoing that for each member stops at twice the sensor's own variance, the error of an
        estimate that varies as much as the sensor and has nothing to do with it.
        """
        seen = self._squares / self.freedom
        own = self._wanted @ self._wanted / (self.table.stances - 1)
        luck = self.choices ** (2 * len(self.members) / self.freedom)
        return math.sqrt(max(seen, min(seen * luck, 2 * own), LEAST_NOISE**2))

    @property
    def bound(self) -> float:
        """Half the prediction interval at the mean leverage, as a share of the usual load."""
        leverage = (len(self.members) + 1) / self.table.stances
        return (
            float(special.stdtrit(self.freedom, 1 - ALPHA / 2))
            * self.noise
            * math.sqrt(1 + leverage)
        )

    def best_addition(self, candidates: Mask) -> int | None:
        """Return the candidate that narrows the bound most, or None if none adds anything."""
        columns = self.table.columns
        novel = columns - self._known @ (self.inverse_gram @ (self._known.T @ columns))
        sizes = np.einsum("ns,ns->s", novel, novel)
        useful = candidates & (sizes > _ROUNDING)
        useful[self.members] = False
        if self.freedom < 2 or not useful.any():
            return None
        gains = (self._residuals @ novel) ** 2 / np.maximum(sizes, _ROUNDING)
        return int(np.where(useful, gains, -1).argmax())

    def p_values(self) -> Floats:
        """Return, for each member, the F-test's p-value for the hypothesis that its weight is 0."""
        variance = max(self._squares, _ROUNDING) / self.freedom
        p_values: Floats = special.fdtrc(
            1, self.freedom, self.weights**2 / (variance * self.inverse_gram.diagonal())
        )
        return p_values
