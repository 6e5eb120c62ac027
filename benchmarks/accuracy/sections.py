"""The page's sections on accuracy, each a function that measures and returns Markdown."""

from collections.abc import Sequence
from importlib.metadata import version

import numpy as np

from benchmarks.accuracy import trials
from benchmarks.accuracy.contenders import CONTENDERS, FIXED_FIELD, thinned_field
from benchmarks.accuracy.markdown import blocks, table
from benchmarks.accuracy.trials import FIRST_20, FIRST_THREE, KS, MOST, PEDAR, Protocol
from pipelines.arrays import Floats
from pipelines.gait.metrics import HEADLINE, unit_of

TARGETS = {FIRST_20: 0.18, MOST: 0.13, PEDAR: 0.25}
HALVES = ("tuning", "reported", "all")
EACH_K = [f"k = {k}" for k in KS]


def headline() -> str:
    """Return the error ratio of `field` against its targets."""
    rows = [
        [protocol.label, f"{target:.2f}"]
        + [f"{trials.error_ratio('field', protocol, which):.3f}" for which in HALVES]
        for protocol, target in TARGETS.items()
    ]
    return table(["data, strides to learn", "target", "tuning half", "reported half", "all"], rows)


def opening() -> str:
    """Return the headline, and the method."""
    gaitpdb, pedar = (
        [len(trials.half(protocol, which)) for which in HALVES] for protocol in (MOST, PEDAR)
    )
    return blocks(
        "# Accuracy",
        """`python -m benchmarks.accuracy` rebuilds this page, and `--quick` prints only the first
        table. It takes up to ten minutes, and needs the [public recordings](recordings.md) and
        `python-sensors`.""",
        """The **error ratio** is a planner's RMSE over that of `cica`, the best `k` fixed sensors,
        on the same unseen strides: a geometric mean over feet and over `mean_peak`,
        `lateral_difference` and `heel_to_toe_s`. Lower is better. For the default planner,
        [`field`](field.md), averaged likewise over k = 1, 2 and 3:""",
        headline(),
        "## Method",
        """Each foot learns its own plan from some of its stances, and the others are read through
        that plan's schedule. The truth is the same stance with every sample. Every stance is
        scored, turns and stumbles included. Folds are runs of consecutive stances. A metric whose
        RMSE on a foot is exactly 0 has no ratio there and is left out.""",
        f"""In order of name, every other person is in the tuning half, on which the constants of
        `field` were chosen: {gaitpdb[0]} of {gaitpdb[2]} `gaitpdb` feet (8 force sensors, 100 Hz)
        and {pedar[0]} of {pedar[2]} `pedar` feet (99 pressure sensors, 50 or 100 Hz). The reported
        half is the rest. For `pedar` that is one walk, and each foot has only 8 to 18 stances, so
        its figures are rough and the tables below pool all six feet. One odd stance a foot can
        decide them: see [the limits](field.md#limits).""",
    )


def planners() -> str:
    """Return every contender's error ratio."""
    parts = [
        "## The planners side by side",
        f"""Two rows are for reference. *{FIXED_FIELD}* is the estimator of `field` on the sensors
        that `cica` chose: the step from 1 to that row is the estimator's, and the rest is the
        schedule's. *PySensors* is `python-sensors` {version("python-sensors")} (SSPOR, an SVD basis
        of up to 20 modes, least squares) with as many samples as `k` an epoch gives. It has two
        freedoms that a shoe has not: any number of samples in one epoch, and each stance's length
        in advance. It ranks only as many samples as it has modes, and adds the rest at random.""",
    ]
    for protocol in TARGETS:
        rows = [
            [name, *(f"{trials.error_ratio(name, protocol, 'all', [k]):.3f}" for k in KS)]
            + [f"{trials.error_ratio(name, protocol, which):.3f}" for which in ("all", "reported")]
            for name in CONTENDERS
        ]
        header = [protocol.label, *EACH_K, "k = 1 to 3", "reported half"]
        parts.append(table(header, rows))
    changes = "; ".join(
        f"{trials.error_ratio('pcss', protocol, 'all') - 1:+.0%} on {protocol.label}"
        for protocol in TARGETS
    )
    return blocks(
        *parts,
        f"""Goudar reports 10 to 40 % less error for `pcss` than for `cica`. Here the error changes
        by {changes.replace("% on", " % on")}. [planners.md](planners.md) gives the reasons.""",
    )


def metrics() -> str:
    """Return the error of `field` in each metric."""
    return blocks(
        "## Each metric",
        """The RMSE of `field` on the median foot, with the error ratio in brackets. The ratio of a
        regional metric flatters it, as `cica` chooses its sensors for the first three.""",
        _metric_table(FIRST_20, "reported"),
        _metric_table(PEDAR, "all"),
    )


