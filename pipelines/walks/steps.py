"""Both feet's strides on one time line: where walks end, and which strides are steady."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats
from pipelines.gait.layout import FEET, Layout, unplaced
from pipelines.gait.stride import Estimate, Stride

PAUSE_S = 10.0
"""A walk ends when neither foot steps for longer."""
LONGEST_WALK_S = 2 * 3600.0

ALL_ZERO = "all_zero"
"""In a summary, the flag of a stride in which every reading was zero."""

TURN_IN_SD = 3.5
_SD_IN_MAD = 1.4826
_LEAST_SD = {"stride_s": 0.02, "stance_s": 0.025, "swing_s": 0.035}
"""As shares of the median. A very even walk must not make a turn of every small change."""
_FEWEST_TO_JUDGE = 5

Reason = Literal["edge", "turn"]
STEADINESS = ("steady", "turn")
"""The columns of a table of strides that say how each counts. An edge is neither."""

_ANY_LAYOUT = unplaced(1)
_MISSING = Estimate(np.nan, np.nan, np.nan)


class Step(NamedTuple):
    """One foot's stride, which struck at `at_s` on the clock that both feet share."""

    at_s: float
    stride: Stride
    layout: Layout
    shoe: str
    number: int
    """The caller's own index for the stance, to find its readings again."""

    @property
    def until_s(self) -> float:
        return self.at_s + self.stride.stance_s


def find_walks(steps: Iterable[Step]) -> Iterator[list[Step]]:
    """Divide steps, which come in order of time, into walks."""
    walk: list[Step] = []
    until_s = 0.0
    for step in steps:
        if walk and (step.at_s - until_s > PAUSE_S or step.at_s - walk[0].at_s > LONGEST_WALK_S):
            yield walk
            walk = []
        until_s = max(until_s, step.until_s) if walk else step.until_s
        walk.append(step)
    if walk:
        yield walk


def of_foot(walk: Sequence[Step], foot: str) -> list[Step]:
    """Return one foot's steps. Of two systems worn at once, that with more strides counts."""
    steps = [step for step in walk if step.stride.foot == foot]
    shoes = Counter(step.shoe for step in steps)
    main = max(shoes, key=shoes.__getitem__, default=None)
    return [step for step in steps if step.shoe == main]


def other_insoles(walk: Sequence[Step]) -> list[list[Step]]:
    """Return the steps of each insole that `of_foot` leaves out."""
    counted = {steps[0].shoe for foot in FEET if (steps := of_foot(walk, foot))}
    others = dict.fromkeys(step.shoe for step in walk if step.shoe not in counted)
    return [[step for step in walk if step.shoe == shoe] for shoe in others]


def believed(step: Step) -> Step:
    """Return a step with only its times if it read zero throughout, as no foot's load does."""
    stride = step.stride
    if (peak := stride.metrics.get("peak")) is None or peak.high > 0:
        return step
    times = {name: one if name in _LEAST_SD else None for name, one in stride.metrics.items()}
    flags = [*stride.flags, ALL_ZERO]
    return step._replace(stride=structs.replace(stride, flags=flags, metrics=times))


def values_of(steps: Sequence[Step], metric: str) -> Floats:
    """Return a metric's value, low and high, shape (steps, 3), with NaN where it has none."""
    found = [step.stride.metrics.get(metric) or _MISSING for step in steps]
    values = np.empty((len(found), 3))
    values[:, 0] = [one.value for one in found]
    values[:, 1] = [one.low for one in found]
    values[:, 2] = [one.high for one in found]
    return values


def left_out(steps: Sequence[Step]) -> list[Reason | None]:
    """Return why each of one foot's steps is not steady walking, or None if it is.

    An insole cannot see a turn, only the change of rhythm that it brings. So a stumble or a kerb
    counts as one too, and a wide turn at an even pace does not.
    """
    first = np.isnan(values_of(steps, "stride_s")[:, 0])
    edge = first | np.append(first[1:], True)
    edge[:1] = True
    turn = np.zeros(len(steps), dtype=bool)
    if np.count_nonzero(~edge) >= _FEWEST_TO_JUDGE:
        for metric, least_sd in _LEAST_SD.items():
            values = values_of(steps, metric)[:, 0]
            off = np.abs(values - (usual := np.median(values[~edge])))
            turn |= off > TURN_IN_SD * max(_SD_IN_MAD * np.median(off[~edge]), least_sd * usual)
    return ["edge" if e else "turn" if t else None for e, t in zip(edge, turn, strict=True)]


def reasons_of(
    strides: Sequence[Stride], times_s: Sequence[float] | None = None
) -> list[Reason | None]:
    """Return why a walk's summary leaves out each of some strides, or None for a steady one.

    They may be of both feet and of several walks, in any order. `times_s` stand in for their
    `start_s` if those are not all on one clock.
    """
    times = [stride.start_s for stride in strides] if times_s is None else times_s
    order = sorted(range(len(strides)), key=times.__getitem__)
    reasons: list[Reason | None] = [None] * len(strides)
    for walk in find_walks(Step(times[at], strides[at], _ANY_LAYOUT, "", at) for at in order):
        for steps in filter(None, (of_foot(walk, foot) for foot in FEET)):
            for step, reason in zip(steps, left_out(steps), strict=True):
                reasons[step.number] = reason
    return reasons


def steadiness(reason: Reason | None) -> dict[str, bool]:
    """Return a stride's `STEADINESS` columns."""
    return {"steady": reason is None, "turn": reason == "turn"}
