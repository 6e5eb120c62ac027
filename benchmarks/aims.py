"""How well a plan at k = 1 gives the peak of a region or site that has a limit, and at what cost.

    python -m benchmarks.aims [one] [several] [live] [--tuning]

Each foot calibrates on its first 20 stances, or on half of them if it has under 40. All later ones
are read by the plan alone, with no validation stride and no escalation, except in `live`, where
the foot walks through the real controller at its defaults and its sparse strides are scored.

A case is one place on one foot. Its errors are in per cent of its mean true value. A place whose
mean peak is under twice the contact threshold is left out, as it bears next to no load.
"""

import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs

from benchmarks.tables import Block, percent, table
from gateway.control.insole.device import Device
from pipelines.arrays import Floats, Mask
from pipelines.gait.layout import STANDARD_REGIONS, Layout
from pipelines.gait.metrics import MetricCalculator, full_calculator_for
from pipelines.gait.regions import with_usual_regions
from pipelines.gait.sites import sensors_at
from pipelines.recordings.files import read_recording
from pipelines.sampling.aims import Watched, aims_of
from pipelines.sampling.baselines import interpolate
from pipelines.sampling.derived import StrideSource, derive, with_derived
from pipelines.sampling.evaluation import measure
from pipelines.sampling.field.model import FieldModel
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from pipelines.sampling.schedule import Readings
from pipelines.walks.steps import reasons_of
from rigs import recordings
from rigs.in_memory import InMemoryHarness
from rigs.people import DataSet, Half, Walk, feet_of

COMMAND = "python -m benchmarks.aims"
BLOCKS = {part: Block(f"aims-{part}", f"{COMMAND} {part}") for part in ("one", "several", "live")}
LONG_WALK = Block("aims-pedar", f"{COMMAND} one")
DATA: tuple[DataSet, ...] = ("pedar", "speeds", "gaitpdb")
CALIBRATION = 20
STEPS = 12
STRIDE_TARGET, MEAN_TARGET = 5.0, 2.0
SITES = {"heel_site": (0.0, 0.3), "ball_site": (0.58, 0.82), "toe_site": (0.82, 1.0)}
"""Each lies at the sensor with the highest mean peak in the calibration, between two y."""
SEVERAL = {
    2: ("hallux", "mth1"),
    4: ("hallux", "mth1", "mth2_3", "medial_heel"),
    9: (),  # All of the usual regions.
}
OTHERS = ("mean_peak", "heel_peak", "forefoot_peak")
SCALE = 0.01


class Case(NamedTuple):
    """One metric of one foot's scored strides. Each array has shape (strides,)."""

    truth: Floats
    value: Floats
    low: Floats
    high: Floats

    def among(self, strides: Mask) -> "Case":
        return Case(*(column[strides] for column in self))

    @property
    def errors(self) -> Floats:
        errors: Floats = 100 * (self.value - self.truth) / self.truth.mean()
        return errors

    @property
    def rmse(self) -> float:
        return _rms(self.errors)

    @property
    def rmse_of_mean(self) -> float:
        """Over every run of 12 strides, or the error of the mean of all if there are fewer."""
        steps = min(STEPS, len(self.truth))
        return _rms(np.convolve(self.errors, np.ones(steps) / steps, "valid"))

    @property
    def held(self) -> Floats:
        return ((self.low - 1e-6 <= self.truth) & (self.truth <= self.high + 1e-6)).astype(float)


Cases = dict[str, Case]
"""By metric."""


