"""What a wearer's healthy sensors read, learned from the calibration stances."""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from msgspec import Struct, structs

from pipelines.arrays import Floats, Indices, Mask
from pipelines.faults.crosscheck import scaled_loads
from pipelines.gait.layout import Layout

PHASES = 32
MOST_STANCES = 50
LOADED = 2.0
"""A sensor is loaded if it usually peaks at this many thresholds. No other can read too little."""
ALIKE = 0.9
"""The least mean cosine between a sensor's curve and its usual one."""
INFORMATIVE = 0.3
"""A reading tells of a sensor's gain where the sensor usually bears this share of its peak."""


class Baseline(Struct, dict=True, eq=False):
    """Arrays are of shape (sensors,) unless said."""

    threshold: float
    frames: int
    shape: Floats
    """The median stance, shape (PHASES, sensors)."""
    loads: Floats
    """Each stance's `load_of`, shape (stances, sensors)."""
    peak: Floats
    trough: Floats
    """What a sensor's lowest reading in a stance seldom exceeds."""
    roughness: Floats

    @cached_property
    def reach(self) -> Floats:
        """Each loaded sensor's swing in the median stance, and its top: (2, sensors). Else -inf."""
        return np.where(self.loaded, [np.ptp(self.shape, axis=0), self.shape.max(axis=0)], -np.inf)

    @cached_property
    def loaded(self) -> Mask:
        """The sensors that this wearer steps on."""
        return self.peak > max(LOADED * self.threshold, 0.05 * self.peak.max())

    @cached_property
    def varies(self) -> bool:
        """Whether most loaded sensors change within a stance, as they do under any real foot."""
        changing = np.ptp(self.shape, axis=0) > 0.25 * self.peak
        return bool(2 * (changing & self.loaded).sum() > self.loaded.sum())

    @cached_property
    def highest(self) -> float:
        """The highest of the usual peaks."""
        return float(self.peak.max())

    @cached_property
    def usual_load(self) -> Floats:
        """Each sensor's median load."""
        median: Floats = np.median(self.loads, axis=0)
        return median

    def scaled(self, gains: Floats) -> "Baseline":
        """Return it with each load times a factor. `highest` stays: loads are stored in it."""
        scaled = structs.replace(
            self,
            shape=self.shape * gains,
            loads=scaled_loads(self.loads, gains, self.usual_load),
            peak=self.peak * gains,
            trough=self.trough * gains,
            roughness=self.roughness * np.maximum(gains, 1),
        )
        scaled.highest = self.highest
        return scaled

    def expected(self, frames: int) -> Floats:
        """Return the median stance at another length, shape (frames, sensors)."""
        return self.shape.take(_phases(frames), axis=0)

    def resembles(self, field: Floats, ignored: Sequence[int]) -> bool:
        """Return whether a full stance loads the sensors at the usual times, however heavily."""
        usual = self.expected(len(field))
        sizes, own = np.linalg.norm(usual, axis=0), np.linalg.norm(field, axis=0)
        weights = np.where(own > 0, sizes, 0)
        weights[list(ignored)] = 0
        cosines = np.vecdot(usual.T, field.T) / np.maximum(sizes * own, 1e-300)
        return bool(weights @ cosines >= ALIKE * weights.sum())

    def watched(self, mask: Mask, readings: int = 1) -> Mask:
        """Return the loaded sensors whose gain shows in that many of the marked cells."""
        informative = mask & (self.expected(len(mask)) >= INFORMATIVE * self.shape.max(axis=0))
        watched: Mask = self.loaded & (informative.sum(axis=0) >= readings)
        return watched


@lru_cache(maxsize=256)
def _phases(frames: int) -> Indices:
    return np.linspace(0.5, PHASES - 0.5, frames).astype(np.intp)


def learn_baseline(stances: Sequence[Floats], layout: Layout) -> Baseline:
    """Summarise full stances, each of shape (frames, sensors)."""
    stances = stances[-MOST_STANCES:]
    shapes = [
        stance[np.linspace(0, len(stance) - 1, PHASES).round().astype(int)] for stance in stances
    ]
    return Baseline(
        threshold=layout.threshold,
        frames=int(np.median([len(stance) for stance in stances])),
        shape=np.median(shapes, axis=0),
        loads=np.array([load_of(stance) for stance in stances]),
        peak=np.median([stance.max(axis=0) for stance in stances], axis=0),
        trough=np.quantile([stance.min(axis=0) for stance in stances], 0.8, axis=0),
        roughness=np.quantile([roughness_of(stance) for stance in stances], 0.8, axis=0),
    )


def load_of(field: Floats) -> Floats:
    """Return each sensor's root mean square over a stance: (..., frames, sensors) → (..., s).

    Of the peak, the mean and this, it is the one that the other sensors predict best.
    """
    loaded = np.maximum(field, 0).mT
    load: Floats = np.sqrt(np.vecdot(loaded, loaded) / field.shape[-2])
    return load


def roughness_of(field: Floats) -> Floats:
    """Return how much each sensor jumps from frame to frame. An impact alone leaves it low."""
    if len(field) < 4:
        return np.zeros(field.shape[1])
    jumps = np.sort(np.abs(np.diff(field, 2, axis=0)), axis=0)
    below, share = divmod(0.7 * (len(jumps) - 1), 1)  # As `np.quantile`, in a tenth of its time.
    quantile: Floats = jumps[int(below)] + share * (jumps[int(below) + 1] - jumps[int(below)])
    return quantile