def _metric_table(protocol: Protocol, which: str) -> str:
    feet = trials.half(protocol, which)
    meter = feet[0].task.meter
    scored = [[trials.outcome("field", protocol, k, foot) for foot in feet] for k in KS]
    means = np.nanmedian([trials.known_mean(one.truth) for one in scored[0]], axis=0)
    errors = np.nanmedian([[one.rmse for one in at_k] for at_k in scored], axis=1)
    ratios = [trials.geometric_mean(trials.ratios("field", protocol, which, [k])) for k in KS]
    rows = [
        [f"`{name}`", unit_of(name, meter.layout.unit), f"{means[at]:.3g}"]
        + [f"{rmse[at]:.3g} ({ratio[at]:.2f})" for rmse, ratio in zip(errors, ratios, strict=True)]
        for at, name in enumerate(meter.names)
    ]
    return table([f"{protocol.label}, {which} feet", "unit", "mean", *EACH_K], rows)


def intervals() -> str:
    """Return how often the intervals hold, and how they widen."""
    cases = ((FIRST_20, "reported"), (FIRST_20, "all"), (PEDAR, "all"))
    columns = [np.array([trials.coverage(*case, k) for k in KS]) for case in cases]
    names = trials.feet("gaitpdb")[0].task.meter.names
    return blocks(
        "## Intervals",
        """The percentage of the 90 % intervals of `field` that hold the truth at k = 1, 2 and 3,
        pooled over feet. The target is 85 to 95 for the first three metrics with 20 strides to
        learn. A peak that was itself read, or a time that is right to the frame, is held more
        often.""",
        table(
            ["metric", *(f"{protocol.label}, {which} feet" for protocol, which in cases)],
            [
                [f"`{name}`", *(_percentages(column[:, at]) for column in columns)]
                for at, name in enumerate(names)
            ],
        ),
        """A stride is unusual if one of the first three metrics is over 3 robust standard
        deviations from its foot's median. Below are the reported `gaitpdb` feet at k = 1, with 20
        strides to learn. Widths and errors are means, in units of the foot's median width.""",
        _widening(),
    )


def _widening() -> str:
    scored = [trials.outcome("field", FIRST_20, 1, f) for f in trials.half(FIRST_20, "reported")]
    unusual = np.concatenate([one.foot.unusual(one.truth) for one in scored])
    measures = []
    for one in scored:
        width, error = (one.high - one.low)[:, FIRST_THREE], (one.value - one.truth)[:, FIRST_THREE]
        usual = np.nanmedian(width, axis=0)
        measures.append(np.dstack([width / usual, np.abs(error) / usual, one.held[:, FIRST_THREE]]))
    pooled = np.concatenate(measures)
    rows = [
        [f"`{name}`", f"{chosen.sum()} {label}", f"{width:.2f}", f"{error:.2f}", f"{held:.0%}"]
        for at, name in enumerate(HEADLINE)
        for label, chosen in (("ordinary", ~unusual), ("unusual", unusual))
        for width, error, held in [trials.known_mean(pooled[chosen, at])]
    ]
    return table(["metric", "strides", "width", "error", "held"], rows).replace("%", " %")


def calibrations() -> str:
    """Return what shorter calibrations cost."""
    rows = []
    for count in (3, 5, 10, 20, None):
        protocol = MOST._replace(only_first=count)
        rows.append(
            [f"first {count or '80 %'}"]
            + [f"{trials.error_ratio('field', protocol, 'reported', [k]):.3f}" for k in KS]
            + [_percentages(trials.coverage(protocol, "reported", 1)[FIRST_THREE])]
        )
    return blocks(
        "## Short calibrations",
        """Every row scores the last fifth of the reported `gaitpdb` walks, against `cica` with the
        first 80 % to learn from, so only the calibration of `field` changes.""",
        table(["strides to learn", *EACH_K, "% held at k = 1, first three metrics"], rows),
    )


def thinning() -> str:
    """Return what a prefix of the order of samples gives."""
    feet = trials.half(FIRST_20, "reported")
    rows, blind = [], None
    for share in (0, 0.1, 0.25, 0.5, 1):
        foreseen: list[float] = []
        scored = [trials.run(thinned_field(share, foreseen), FIRST_20, 1, foot) for foot in feet]
        errors = np.array([one.rmse[FIRST_THREE] for one in scored])
        blind = errors if blind is None else blind
        measured = np.sqrt(trials.known_mean(((errors / blind) ** 2).T))
        held = trials.known_mean(np.concatenate([one.held for one in scored]))[FIRST_THREE]
        shares = (f"{np.median(foreseen):.2f}", f"{np.median(measured):.2f}")
        rows.append([f"{100 * share:.0f} %", *shares, _percentages(held)])
    return blocks(
        "## Thinner schedules",
        """A `field` model ranks its samples, and foresees the error after each. Below it reads only
        the first of them (reported `gaitpdb` feet, k = 1, 20 strides to learn). Errors are the root
        mean square over the first three metrics, as shares of those with no sample, on the median
        foot.""",
        table(["samples kept", "foreseen error", "measured error", "% held"], rows),
    )


def _percentages(shares: Sequence[float] | Floats) -> str:
    return ", ".join(f"{100 * share:.0f}" for share in shares)


ALL = (opening, planners, metrics, intervals, calibrations, thinning)
