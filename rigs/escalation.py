"""Reads one foot's strides with and without the shoe's checks, and scores the unusual ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from msgspec import structs

from pipelines.arrays import Floats, Mask
from pipelines.gait.metrics import HEADLINE
from pipelines.outliers.checks import Checks
from pipelines.recordings.recording import Stance
from pipelines.sampling.evaluation import Evaluation, apply, learn_escalation, split
from pipelines.sampling.plan import Task
from pipelines.sampling.planners import learn

CALIBRATION = 20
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
class FootScore:
    """One foot under one variant. Errors are those of its unusual strides: (strides, metrics)."""

    spreads: Floats
    unusual: Mask
    plain_errors: Floats
    errors: Floats
    escalated: Mask
    plain_sample_share: float
    sample_share: float


def scores_of(stances: Sequence[Stance], task: Task) -> Iterator[tuple[str, FootScore]]:
    """Yield one foot's score under each variant of the checks."""
    calibration, scored = split(stances, CALIBRATION)
    plan = learn("field", [stance.field for stance in calibration], task)
    escalation = learn_escalation(plan, task, calibration)
    plain = apply(plan, scored)
    truths = np.array([task.calculator.measure(stance.field)[: len(HEADLINE)] for stance in scored])
    distances = np.abs(truths - np.nanmedian(truths, axis=0))
    spreads = MAD_TO_SD * np.nanmedian(distances, axis=0)
    unusual = (distances > UNUSUAL * spreads).any(axis=1)
    for name, variant in VARIANTS.items():
        checked = apply(plan, scored, replace(escalation, checks=variant(escalation.checks)))
        score = FootScore(
            np.maximum(spreads, [0, 0, 0.5 / task.rate_hz]),  # Onsets come in whole frames.
            unusual,
            (_values(plain) - truths)[unusual],
            (_values(checked) - truths)[unusual],
            np.array([frame is not None for frame in checked.full_from]),
            plain.sample_share,
            checked.sample_share,
        )
        yield name, score


def _values(evaluation: Evaluation) -> Floats:
    rows = ([stride.metrics[name] for name in HEADLINE] for stride in evaluation.strides)
    return np.array([[metric.value if metric else np.nan for metric in row] for row in rows])
