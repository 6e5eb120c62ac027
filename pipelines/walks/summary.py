"""The summary of a walk or a day, from live strides or from a recording's."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from itertools import chain
from statistics import fmean
from typing import NamedTuple

import numpy as np
from msgspec import Struct, structs

from pipelines.gait.body_weight import CALIBRATED
from pipelines.gait.layout import FEET, USUAL_REGIONS, Foot, Layout
from pipelines.gait.stride import DECIMALS, Stride
from pipelines.recordings.recording import Stance
from pipelines.walks import bands
from pipelines.walks.bands import BandSteps, ForceBand
from pipelines.walks.footprint import (
    Footprint,
    Rebuilt,
    StancePrint,
    mean_footprint,
    pool_footprints,
    print_of,
    raised_to,
)
from pipelines.walks.insole_kinds import MainInsoles
from pipelines.walks.loads import WalkLoads, loads_of, sum_loads
from pipelines.walks.statistic import Statistic, Statistics, asymmetry, exact, means_of, pool
from pipelines.walks.steps import (
    PART_STRIDES,
    SHORTEST_PART,
    Step,
    StepTable,
    edges_of,
    find_walks,
    of_foot,
    turns_of,
)

FEWEST_STEPS = 12
FOOTPRINT_STRIDES = 20
TIMES = ("stance_s", "swing_s", "stride_s")
RHYTHM = ("cadence_per_min", "stride_cv_pct", "double_support_s", "double_support_pct")
TOTALS = ("steps", "walking_s", "worn_s", "standing_s")
"""What adds up over a day. A walk has only the first two."""

Rebuild = Callable[[Step], Rebuilt | None]
Prescribed = Mapping[Foot, ForceBand]


class FootSummary(Struct, kw_only=True):
    """One foot. Of its `strides`, the `edges` and `turns` are left out of every statistic."""

    device: str
    layout: str
    unit: str
    strides: int
    edges: int
    turns: int
    flags: dict[str, int]
    metrics: Statistics
    footprint: Footprint | None
    clipped: int = 0
    """The strides in which a sensor was at the top of its range. Their peaks are lower bounds."""
    areas_assumed: bool = False
    """Whether its forces rest on the areas of a usual size of insole, for want of its own."""
    sites: dict[str, list[int]] = {}
    """The sensors of each site, and of any other further region that is not one of the nine."""
    band: BandSteps | None = None
    """The band that was prescribed, if any. The steps' shares are among the metrics."""
    force_reads_low: bool = False
    """Whether its sensors cover only part of the sole, and were not calibrated on one leg."""
    area_cm2: float | None = None
    """That of all its sensors, if it is known."""

    @property
    def steady(self) -> int:
        """The strides that the statistics are taken over."""
        return self.strides - self.edges - self.turns

    @property
    def steady_read(self) -> int:
        """Those of them that the loads are taken over, if the shoe left some unread."""
        if "unread" not in self.flags:
            return self.steady
        return peak.strides if (peak := self.metrics.get("peak")) else 0


class Summary(Struct, kw_only=True):
    """Both feet. `symmetry` is left less right, in per cent of their mean.

    Where one foot was worn alone, the other's steps are inferred, and counted in `inferred_steps`.
    """

    steps: int
    inferred_steps: int
    steady_steps: int
    few_steps: bool
    walking_s: float
    metrics: Statistics
    symmetry: Statistics
    feet: dict[Foot, FootSummary]
    pooled: list[str] = []
    """Sentences that say so if it pools walks in different footwear or from different insoles."""


class _Print(NamedTuple):
    """A stride's footprint. It was the foot's `nth` that was read, and is at a `row` of a table."""

    nth: int
    row: int
    mean_peak: float | None
    stance: StancePrint


