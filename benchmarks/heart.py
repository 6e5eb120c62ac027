"""How long the duty-cycled ECG is awake, and which beats it misses or falsely reports.

    python -m benchmarks.heart

A beat is found if one that is not guessed lies within 100 ms of it.
"""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.tables import Block, table
from pipelines.arrays import Floats
from pipelines.heart import synthetic
from pipelines.heart.replay import HeartReplay, replay
from pipelines.heart.report import NEVER_SLEEP, summarise
from pipelines.heart.synthetic import Heart
from pipelines.recordings.waveforms import read_waveform
from pipelines.signal_quality import SignalLimits
from rigs.beats import annotated_beats, score
from rigs.recordings import mitdb

COMMAND = "python -m benchmarks.heart"
RECORDS = Block("heart-records", COMMAND, timed=True)
CONDITIONS = Block("heart-conditions", COMMAND)
SYNTHETIC = Block("heart-synthetic", COMMAND)

SYNTHETIC_S = 900.0
LATE_S = 30.0

HEARTS = {
    "35 a minute": Heart(35),
    "70 a minute": Heart(70),
    "100 a minute": Heart(100, breathing=0.015, jitter=0.01),
    "180 a minute": Heart(180, breathing=0.005, jitter=0.005),
    "from 60 to 160 and back": Heart(lambda s: 110 - 50 * np.cos(s / 50)),
    "the rate doubles at once": Heart(lambda s: 150 if 200 < s < 400 else 75),
    "deep sinus arrhythmia": Heart(58, breathing=0.1, jitter=0.04),
    "atrial fibrillation": Heart(95, synthetic.WITHOUT_P, jitter=0.2),
    "bigeminy every other minute": Heart(early=lambda n, s: s % 120 > 60 and n % 2 == 0),
    "every 20th beat early": Heart(early=lambda n, s: n % 20 == 19),
    "every 8th beat early": Heart(early=lambda n, s: s > 100 and n % 8 == 0),
    "early beats with no pause": Heart(
        55, early=lambda n, s: s > 100 and n % 3 == 0, interpolated=True
    ),
    "T waves taller than R": Heart(60, synthetic.TALL_T),
    "R and S of one size": Heart(shape=synthetic.BIPHASIC),
    "wide beats": Heart(shape=synthetic.WIDE),
    "noise of 0.1 mV": Heart(noise_mv=0.1),
    "wander of 2 mV": Heart(wander_mv=2.0),
}


def recorded(record: Path) -> list[str]:
    """Return a record's row: as shipped, and then how it fares in other conditions."""
    first, second = (read_waveform(record, channel=channel) for channel in (0, 1))
    true_s = annotated_beats(record)
    started_s = time.process_time()
    result = replay(first.values, first.limits)
    speed = result.duration_s / (time.process_time() - started_s)
    others = [
        replay(first.values, first.limits, exchange_s=LATE_S),
        replay(first.values, first.limits, omega=0.9),
        replay(first.values, first.limits, omega=NEVER_SLEEP),
        replay(second.values, second.limits),
    ]
    cells = ["; ".join(_figures(one, true_s)) for one in others]
    rate_error = abs((summarise(result.reports).heart_rate_bpm or 0) - 60 / np.diff(true_s).mean())
    own = [f"{rate_error:.2f}", str(len(result.commands)), f"{speed:.0f}"]
    return [record.name, *_figures(result, true_s), *own, *cells]


def synthesised() -> Iterator[list[str]]:
    """Yield a row for each synthetic wearer."""
    for name, heart in HEARTS.items():
        values, true_s = heart.record(SYNTHETIC_S)
        yield [name, *_figures(replay(values, SignalLimits(360)), true_s)]


def main() -> None:
    """Measure, and write the tables."""
    figures = ["awake %", "missed %", "false %"]
    rows = [recorded(record) for record in mitdb()]
    own = ["record", *figures, "error in mean rate, bpm", "commands", "times real time"]
    RECORDS.publish(table(own, (row[: len(own)] for row in rows)))
    others = [f"commands {LATE_S:.0f} s apart", "ω held at 0.9", "never asleep", "second channel"]
    rows = [[row[0], *row[len(own) :]] for row in rows]
    CONDITIONS.publish(table(["; ".join(figures), *others], rows))
    SYNTHETIC.publish(table(["synthetic", *figures], synthesised()))


def _figures(result: HeartReplay, true_s: Floats) -> list[str]:
    found = score(result, true_s)
    return [f"{100 * share:.1f}" for share in (result.awake_share, found.missed, found.false)]


if __name__ == "__main__":
    main()
