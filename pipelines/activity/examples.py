"""A tree's training examples: cheap features of windows, at several rates (Benbasat, 5.1.3)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pipelines.activity.body import SensorSet
from pipelines.activity.tree import FEATURES, MEASURES
from pipelines.arrays import Floats, Indices, Mask

FOLDS = 4

_STEPS = (1, 2, 4, 8, 16, 32)
_MIN_COUNT = 12
"""A step must leave a window this many readings."""
_OFFSETS = 4
"""Examples start a quarter of a window apart."""
_MAX_EXAMPLES = 1500
_COPIES = 2
_GAIN_DRIFT = 0.05
"""Of a channel's deviation: the least noise in a copy's features."""


@dataclass(frozen=True)
class Examples:
    """Every feature of every channel at every step, for windows that overlap."""

    body: SensorSet
    values: Floats
    """Shape (examples, candidates)."""
    candidates: Indices
    """Sensor, channel within it, step and feature, shape (candidates, 4)."""
    activities: tuple[str, ...]
    labels: Indices
    folds: Indices
    """The folds of the two windows that each example has frames of, shape (examples, 2)."""

    @classmethod
    def of(
        cls, body: SensorSet, windows: Floats, activities: tuple[str, ...], labels: Indices
    ) -> Self:
        """Cut examples from full windows in time order, also across two of the same activity."""
        frames, stream = body.frames, windows.reshape(-1, windows.shape[2])
        starts = np.arange((len(windows) - 1) * _OFFSETS + 1) * frames // _OFFSETS
        sources = np.column_stack([starts, starts + frames - 1]) // frames
        pure = np.flatnonzero(labels[sources[:, 0]] == labels[sources[:, 1]])
        kept = pure[_thinned(labels[sources[pure, 0]])]
        cut = stream[starts[kept, None] + np.arange(frames)]
        channels = [
            (at, channel)
            for at, sensor in enumerate(body.sensors)
            for channel in range(len(sensor.channels))
        ]
        values, candidates = [], []
        for step in (step for step in _STEPS if step == 1 or frames // step >= _MIN_COUNT):
            read = cut[:, body.frames_read(frames // step).start :: step]
            for number, feature in enumerate(FEATURES):
                values.append(MEASURES[feature](read, axis=1))
                candidates += [(*channel, step, number) for channel in channels]
        own, folds = labels[sources[kept, 0]], _folds(labels)[sources[kept]]
        return cls(body, np.hstack(values), np.array(candidates), activities, own, folds)

    def only(self, rows: Mask) -> Self:
        return replace(
            self, values=self.values[rows], labels=self.labels[rows], folds=self.folds[rows]
        )

    def augmented(self) -> Self:
        """Add copies with heavy-tailed noise, so that later splits correct a wrong earlier one."""
        shaped = self.values.reshape(len(self.labels), -1, len(FEATURES), len(self.body.channels))
        present, groups = np.unique(self.labels, return_inverse=True)
        own = np.array([shaped[self.labels == label].var(axis=0) for label in present])
        drift = _GAIN_DRIFT * shaped[:, :, [FEATURES.index("deviation")]]
        variance = own[groups] + np.median(own, axis=0) + drift**2
        # Each step gets the same noise, so that none looks better by chance.
        size = (_COPIES, len(shaped), 1, *shaped.shape[2:])
        copies = shaped + np.sqrt(variance) * np.random.default_rng(0).standard_t(4, size)
        return replace(
            self,
            values=np.vstack([self.values, copies.reshape(-1, len(self.candidates))]),
            labels=np.tile(self.labels, 1 + _COPIES),
            folds=np.tile(self.folds, (1 + _COPIES, 1)),
        )


def _folds(labels: Indices) -> Indices:
    """Split each activity's windows into unbroken runs, since neighbours are too alike to test."""
    folds = np.zeros_like(labels)
    for label, windows in enumerate(np.bincount(labels)):
        folds[labels == label] = np.arange(windows) * FOLDS // windows
    return folds


def _thinned(labels: Indices) -> Indices:
    """Return which examples to keep: as many for each activity, spread over its windows."""
    most = _MAX_EXAMPLES // (labels.max() + 1)
    groups = (np.flatnonzero(labels == label) for label in np.unique(labels))
    kept = [own[np.linspace(0, len(own) - 1, min(most, len(own))).astype(int)] for own in groups]
    return np.sort(np.concatenate(kept))
