"""Ridge regression from a stance's features to its metrics, with prediction intervals."""

import numpy as np
from msgspec import Struct
from scipy.special import stdtrit

from pipelines.arrays import Floats
from pipelines.gait.stride import Estimates

PENALTY = 1.0


class Ridge(Struct, eq=False):
    """A fitted regression on standardised features. A metric never seen is predicted as NaN."""

    centre: Floats
    scale: Floats
    weights: Floats
    intercepts: Floats
    margins: Floats
    """Half the width of each metric's 90 % interval, from leave-one-out errors."""

    def predict(self, features: Floats) -> Floats:
        """Return the metrics: (..., features) → (..., metrics)."""
        return self.intercepts + ((features - self.centre) / self.scale) @ self.weights

    def estimate(self, features: Floats) -> Estimates:
        """Return one stance's metrics with their intervals."""
        value = self.predict(features)
        return Estimates(value, value - self.margins, value + self.margins)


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
    margins = stdtrit(count - 1, 0.95) * np.sqrt((left_out**2).mean(axis=0))
    return Ridge(centre, scale, weights, intercepts, margins)


def centred(metrics: Floats) -> tuple[Floats, Floats]:
    """Return each column's mean (NaN if it has no value) and the deviations (0 where missing)."""
    known = np.isfinite(metrics).sum(axis=0)
    means = np.nansum(metrics, axis=0) / np.where(known, known, np.nan)
    return means, np.nan_to_num(metrics - means)


def spread(columns: Floats) -> Floats:
    """Return each column's standard deviation, or 1 where it does not vary."""
    deviation = columns.std(axis=0)
    return np.where(deviation > 1e-9 * np.abs(columns).max(axis=0), deviation, 1.0)
