"""A made-up wearer. Only the wrist's gyroscope tells stirring from sitting."""

from functools import cache

import numpy as np

from pipelines.activity.body import SensorSet
from pipelines.activity.model import learn

BODY = SensorSet.of(["hip_acc_x", "hip_acc_z", "wrist_gyro_x", "ankle_acc_x"], 25, 2)
HIP, WRIST, ANKLE = range(3)
MOTIONS = {
    # Each channel's level, and its standard deviation.
    "sit": ([0, 9.8, 0, 0], [0.05, 0.05, 0.02, 0.05]),
    "stir": ([0, 9.8, 0, 0], [0.05, 0.05, 2, 0.05]),
    "lie": ([9.8, 0, 0, 0], [0.05, 0.05, 0.02, 0.05]),
    "walk": ([4, 7, 0, 0], [2, 2, 1, 0.05]),
    "handstand": ([-5, -9, 0, 9], [0.5, 0.5, 0.2, 1]),
}
EXAMPLES = [name for name in ("sit", "stir", "lie", "walk") for _ in range(10)]


def perform(activities, seed=1):
    """Return a full window of each."""
    levels, deviations = np.array([MOTIONS[name] for name in activities]).swapaxes(0, 1)
    noise = np.random.default_rng(seed).normal(size=(len(activities), BODY.frames, 4))
    return levels[:, None] + deviations[:, None] * noise


@cache
def trained():
    return learn(BODY, perform(EXAMPLES, seed=0), EXAMPLES)


def table(activities, seed=1, rate_hz=25):
    """Return the rows of a recording, header first."""
    frames = np.vstack(perform(activities, seed))
    return [["time_s", "activity", *BODY.channels]] + [
        [f"{at / rate_hz:.3f}", activities[at // BODY.frames], *(f"{x:.3f}" for x in frame)]
        for at, frame in enumerate(frames)
    ]


def save(path, rows, mark=",", encoding="utf-8"):
    path.write_text("".join(mark.join(row) + "\n" for row in rows), encoding)
    return path
