"""The tables on accuracy, each a function that measures and returns Markdown.

All but `tuning` are of held-out people.
"""

from collections.abc import Sequence

import numpy as np

from benchmarks.accuracy import trials
from benchmarks.accuracy.methods import METHODS, thinned_field
from benchmarks.accuracy.trials import FIRST_20, FIRST_THREE, KS, MOST, PEDAR, SPEEDS, Split
from benchmarks.tables import paragraphs, percent, span, table
from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE, unit_of
from pipelines.sampling.baselines import BASELINES, LABELS
from rigs.people import Half

SPLITS = (FIRST_20, PEDAR, SPEEDS)
EACH_K = [f"k = {k}" for k in KS]


def headline() -> str:
    """Return the error ratios of `field` and the simple baselines, at each k and over all."""
    rows = [
        [split.label, label, *_against_baselines(split, "held-out", ks)]
        for split in SPLITS
        for label, ks in (*((str(k), [k]) for k in KS), (f"{KS[0]} to {KS[-1]}", KS))
    ]
    return table(["held-out people", "k", *_AGAINST_BASELINES], rows)


def tuning() -> str:
    """Return the same over all k, for the people on whom the constants were chosen."""
    rows = [[one.label, *_against_baselines(one, "tuning", KS)] for one in SPLITS]
    return table(["tuning people, k = 1 to 3", *_AGAINST_BASELINES], rows)


_AGAINST_BASELINES = ["samples, with validation", "`field`", *LABELS.values(), "lead"]


def _against_baselines(split: Split, half: Half, ks: Sequence[int]) -> list[str]:
    feet = trials.feet(split, half)
    cost = np.mean([trials.score("field", split, k, f).cost for k in ks for f in feet])
    ratios = (trials.error_ratio(name, split, half, ks) for name in ("field", *BASELINES))
    lead = trials.lead(split, half, ks)
    return [f"{100 * cost:.1f} %", *(f"{ratio:.2f}" for ratio in ratios), f"**{lead:.1f}**"]


def summary() -> str:
    """Return the README's few figures: two over all k, and two at the default k of 1."""
    rows = []
    for split in SPLITS:
        feet = trials.feet(split)
        scored = [trials.score("field", split, 1, foot) for foot in feet]
        sizes = [foot.task.layout.size for foot in feet]
        persons = len({foot.person for foot in feet})
        peak_error = np.median([one.rmse[0] / one.truth[:, 0].mean() for one in scored])
        rows.append(
            [
                f"{span(sizes)} sensors, "
                f"{persons} {'person' if persons == 1 else 'people'} (`{split.data}`)",
                f"{trials.lead(split, 'held-out'):.1f}",
                f"{trials.error_ratio('field', split, 'held-out'):.2f}",
                f"{100 * peak_error:.1f} %",
                f"{100 * trials.coverage(split, 1)[FIRST_THREE].mean():.0f} %",
            ]
        )
    header = ["lead", "error against fixed sensors", "error in `mean_peak`", "90 % intervals hold"]
    return table(["held-out people", *header], rows)


def planners() -> str:
    """Return every method's error ratio."""
    splits = (FIRST_20, MOST, PEDAR)
    rows = [
        [name, *(f"{trials.error_ratio(name, one, 'held-out'):.2f}" for one in splits)]
        for name in METHODS
    ]
    return table(["k = 1 to 3", *(split.label for split in splits)], rows)


def metrics() -> str:
    """Return the error of `field` in each metric."""
    return paragraphs(*map(_metric_table, SPLITS))


def _metric_table(split: Split) -> str:
    feet = trials.feet(split)
    calculator = feet[0].task.calculator
    scored = [[trials.score("field", split, k, foot) for foot in feet] for k in KS]
    means = np.nanmedian([trials.known_mean(one.truth) for one in scored[0]], axis=0)
    errors = np.nanmedian([[one.rmse for one in at_k] for at_k in scored], axis=1)
    rotated = [trials.score("rotation", split, 1, foot).rmse for foot in feet]
    rows = [
        [f"`{name}`", unit_of(name, calculator.layout.unit), *(f"{value:.3g}" for value in values)]
        for name, *values in zip(
            calculator.names, means, *errors, np.nanmedian(rotated, axis=0), strict=True
        )
    ]
    return table([split.label, "unit", "mean", *EACH_K, "rotation, k = 1"], rows)


def intervals() -> str:
    """Return how often the intervals hold."""
    columns = [np.array([trials.coverage(split, k) for k in KS]) for split in SPLITS]
    rows = [
        [f"`{name}`", *(_percentages(column[:, at]) for column in columns)]
        for at, name in enumerate(trials.feet(FIRST_20)[0].task.calculator.names)
    ]
    return table(["metric", *(split.label for split in SPLITS)], rows)


def widening() -> str:
    """Return how the intervals widen on unusual strides."""
    scored = [trials.score("field", FIRST_20, 1, foot) for foot in trials.feet(FIRST_20)]
    unusual = np.concatenate([one.foot.unusual(one.truth) for one in scored])
    measures = []
    for one in scored:
        width, error = (one.high - one.low)[:, FIRST_THREE], (one.value - one.truth)[:, FIRST_THREE]
        usual = np.nanmedian(width, axis=0)
        measures.append(np.dstack([width / usual, np.abs(error) / usual, one.held[:, FIRST_THREE]]))
    pooled = np.concatenate(measures)
    rows = [
        [f"`{name}`", f"{chosen.sum()} {label}", f"{width:.2f}", f"{error:.2f}", percent(held)]
        for at, name in enumerate(HEADLINE)
        for label, chosen in (("ordinary", ~unusual), ("unusual", unusual))
        for width, error, held in [trials.known_mean(pooled[chosen, at])]
    ]
    return table(["metric", "strides", "width", "error", "held"], rows)


def calibrations() -> str:
    """Return what shorter calibrations cost."""
    rows = []
    for count in (3, 5, 10, 20, None):
        split = MOST._replace(only_first=count)
        rows.append(
            [f"first {count or '80 %'}"]
            + [f"{trials.error_ratio('field', split, 'held-out', [k]):.3f}" for k in KS]
            + [_percentages(trials.coverage(split, 1)[FIRST_THREE])]
        )
    return table(["calibration strides", *EACH_K, "% held at k = 1, first three metrics"], rows)


def thinning() -> str:
    """Return what a prefix of the order of samples gives."""
    feet = trials.feet(FIRST_20)
    rows, unsampled = [], None
    for share in (0, 0.1, 0.25, 0.5, 1):
        predicted: list[float] = []
        scored = [trials.run(thinned_field(share, predicted), FIRST_20, 1, foot) for foot in feet]
        errors = np.array([one.rmse[FIRST_THREE] for one in scored])
        unsampled = errors if unsampled is None else unsampled
        measured = np.sqrt(trials.known_mean(((errors / unsampled) ** 2).T))
        held = trials.known_mean(np.concatenate([one.held for one in scored]))[FIRST_THREE]
        shares = (f"{np.median(predicted):.2f}", f"{np.median(measured):.2f}")
        rows.append([f"{100 * share:.0f} %", *shares, _percentages(held)])
    return table(["samples kept", "predicted error", "measured error", "% held"], rows)


def _percentages(shares: Sequence[float] | Floats) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares)
