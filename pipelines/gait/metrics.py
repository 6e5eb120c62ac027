"""The metrics of one stance, from its readings. docs/reference/metrics.md defines each."""

from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices, Mask, Reals
from pipelines.gait.layout import Layout

HEADLINE = ("mean_peak", "lateral_difference", "heel_to_toe_s")
"""The three metrics of Goudar (2013). They come first, and the error ratio is taken over them."""

PER_REGION = ("peak", "pti", "contact_s")
FORCE = "force_peak"


class Reductions(NamedTuple):
    """The reductions of some fields from which every metric follows.

    Sensors and regions come first, so that numpy's inner loops run over the many fields.
    """

    maxima: Reals
    """Shape (sensors, ...), as are the next two."""
    touched: Mask
    onsets: Indices
    """Each sensor's first frame above the threshold, or 0 if it has none."""
    envelopes: Reals
    """Each region's highest reading at each frame, shape (regions with sensors, ..., frames)."""
    contacts: Indices
    """How many frames of each envelope lie above the threshold."""


class MetricCalculator:
    """Measures stances of one layout at one rate. A metric that cannot be computed is NaN.

    The first `basic` of its `names` are stored with each stride, and models and controllers keep
    arrays in their order. With `derived`, the further regions' metrics and the force follow them.
    """

    def __init__(self, layout: Layout, rate_hz: float, *, derived: bool = False) -> None:
        self.layout = layout
        self.rate_hz = rate_hz
        further = layout.further_regions if derived else ()
        regions = {region: layout.in_region(region) for region in (*layout.regions, *further)}
        names = (*HEADLINE, "peak", *(name for one in regions for name in metrics_of(one)))
        with_force = derived and FORCE not in names  # A layout may have a region called "force".
        self.names = (*names, FORCE) if with_force else names
        self.basic = len(names) - len(further) * len(PER_REGION)
        self.regions = regions
        self.newtons = layout.newtons if with_force else None
        self._heel = regions["heel"]
        self._forefoot = regions["forefoot"]
        self._regions = [_as_slice(sensors) for sensors in regions.values() if sensors.size]
        self._region_rows = np.array(
            [self.names.index(f"{name}_peak") for name, sensors in regions.items() if sensors.size],
            dtype=np.intp,
        )
        self._lateral = layout.on_side("lateral")
        self._medial = layout.on_side("medial")

    def measure(self, fields: Floats, frames: Indices | None = None) -> Floats:
        """Return the metrics in the order of `names`: (..., frames, sensors) → (..., metrics).

        If the fields are padded with zeros, `frames` gives their lengths, along the last of `...`.
        """
        by_sensor = fields.transpose(-1, *range(fields.ndim - 1))
        own = None
        if frames is not None and by_sensor.min() < 0:  # Or else the padding changes no metric.
            own = np.arange(by_sensor.shape[-1]) < frames[:, None]
            by_sensor = np.where(own, by_sensor, by_sensor.min(axis=-1, keepdims=True))
        reduced = self.reduce(by_sensor, self.layout.threshold)
        metrics = self.metrics(reduced)
        if own is not None:
            integrals = (reduced.envelopes * own).sum(axis=-1) / self.rate_hz
            metrics[..., self._region_rows + 1] = np.moveaxis(integrals, 0, -1)
        if self.newtons is not None:
            forces = self.newtons @ by_sensor.reshape(len(by_sensor), -1)
            metrics[..., -1] = forces.reshape(by_sensor.shape[1:]).max(axis=-1)
        return metrics

    @cached_property
    def parents(self) -> Indices:
        """For each metric, the basic one that it is most like. A basic one is its own.

        A further region is most like the region that holds most of its sensors.
        """
        parents = np.arange(len(self.names))
        parents[self.basic :] = self.names.index("mean_peak")
        for name in list(self.regions)[len(self.layout.regions) :]:
            shared = {
                region: np.isin(self.regions[name], self.regions[region]).sum()
                for region in self.layout.regions
            }
            if shared[region := max(shared, key=shared.__getitem__)]:
                for own, its in zip(metrics_of(name), metrics_of(region), strict=True):
                    parents[self.names.index(own)] = self.names.index(its)
        return parents

    def reduce(self, by_sensor: Reals, threshold: float) -> Reductions:
        """Reduce fields of shape (sensors, ..., frames) to what the metrics need.

        Only the order of the values matters, so they may be on any increasing scale.
        """
        maxima = by_sensor.max(axis=-1)
        envelopes = np.empty((len(self._regions), *by_sensor.shape[1:]), by_sensor.dtype)
        for sensors, envelope in zip(self._regions, envelopes, strict=True):
            np.maximum.reduce(by_sensor[sensors], axis=0, out=envelope)
        return Reductions(
            maxima=maxima,
            touched=maxima > threshold,
            onsets=(by_sensor > threshold).argmax(axis=-1),
            envelopes=envelopes,
            contacts=(envelopes > threshold).sum(axis=-1),
        )

    def metrics(self, reduced: Reductions) -> Floats:
        """Return the metrics, shape (..., metrics), of reductions in the readings' unit.

        The force does not follow from those, and is left as NaN.
        """
        maxima, touched, onsets, envelopes, contacts = reduced
        metrics = np.full((len(self.names), *maxima.shape[1:]), np.nan)
        metrics[0] = maxima.sum(axis=0) / self.layout.size
        metrics[1] = _mean(maxima, self._lateral) - _mean(maxima, self._medial)
        delay = _mean_where(onsets, touched, self._forefoot)
        metrics[2] = (delay - _mean_where(onsets, touched, self._heel)) / self.rate_hz
        metrics[3] = maxima.max(axis=0)
        metrics[self._region_rows] = envelopes.max(axis=-1)
        metrics[self._region_rows + 1] = envelopes.sum(axis=-1) / self.rate_hz
        metrics[self._region_rows + 2] = contacts / self.rate_hz
        return metrics.transpose(*range(1, metrics.ndim), 0)


@lru_cache(maxsize=64)
def calculator_for(layout: Layout, rate_hz: float) -> MetricCalculator:
    """Return the calculator of the basic metrics."""
    return MetricCalculator(layout, rate_hz)


@lru_cache(maxsize=256)
def full_calculator_for(layout: Layout, rate_hz: float) -> MetricCalculator:
    """Return the calculator of the basic metrics and then the derived ones."""
    return MetricCalculator(layout, rate_hz, derived=True)


def metrics_of(region: str) -> list[str]:
    return [f"{region}_{kind}" for kind in PER_REGION]


def unit_of(metric: str, reading_unit: str) -> str:
    if metric == FORCE:
        return "N"
    if metric == f"{FORCE}_pct_bw":
        return "% BW"
    if metric.endswith("_s"):
        return "s"
    return f"{reading_unit or 'raw'}·s" if metric.endswith("_pti") else reading_unit


def _as_slice(sensors: Indices) -> Indices | slice:
    """Return evenly spaced sensors as a slice, which selects them with no copy."""
    steps = set(np.diff(sensors).tolist())
    if len(steps) > 1:
        return sensors
    return slice(int(sensors[0]), int(sensors[-1]) + 1, max(steps, default=1))


def _mean(values: Reals, sensors: Indices) -> Floats:
    total: Floats = values[sensors].sum(axis=0)
    return total / (sensors.size or np.nan)


def _mean_where(values: Indices, counted: Mask, sensors: Indices) -> Floats:
    """Average the counted values among `sensors`. Those not counted must be 0."""
    count = counted[sensors].sum(axis=0)
    mean: Floats = values[sensors].sum(axis=0) / np.where(count, count, np.nan)
    return mean
