"""The Daily and Sports Activities recordings (`dsads`), as windows to train on and to score."""

from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pipelines.activity.body import SensorSet
from pipelines.activity.stream import Windows
from pipelines.arrays import Floats

ACTIVITIES = (
    "sit", "stand", "lie on back", "lie on side", "stairs up", "stairs down", "stand in lift",
    "move in lift", "walk", "treadmill flat", "treadmill uphill", "run", "stepper",
    "cross trainer", "cycle horizontal", "cycle vertical", "row", "jump", "basketball",
)  # fmt: skip
PEOPLE = (1, 2, 3, 4, 5, 6)
PLACES = ("torso", "right_arm", "left_arm", "right_leg", "left_leg")
BODY = SensorSet.of(list(map("_".join, product(PLACES, ("acc", "gyro"), "xyz"))), 25, 4)


class LabelledWindows(NamedTuple):
    """Readings of shape (windows, frames, channels), and each window's activity."""

    values: Floats
    labels: list[str]

    def windows(self, bout: int | None = None) -> Windows:
        """Return them in order, or shuffled in bouts of some windows."""
        order = np.arange(len(self.labels))
        if bout:
            order = np.random.default_rng(0).permutation(order.reshape(-1, bout)).ravel()
        starts_s = BODY.window_s * np.arange(len(order), dtype=float)
        return Windows(starts_s, self.values[order], [self.labels[at] for at in order])


def halves(folder: Path, person: int) -> tuple[LabelledWindows, LabelledWindows]:
    """Return a person's halves. A window is a segment's first 4 s: the fifth gives stairs away."""
    with np.load(folder / f"p{person}.npz") as file:
        both = [file[kind] * file[f"{kind}_scale"] for kind in ("acc", "gyro")]
    segments = np.concatenate(both, axis=-1)[:, :, : BODY.frames]
    labels = np.repeat(ACTIVITIES, segments.shape[1] // 2).tolist()
    first, second = (
        LabelledWindows(half.reshape(len(labels), BODY.frames, -1), labels)
        for half in np.split(segments, 2, axis=1)
    )
    return first, second


def write_person(folder: Path, person: int, out: Path) -> tuple[Path, Path]:
    """Write a person's halves as train.csv and test.csv."""
    paths = out / "train.csv", out / "test.csv"
    for path, half in zip(paths, halves(folder, person), strict=True):
        lines = [",".join(["time_s", "activity", *BODY.channels])]
        for at, frame in enumerate(np.vstack(list(half.values))):
            cells = ",".join(f"{value:.3f}" for value in frame)
            lines.append(f"{at / BODY.rate_hz:.2f},{half.labels[at // BODY.frames]},{cells}")
        path.write_text("\n".join(lines) + "\n")
    return paths
