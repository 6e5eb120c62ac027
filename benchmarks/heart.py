"""How long the duty-cycled ECG is awake, and which beats it misses or invents.

    python -m benchmarks.heart

A beat is found if one that is not guessed lies within 100 ms of it.
"""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.heart import synthetic
from pipelines.heart.replay import Replay, replay
from pipelines.heart.report import NEVER_SLEEP
from pipelines.heart.synthetic import Heart
from pipelines.heart.variability import summarise
from pipelines.recordings.waveforms import read_waveform
from pipelines.signal_quality import Limits
from rigs.recordings import DATA

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
TOLERANCE_S = 0.1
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


@dataclass(frozen=True)
class Score:
    """Shares of the true beats."""

    missed: float
    false: float


def annotated_beats(record: Path) -> Floats:
    """Return the time of each beat that a WFDB record's annotators marked."""
    import wfdb

    notes = wfdb.rdann(str(record), "atr")
    return np.asarray(notes.sample[np.isin(notes.symbol, list(BEAT_SYMBOLS))] / notes.fs)


def score(result: Replay, true_s: Floats) -> Score:
    """Match the beats that were seen with the true ones, each at most once."""
    seen_s = np.array([one.time_s for one in result.reports if one.is_beat and not one.guessed])
    if not len(seen_s):
        return Score(1.0, 0.0)
    nearest = _nearest(seen_s, true_s)
    found = np.abs(seen_s[nearest] - true_s) <= TOLERANCE_S
    matched = len(set(nearest[found]))
    return Score(1 - matched / len(true_s), (len(seen_s) - matched) / len(true_s))


def records() -> list[Path]:
    """Return every mitdb record."""
    if not (headers := sorted((DATA / "mitdb").glob("*.hea"))):
        raise SystemExit(f"No mitdb records in {DATA}. Set SOLEBASE_DATA: see docs/recordings.md.")
    return [header.with_suffix("") for header in headers]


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
        yield [name, *_figures(replay(values, Limits(360)), true_s)]


def main() -> None:
    """Print the tables, in Markdown."""
    figures = ["awake %", "missed %", "false %"]
    rows = [recorded(record) for record in records()]
    own = ["record", *figures, "error in mean rate, bpm", "commands", "times real time"]
    _table(own, (row[: len(own)] for row in rows))
    others = [f"commands {LATE_S:.0f} s apart", "ω held at 0.9", "never asleep", "second channel"]
    _table(["; ".join(figures), *others], ([row[0], *row[len(own) :]] for row in rows))
    _table(["synthetic", *figures], synthesised())


def _figures(result: Replay, true_s: Floats) -> list[str]:
    found = score(result, true_s)
    return [f"{100 * share:.1f}" for share in (result.awake_share, found.missed, found.false)]


def _table(columns: list[str], rows: Iterable[list[str]]) -> None:
    print(f"\n| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def _nearest(among: Floats, to: Floats) -> Indices:
    return np.searchsorted((among[1:] + among[:-1]) / 2, to)


if __name__ == "__main__":
    main()
