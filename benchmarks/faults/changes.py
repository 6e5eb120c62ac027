"""Real changes of load: whether the region's peak is served right, and the change is reported."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.faults.feet import CALIBRATION, LOADED, Foot, events_of, walk
from pipelines.arrays import Floats
from pipelines.faults.crosscheck import neighbours_of
from pipelines.walks.limits import Limit, breach
from pipelines.walks.steps import Step

FACTORS = (0.5, 0.7, 1.3, 1.5)
HOT_SPOT = 1.5
"""On dense soles, every fifth trial lifts its sensors to this many times their region's peak."""
SCORED = 20


class Trial(NamedTuple):
    """One change. Errors are those of the region's peak, as shares of the truth."""

    foot: str
    sensors: list[int]
    factor: float
    made_up: bool
    bias: float
    """Of the mean over the scored strides."""
    errors: Floats
    """Of each of those that was not read in full."""
    named_after: int | None
    limit_raised: bool | None
    """Whether a limit halfway from the old to the new peak is breached, if they lie apart."""
    called_faulty: bool


def trials(feet: Sequence[Foot], each: int, settles_in: int) -> Iterator[Trial]:
    """Change 1 to 4 neighbouring sensors from a seeded stride on, and score the later strides."""
    random = np.random.default_rng(0)
    for foot in feet:
        room = len(foot.fields) - settles_in - SCORED - CALIBRATION
        if room < 1:
            continue
        onsets = np.sort(CALIBRATION + random.integers(0, min(room, 120), each)).tolist()
        loop, walked = foot.calibrated(CALIBRATION), CALIBRATION
        for onset in onsets:
            walk(loop, foot.fields[walked:onset])
            walked, fork = onset, loop.fork()
            sensors, gains, made_up = _change(foot, random)
            truths = [field * gains for field in foot.fields[onset:][: settles_in + SCORED]]
            served = walk(fork, truths)
            region = foot.layout.sensors[sensors[0]].region
            members, metric = foot.layout.in_region(region), f"{region}_peak"
            true = np.array([field[:, members].max() for field in truths])[settles_in:]
            scored = served[settles_in:]
            values = np.array([m.value if (m := one.metrics[metric]) else 0 for one in scored])
            sparse = np.array([one.source != "full" for one in scored])
            named = [
                (event.seq or 0) - onset
                for event in events_of(fork, "load_changed")
                if set(event.sensors or ()) & set(sensors) and (event.seq or 0) > onset
            ]
            old, new = np.median([f[:, members].max() for f in foot.fields]), np.median(true)
            steps = [Step(at, one, foot.layout, "", at) for at, one in enumerate(served)]
            limit = Limit(metric, above=float(old + new) / 2)
            judged = foot.layout.unit == "kPa" and new > 1.2 * old
            yield Trial(
                foot=foot.name,
                sensors=sensors,
                factor=float(gains[sensors[0]]),
                made_up=made_up,
                bias=float(values.mean() / true.mean() - 1),
                errors=((values - true) / true.mean())[sparse],
                named_after=named[0] if named else None,
                limit_raised=bool(breach(steps, limit, "left")) if judged else None,
                called_faulty=len(events_of(fork, "sensor_fault"))
                > len(events_of(loop, "sensor_fault")),
            )


def _change(foot: Foot, random: np.random.Generator) -> tuple[list[int], Floats, bool]:
    peaks, near = foot.peaks, neighbours_of(foot.layout)
    loaded = peaks > (LOADED if foot.layout.size < 20 else foot.layout.threshold)
    # Half of the changes begin at a region's highest sensor, where they matter most.
    region = foot.layout.in_region(
        foot.layout.sensors[random.choice(np.flatnonzero(loaded))].region
    )
    first = region[peaks[region].argmax()] if random.integers(2) else None
    sensors = [int(random.choice(np.flatnonzero(loaded)) if first is None else first)]
    for _ in range(random.integers(4)):
        beside = np.setdiff1d(np.flatnonzero(near[sensors].any(axis=0) & loaded), sensors)
        sensors += [int(random.choice(beside))] if beside.size else []
    gains, inside = np.ones(len(peaks)), np.isin(np.arange(len(peaks)), sensors)
    gains[inside] = random.choice(FACTORS)
    if foot.layout.size >= 20 and random.integers(5) == 0:
        own = foot.layout.in_region(foot.layout.sensors[sensors[0]].region)
        gains[inside] = HOT_SPOT * peaks[own].max() / peaks[inside]
    if made_up := bool(random.integers(2)):
        gains[~inside] = max(
            0.3, (peaks.sum() - (gains * peaks)[inside].sum()) / peaks[~inside].sum()
        )
    return sensors, gains, made_up


def cells(results: Sequence[Trial], tolerance: float) -> dict[str, str]:
    """Return the rows of one column."""
    errors = np.abs(np.concatenate([one.errors for one in results]))
    biases = np.abs([one.bias for one in results])
    raised = [one.limit_raised for one in results if one.limit_raised is not None]
    rows = {
        "trials": str(len(results)),
        "the region's mean peak is within the tolerance": f"{np.mean(biases <= tolerance):.1%}",
        "its error in the worst trial": f"{biases.max():.1%}",
        "single sparse strides within it": f"{np.mean(errors <= tolerance):.1%}",
        "a limit below the new peak is breached": f"{sum(raised)} of {len(raised)}"
        if raised
        else "",
        "a healthy sensor is called faulty": f"{sum(one.called_faulty for one in results)}",
    }
    for label, large in (("30 %", False), ("50 % or more", True)):
        delays = [one.named_after for one in results if (abs(one.factor - 1) > 0.4) == large]
        found = [delay for delay in delays if delay]
        share = f"{len(found) / len(delays):.0%} ({np.median(found):.0f})" if found else "none"
        rows[f"`load_changed` at {label} (median strides)"] = share
    return rows
