"""Weighted basis pursuit (Charbiwala, equation 7.5), solved by ADMM (Boyd et al. 2011, 6.2)."""

import numpy as np

from pipelines.arrays import Floats
from pipelines.lazy import linalg

_RELAXATION = 1.7
_PENALTY = 0.2
_CHECK_EVERY = 10
_MOST_ROUNDS = 20_000


def basis_pursuit(
    atoms: Floats,
    measured: Floats,
    weights: Floats | None = None,
    *,
    paired: bool = False,
    tolerance: float = 1e-4,
) -> Floats:
    """Return the `z` of least weighted 1-norm for which `atoms @ z == measured`.

    If `paired`, columns 2k and 2k + 1 are the real and imaginary part of one coefficient, and its
    magnitude counts. It stops when a round moves `z` by less than `tolerance` of its length.
    """
    weights = np.ones(atoms.shape[1]) if weights is None else weights
    rows, target = _orthonormal(atoms, measured)
    sparse = target @ rows
    if not (size := float(np.sqrt(np.mean(sparse**2)))):
        return sparse
    # With fewer equations, this least-norm start is smaller beside the true z.
    thresholds = _PENALTY * size * len(sparse) / len(target) * weights / weights.mean()
    floors = -thresholds
    point = sparse
    for iteration in range(1, _MOST_ROUNDS):
        excess = (
            _within_circles(point, thresholds)
            if paired
            else np.minimum(np.maximum(point, floors), thresholds)
        )
        sparse = point - excess
        mirrored = sparse - excess
        exact: Floats = mirrored - (rows @ mirrored - target) @ rows
        step = exact - sparse
        point = point + _RELAXATION * step
        if not iteration % _CHECK_EVERY and step @ step <= tolerance**2 * (exact @ exact):
            break
    return exact


def _orthonormal(atoms: Floats, measured: Floats) -> tuple[Floats, Floats]:
    """Return the same equations with orthonormal rows. One that repeats others fades out."""
    gram = atoms @ atoms.T
    gram[np.diag_indices_from(gram)] += 1e-12 * np.trace(gram) + 1e-300
    root = linalg.cholesky(gram, lower=True, check_finite=False)
    both = linalg.solve_triangular(root, np.c_[atoms, measured], lower=True, check_finite=False)
    return np.ascontiguousarray(both[:, :-1]), both[:, -1].copy()


def _within_circles(point: Floats, radii: Floats) -> Floats:
    lengths = np.repeat(np.hypot(point[::2], point[1::2]), 2)
    pulled: Floats = point * np.minimum(1, radii / (lengths + 1e-300))
    return pulled
