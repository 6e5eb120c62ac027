"""The metrics that are not stored with a stride: its further regions', and its force.

They come from the stance's readings whenever they are asked for. A sparse stride's basic metrics
were corrected by the validation strides before it, and that correction is not stored. It is found
again by estimating the basic metrics too, and each derived metric is given that of its parent.
"""

from collections.abc import Sequence
from functools import lru_cache
from itertools import chain
from typing import NamedTuple, TypeVar

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Indices, Mask
from pipelines.gait.metrics import MetricCalculator, metrics_of
from pipelines.gait.stride import DECIMALS, Estimate, Estimates, Stride
from pipelines.sampling.correction import WIDTH_BOUNDS, WORST_MISS
from pipelines.sampling.field.model import FieldModel, Inferred, SparseStance, infer_all
from pipelines.sampling.schedule import Readings

AnyStride = TypeVar("AnyStride", bound=Stride)

_MISSING = Estimate(np.nan, np.nan, np.nan)
_LEAST_MARGIN = 1000 * 10.0**-DECIMALS
"""A stored metric with a narrower interval is too coarsely rounded to show its correction."""


class StrideSource(NamedTuple):
    """What a stride's derived metrics come from.

    `model` is needed unless the readings are complete and none is ignored. `same_model` says
    whether it also gave the stride's own metrics, which another planner's model may have done.
    """

    stride: Stride
    readings: Readings
    model: FieldModel | None = None
    ignored: Sequence[int] = ()
    same_model: bool = True


class Derived(NamedTuple):
    """Value, low and high (3, metrics), and the whole stance if that is known."""

    estimates: Floats
    field: Floats | None = None


def derive(source: StrideSource, calculator: MetricCalculator) -> Estimates:
    """Return the derived metrics of a stride, which are the last of a full calculator's names."""
    return Estimates(*derive_all([source], calculator)[0].estimates)


def derive_all(sources: Sequence[StrideSource], calculator: MetricCalculator) -> list[Derived]:
    """Return those of many strides, which is quicker than one by one."""
    found = [Derived(np.array(unknown(calculator)))] * len(sources)
    sparse: dict[int, SparseStance] = {}
    for at, (stride, readings, model, ignored, _) in enumerate(sources):
        if stride.metrics["peak"] is None:
            continue
        if (usable := readings.without(ignored)).complete:
            measured = calculator.measure(field := usable.values.reshape(usable.mask.shape))
            found[at] = Derived(np.array([measured[calculator.basic :]] * 3), field)
        elif model:
            sparse[at] = model, usable
    if sparse:
        inferred = infer_all(list(sparse.values()), calculator)
        adjusted = _adjusted([sources[at] for at in sparse], inferred, calculator)
        for at, estimates, (field, _) in zip(sparse, adjusted, inferred, strict=True):
            found[at] = Derived(estimates, field)
    return found


def _adjusted(
    sources: Sequence[StrideSource], inferred: Sequence[Inferred], calculator: MetricCalculator
) -> Floats:
    """Return estimates (strides, 3, metrics). Within, arrays are (3, strides, metrics)."""
    found = np.array([one.estimates for one in inferred]).swapaxes(0, 1)
    kinship, own = _kinship_of(calculator), found[..., calculator.basic :]
    stored = _basic([one.stride for one in sources], calculator)[..., kinship.parents]
    corrected = _corrected(own, found[..., kinship.parents], stored, kinship.shifted)
    uncertain = np.array([["load_uncertain" in one.stride.flags] for one in sources])
    same_model = np.array([[one.same_model] for one in sources])
    own = np.where(uncertain, _as_wide(own, stored), np.where(same_model, corrected, own))
    return _consistent(own, stored, kinship).swapaxes(0, 1)


def unknown(calculator: MetricCalculator) -> Estimates:
    """Return the derived metrics of a stride that has no readings."""
    return Estimates(*np.full((3, len(calculator.names) - calculator.basic), np.nan))


def with_derived(stride: AnyStride, derived: Estimates, calculator: MetricCalculator) -> AnyStride:
    """Return a stride with its derived metrics after the others."""
    named = derived.named(calculator.names[calculator.basic :])
    return structs.replace(stride, metrics=stride.metrics | named)


class _Kinship(NamedTuple):
    """How each derived metric stands to its parent."""

    parents: Indices
    shifted: Mask
    """It is of the same kind, and so has the same bias."""
    within: Mask
    """The parent's region holds all of its sensors, so it cannot exceed the parent."""
    equal: Mask


@lru_cache(maxsize=256)
def _kinship_of(calculator: MetricCalculator) -> _Kinship:
    sensors = {
        metric: set(own.tolist())
        for region, own in calculator.regions.items()
        for metric in metrics_of(region)
    }
    parents = calculator.parents[calculator.basic :]
    pairs = [
        (sensors.get(name, set()), sensors.get(calculator.names[parent], set()))
        for name, parent in zip(calculator.names[calculator.basic :], parents, strict=True)
    ]
    shifted = np.array([bool(its) for _, its in pairs], dtype=bool)
    return _Kinship(
        parents=parents,
        shifted=shifted,
        within=shifted & np.array([own <= its for own, its in pairs], dtype=bool),
        equal=shifted & np.array([own == its for own, its in pairs], dtype=bool),
    )


def _basic(strides: Sequence[Stride], calculator: MetricCalculator) -> Floats:
    """Return the value, low and high of each basic metric, shape (3, strides, metrics)."""
    names = calculator.names[: calculator.basic]
    found = (one or _MISSING for stride in strides for one in map(stride.metrics.get, names))
    numbers = np.fromiter(chain.from_iterable(map(structs.astuple, found)), float)
    return numbers.reshape(len(strides), len(names), 3).transpose(2, 0, 1)


def _corrected(own: Floats, before: Floats, after: Floats, shifted: Mask) -> Floats:
    """Move and widen estimates as their parents were. All are (value, low, high) by metrics."""
    value, low, high = own
    margin = before[2] - before[0]
    shown = (margin > _LEAST_MARGIN) & np.isfinite(after[0])
    shift = np.divide(after[0] - before[0], margin, np.zeros_like(margin), where=shown & shifted)
    width = np.divide(after[2] - after[0], margin, np.ones_like(margin), where=shown)
    above = high - value
    floor = np.where(value - low < 0.999 * above, low, 0)  # Cut short, it ends at a reading.
    value = np.maximum(value + shift.clip(-WORST_MISS, WORST_MISS) * above, low)
    above = above * width.clip(*WIDTH_BOUNDS)
    return np.array([value, np.maximum(value - above, floor), value + above])


def _as_wide(own: Floats, parents: Floats) -> Floats:
    """Widen intervals to the same shares of their values as their parents' have."""
    shares = np.divide(parents, parents[0], np.ones_like(parents), where=parents[0] > 0)
    _, low, high = own[0] * shares
    return np.array([own[0], np.minimum(own[1], low), np.maximum(own[2], high)])


def _consistent(own: Floats, parents: Floats, kinship: _Kinship) -> Floats:
    """Keep a part of a region at or below the whole, as far as its own interval allows."""
    value, low, high = own
    value = np.where(kinship.within, np.maximum(np.fmin(value, parents[0]), low), value)
    return np.where(kinship.equal, parents, (value, low, high))