class RunningFoot:
    """The summary of one shoe's steps, which are added in order of time.

    It holds the steps of the last part only. Earlier parts are pooled, two of a size at a time, so
    their rounding does not add up. The result is the same however the steps were divided.
    """

    def __init__(self, first: Step, band: ForceBand | None = None) -> None:
        self.shoe = first.shoe
        self.layout = first.layout
        self.strides = 0
        self.stood_s = 0.0
        self._band = band
        self._areas_assumed = first.layout.areas_assumed and CALIBRATED not in first.stride.flags
        self._parts: list[FootSummary] = []
        self._last = StepTable.of([], first.stride.metrics)
        self._read = 0
        self._prints: list[_Print] = []

    def add(self, steps: Sequence[Step], rebuild: Rebuild) -> StepTable:
        """Take in more steps, and return them as a table. `rebuild` is asked for a few of them."""
        table = StepTable.of(steps, self._last.names)
        self._add_prints(steps, rebuild)
        self.strides += len(steps)
        for step in steps:
            self.stood_s += step.stride.stance_s
        self._last += table
        while len(self._last) >= PART_STRIDES + SHORTEST_PART:
            part = self._part(PART_STRIDES)
            while self._parts and self._parts[-1].strides == part.strides:
                part = _combined(pair := [self._parts.pop(), part], pair)
            self._parts.append(part)
            self._last = self._last[PART_STRIDES:]
            moved = (one._replace(row=one.row - PART_STRIDES) for one in self._prints)
            self._prints = [one for one in moved if one.row >= 0]
        return table

    def summary(self) -> FootSummary:
        parts = [*self._parts, self._part(len(self._last))]
        return _combined(parts, parts) if self._parts else parts[0]

    def _add_prints(self, steps: Sequence[Step], rebuild: Rebuild) -> None:
        """Keep that of one read stride in 1, 2, 4 or 8. As a walk grows, only fewer are needed."""
        read = [(row, step) for row, step in enumerate(steps) if step.stride.metrics["peak"]]
        first, self._read = self._read, self._read + len(read)
        long = self.strides + len(steps) >= PART_STRIDES + SHORTEST_PART
        enough = (n for n in (1, 2, 4) if self._read <= n * FOOTPRINT_STRIDES and not long)
        every = next(enough, 8)
        self._prints = [one for one in self._prints if one.nth % every == 0]
        for nth, (row, step) in enumerate(read, start=first):
            stance = rebuild(step) if nth % every == 0 else None
            if stance and (found := print_of(stance, self.layout)):
                served = step.stride.metrics["mean_peak"]
                self._prints.append(
                    _Print(nth, len(self._last) + row, served.value if served else None, found)
                )

    def _part(self, count: int) -> FootSummary:
        """Summarise the first steps of those that are held."""
        layout, band, table = self.layout, self._band, self._last[:count]
        edge = edges_of(self._last, begins=not self._parts)[:count]
        turn = turns_of(table, edge)
        steady = ~(edge | turn)
        trusted = steady & table.trusted
        loads = means_of(table.values[trusted], table.measured[trusted])
        times = np.stack([table.metric(name)[steady] for name in TIMES], axis=1)
        timed = means_of(times, np.ones(len(times), dtype=bool))
        metrics = dict(zip(table.names, loads, strict=True)) | dict(zip(TIMES, timed, strict=True))
        flags = Counter(chain.from_iterable(table.flags))
        return FootSummary(
            device=self.shoe,
            layout=layout.name,
            unit=layout.unit,
            strides=count,
            edges=int(edge.sum()),
            turns=int(turn.sum()),
            flags=dict(flags),
            metrics=metrics | loads_of(table) | (bands.shares_of(table, band) if band else {}),
            footprint=_footprint([p for p in self._prints if p.row < count and trusted[p.row]]),
            clipped=flags["clipped"],
            band=bands.count_steps(table, band) if band else None,
            force_reads_low=bands.reads_low(table, layout),
            area_cm2=layout.area_cm2,
            areas_assumed=self._areas_assumed,
            sites={
                name: layout.in_region(name).tolist()
                for name in layout.further_regions
                if name not in USUAL_REGIONS
            },
        )


def summarise(
    walk: Sequence[Step], rebuild: Rebuild, prescribed: Prescribed | None = None
) -> Summary:
    """Summarise one walk. `rebuild` is asked for the readings of a few of its steps."""
    running = {}
    for foot in FEET:
        if steps := of_foot(walk, foot):
            running[foot] = RunningFoot(steps[0], (prescribed or {}).get(foot))
            running[foot].add(steps, rebuild)
    return summary_of(running, max(step.until_s for step in walk) - walk[0].at_s)


def summary_of(running: Mapping[Foot, RunningFoot], lasted_s: float) -> Summary:
    """Summarise a walk, given each foot's shoe and the time from first strike to last toe off."""
    feet = {foot: one.summary() for foot, one in running.items()}
    stood_s = (one.stood_s for one in running.values())  # Whatever its clock says, one at a time.
    counted, steady = (sum(getattr(f, n) for f in feet.values()) for n in ("strides", "steady"))
    inferred = counted if len(feet) == 1 else 0
    return Summary(
        steps=counted + inferred,
        inferred_steps=inferred,
        steady_steps=steady,
        few_steps=steady_read(feet) < FEWEST_STEPS,
        walking_s=round(max(lasted_s, *stood_s), 3),
        metrics=_rhythm(list(feet.values())),
        symmetry=symmetry_of(feet),
        feet=feet,
    )


