"""The readings worth knowing: `distr`, `spread` and `equiv` of Goudar (2013), 2.4.1 and 2.4.4."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from pipelines.arrays import Floats, Indices, Mask
from pipelines.lazy import special
from pipelines.sampling.features import Feature, features_of, needs
from pipelines.sampling.pcss.maps import explained
from pipelines.sampling.plan import Task
from pipelines.sampling.ridge import standardised


@dataclass(frozen=True)
class Tuning:
    """The constants that the thesis leaves open. `python -m benchmarks.pcss` shows their effect."""

    fits: tuple[float, ...] = (0.97, 0.9, 0.75, 0.5, 0.25, 0.0)
    """The shares of a target's variance that a map must explain, tried from the strictest."""
    backup_share: float = 0.25
    """How much of that share a back-up must explain."""
    reach: float = 0.05
    """How far apart a sample and its target may lie, as a share of the stance."""
    likely: float = 0.98
    """The share of a goal's likelihood that its targets hold."""
    spread_power: float = 1.0
    """The exponent of the thesis's f."""
    urgency_power: float = 1.0
    """The exponent of the thesis's h, negated."""
    coverages: tuple[float, ...] = (0.2, 0.4, 0.6)
    """CIIR's rising threshold on a goal's covered likelihood."""
    equivalent: float = 0.95
    """The share of a goal's variance that a covered goal must explain to stand in for it."""


USUAL = Tuning()


MOST_GOALS = 128
"""For each feature. On a larger insole only the sensors with the widest spread are goals."""

_BINS = 32
_BLUR = 0.01
"""The width of the kernel that smooths a histogram of frames, as a share of the stance."""


@dataclass(frozen=True)
class Goals:
    """The goals, and their targets in order of goal and then frame."""

    features: tuple[Feature, ...]
    feature: Indices
    """Each goal's place in `features`."""
    sensor: Indices
    spread: Floats
    """Each goal's entropy over the stances, as a share of its feature's highest."""
    equivalent: Mask
    """Which goals can stand in for which, shape (goals, goals)."""
    target_goal: Indices
    target_frame: Indices
    likelihood: Floats
    """How often the goal shows at each target. Each goal's add up to 1."""

    @property
    def target_sensor(self) -> Indices:
        return self.sensor[self.target_goal]

    def shares(self) -> Floats:
        """Return each feature's share of the samples: the mean width of its goals (2.4.5)."""
        widths = np.bincount(self.target_goal)
        return np.array([widths[self.feature == at].mean() for at in range(len(self.features))])

    def coverage(self, covered: Mask) -> Floats:
        """Return how much of each goal's likelihood the covered targets hold."""
        return np.bincount(self.target_goal, self.likelihood * covered).astype(float)


def find_goals(stances: Sequence[Floats], fields: Floats, task: Task, tuning: Tuning) -> Goals:
    """Return a task's goals. `fields` holds the stances as (stances, frames, sensors)."""
    needed = needs(task.metrics, task.layout)
    table = np.stack([features_of(stance, task.calculator, list(needed)) for stance in stances])
    usual_peak = fields.max(axis=1).mean(axis=0)
    touched = (fields > task.layout.threshold).any(axis=1).mean(axis=0)
    parts = []
    for at, (feature, sensors) in enumerate(needed.items()):
        sensors = sensors[touched[sensors] >= touched[sensors].max() / 2]
        spread = _entropy(table[:, sensors, at])
        widest = np.lexsort((-usual_peak[sensors], -spread))[:MOST_GOALS]
        sensors = sensors[widest]
        likelihood = _likelihood(fields[..., sensors], feature, task.layout.threshold)
        parts.append((np.full(len(sensors), at), sensors, spread[widest], likelihood))
    kind, sensor, spread, likelihood = (np.concatenate(part) for part in zip(*parts, strict=True))

    likelihood = _likeliest(likelihood, tuning.likely)
    goal, frame = np.nonzero(likelihood)
    values = standardised(table[:, sensor, kind])
    equivalent = (explained(values, values) >= tuning.equivalent) & (kind[:, None] == kind)
    return Goals(
        tuple(needed), kind, sensor, spread, equivalent, goal, frame, likelihood[goal, frame]
    )


def _entropy(values: Floats) -> Floats:
    """Return each column's entropy over bins that all share, as a share of the highest."""
    bins = ((values - values.min()) / (np.ptp(values) or 1) * (_BINS - 1)).round()
    entropy: Floats = sum(
        special.entr((bins == at).mean(axis=0)) for at in range(_BINS)
    ) + np.array(0.01)
    return entropy / float(entropy.max())


def _likelihood(fields: Floats, feature: Feature, threshold: float) -> Floats:
    """Return where in the stance each sensor's feature shows, shape (sensors, frames)."""
    frames = fields.shape[1]
    touched = fields > threshold
    if feature == "integral":
        counts = fields.clip(0).sum(axis=0)
    else:
        shown_at = {
            "maximum": fields.argmax(axis=1),
            "onset": touched.argmax(axis=1),
            "release": frames - 1 - touched[:, ::-1].argmax(axis=1),
        }[feature]
        shown = (shown_at[:, None] == np.arange(frames)[:, None]) & touched.any(1, keepdims=True)
        counts = shown.sum(axis=0).astype(float)
    smooth: Floats = scipy.ndimage.gaussian_filter1d(counts.T, _BLUR * frames) + 1e-12
    smooth /= smooth.sum(axis=1, keepdims=True)
    return smooth


def _likeliest(likelihood: Floats, share: float) -> Floats:
    """Keep the fewest frames of each row that hold that share of it, and scale them to sum to 1."""
    order = np.argsort(-likelihood, axis=1, kind="stable")
    falling = np.take_along_axis(likelihood, order, axis=1)
    kept = np.zeros_like(likelihood)
    np.put_along_axis(kept, order, falling * (falling.cumsum(axis=1) - falling < share), axis=1)
    total: Floats = kept.sum(axis=1)
    return kept / total[:, None]
