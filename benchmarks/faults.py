"""Broken sensors, through the real controller: how soon they are named, and how often wrongly.

python -m benchmarks.faults [--every N]

Each foot calibrates on 20 strides and goes on at k = 1. At a seeded stride the walk forks, for a
seeded sample of its loaded sensors and the faults. `--every N` runs an Nth of those.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from api.cli.output import console, table, tracked
from benchmarks import walks
from benchmarks.rigs.tabletop import Tabletop
from gateway.control.device import Device, Settings
from gateway.control.knowledge import CrossCheck
from gateway.emulator.shoe import Shoe
from gateway.emulator.wearer import Step
from pipelines.faults.injection import Injection, spoiled
from pipelines.gait.insoles import PEDAR_99, ULTRAFLEX_8
from pipelines.gait.layout import FEET, Layout
from pipelines.gait.walker import Walker
from pipelines.recordings.files import read_recording

CALIBRATION = 20
TRIAL = 20
LOADED = 50.0
"""A sensor is broken on purpose only if its median peak in calibration is above this."""

# What is injected: its kind, its amount (a share of the usual peak, but for a gain), and in how
# many strides it should be confirmed.
FAULTS = {
    "dead": ("dead", 0.0, 10),
    "stuck": ("stuck", 0.6, 10),
    "reads half": ("gain", 0.5, 10),
    "30 % low": ("gain", 0.7, 20),
    "30 % high": ("gain", 1.3, 20),
    "offset, 30 % of peak": ("offset", 0.3, 20),
    "noise, 15 % of peak": ("noise", 0.15, 20),
}

# Each sensor's factor under a changed gait. None puts another person in the shoe.
GAITS = {
    "another person": None,
    "all 30 % lighter": (0.7,) * 8,
    "heel 40 % lighter": (0.6, 0.6, 0.6, 1, 1, 1, 1, 1),
    "heel half, forefoot 30 % more": (0.5, 0.5, 0.5, 1, 1, 1.3, 1.3, 1.3),
    "on tiptoe": (0, 0, 0, 0.3, 0.3, 1.6, 1.6, 1.6),
    "25 % from medial to lateral": (1, 1.25, 0.75, 1.25, 0.75, 1.25, 0.75, 1),
}


@dataclass
class Tally:
    """The results of one way of checking."""

    feet: int = 0
    accused: int = 0
    relearned: int = 0
    sources: Counter[str] = field(default_factory=Counter)
    delays: dict[str, list[int | None]] = field(default_factory=lambda: defaultdict(list))
    wrong: int = 0
    failover: list[float] = field(default_factory=list)
    held: list[bool] = field(default_factory=list)


@dataclass(frozen=True)
class Setup:
    """One column of the results."""

    layout: Layout
    cross_check: CrossCheck
    escalates: bool
    every: int
    read: bool | None = None
    """Break only the sensors that the plan reads, or only the others."""


def run(feet: Sequence[list[Step]], setup: Setup, title: str) -> Tally:
    """Walk each foot healthy, and fork it with faults if it is long enough."""
    tally, forks, random = Tally(), count(), np.random.default_rng(0)
    for steps in tracked(feet, title):
        onset = int(random.integers(CALIBRATION, max(CALIBRATION, len(steps) - TRIAL) + 1))
        before = _healthy(steps, onset, setup, tally)
        if len(steps) < onset + TRIAL or not setup.every:
            continue
        peaks = np.median([stance.max(axis=0) for _, stance in steps[:CALIBRATION]], axis=0)
        chosen, knowledge = peaks > LOADED, before.archive.learned[1]
        if setup.read is not None:
            chosen &= knowledge.watched(knowledge.schedule) == setup.read
        for sensor in np.flatnonzero(chosen).tolist():
            for name, (kind, amount, _) in FAULTS.items():
                if random.integers(setup.every) == 0:
                    size = amount if kind == "gain" else amount * peaks[sensor]
                    fault = Injection(kind, sensor, size)
                    _trial(before.fork(), steps[onset:], name, fault, tally, next(forks) % 5 == 0)
    return tally


def _healthy(steps: list[Step], onset: int, setup: Setup, tally: Tally) -> Tabletop:
    device = Device(
        "shoe", "left", setup.layout, 100.0, 0.01, Settings(cross_check=setup.cross_check)
    )
    loop = Tabletop(device, Shoe(setup.layout.size, 0.01, boot=1, escalates=setup.escalates))
    for start_s, stance in steps[:onset]:
        loop.step(stance, start_s)
    before = loop.fork()
    for start_s, stance in steps[onset:]:
        loop.step(stance, start_s)
    kinds = {event.kind for event in loop.archive.events}
    tally.feet += 1
    tally.accused += "sensor_fault" in kinds
    tally.relearned += "gait_changed" in kinds
    tally.sources.update(
        kept.stride.source for kept in [*loop.archive.strides.values()][CALIBRATION:]
    )
    return before


def _trial(
    loop: Tabletop, steps: list[Step], name: str, fault: Injection, tally: Tally, go_on: bool
) -> None:
    """Walk until a fault is confirmed and, if `go_on`, score the rest of the walk."""
    ahead, known = iter(steps), len(loop.archive.events)
    named: list[int | None] = []
    strides = 0
    for strides, (start_s, stance) in zip(range(1, FAULTS[name][2] + 1), ahead, strict=False):  # noqa: B007
        loop.step(spoiled(stance, start_s, [fault]), start_s, learn=False)
        if named := [e.sensor for e in loop.archive.events[known:] if e.kind == "sensor_fault"]:
            break
    found = fault.sensor in named
    tally.delays[name].append(strides if found else None)
    tally.wrong += bool(set(named) - {fault.sensor})
    if found and go_on:
        loop.settle()
        _fail_over(loop, ahead, fault, tally)


def _fail_over(loop: Tabletop, steps: Iterator[Step], fault: Injection, tally: Tally) -> None:
    errors, truths = [], []
    for start_s, stance in steps:
        stride = loop.step(spoiled(stance, start_s, [fault]), start_s).stride
        if metric := stride.metrics["mean_peak"]:
            truths.append(truth := stance.max(axis=0).mean())
            errors.append(metric.value - truth)
            tally.held.append(metric.low <= truth <= metric.high)
    if errors:
        tally.failover.append(float(np.sqrt(np.mean(np.square(errors))) / np.mean(truths)))


def change_gait(feet: Sequence[list[Step]]) -> list[list[str]]:
    """Change each long walk's gait after 30 strides, and count what the gateway makes of it."""
    long = [[stance for _, stance in steps] for steps in feet if len(steps) > 90]
    rows = []
    for name in tracked(list(GAITS), "Gaits"):
        accused, delays = 0, []
        for at, stances in enumerate(long):
            gains, other = GAITS[name], long[(at + 7) % len(long)]
            changed = [stance * gains for stance in stances[30:90]] if gains else other[:60]
            device = Device("shoe", "left", ULTRAFLEX_8, 100.0, 0.01)
            loop = Tabletop(device, Shoe(ULTRAFLEX_8.size, 0.01, boot=1, escalates=False))
            for stance in [*stances[:30], *changed]:
                loop.step(stance)
            events = loop.archive.events
            accused += any(event.kind == "sensor_fault" for event in events)
            delays += [(e.seq or 0) - 30 for e in events if e.kind == "gait_changed"][:1]
        after = f" ({np.median(delays):.0f})" if delays else ""
        rows.append([name, f"{accused} of {len(long)}", f"{len(delays)}{after}"])
    return rows


