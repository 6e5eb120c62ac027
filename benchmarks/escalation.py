"""What the shoe's checks gain on unusual strides, and what they cost on the others.

    python -m benchmarks.escalation

`field` at k = 1 learns from each foot's first 20 strides, and reads the rest with and without
checks. Their constants were chosen on the tuning people, so the others are shown apart.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import fmean, geometric_mean

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE
from pipelines.outliers.checks import Checks
from pipelines.recordings.recording import Stance
from pipelines.sampling.evaluation import Evaluation, apply, learn_escalation, split
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn
from rigs import people

TAUGHT = 20
UNUSUAL = 3.0
"""In robust standard deviations from the median of the foot's scored strides."""
MAD_TO_SD = 1.4826

Variant = Callable[[Checks], Checks]
SHIPPED = "as shipped"
VARIANTS: dict[str, Variant] = {
    SHIPPED: lambda checks: checks,
    "without the swing": lambda checks: structs.replace(checks, swing=None),
    "probes alone": lambda checks: Checks(checks.probes),
    "times alone": lambda checks: structs.replace(checks, probes=()),
}


@dataclass(frozen=True)
class Outcome:
    """One foot under one variant. Errors are those of its unusual strides: (strides, metrics)."""

    spreads: Floats
    unusual: Mask
    plain_errors: Floats
    errors: Floats
    escalated: Mask
    plain_sample_share: float
    sample_share: float


def outcomes_of(stances: Sequence[Stance], task: Task) -> Iterator[tuple[str, Outcome]]:
    """Yield how one foot fares under each variant."""
    taught, scored = split(stances, TAUGHT)
    plan = learn("field", [stance.field for stance in taught], task)
    escalation = learn_escalation(plan, task, taught)
    plain = apply(plan, scored)
    truths = np.array([task.meter.measure(stance.field)[: len(HEADLINE)] for stance in scored])
    distances = np.abs(truths - np.nanmedian(truths, axis=0))
    spreads = MAD_TO_SD * np.nanmedian(distances, axis=0)
    unusual = (distances > UNUSUAL * spreads).any(axis=1)
    for name, variant in VARIANTS.items():
        checked = apply(plan, scored, replace(escalation, checks=variant(escalation.checks)))
        outcome = Outcome(
            np.maximum(spreads, [0, 0, 0.5 / task.rate_hz]),  # Onsets come in whole frames.
            unusual,
            (_values(plain) - truths)[unusual],
            (_values(checked) - truths)[unusual],
            np.array([epoch is not None for epoch in checked.full_from]),
            plain.sample_share,
            checked.sample_share,
        )
        yield name, outcome


def walked(half: people.Half) -> dict[str, list[Outcome]]:
    """Return each variant's outcomes on the feet of some gaitpdb people."""
    found: dict[str, list[Outcome]] = {name: [] for name in VARIANTS}
    for walk in people.feet_of("gaitpdb", half):
        for name, outcome in outcomes_of(walk.stances, Task(walk.layout, walk.rate_hz)):
            found[name].append(outcome)
    return found


def figures(feet: Sequence[Outcome]) -> dict[str, str]:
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
        "fall, the three normalised and pooled": _fall(float(pooled)),
        "the same on the median foot": _fall(float(np.median(by_foot))),
        "feet on which it is 60 % or more": f"{sum(r <= 0.4 for r in by_foot)} of {len(by_foot)}",
        "unusual strides escalated": _percent(escalated[unusual].mean()),
        "other strides escalated": _percent(escalated[~unusual].mean(), 1),
        "the same on the worst foot": _percent(max(needless)),
        "all strides escalated": _percent(escalated.mean()),
        "samples read: without checks; with": f"{_percent(before, 1)}; {_percent(after, 1)}",
    }


def main() -> None:
    """Print the tables, in Markdown."""
    held_out, tuned = walked("held-out"), walked("tuning")
    _table({"held-out people": held_out[SHIPPED], "people tuned on": tuned[SHIPPED]})
    print("\nOn the held-out people:")
    _table(held_out)


def _values(evaluation: Evaluation) -> Floats:
    rows = ([stride.metrics[name] for name in HEADLINE] for stride in evaluation.strides)
    return np.array([[metric.value if metric else np.nan for metric in row] for row in rows])


def _rmse(errors: Floats) -> Floats:
    return np.asarray(np.sqrt(np.nanmean(errors**2, axis=0)))


def _fall(ratio: float) -> str:
    return _percent(1 - ratio)


def _percent(share: float, decimals: int = 0) -> str:
    return f"{100 * share:.{decimals}f} %"


def _table(columns: dict[str, list[Outcome]]) -> None:
    cells = [figures(feet) for feet in columns.values()]
    print(f"\n| | {' | '.join(columns)} |")
    print("|---" * (1 + len(columns)) + "|")
    for label in cells[0]:
        print(f"| {label} | {' | '.join(column[label] for column in cells)} |")


if __name__ == "__main__":
    main()
