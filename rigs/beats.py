"""Scores the beats that an ECG sensor found against those that a record's annotators marked."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipelines.arrays import Floats, Indices
from pipelines.heart.replay import HeartReplay

BEAT_SYMBOLS = "NLRBAaJSVrFejnE/fQ?"
TOLERANCE_S = 0.1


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


def score(result: HeartReplay, true_s: Floats) -> Score:
    """Match the beats that were seen with the true ones, each at most once."""
    seen_s = np.array([one.time_s for one in result.reports if one.is_beat and not one.guessed])
    if not len(seen_s):
        return Score(1.0, 0.0)
    nearest = _nearest(seen_s, true_s)
    found = np.abs(seen_s[nearest] - true_s) <= TOLERANCE_S
    matched = len(set(nearest[found]))
    return Score(1 - matched / len(true_s), (len(seen_s) - matched) / len(true_s))


def _nearest(among: Floats, to: Floats) -> Indices:
    return np.searchsorted((among[1:] + among[:-1]) / 2, to)
