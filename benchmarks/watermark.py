"""Mark every gaitpdb and Pedar walk, and degrade and alter the copies, and check them.

python -m benchmarks.watermark
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from benchmarks.processes import SOLEBASE, cost_of
from benchmarks.tables import Block, percent, table
from pipelines.recordings.files import only, read_recording, write_recording
from pipelines.recordings.recording import Recording
from pipelines.watermark.detection import MarkFinding, detect, stance_fields
from pipelines.watermark.embedding import embed
from pipelines.watermark.keys import Secret
from pipelines.watermark.pattern import chips_of, evidence, stance_frames
from pipelines.watermark.verification import verify
from rigs import degradations, recordings
from rigs.degradations import Random, cut, noisy, one_foot, resaved, rounded, scaled
from rigs.distortion import Distance, distance
from rigs.people import WATERMARK_TUNING
from rigs.tampering import TAMPERINGS

BLOCKS = {
    name: Block(f"watermark-{name}", "python -m benchmarks.watermark", timed=name == "speed")
    for name in ("distortion", "robustness", "chance", "alterations", "speed")
}
NAME = "Ann"
WRONG_TRIES = 10_000
_CUTS = 3
_OPENING = slice(3000)
"""The frames of a walk on which the slower trials, marked †, are run."""


class Results:
    """What one group of walks gave."""

    def __init__(self) -> None:
        self.distances: list[Distance] = []
        self.findings: dict[str, list[MarkFinding]] = defaultdict(list)
        self.verified: dict[str, list[bool]] = defaultdict(list)
        self.unmarked: list[Recording] = []
        self.marked: list[tuple[Recording, str]] = []

    def add(self, path: Path, folder: Path, random: Random) -> None:
        """Mark a walk under a key of its own, and try everything on the file as it is read back."""
        original, key, out = read_recording(path), random.bytes(16).hex(), folder / "copy.csv"
        write_recording(embed(original, key, NAME), out)
        copy = read_recording(out, original.layout)
        self.distances.append(distance(original, copy))
        self.unmarked.append(original)
        self.marked.append((copy, key))
        other = embed(degradations.rows_of(original, _OPENING), key, "Bo")
        for what, leaked in _degraded(copy, other, folder, random):
            self.findings[what] += detect(leaked, key, [NAME]).recipients
        for what, right in _alterations(copy, key, folder, random):
            self.verified[what].append(right)


def _degraded(
    copy: Recording, other: Recording, folder: Path, random: Random
) -> Iterator[tuple[str, Recording]]:
    def all_of_it(part: Recording) -> Recording:
        return resaved(scaled(rounded(noisy(part, random))), folder, ".4g")

    opening = degradations.rows_of(copy, _OPENING)
    yield "Nothing", copy
    yield "Noise of 5 %", noisy(copy, random)
    yield "Rounding to 2.5", rounded(copy)
    yield "Another unit †", resaved(scaled(opening, 10 ** random.uniform(-3, 3)), folder)
    yield "A spreadsheet, 3 digits †", resaved(opening, folder, ".3g")
    for _ in range(_CUTS):
        part = cut(copy, random)
        yield "A cut to 20 strides", resaved(part, folder)
        yield "All of these", all_of_it(part)
        yield "All of these, and one foot of the cut", all_of_it(one_foot(part, random))
    yield "Noise of 20 %", noisy(copy, random, 0.2)
    for frames in (3, 5):
        yield f"A moving mean of {frames} frames", degradations.averaged(copy, frames)
    for cutoff_hz in (20, 10, 6):
        yield f"A low-pass at {cutoff_hz} Hz", degradations.low_passed(copy, cutoff_hz)
    yield "The mean of two copies †", degradations.blended(opening, other)
    yield (
        "Every second frame †",
        resaved(degradations.rows_of(opening, slice(None, None, 2)), folder),
    )


def _alterations(
    copy: Recording, key: str, folder: Path, random: Random
) -> Iterator[tuple[str, bool]]:
    yield "Untouched: passes", verify(copy, key, NAME).intact
    again = resaved(copy, folder, ".2f")
    yield "Through a spreadsheet, with no layout: passes", verify(again, key, NAME).intact
    for foot in copy.feet:
        own, stances = only("copy", copy, foot), stance_frames(copy, foot, copy.layout)
        for tamper in TAMPERINGS:
            altered, expected = tamper(
                own, stances, int(random.integers(1, len(stances) - 1)), random
            )
            named = [one.stride for one in verify(altered, key, NAME, foot).altered]
            yield str(tamper.__doc__), len(named) == len(expected) and set(named) == expected


def _chance_rows(results: list[Results]) -> Iterator[list[str]]:
    """Score every walk against the same wrong keys, and each copy against wrong recipients."""
    originals = [one for group in results for one in group.unmarked]
    copies = [one for group in results for one in group.marked]
    seen = np.array([evidence(stance_fields(one)) for one in originals + [c for c, _ in copies]])
    wrong = (chips_of(Secret(f"wrong key {at}", NAME)) for at in range(WRONG_TRIES))
    unmarked, marked = np.hsplit(ndtr(-np.array([seen @ chips for chips in wrong])), 2)
    names = [f"{NAME} {at}" for at in range(WRONG_TRIES)]
    others = [[one.p_value for one in detect(c, key, names).recipients] for c, key in copies]
    rows = {"Unmarked": unmarked, "Wrong key": marked, "Wrong recipient": np.array(others)}
    for what, p in rows.items():
        shares = (f"{100 * (p <= level).mean():.2f} %" for level in (0.05, 0.01, 0.001))
        yield [what, f"{p.size:,}", *shares, f"{p.min():.0e}", str((p <= 1e-9).sum())]


def _found(findings: list[MarkFinding]) -> str:
    scores = [one.score for one in findings]
    count = sum(one.found for one in findings)
    return f"{count} of {len(scores)} ({min(scores):.0f}; {np.median(scores):.0f})"


def _publish(groups: dict[str, Results]) -> None:
    each = list(groups.values())
    distances = [one for group in each for one in group.distances]
    worst = Distance(*np.max(distances, axis=0))
    rows = [
        ["Values that must not change, and did", f"{worst.broken:.0f}"],
        ["A sample", percent(worst.sample, 2)],
        ["The difference between two neighbours' changes", percent(worst.slope, 2)],
        ["A pressure-time integral", percent(max(worst.sensor_pti, worst.region_pti), 2)],
        ["A frame's total", percent(worst.frame_total, 2)],
        ["All changes over all readings, root mean square", percent(worst.usual, 1)],
    ]
    BLOCKS["distortion"].publish(table(["change", f"largest on {len(distances)} walks"], rows))
    rows = [[what, *(_found(one.findings[what]) for one in each)] for what in each[0].findings]
    BLOCKS["robustness"].publish(table(["after", *groups], rows))
    rows = [
        [what, *(f"{sum(one.verified[what])} of {len(one.verified[what])}" for one in each)]
        for what in each[0].verified
    ]
    BLOCKS["alterations"].publish(table(["alteration", *groups], rows))
    header = ["", "tries", "p ≤ 0.05", "p ≤ 0.01", "p ≤ 0.001", "least p", "found"]
    BLOCKS["chance"].publish(table(header, _chance_rows(each)))


def _speed_row(path: Path, out: Path) -> list[str]:
    """Time marking and tracing a walk, in CPU time."""
    key, names = "only for this benchmark", [str(at) for at in range(WRONG_TRIES)]
    began = time.process_time()
    write_recording(copy := embed(read_recording(path), key, NAME), out)
    marked = time.process_time()
    detect(copy, key, names)
    detect_s, length_s = time.process_time() - marked, len(copy.time_s) / copy.rate_hz
    arguments = "watermark", "embed", path, "--recipient", NAME, "--out", out
    command_s = cost_of(SOLEBASE, *arguments, SOLEBASE_WATERMARK_KEY=key).cpu_s
    speed = length_s / (marked - began)
    return [path.stem, f"{length_s:.0f}", f"{speed:.0f}", f"{command_s:.1f}", f"{detect_s:.1f}"]


def main() -> None:
    """Measure, and write the tables."""
    paths = {
        "gaitpdb, tuning": [p for p in recordings.gaitpdb() if p.stem in WATERMARK_TUNING],
        "gaitpdb, held out": [p for p in recordings.gaitpdb() if p.stem not in WATERMARK_TUNING],
        "Pedar": recordings.pedar(),
    }
    groups = {name: Results() for name, some in paths.items() if some}
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        for name, results in groups.items():
            for path in paths[name]:
                results.add(path, Path(folder), random)
        _publish(groups)
        timed = [*recordings.pedar(), recordings.gaitpdb()[0]]
        rows = [_speed_row(path, Path(folder, "copy.csv")) for path in timed]
    header = ["walk", "length, s", "read, mark and write, times real time", "the whole command, s"]
    BLOCKS["speed"].publish(table([*header, "detect among 10,000, s"], rows))


if __name__ == "__main__":
    main()
