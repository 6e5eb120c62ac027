"""Ridge regression from a stance's features to its metrics, with prediction intervals.

Goudar (2013) uses least squares, which has no unique answer with more features than stances.
"""

import math

import numpy as np
from msgspec import Struct, field, structs

from pipelines.arrays import Floats, Mask
from pipelines.gait.stride import Estimates
from pipelines.lazy import special

PENALTY = 1.0
_CONSTANT = 1e-9
"""A column that varies by less than this share of its size varies only by rounding."""


class Ridge(Struct, eq=False):
    """A fitted regression on standardised features. A metric never seen is predicted as NaN."""

    centre: Floats
    scale: Floats
    weights: Floats
    intercepts: Floats
    margins: Floats
    """Half the width of each metric's 90 % interval, from leave-one-out errors."""
    root: Floats
    """A square root of the standardised features' Gram matrix, shape (rank, features)."""
    count: int
    """The number of stances that it was fitted to."""
    usual_inflation: float = field(name="usual_doubt")
    """The median of 1 + leverage, for a stance left out of the fit."""

    def predict(self, features: Floats) -> Floats:
        """Return the metrics: (..., features) → (..., metrics)."""
        return self.intercepts + ((features - self.centre) / self.scale) @ self.weights

    def estimate(self, features: Floats, *, by_leverage: bool = False) -> Estimates:
        """Return one stance's metrics with their intervals. A missing feature is NaN.

        With `by_leverage`, the intervals widen for a stance that is unlike those of the fit.
        """
        missing = np.isnan(features)
        ridge = self.without(missing) if missing.any() else self
        value = ridge.predict(features[~missing])
        margins = ridge.margins * (ridge._leverage_factor(features[~missing]) if by_leverage else 1)
        return Estimates(value, value - margins, value + margins)

    def _leverage_factor(self, features: Floats) -> float:
        """Return how much a stance's leverage raises its standard error above the usual."""
        varied = np.abs(self.root).sum(axis=0) > _CONSTANT
        standard = (features - self.centre) / self.scale * varied
        seen = self.root @ standard
        gram = self.root @ self.root.T + PENALTY * np.eye(len(seen))
        leverage = (standard @ standard - seen @ np.linalg.solve(gram, seen)) / PENALTY
        return math.sqrt(max(1, (1 + 1 / self.count + leverage) / self.usual_inflation))

    def without(self, missing: Mask) -> "Ridge":
        """Return the fit that the other features would have given, with wider intervals."""
        kept = self.root[:, ~missing]
        lost = self.root[:, missing] @ self.weights[missing]
        made_up = kept.T @ np.linalg.solve(kept @ kept.T + PENALTY * np.eye(len(kept)), lost)
        unexplained = ((lost - kept @ made_up) ** 2).sum(axis=0) / (self.count - 1)
        return structs.replace(
            self,
            centre=self.centre[~missing],
            scale=self.scale[~missing],
            weights=self.weights[~missing] + made_up,
            margins=np.hypot(self.margins, margin_of(unexplained, self.count)),
            root=kept,
        )


def fit_ridge(features: Floats, metrics: Floats) -> Ridge:
    """Fit (stances, features) to (stances, metrics), where a missing metric is NaN."""
    count = len(features)
    centre, scale = features.mean(axis=0), spread(features)
    standard = (features - centre) / scale
    intercepts, deviations = centred(metrics)
    solver = np.linalg.solve(standard.T @ standard + PENALTY * np.eye(len(scale)), standard.T)
    weights = solver @ deviations
    leverage = 1 / count + np.einsum("nf,fn->n", standard, solver)
    left_out = (deviations - standard @ weights) / (1 - leverage)[:, None]
    known = np.isfinite(metrics)
    margins = margin_of((left_out**2 * known).sum(axis=0) / known.sum(axis=0).clip(1), count)
    root = np.asarray(np.linalg.qr(standard, mode="r"))
    usual_inflation = float(np.median(1 / (1 - leverage)))
    return Ridge(centre, scale, weights, intercepts, margins, root, count, usual_inflation)


def margin_of(squared_error: Floats, count: int) -> Floats:
    """Return half the width of a 90 % interval, given the mean squared error of `count` trials."""
    margins: Floats = special.stdtrit(count - 1, 0.95) * np.sqrt(squared_error)
    return margins


def standardised(columns: Floats) -> Floats:
    """Return columns with mean 0 and deviation 1. One that does not vary, and NaN, become 0."""
    _, deviations = centred(columns)
    varies = deviations.std(axis=0) > _CONSTANT * np.nan_to_num(np.abs(columns)).max(axis=0)
    return np.where(varies, deviations / spread(deviations), 0.0)


def centred(metrics: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean (NaN if it has no value) and the deviations (0 where missing)."""
    known = np.isfinite(metrics).sum(axis=0)
    means = np.nansum(metrics, axis=0) / np.where(known, known, np.nan)
    return means, np.nan_to_num(metrics - means)


def spread(columns: Floats) -> Floats:
    """Return each column's standard deviation, or 1 where it does not vary."""
    deviation = columns.std(axis=0)
    return np.where(deviation > _CONSTANT * np.abs(columns).max(axis=0), deviation, 1.0)
