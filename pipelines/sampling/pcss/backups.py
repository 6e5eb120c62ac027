"""Optimal fault-tolerant coverage: OFTC, algorithm 2 of Goudar (2013).

A sample covers a target only if `tolerate` other sensors could do so in its place. Some are *live*:
the schedule reads them anyway. The rest are *stand-ins*, which take over the sample's slot if its
sensor fails. The thesis has a set of them. Here they are a queue, of which the first that works is
read, since a slot holds only one. So a stand-in backs a target only if all those ahead of it do
too.
"""

from typing import NamedTuple

import numpy as np

from pipelines.arrays import Floats, Indices, Mask


class BackedCover(NamedTuple):
    """The targets that a sample covers safely, their worth, and its queue of stand-ins."""

    worth: float
    covered: Mask
    stand_ins: tuple[int, ...]


def best_cover(worth: Floats, live: Mask, predicts: Mask, tolerate: int) -> BackedCover:
    """Return the most valuable cover of one sample's targets, by branch and bound.

    `live` and `predicts` have shape (sensors, targets). They say which other sensors predict a
    target from a scheduled sample, and which would from this sample's slot.
    """
    adds = predicts & ~live
    short = tolerate - live.sum(axis=0)
    best = BackedCover(float(worth[short <= 0].sum()), short <= 0, ())

    def extend(so_far: BackedCover, pending: Mask, short: Indices) -> None:
        """Try each sensor as the next stand-in, for the targets that still lack `short`."""
        nonlocal best
        still_short = short - adds
        feasible = pending & (predicts | live) & (still_short < tolerate - len(so_far.stand_ins))
        feasible[list(so_far.stand_ins)] = False
        feasible[~(adds & pending).any(axis=1)] = False
        bounds = so_far.worth + feasible @ worth
        for sensor in np.argsort(-bounds, kind="stable").tolist():
            if bounds[sensor] <= best.worth * (1 + 1e-9):
                return
            done = feasible[sensor] & (still_short[sensor] <= 0)
            gained = float(worth[done].sum())
            cover = BackedCover(
                so_far.worth + gained, so_far.covered | done, (*so_far.stand_ins, sensor)
            )
            if cover.worth > best.worth:
                best = cover
            if (waiting := feasible[sensor] & ~done).any():
                extend(cover, waiting, still_short[sensor])

    extend(best, (short > 0) & (adds.sum(axis=0) >= short), short)
    return best
