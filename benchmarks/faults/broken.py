"""Broken sensors: how soon each is named, and how good the strides are without it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from benchmarks.faults.feet import CALIBRATION, LOADED, Foot, events_of, walk
from pipelines.arrays import Floats
from pipelines.faults.injection import Injection, spoiled
from rigs.in_memory import InMemoryHarness

TRIAL = 20
FAILOVER = 20

# What is injected: its kind, its amount (a share of the usual peak, but for a gain), and in how
# many strides it should be named.
FAULTS = {
    "dead": ("dead", 0.0, 10),
    "stuck": ("stuck", 0.6, 10),
    "reads half, as `load_changed`": ("gain", 0.5, 10),
    "offset by 30 % of its peak": ("offset", 0.3, 20),
    "noise of 15 % of its peak": ("noise", 0.15, 20),
}


@dataclass
class Tally:
    """The results of one way of checking."""

    delays: dict[str, list[int | None]] = field(default_factory=lambda: defaultdict(list))
    wrong: int = 0
    errors: list[float] = field(default_factory=list)
    held: list[bool] = field(default_factory=list)


def run(feet: Sequence[Foot], each: int, **setup: Any) -> Tally:
    """At a seeded stride of each foot, put each fault into some sensors that the plan reads."""
    tally, random = Tally(), np.random.default_rng(0)
    for foot in feet:
        if (room := min(len(foot.fields), 120) - TRIAL - CALIBRATION) < 0:
            continue
        onset = CALIBRATION + int(random.integers(room + 1))
        loop = foot.calibrated(onset, **setup)
        model = loop.history.wearer_models[loop.controller.state.model_version]
        sensors = np.flatnonzero((foot.peaks > LOADED) & model.watched(model.schedule))
        for name, (kind, amount, _) in FAULTS.items():
            for at, sensor in enumerate(random.permutation(sensors)[:each].tolist()):
                size = amount if kind == "gain" else amount * foot.peaks[sensor]
                fault, fork = Injection(kind, sensor, size), loop.fork()
                strides = _trial(fork, foot.fields[onset:], name, fault, tally)
                if strides and at == 0 and kind == "dead":
                    _fail_over(fork, foot.fields[onset + strides :][:FAILOVER], fault, tally)
    return tally


def _trial(
    loop: InMemoryHarness, fields: list[Floats], name: str, fault: Injection, tally: Tally
) -> int | None:
    kind = "load_changed" if fault.kind == "gain" else "sensor_fault"
    known, faults = len(events_of(loop, kind)), len(events_of(loop, "sensor_fault"))
    delay = None
    for strides, stance in enumerate(fields[: FAULTS[name][2]], start=1):
        loop.step(spoiled(stance, strides, [fault]), learn=False)
        if any(event.sensor == fault.sensor for event in events_of(loop, kind)[known:]):
            delay = strides
            break
    tally.delays[name].append(delay)
    tally.wrong += any(e.sensor != fault.sensor for e in events_of(loop, "sensor_fault")[faults:])
    return delay


def _fail_over(loop: InMemoryHarness, fields: list[Floats], fault: Injection, tally: Tally) -> None:
    loop.settle()
    served = walk(loop, (spoiled(stance, 0, [fault]) for stance in fields))
    for stance, stride in zip(fields, served, strict=True):
        if metric := stride.metrics["mean_peak"]:
            truth = stance.max(axis=0).mean()
            usual = np.mean([one.max(axis=0).mean() for one in fields])
            tally.errors.append((metric.value - truth) / usual)
            tally.held.append(metric.low <= truth <= metric.high)


def cells(tally: Tally) -> dict[str, str]:
    """Return the rows of one column."""
    rows = {"trials": str(sum(map(len, tally.delays.values())))}
    for name, (_, _, limit) in FAULTS.items():
        found = [delay for delay in tally.delays[name] if delay]
        share = len(found) / len(tally.delays[name])
        rows[f"{name}: within {limit}"] = (
            f"{share:.0%} ({np.median(found):.0f})" if found else "none"
        )
    return rows | {
        "another sensor is called faulty": str(tally.wrong),
        "`mean_peak` RMSE with a dead sensor": f"{np.sqrt(np.mean(np.square(tally.errors))):.1%}",
        "its 90 % intervals hold": f"{np.mean(tally.held):.0%}",
    }
