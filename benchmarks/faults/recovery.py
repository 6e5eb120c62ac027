"""Bad starts: how long until the strides are right again, with nobody's help."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.faults.feet import CALIBRATION, Foot, walk
from rigs.bad_starts import STARTS

WITHIN = 80
SCORED = 15
TOLERANCE = 0.05


def cells(feet: Sequence[Foot]) -> dict[str, str]:
    """Calibrate on 20 bad stances, and count the feet that are right 80 good ones later.

    Right means sparse again, with no sensor called faulty, and `mean_peak` within 5 % as an RMSE.
    """
    rows, needed = {}, WITHIN + SCORED
    feet = [foot for foot in feet if len(foot.fields) >= needed]
    for name, spoil in STARTS.items():
        right = 0
        for foot in feet:
            bad = replace(foot, fields=[spoil(field) for field in foot.fields[-CALIBRATION:]])
            loop = bad.calibrated(CALIBRATION)
            scored = walk(loop, foot.fields[:needed])[WITHIN:]
            true = np.array([field.max(axis=0).mean() for field in foot.fields[WITHIN:needed]])
            served = [m.value if (m := one.metrics["mean_peak"]) else 0 for one in scored]
            error = np.sqrt(np.mean((served - true) ** 2)) / true.mean()
            sparse = any(one.source == "sparse" for one in scored)
            right += (
                sparse and error < TOLERANCE and not any("sensor_fault" in s.flags for s in scored)
            )
        rows[name] = f"{right} of {len(feet)}"
    return rows
