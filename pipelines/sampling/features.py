"""One number for each sensor and stance: the "signal metrics" of Goudar (2013), 4.3.1."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np

from pipelines.arrays import Floats, Indices, runs
from pipelines.gait.layout import Layout
from pipelines.gait.metrics import MetricCalculator
from pipelines.sampling.schedule import Readings

Feature = Literal["maximum", "onset", "release", "integral"]

LONGEST_GAP = 0.1
"""The longest run of missing readings that is bridged, as a share of the stance."""


def features_of(field: Floats, calculator: MetricCalculator, features: Sequence[Feature]) -> Floats:
    """Return the features of a field: (frames, sensors) → (sensors, features).

    A sensor that is never touched has its onset and its release at the end of the stance.
    """
    touched = field > calculator.layout.threshold
    columns: dict[Feature, Floats] = {
        "maximum": field.max(axis=0),
        "onset": np.where(touched.any(axis=0), touched.argmax(axis=0), len(field))
        / calculator.rate_hz,
        "release": (len(field) - touched[::-1].argmax(axis=0)) / calculator.rate_hz,
        "integral": field.sum(axis=0) / calculator.rate_hz,
    }
    return np.column_stack([columns[feature] for feature in features])


def features_read(
    readings: Readings,
    calculator: MetricCalculator,
    sensors: Sequence[int],
    features: Sequence[Feature],
) -> Floats:
    """Return the features of sensors that should have been read throughout: (sensors, features).

    Short gaps are bridged. A sensor with a longer one has NaN for every feature.
    """
    field = readings.scattered(np.nan)[:, list(sensors)]
    for column in np.flatnonzero(np.isnan(field).any(axis=0)):
        field[:, column] = _bridged(field[:, column])
    found = features_of(field, calculator, features)
    found[np.isnan(field).any(axis=0)] = np.nan
    return found


def needs(metrics: Iterable[str], layout: Layout) -> dict[Feature, Indices]:
    """Return the features that those metrics depend on, each with the sensors that matter."""
    needed: dict[Feature, set[int]] = {}
    for metric in metrics:
        features, groups = _inputs_of(metric, layout)
        if all(group.size for group in groups):
            for feature in features:
                needed.setdefault(feature, set()).update(np.concatenate(groups).tolist())
    return {feature: np.array(sorted(sensors)) for feature, sensors in needed.items()}


def _inputs_of(metric: str, layout: Layout) -> tuple[list[Feature], list[Indices]]:
    """Return a metric's features, and the groups of sensors of which none may be empty."""
    if metric in ("mean_peak", "peak"):
        return ["maximum"], [np.arange(layout.size)]
    if metric == "lateral_difference":
        return ["maximum"], [layout.on_side("lateral"), layout.on_side("medial")]
    if metric == "heel_to_toe_s":
        return ["onset"], [layout.in_region("heel"), layout.in_region("forefoot")]
    if metric.endswith("_contact_s"):
        return ["onset", "release"], [layout.in_region(metric.removesuffix("_contact_s"))]
    region, _, kind = metric.rpartition("_")
    return ["integral" if kind == "pti" else "maximum"], [layout.in_region(region)]


def _bridged(signal: Floats) -> Floats:
    """Return one sensor's readings with its gaps interpolated, if all of them are short."""
    unread = np.isnan(signal)
    if max(stop - start for start, stop in runs(unread)) > LONGEST_GAP * len(signal):
        return signal
    return np.interp(np.arange(len(signal)), np.flatnonzero(~unread), signal[~unread])
