"""A wearer's stance as a Gaussian over (epochs, sensors), learned from a few full stances."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from pipelines.arrays import Floats
from pipelines.gait.layout import Layout
from pipelines.sampling.schedule import MAX_EPOCHS

RANK = 60
COPIES = 240


class Prior(Struct, eq=False):
    """Mean and local spread (epochs, sensors), and shared modes (epochs, sensors, rank)."""

    mean: Floats
    modes: Floats
    spread: Floats


def resample(field: Floats, phases: Floats) -> Floats:
    """Return a field at other phases of the stance, from 0 to 1, along its first axis."""
    at = phases.clip(0, 1) * (len(field) - 1)
    below = at.astype(int)
    share = (at - below).reshape(-1, *[1] * (field.ndim - 1))
    mixed: Floats = (
        field[below] * (1 - share) + field[np.minimum(below + 1, len(field) - 1)] * share
    )
    return mixed


def learn_prior(stances: Sequence[Floats], layout: Layout) -> Prior:
    """Fit the prior to the stances and to copies of them under time warps and gain changes."""
    epochs = min(MAX_EPOCHS, int(np.median([len(stance) for stance in stances])))
    phases = np.linspace(0, 1, epochs)
    random = np.random.default_rng(0)
    apart = np.linalg.norm(layout.positions[:, None] - layout.positions, axis=-1)
    smooth = np.linalg.cholesky(np.exp(-apart / 0.3) + 1e-6 * np.eye(layout.size))
    waves = np.sin(np.pi * np.outer(phases, [1, 2, 3]))
    copies = np.stack(
        [
            resample(stances[copy % len(stances)], phases + waves @ random.normal(0, 0.015, 3))
            * np.exp(0.1 * smooth @ random.normal(size=layout.size))
            for copy in range(COPIES)
        ]
    )
    mean = copies.mean(axis=0)
    deviations = (copies - mean).reshape(COPIES, -1) / np.sqrt(COPIES)
    _, vectors = np.linalg.eigh(deviations @ deviations.T)
    modes = (deviations.T @ vectors[:, -RANK:]).reshape(epochs, layout.size, RANK)
    return Prior(mean, modes, 0.4 * copies.std(axis=0) + 0.002 * mean.max())