def _cells(tally: Tally) -> dict[str, str]:
    strides, trials = tally.sources.total(), sum(map(len, tally.delays.values()))
    cells = {
        "healthy feet with a fault confirmed": f"{tally.accused} of {tally.feet}",
        "healthy feet calibrated anew": f"{tally.relearned} of {tally.feet}",
        "healthy strides in full": f"{tally.sources['full'] / strides:.1%}",
        "in full or escalated": f"{1 - tally.sources['sparse'] / strides:.1%}",
        "trials": str(trials),
    }
    for name, (_, _, limit) in FAULTS.items():
        found = [delay for delay in tally.delays[name] if delay]
        share = (
            f"{len(found) / len(tally.delays[name]):.1%} ({np.median(found):.0f})" if found else "-"
        )
        cells[f"{name}: named in {limit} (median)"] = share
    cells["another sensor named"] = f"{tally.wrong / max(trials, 1):.1%}"
    if tally.failover:
        errors = np.array(tally.failover)
        cells["mean_peak RMSE after failover"] = f"{np.sqrt((errors**2).mean()):.1%}"
        cells["the same, worst trial"] = f"{errors.max():.1%}"
        cells["its intervals hold"] = f"{np.mean(tally.held):.0%}"
    return cells


def main() -> None:
    """Run every column, and print them side by side."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--every", type=int, default=1)
    every = parser.parse_args().every
    recordings = map(read_recording, walks.gaitpdb())
    real = [
        [(s.contact.start_s, s.field) for s in r.stances(foot)] for r in recordings for foot in FEET
    ]
    walkers = (Walker(PEDAR_99, seed=seed).strides("left") for seed in range(8))
    synthetic = [
        [(f / 100, s) for _, (f, s) in zip(range(80), one, strict=False)] for one in walkers
    ]
    columns = {
        "field": (real, Setup(ULTRAFLEX_8, "field", False, 2 * every)),
        "field, with checks": (real, Setup(ULTRAFLEX_8, "field", True, 6 * every)),
        "subsets": (real, Setup(ULTRAFLEX_8, "subsets", False, 6 * every)),
        "synthetic 99, read": (synthetic, Setup(PEDAR_99, "field", True, 10 * every, read=True)),
        "synthetic 99, unread": (synthetic, Setup(PEDAR_99, "field", True, 20 * every, read=False)),
    }
    results = [_cells(run(feet, setup, title)) for title, (feet, setup) in columns.items()]
    rows = ([name, *(cells.get(name, "-") for cells in results)] for name in results[0])
    console().print(table("Sensor faults at k = 1", ["", *columns], rows))
    titles = ["gait", "feet with a fault confirmed", "calibrated anew (median strides)"]
    console().print(table("Healthy sensors, changed gait", titles, change_gait(real[::every])))


if __name__ == "__main__":
    main()
