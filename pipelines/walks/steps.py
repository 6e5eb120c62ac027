"""Both feet's strides on one time line: where walks end, and which strides are steady."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Literal, NamedTuple

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import FEET, Layout, unplaced
from pipelines.gait.stride import Estimate, Stride

PAUSE_S = 10.0
"""A walk ends when neither foot steps for longer."""
LONGEST_WALK_S = 2 * 3600.0
PART_STRIDES, SHORTEST_PART = 128, 72
"""A foot's walk is judged and summed up in parts of so many strides. The last takes the rest."""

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

ANY_LAYOUT = unplaced(1)
"""For steps of which only the times are needed."""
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


def believed(step: Step) -> Step:
    """Return a step with only its times if it read zero throughout, as no foot's load does."""
    stride = step.stride
    if (peak := stride.metrics.get("peak")) is None or peak.high > 0:
        return step
    times = {name: one if name in _LEAST_SD else None for name, one in stride.metrics.items()}
    flags = [*stride.flags, ALL_ZERO]
    return step._replace(stride=structs.replace(stride, flags=flags, metrics=times))


@dataclass(frozen=True)
class StepTable:
    """Some of one shoe's steps as columns, in a sixth of their memory."""

    names: tuple[str, ...]
    values: Floats
    """Each metric's value, low and high, shape (steps, metrics, 3), with NaN where it has none."""
    stance_s: Floats
    full: Mask
    flags: tuple[tuple[str, ...], ...]

    @classmethod
    def of(cls, steps: Sequence[Step], names: Iterable[str] | None = None) -> "StepTable":
        """Unless they are named, the metrics are those of the first step."""
        strides = [step.stride for step in steps]
        names = tuple((strides[0].metrics if strides else ()) if names is None else names)
        found = (one or _MISSING for stride in strides for one in map(stride.metrics.get, names))
        numbers = chain.from_iterable(map(structs.astuple, found))
        return cls(
            names=names,
            values=np.fromiter(numbers, float).reshape(len(strides), len(names), 3),
            stance_s=np.array([stride.stance_s for stride in strides]),
            full=np.array([stride.source == "full" for stride in strides], dtype=bool),
            flags=tuple(tuple(stride.flags) for stride in strides),
        )

    def __len__(self) -> int:
        return len(self.flags)

    def __getitem__(self, rows: slice) -> "StepTable":
        values = self.values[rows].copy()  # A view would keep all rows in memory.
        return StepTable(self.names, values, self.stance_s[rows], self.full[rows], self.flags[rows])

    def __add__(self, later: "StepTable") -> "StepTable":
        return StepTable(
            names=self.names,
            values=np.concatenate([self.values, later.values]),
            stance_s=np.concatenate([self.stance_s, later.stance_s]),
            full=np.concatenate([self.full, later.full]),
            flags=self.flags + later.flags,
        )

    def metric(self, name: str) -> Floats:
        """Return one metric's value, low and high, shape (steps, 3)."""
        if name not in self.names:
            return np.full((len(self), 3), np.nan)
        return self.values[:, self.names.index(name)]

    def flagged(self, *flags: str) -> Mask:
        """Return the steps that have any of some flags."""
        return np.array([bool(own) and not {*own}.isdisjoint(flags) for own in self.flags], bool)

    @property
    def trusted(self) -> Mask:
        """The steps whose loads count."""
        return ~self.flagged("too_few_sensors")

    @property
    def measured(self) -> Mask:
        """The steps of which nothing was rebuilt."""
        return self.full & ~self.flagged("sensor_fault", "lost_frames")


def left_out(steps: Sequence[Step]) -> list[Reason | None]:
    """Return why each of one foot's steps is not steady walking, or None if it is."""
    table = StepTable.of(steps, _LEAST_SD)
    edge = edges_of(table)
    starts = range(0, max(len(table) - SHORTEST_PART + 1, 1), PART_STRIDES)
    parts = [slice(start, end) for start, end in pairwise([*starts, len(table)])]
    turn = np.concatenate([turns_of(table[part], edge[part]) for part in parts])
    return ["edge" if e else "turn" if t else None for e, t in zip(edge, turn, strict=True)]


def edges_of(table: StepTable, *, begins: bool = True) -> Mask:
    """Return the first and the last step of each bout. The table may not be what `begins` one."""
    first = np.isnan(table.metric("stride_s")[:, 0])
    edge: Mask = first | np.append(first[1:], True)
    edge[:1] |= begins
    return edge


def turns_of(table: StepTable, edge: Mask) -> Mask:
    """Return the turns in one part of a walk.

    An insole cannot see a turn, only the change of rhythm that it brings. So a stumble or a kerb
    counts as one too, and a wide turn at an even pace does not.
    """
    if np.count_nonzero(~edge) < _FEWEST_TO_JUDGE:
        return np.zeros(len(table), dtype=bool)
    times = np.column_stack([table.metric(name)[:, 0] for name in _LEAST_SD])
    off = np.abs(times - (usual := np.median(times[~edge], axis=0)))
    spread = np.maximum(_SD_IN_MAD * np.median(off[~edge], axis=0), usual * [*_LEAST_SD.values()])
    turn: Mask = (off > TURN_IN_SD * spread).any(axis=1) & ~edge
    return turn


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
    for walk in find_walks(Step(times[at], strides[at], ANY_LAYOUT, "", at) for at in order):
        for steps in filter(None, (of_foot(walk, foot) for foot in FEET)):
            for step, reason in zip(steps, left_out(steps), strict=True):
                reasons[step.number] = reason
    return reasons


def steadiness(reason: Reason | None) -> dict[str, bool]:
    """Return a stride's `STEADINESS` columns."""
    return {"steady": reason is None, "turn": reason == "turn"}
