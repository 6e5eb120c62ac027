"""What the shoe's checks gain on unusual strides, and what they cost on the others.

    python -m benchmarks.escalation

`field` at k = 1 learns from each foot's first 20 strides, and reads the rest with and without
checks. Their constants were chosen on the tuning people, so the others are shown apart.
"""

from collections.abc import Sequence
from statistics import fmean, geometric_mean

import numpy as np

from benchmarks.tables import Block, percent, table
from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE
from pipelines.sampling.plan import Task
from rigs import people
from rigs.escalation import SHIPPED, VARIANTS, FootScore, scores_of

COMMAND = "python -m benchmarks.escalation"
BY_PEOPLE = Block("escalation-people", COMMAND)
BY_CHECK = Block("escalation-checks", COMMAND)

POOLED = "fall, the three normalised and pooled"
MEDIAN_FOOT = "the same on the median foot"
NEEDLESS = "other strides escalated"


def measure(half: people.Half) -> dict[str, list[FootScore]]:
    """Return each variant's scores on the feet of some gaitpdb people."""
    found: dict[str, list[FootScore]] = {name: [] for name in VARIANTS}
    for walk in people.feet_of("gaitpdb", half):
        for name, score in scores_of(walk.stances, Task(walk.layout, walk.rate_hz)):
            found[name].append(score)
    return found


def figures(feet: Sequence[FootScore]) -> dict[str, str]:
    """Return a column of the table: how far the RMSE on unusual strides falls, and at what cost."""
    plain = np.vstack([foot.plain_errors for foot in feet])
    checked = np.vstack([foot.errors for foot in feet])
    spreads = np.vstack([np.broadcast_to(foot.spreads, foot.errors.shape) for foot in feet])
    in_units = _rmse(checked) / _rmse(plain)
    in_spreads = _rmse(checked / spreads) / _rmse(plain / spreads)
    pooled = _rmse((checked / spreads).ravel()) / _rmse((plain / spreads).ravel())
    by_foot = [
        _rmse((foot.errors / foot.spreads).ravel())
        / _rmse((foot.plain_errors / foot.spreads).ravel())
        for foot in feet
        if foot.unusual.any()
    ]
    unusual = np.concatenate([foot.unusual for foot in feet])
    escalated = np.concatenate([foot.escalated for foot in feet])
    needless = [foot.escalated[~foot.unusual].mean() for foot in feet]
    before = fmean(foot.plain_sample_share for foot in feet)
    after = fmean(foot.sample_share for foot in feet)
    return {
        "feet; strides; unusual ones": f"{len(feet)}; {len(unusual)}; {unusual.sum()}",
        **{
            f"fall in `{name}`: in its unit; normalised": f"{_fall(own)}; {_fall(normalised)}"
            for name, own, normalised in zip(HEADLINE, in_units, in_spreads, strict=True)
        },
        "fall, geometric mean of the three, normalised": _fall(geometric_mean(in_spreads)),
        POOLED: _fall(float(pooled)),
        MEDIAN_FOOT: _fall(float(np.median(by_foot))),
        "feet on which it is 60 % or more": f"{sum(r <= 0.4 for r in by_foot)} of {len(by_foot)}",
        "unusual strides escalated": percent(escalated[unusual].mean()),
        NEEDLESS: percent(escalated[~unusual].mean(), 1),
        "the same on the worst foot": percent(max(needless)),
        "all strides escalated": percent(escalated.mean()),
        "samples read: without checks; with": f"{percent(before, 1)}; {percent(after, 1)}",
    }


def main() -> None:
    """Measure, and write the tables."""
    held_out, tuning = measure("held-out"), measure("tuning")
    shipped = {"held-out people": held_out[SHIPPED], "tuning people": tuning[SHIPPED]}
    BY_PEOPLE.publish(_table(shipped))
    BY_CHECK.publish(_table(held_out, [POOLED, MEDIAN_FOOT, NEEDLESS]))


def _rmse(errors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.nanmean(errors**2, axis=0)))


def _fall(ratio: float) -> str:
    return percent(1 - ratio)


def _table(columns: dict[str, list[FootScore]], labels: Sequence[str] = ()) -> str:
    cells = [figures(feet) for feet in columns.values()]
    rows = ([label, *(column[label] for column in cells)] for label in labels or cells[0])
    return table(["", *columns], rows)


if __name__ == "__main__":
    main()
