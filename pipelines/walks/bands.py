"""A prescribed band of peak force, and how a foot's steps lay against it."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal

import numpy as np
from msgspec import Meta, Struct, structs

from pipelines.arrays import Floats
from pipelines.gait.body_weight import CALIBRATED, FORCE_PCT
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.metrics import FORCE
from pipelines.gait.stride import Estimate, Stride
from pipelines.walks.statistic import Statistics, mean_of, pool
from pipelines.walks.steps import StepTable

BandUnit = Literal["pct_bw", "N"]
BandSide = Literal["below", "inside", "above"]

SHARES: dict[BandSide, str] = {
    "inside": "band_inside_pct",
    "above": "band_above_pct",
    "below": "band_below_pct",
}
"""A foot's metrics, in per cent of its judged steps."""
MOST_PRESCRIPTIONS = 32
HIGHEST_PCT_BW = 500

_Low = Annotated[float, Meta(ge=0, le=1e5)]
_High = Annotated[float, Meta(gt=0, le=1e5)]


class ForceBand(Struct, frozen=True, kw_only=True):
    """What a step's peak force should lie within, bounds included, in a `week` of a schedule."""

    unit: BandUnit
    low: float
    high: float
    week: int | None = None

    @property
    def metric(self) -> str:
        return FORCE if self.unit == "N" else FORCE_PCT

    @property
    def bounds(self) -> str:
        return f"{self.low:g} to {self.high:g}" if self.low else f"up to {self.high:g}"

    @property
    def text(self) -> str:
        """Such as "20 to 30 % of body weight"."""
        return f"{self.bounds} {'N' if self.unit == 'N' else '% of body weight'}"

    def force_of(self, stride: Stride) -> Estimate | None:
        """Return a stride's peak force in the band's unit, if it can be judged.

        A clipped stride's is a lower bound, so it says something only if it lies above the band.
        """
        force = stride.metrics.get(self.metric)
        if force is None or "too_few_sensors" in stride.flags:
            return None
        return None if "clipped" in stride.flags and force.value <= self.high else force

    def side_of(self, stride: Stride) -> BandSide | None:
        """Return where a stride lay, by its best estimate."""
        if (force := self.force_of(stride)) is None:
            return None
        return (
            "above" if force.value > self.high else "below" if force.value < self.low else "inside"
        )


class WeekBand(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The band from one week of a schedule until the next that is listed."""

    week: Annotated[int, Meta(ge=1, le=520)] = 1
    low: _Low = 0.0
    high: _High

    def __post_init__(self) -> None:
        if self.low >= self.high:
            raise ValueError("A band's `low` must lie under its `high`")


class Prescription(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """How much one foot should bear. Week 1 begins on `start`, and `end` is the last day.

    It gives way to a prescription for that foot with a later `start`.
    """

    foot: Foot
    start: date
    end: date | None = None
    unit: BandUnit = "pct_bw"
    weeks: Annotated[tuple[WeekBand, ...], Meta(min_length=1, max_length=52)]
    cue: Annotated[bool, Meta(description="Have the shoe buzz after a step above it")] = False

    def __post_init__(self) -> None:
        weeks = [one.week for one in self.weeks]
        if weeks[0] != 1 or any(one >= following for one, following in pairwise(weeks)):
            raise ValueError("`weeks` must begin with `week` 1, and rise")
        if self.end and self.end < self.start:
            raise ValueError("A prescription's `end` lies before its `start`")
        if self.unit == "pct_bw" and max(one.high for one in self.weeks) > HIGHEST_PCT_BW:
            raise ValueError(f"A band is at most {HIGHEST_PCT_BW} % of body weight. Is it in N?")

    def band_on(self, day: date) -> ForceBand:
        """Return the band of a day on which it holds."""
        week = (day - self.start).days // 7 + 1
        *_, listed = (one for one in self.weeks if one.week <= week)
        return ForceBand(unit=self.unit, low=listed.low, high=listed.high, week=week)


def check_prescriptions(prescriptions: Sequence[Prescription]) -> None:
    if len({(one.foot, one.start) for one in prescriptions}) < len(prescriptions):
        raise ValueError("Two prescriptions for one foot have the same `start`")


def prescribed_on(day: date, prescriptions: Iterable[Prescription]) -> dict[Foot, Prescription]:
    """Return the prescription that holds on a day, for each foot that has one."""
    begun = sorted((one for one in prescriptions if one.start <= day), key=lambda one: one.start)
    latest = {one.foot: one for one in begun}
    return {foot: one for foot in FEET if (one := latest.get(foot)) and day <= (one.end or day)}


class BandSteps(ForceBand, frozen=True, kw_only=True):
    """A band, and how many of all a foot's steps lay where. `unjudged` ones gave no force."""

    inside: int
    above: int
    below: int
    unjudged: int


def count_steps(steps: StepTable, band: ForceBand) -> BandSteps:
    """Count every step, since a turn or a first step loads the leg as any other does."""
    value = _judged_forces(steps, band)[:, 0]
    above, below = int((value > band.high).sum()), int((value < band.low).sum())
    return BandSteps(
        **structs.asdict(band),
        inside=len(value) - above - below,
        above=above,
        below=below,
        unjudged=len(steps) - len(value),
    )


def _judged_forces(steps: StepTable, band: ForceBand) -> Floats:
    """Return what `force_of` gives, for the steps that have it: shape (steps, 3)."""
    forces = steps.metric(band.metric)
    says_nothing = steps.flagged("clipped") & (forces[:, 0] <= band.high)
    return forces[~np.isnan(forces[:, 0]) & steps.trusted & ~says_nothing]


def shares_of(steps: StepTable, band: ForceBand) -> Statistics:
    """Return the `SHARES`.

    The `low` of each counts the steps whose whole interval lies on its side of the band, and its
    `high` those whose interval reaches there.
    """
    value, low, high = _judged_forces(steps, band).T
    above = np.column_stack([value, low, high]) > band.high
    below = np.column_stack([value, high, low]) < band.low
    sides = {"above": above, "below": below, "inside": ~(above | below)[:, [0, 2, 1]]}
    found = {
        name: mean_of(np.where(sides[side], 100.0, 0.0), low == high)
        for side, name in SHARES.items()
    }
    return {name: one and structs.replace(one, sd=None) for name, one in found.items()}


def add_counts(parts: Sequence[BandSteps]) -> BandSteps | None:
    """Return the steps of several walks that were judged by one band."""
    if not parts:
        return None
    totals = {name: sum(getattr(one, name) for one in parts) for name in (*SHARES, "unjudged")}
    return structs.replace(parts[-1], **totals)


def pool_shares(parts: Iterable[Statistics]) -> Statistics:
    """Return the `SHARES` of several walks' steps together, whichever insole each was in."""
    pooled = pool([{name: one[name] for name in SHARES.values() if name in one} for one in parts])
    return {name: one and structs.replace(one, sd=None) for name, one in pooled.items()}


def reads_low(steps: StepTable, layout: Layout) -> bool:
    """Return whether any step has a force that lacks the load between its insole's sensors."""
    uncalibrated = ~np.isnan(steps.metric(FORCE)[:, 0]) & ~steps.flagged(CALIBRATED)
    return not layout.covers_sole and bool(uncalibrated.any())
