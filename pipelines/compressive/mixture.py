"""Short patches of a waveform as a mixture of Gaussians with zero mean.

On an ECG its components come to stand for the line between beats, each flank of a QRS, and so on.
"""

from typing import NamedTuple, Self

import numpy as np

from pipelines.arrays import Floats

_COMPONENTS = 14
_ROUNDS = 5
_SHRINKAGE = 2.0
"""Each component is drawn to the shape of all patches, as if by this many more of them."""


class MixtureScorer(NamedTuple):
    """Tells how well each component explains a patch."""

    whiteners: Floats
    """Shape (size, components * size)."""
    offsets: Floats

    @classmethod
    def of(cls, covariances: Floats, shares: Floats) -> Self:
        whiteners = np.linalg.inv(np.linalg.cholesky(covariances))
        offsets = np.log(shares) + np.log(np.einsum("kii->ki", whiteners)).sum(axis=1)
        return cls(np.ascontiguousarray(whiteners.reshape(-1, covariances.shape[1]).T), offsets)

    def distances(self, patches: Floats) -> Floats:
        """Return the squared Mahalanobis distances, shape (patches, components)."""
        white = (patches @ self.whiteners).reshape(len(patches), len(self.offsets), -1)
        distances: Floats = np.einsum("pki,pki->pk", white, white)
        return distances

    def scores(self, patches: Floats) -> Floats:
        """Return the log of each component's probability, but for a constant."""
        return self.offsets - self.distances(patches) / 2


def fit_mixture(patches: Floats, floor: float) -> tuple[Floats, Floats]:
    """Return the components' covariances and shares. No variance is under `floor`.

    It is classification EM, started from classes of rising energy, so it needs no random numbers.
    """
    count, size = patches.shape
    components = min(_COMPONENTS, max(1, count // (8 * size)))
    ranks = np.argsort(np.argsort((patches**2).sum(axis=1), kind="stable"))
    labels = ((ranks / count) ** 2 * components).astype(np.intp)
    overall = patches.T @ patches / count + floor * np.eye(size)
    for turn in range(_ROUNDS):
        classes = [patches[labels == label] for label in np.unique(labels)]
        classes = [members for members in classes if len(members) >= min(size, count)]
        covariances = np.array([_covariance(members, overall, floor) for members in classes])
        shares = np.array([len(members) / count for members in classes])
        if turn < _ROUNDS - 1:
            judge = MixtureScorer.of(covariances, shares)
            pieces = np.array_split(patches, 1 + count // 512)
            labels = np.concatenate([judge.scores(piece).argmax(axis=1) for piece in pieces])
    return covariances, shares


def _covariance(members: Floats, overall: Floats, floor: float) -> Floats:
    own = members.T @ members / len(members)
    shape = overall * np.trace(own) / np.trace(overall)
    blend = (len(members) * own + _SHRINKAGE * shape) / (len(members) + _SHRINKAGE)
    covariance: Floats = blend + floor * np.eye(len(own))
    return covariance
