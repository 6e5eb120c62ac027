"""Healthy feet: how often the gateway says otherwise, and what its checks cost."""

from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

from benchmarks.faults.feet import CALIBRATION, Foot, events_of, walk
from pipelines.gait.insoles import PEDAR_99
from pipelines.gait.walker import Walker


class Walked(NamedTuple):
    """One foot's strides after the calibration."""

    foot: str
    alarms: list[str]
    recalibrated: int
    strides: int
    full: int
    samples: int
    frames: int


def steady(strides: int) -> list[Foot]:
    """Return a synthetic foot that never turns, so that validation is all of the extra cost."""
    fields = [field for _, field in islice(Walker(PEDAR_99).strides("left"), strides)]
    return [Foot("synthetic", PEDAR_99, 100.0, fields)]


def run(foot: Foot, **setup: Any) -> Walked:
    """Walk a foot to its end."""
    loop, later = foot.calibrated(CALIBRATION, **setup), foot.fields[CALIBRATION:]
    served = walk(loop, later)
    alarms = events_of(loop, "load_changed", "sensor_fault", "sensors_clipped")
    return Walked(
        foot=foot.name,
        alarms=[f"stride {event.seq}: {event.reason}" for event in alarms],
        recalibrated=len(events_of(loop, "gait_changed")),
        strides=len(served),
        full=sum(stride.source == "full" for stride in served),
        samples=sum(stride.samples for stride in served),
        frames=sum(map(len, later)),
    )


def cells(feet: Sequence[Walked]) -> dict[str, str]:
    """Return the rows of one column."""
    strides, frames = sum(one.strides for one in feet), sum(one.frames for one in feet)
    alarmed = sum(bool(one.alarms) for one in feet)
    return {
        "strides": f"{strides:,}",
        "feet with a `load_changed` or a fault": f"{alarmed} of {len(feet)}",
        "feet with a `gait_changed`": f"{sum(bool(f.recalibrated) for f in feet)} of {len(feet)}",
        "strides in full": f"{sum(one.full for one in feet) / strides:.1%}",
        "samples a frame, all included": f"{sum(one.samples for one in feet) / frames:.2f}",
    }
