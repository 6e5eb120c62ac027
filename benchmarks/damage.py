"""What is left of the strides when real walks are damaged as recorders damage them.

    python -m benchmarks.damage

Each public walk is written as a table, damaged in one way, read back, and compared with
the clean walk.
"""

import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks import tables
from pipelines.arrays import Floats, Mask
from pipelines.gait.stride import Stride
from pipelines.recordings.analysis import analyse
from pipelines.recordings.files import read_recording
from pipelines.recordings.recording import Recording
from rigs import recordings as walks

BLOCK = tables.Block("damaged-walks", "python -m benchmarks.damage")

Damage = Callable[[Floats, np.random.Generator], Floats]
"""Changes a table whose first column is the time."""

_SAME_STRIDE_S = 0.2


def _holes(table: Floats, random: np.random.Generator, longest_s: float) -> Mask:
    """Return a quarter of the rows, in runs of up to `longest_s`."""
    longest = max(1, round(longest_s / (table[1, 0] - table[0, 0])))
    lost = random.integers(1, longest + 1, len(table))
    kept = random.geometric(1 / (3 * lost.mean()), len(table))
    lengths = np.column_stack([kept, lost]).ravel()
    return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)[: len(table)]


def _zeros(longest_s: float) -> Damage:
    def damage(table: Floats, random: np.random.Generator) -> Floats:
        table[_holes(table, random, longest_s), 1:] = 0
        return table

    return damage


def _missing(table: Floats, random: np.random.Generator) -> Floats:
    return table[~_holes(table, random, 0.04)]


def _offsets(drift: float) -> Damage:
    def damage(table: Floats, random: np.random.Generator) -> Floats:
        size = table[:, 1:].max(axis=0).mean() * random.uniform(0.5, 1.5, table.shape[1] - 1)
        table[:, 1:] += size * (0.3 * (not drift) + drift * np.linspace(0, 1, len(table))[:, None])
        return table

    return damage


def _jitter(table: Floats, random: np.random.Generator) -> Floats:
    table[:, 0] += random.uniform(-0.45, 0.45, len(table)) * (table[1, 0] - table[0, 0])
    return table


def _packets(table: Floats, _: np.random.Generator) -> Floats:
    table[:, 0] = table[np.arange(len(table)) // 5 * 5, 0]
    return table


def _doubles(table: Floats, random: np.random.Generator) -> Floats:
    return np.repeat(table, 1 + (random.random(len(table)) < 0.05), axis=0)


DAMAGES: dict[str, Damage] = {
    "none": lambda table, _: table,
    "a quarter of the frames zero, in runs up to 0.04 s": _zeros(0.04),
    "a quarter zero, in runs up to 0.16 s": _zeros(0.16),
    "a quarter zero, in runs up to 0.6 s": _zeros(0.6),
    "a quarter of the rows missing": _missing,
    "offsets of 30 % of the mean peak": _offsets(0),
    "drift from 0 to 30 %": _offsets(0.3),
    "times off by up to 0.45 frames": _jitter,
    "one time for five rows": _packets,
    "5 % of the rows written twice": _doubles,
}


def _pairs(
    walk: Recording, damage: Damage, one_foot: bool, path: Path
) -> Iterator[tuple[Stride | None, Stride | None]]:
    """Yield each stride of the clean walk and of the damaged one, with its match if it has one."""
    feet = list(walk.feet)[: 1 if one_foot else 2]
    table = np.column_stack([walk.time_s, *(walk.feet[foot] for foot in feet)])
    names = ["time_s", *(f"{foot}_{at}" for foot in feet for at in range(walk.layout.size))]
    table = damage(table, np.random.default_rng(len(table)))
    np.savetxt(path, table, fmt="%.8g", delimiter=",", header=",".join(names), comments="")
    clean, read = analyse(walk), analyse(read_recording(path, walk.layout))
    for foot in feet:
        found = read.of(foot).strides
        for true in clean.of(foot).strides:
            near = (one for one in found if abs(one.start_s - true.start_s) < _SAME_STRIDE_S)
            if match := next(near, None):
                found.remove(match)
            yield true, match
        yield from ((None, extra) for extra in found)


def _mean_peak(stride: Stride) -> float:
    return metric.value if (metric := stride.metrics["mean_peak"]) else np.nan


def _row(pairs: list[tuple[Stride | None, Stride | None]]) -> list[str]:
    both = [(true, found) for true, found in pairs if true and found]
    stance_ms = np.array([1000 * abs(found.stance_s - true.stance_s) for true, found in both])
    peak = np.array([100 * abs(_mean_peak(found) / _mean_peak(true) - 1) for true, found in both])
    flagged = np.array([bool(found.flags) for _, found in both])
    cells = [
        f"{len(both):,} of {sum(true is not None for true, _ in pairs):,}",
        sum(true is None for true, _ in pairs),
        tables.percent(flagged.mean()),
        f"{stance_ms.mean():.1f}",
        f"{peak.mean():.2f}",
        np.count_nonzero(~flagged & ((stance_ms > 50) | (peak > 5)))
        + sum(not found.flags for true, found in pairs if found and not true),
    ]
    return list(map(str, cells))


def main() -> None:
    """Measure, and write the table."""
    recordings = [read_recording(path) for path in [*walks.gaitpdb()[::2], *walks.pedar()]]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, damage in DAMAGES.items():
            for one_foot in (False, True) if "zero" in name else (False,):
                path = Path(folder, "walk.csv")
                pairs = [pair for w in recordings for pair in _pairs(w, damage, one_foot, path)]
                rows.append([name, str(2 - one_foot), *_row(pairs)])
    header = ["damage", "feet", "found", "extra", "flagged", "stance, ms", "mean peak, %"]
    BLOCK.publish(tables.table([*header, "silently off"], rows))


if __name__ == "__main__":
    main()