def combine(walks: Sequence[Summary]) -> Summary:
    """Summarise several walks, such as a day's. Each counts by its steady strides."""
    steady = sum(walk.steady_steps for walk in walks)
    worn = {foot: [walk.feet[foot] for walk in walks if foot in walk.feet] for foot in FEET}
    main = MainInsoles(walks)
    feet = {
        foot: _combined(parts, [part for part in parts if main.measured(foot, part)])
        for foot, parts in worn.items()
        if parts
    }
    symmetries = [
        walk.symmetry
        if all(main.measured(foot, part) for foot, part in walk.feet.items())
        else {name: one for name, one in walk.symmetry.items() if name in TIMES}
        for walk in walks
    ]
    return Summary(
        steps=sum(walk.steps for walk in walks),
        inferred_steps=sum(walk.inferred_steps for walk in walks),
        steady_steps=steady,
        few_steps=steady_read(feet) < FEWEST_STEPS,
        walking_s=round(sum(walk.walking_s for walk in walks), 3),
        metrics=pool([walk.metrics for walk in walks]),
        symmetry=pool(symmetries),
        feet=feet,
        pooled=main.notes(),
    )


def steady_read(feet: dict[Foot, FootSummary]) -> int:
    """Return the steady steps of both feet, less any that a shoe left unread."""
    return sum(foot.steady_read for foot in feet.values())


def _footprint(prints: Sequence[_Print]) -> Footprint | None:
    footprint = mean_footprint([one.stance for one in prints])
    served = [one.mean_peak for one in prints if one.mean_peak is not None]
    return raised_to(footprint, fmean(served)) if footprint and served else footprint


def _combined(parts: Sequence[FootSummary], alike: Sequence[FootSummary]) -> FootSummary:
    """Pressures come from the parts that are `alike`: those of the kind of insole worn most."""
    times = pool([{name: part.metrics[name] for name in TIMES} for part in parts])
    shares = bands.pool_shares(part.metrics for part in parts)
    loads = sum_loads([WalkLoads(p.strides, p.metrics) for p in parts if p.unit == alike[-1].unit])
    return FootSummary(
        device=alike[-1].device,
        layout=alike[-1].layout,
        unit=alike[-1].unit,
        strides=sum(part.strides for part in parts),
        edges=sum(part.edges for part in parts),
        turns=sum(part.turns for part in parts),
        flags=dict(sum((Counter(part.flags) for part in parts), Counter())),
        metrics=pool([part.metrics for part in alike]) | times | loads | shares,
        footprint=pool_footprints([(p.footprint, p.steady) for p in alike if p.footprint]),
        clipped=sum(part.clipped for part in parts),
        areas_assumed=any(part.areas_assumed for part in alike),
        sites=alike[-1].sites,
        area_cm2=alike[-1].area_cm2,
        band=bands.add_counts([part.band for part in parts if part.band]),
        force_reads_low=any(part.force_reads_low for part in parts),
    )


def _rhythm(feet: Sequence[FootSummary]) -> Statistics:
    """Double support is both stances less the stride, so the shoes' clocks need not agree."""
    stride = pool([{"stride_s": foot.metrics["stride_s"]} for foot in feet])["stride_s"]
    rhythm: Statistics = dict.fromkeys(RHYTHM)
    if stride is None or stride.value <= 0:
        return rhythm
    rhythm["cadence_per_min"] = exact(120 / stride.value, stride.strides)
    if varied := [s for foot in feet if (s := foot.metrics["stride_s"]) and s.strides > 2]:
        weights = [one.strides for one in varied]
        shares = [100 * (one.sd or 0) / one.value for one in varied]
        rhythm["stride_cv_pct"] = exact(fmean(shares, weights), sum(weights))
    stances: list[Statistic] = [one for foot in feet if (one := foot.metrics["stance_s"])]
    if len(stances) == len(FEET):
        both_s = max(0.0, sum(stance.value for stance in stances) - stride.value)
        rhythm["double_support_s"] = exact(both_s, stride.strides)
        rhythm["double_support_pct"] = exact(100 * both_s / stride.value, stride.strides)
    return rhythm


def symmetry_of(feet: dict[Foot, FootSummary]) -> Statistics:
    if len(feet) < len(FEET):
        return {}
    left, right = feet["left"], feet["right"]
    names = ["stance_s", "swing_s"]
    if (left.layout, left.unit) == (right.layout, right.unit):
        names += [name for name in left.metrics if name.endswith(("peak", "_pti"))]
    return {name: asymmetry(left.metrics[name], right.metrics.get(name)) for name in names}


class RecordedWalk(Summary, kw_only=True):
    """A walk, which began at `start_s` on the recording's clock."""

    start_s: float


def walks_of(
    stances: Sequence[Stance],
    strides: Sequence[Stride],
    layout: Layout,
    prescribed: Prescribed | None = None,
) -> list[RecordedWalk]:
    def rebuild(step: Step) -> Rebuilt:
        field = stances[step.number].field
        return field, np.ones(field.shape, dtype=bool)

    steps = [Step(one.start_s, one, layout, one.foot, at) for at, one in enumerate(strides)]
    return [
        RecordedWalk(
            **structs.asdict(summarise(walk, rebuild, prescribed)),
            start_s=round(walk[0].at_s, DECIMALS),
        )
        for walk in find_walks(sorted(steps, key=lambda step: step.at_s))
    ]