class Foot:
    """A walk's stances, and its layout with the usual regions and the three sites."""

    def __init__(self, walk: Walk) -> None:
        fields = [np.rint(stance.field / SCALE) * SCALE for stance in walk.stances]
        count = min(CALIBRATION, (len(fields) + 1) // 2)
        self.walk, self.fields = walk, fields
        self.training, self.scored = fields[:count], fields[count:]
        layout = walk.layout
        self.insole = layout if layout.further_regions else with_usual_regions(layout)
        self.sites = dict(_sites(self.insole, self.training))
        covered = {name: sensors_at(self.insole, *place) for name, place in self.sites.items()}
        layout = self.insole.with_regions(covered)
        self.calculator = full_calculator_for(layout, walk.rate_hz)
        strides = [measure(stance, self.calculator) for stance in walk.stances]
        self.steady = np.array([reason is None for reason in reasons_of(strides)])[count:]
        self.truths = np.array([self.calculator.measure(field) for field in self.scored])

    @property
    def places(self) -> list[str]:
        """The loaded regions and sites. Of those that have the same sensors, only the first."""
        calculator = self.calculator
        named = calculator.layout.further_regions
        named += STANDARD_REGIONS if self.insole.size <= 8 else ()
        unique = {tuple(calculator.regions[name]): name for name in reversed(named)}
        means = dict(zip(calculator.names, self.truths.mean(axis=0), strict=True))
        least = 2 * self.insole.threshold
        return [name for name in named if name in unique.values() and means[f"{name}_peak"] > least]

    def watched(self, places: Sequence[str]) -> tuple[Watched, ...]:
        return tuple(Watched(metric=f"{one}_peak", place=self.sites.get(one)) for one in places)

    def planned(self, places: Sequence[str], k: int = 1) -> Cases:
        """Score the plan that is aimed at some places' peaks, or at none."""
        aims = aims_of(self.watched(places), self.insole)
        plan = learn("field", self.training, Task(self.insole, self.walk.rate_hz, k, aims=aims))
        if not isinstance(model := plan.model, FieldModel):
            raise TypeError("the field planner gave another's model")
        taken = (Readings.taken(field, plan.schedule) for field in self.scored)
        found = np.array([model.infer(readings, self.calculator)[1] for readings in taken])
        return _cases(self.calculator, self.truths, found)

    def in_turn(self, places: Sequence[str]) -> Cases:
        """Score the baseline: read only those places' sensors in turn, and interpolate."""
        sensors = np.unique(np.concatenate([self.calculator.regions[one] for one in places]))
        part = self.insole.part(sensors.tolist())
        schedule = tuple((at,) for at in range(len(sensors)))
        values = []
        for field in self.scored:
            rebuilt = np.zeros_like(field)
            rebuilt[:, sensors] = interpolate(Readings.taken(field[:, sensors], schedule), part)
            values.append([self.calculator.measure(rebuilt)] * 3)
        return _cases(self.calculator, self.truths, np.array(values))

    def hottest(self, places: Sequence[str]) -> Cases:
        """Score the other baseline: read only each place's most loaded sensor, in turn."""
        peaks = np.mean([field.max(axis=0) for field in self.training], axis=0)
        regions = (self.calculator.regions[one] for one in places)
        schedule = tuple((one,) for one in {int(at[peaks[at].argmax()]) for at in regions})
        read = (Readings.taken(field, schedule).scattered() for field in self.scored)
        values = [[self.calculator.measure(field)] * 3 for field in read]
        return _cases(self.calculator, self.truths, np.array(values))

    def live(self, places: Sequence[str]) -> Cases:
        """Score the sparse strides of a walk through the controller."""
        walk, calculator = self.walk, self.calculator
        device = Device("shoe", walk.foot, self.insole, walk.rate_hz, SCALE)
        settings = structs.replace(device.settings, calibration_strides=len(self.training))
        harness = InMemoryHarness(structs.replace(device, settings=settings))
        harness.controller.watch(self.watched(places))
        truths, found = [], []
        for stance, field in zip(walk.stances, self.fields, strict=True):
            kept = harness.step(field, stance.contact.start_s)
            if kept.stride.source == "sparse":
                model = harness.history.wearer_models[kept.model_version].scaled(kept.gains).field
                readings = Readings.taken(field, harness.history.plans[kept.plan].schedule)
                derived = derive(
                    StrideSource(kept.stride, readings, model, kept.ignored), calculator
                )
                named = with_derived(kept.stride, derived, calculator).metrics
                rows = (named[name] for name in calculator.names)
                found.append([structs.astuple(one) if one else (np.nan,) * 3 for one in rows])
                truths.append(calculator.measure(field))
        return _cases(calculator, np.array(truths), np.array(found).transpose(0, 2, 1))


def _sites(layout: Layout, stances: Sequence[Floats]) -> Iterator[tuple[str, tuple[float, float]]]:
    peaks, y = np.mean([field.max(axis=0) for field in stances], axis=0), layout.positions[:, 1]
    for name, (since, until) in SITES.items():
        if (within := (since <= y) & (y < until)).any():
            sensor = layout.sensors[int(np.where(within, peaks, -1).argmax())]
            yield name, (sensor.x, sensor.y)


def _cases(calculator: MetricCalculator, truths: Floats, found: Floats) -> Cases:
    """`truths` has shape (strides, metrics), and `found` (strides, 3, metrics)."""
    return {
        name: Case(truths[:, at], *found[:, :, at].T) for at, name in enumerate(calculator.names)
    }


class Tally:
    """The cases of one method on one data set, and what it makes of the other metrics."""

    HEADER = (
        "cases",
        "a stride: median, worst RMSE, %",
        f"within {STRIDE_TARGET:g} %",
        f"mean of {STEPS}: median, worst RMSE, %",
        f"within {MEAN_TARGET:g} %",
        "intervals that held",
        f"median RMSE of {', '.join(f'`{name}`' for name in OTHERS)}, %",
    )

    def __init__(self) -> None:
        self.cases: list[Case] = []
        self.others: list[list[float]] = []

    def add(self, cases: Cases, places: Sequence[str]) -> None:
        self.cases += [cases[f"{place}_peak"] for place in places]
        self.others.append([cases[name].rmse for name in OTHERS])

    def cells(self) -> list[str]:
        strides, means = np.array([(one.rmse, one.rmse_of_mean) for one in self.cases]).T
        modelled = any((one.high > one.low).any() for one in self.cases)
        held = np.concatenate([one.held for one in self.cases]).mean()
        return [
            str(len(self.cases)),
            f"{np.median(strides):.1f}, {strides.max():.1f}",
            str((strides <= STRIDE_TARGET).sum()),
            f"{np.median(means):.1f}, {means.max():.1f}",
            str((means <= MEAN_TARGET).sum()),
            percent(held) if modelled else "none",
            ", ".join(f"{one:.1f}" for one in np.median(self.others, axis=0))
            if modelled
            else "none",
        ]


Tallies = Mapping[tuple[str, str], Tally]


def one_limit(half: Half) -> tuple[Tallies, str]:
    """Aim at each place by itself. Also return each place's figures on Pedar."""
    tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
    pedar: dict[str, list[tuple[Case, ...]]] = defaultdict(list)
    for data, foot in _feet(half):
        unaimed = foot.planned([])
        for place in foot.places:
            methods = {
                "aimed": foot.planned([place]),
                "not aimed": unaimed,
                "its sensors in turn": foot.in_turn([place]),
                "its most loaded sensor": foot.hottest([place]),
            }
            for method, cases in methods.items():
                tallies[data, method].add(cases, [place])
            if data == "pedar":
                both = methods["aimed"][f"{place}_peak"], unaimed[f"{place}_peak"]
                pedar[place].append((*both, *(one.among(foot.steady) for one in both)))
    rows = (
        [
            f"`{place}`",
            *(", ".join(f"{one.rmse:.1f}" for one in of) for of in zip(*feet, strict=True)),
        ]
        for place, feet in pedar.items()
    )
    header = ["RMSE a stride, left and right, %", "aimed", "not aimed"]
    return tallies, table([*header, "steady strides: aimed", "not aimed"], rows)


def several_limits(half: Half) -> Tallies:
    """Aim at several regions of a dense sole at once, and at every region of a sparse one."""
    tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
    for data, foot in _feet(half):
        for count, named in SEVERAL.items() if data != "gaitpdb" else [(9, ())]:
            places = [one for one in foot.places if one in named or not (named or one in SITES)]
            label = f"{count} limits" if named else "every region"
            tallies[data, label].add(foot.planned(places), places)
            if count == 4:
                tallies[data, f"{label}, k = 2"].add(foot.planned(places, k=2), places)
                tallies[data, f"{label}, sensors in turn"].add(foot.in_turn(places), places)
    return tallies


def live(half: Half) -> Tallies:
    """Aim the controller at the toe site, and then at the ball's. The other walks are too short."""
    tallies: dict[tuple[str, str], Tally] = defaultdict(Tally)
    for data, foot in _feet(half):
        if data == "speeds" or (data, foot.walk.foot) == ("gaitpdb", "left"):
            for place in {"toe_site", "ball_site"} & foot.sites.keys():
                tallies[data, "aimed"].add(foot.live([place]), [place])
    return tallies


def main() -> None:
    """Measure, and write the tables."""
    half: Half = "tuning" if "--tuning" in sys.argv else "held-out"
    parts = [one for one in sys.argv[1:] if one != "--tuning"] or list(BLOCKS)
    if unknown := set(parts) - BLOCKS.keys():
        raise SystemExit(f"There is no part {min(unknown)!r}. There are: {', '.join(BLOCKS)}.")
    for part in parts:
        if part == "one":
            tallies, by_place = one_limit(half)
            LONG_WALK.publish(by_place, write=half == "held-out")
        else:
            tallies = several_limits(half) if part == "several" else live(half)
        rows = ([f"`{data}`", method, *one.cells()] for (data, method), one in tallies.items())
        BLOCKS[part].publish(table(["", "", *Tally.HEADER], rows), write=half == "held-out")


def _feet(half: Half) -> Iterator[tuple[str, Foot]]:
    """Nothing here was chosen on the Moticon walks, so they count as held out."""
    yield from ((data, Foot(walk)) for data in DATA for walk in feet_of(data, half))
    for path in recordings.moticon() if half == "held-out" else ():
        read = read_recording(path)
        for foot in read.feet:
            walk = Walk(path.stem, path.stem, foot, read.layout, read.rate_hz, read.stances(foot))
            yield "moticon", Foot(walk)


def _rms(errors: Floats) -> float:
    return float(np.sqrt(np.mean(errors**2)))


if __name__ == "__main__":
    main()
