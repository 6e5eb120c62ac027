import math

import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.stride import Estimate
from pipelines.sampling.comparison import (
    Attempt,
    Result,
    attempt,
    closest,
    recommend,
    summarise,
    trials_of,
)
from pipelines.sampling.evaluation import ScoredStride
from pipelines.sampling.plan import Task

TASK = Task(ULTRAFLEX_8, 50)


def erring(foot, **errors):
    """One stride of half a second whose metrics are all 200, and are missed by `errors`."""
    truth = dict.fromkeys(TASK.calculator.names, 200.0) | {"lateral_difference": 0.0}
    metrics = {name: Estimate.exact(value + errors.get(name, 0)) for name, value in truth.items()}
    stride = ScoredStride(
        foot=foot,
        start_s=0,
        stance_s=0.5,
        unit="N",
        source="sparse",
        samples=20,
        flags=[],
        metrics=metrics,
        truth=truth,
    )
    return Attempt(foot, ((0,),), [stride], [], 200)


def result(planner, k, worst, failure=None):
    return Result(
        planner=planner,
        k=k,
        sample_share=0.1,
        error_ratio=1,
        worst_error_percent=worst,
        failure_error_percent=failure,
        stance_s=0.6,
        scores={},
        schedules={},
    )


def test_a_long_walk_is_divided_once():
    ((_, trained, scored),) = trials_of(range(50), "left")
    assert (trained, scored) == (range(40), range(40, 50))


@pytest.mark.parametrize("count", [4, 5, 9, 49])
def test_in_a_short_walk_each_stride_is_scored_once_by_a_plan_that_never_saw_it(count):
    trials = trials_of(range(count), "left")
    assert [stride for trial in trials for stride in trial.scored] == list(range(count))
    for _, trained, scored in trials:
        assert set(trained) == set(range(count)) - set(scored)
        assert len(trained) >= 3


@pytest.mark.parametrize(
    ("count", "given", "complaint"),
    [
        (3, {}, "left foot has 3 strides"),
        (5, {"folds": 2}, "--folds must be 3 to 5"),
        (9, {"folds": 10}, "--folds must be 2 to 9"),
        (9, {"folds": 3, "train": 0.5}, "not both"),
    ],
)
def test_a_division_that_cannot_work_is_refused(count, given, complaint):
    with pytest.raises(InputError, match=complaint):
        trials_of(range(count), "left", **given)


def test_the_ratio_is_a_geometric_mean_over_feet_and_the_worst_foot_counts():
    ours = [erring("left", mean_peak=1), erring("right", mean_peak=8)]
    theirs = [erring("left", mean_peak=16), erring("right", mean_peak=8)]
    found = summarise("svd", TASK, ours, theirs)
    assert found.error_ratio == pytest.approx(1 / 4)
    assert found.worst_error_percent == pytest.approx(4)
    assert found.scores["mean_peak"].rmse == pytest.approx(math.sqrt(65 / 2))
    assert found.sample_share == 0.1


@pytest.mark.parametrize(
    ("errors", "percent"),
    [({"lateral_difference": 6}, 3), ({"heel_to_toe_s": 0.01}, 2), ({"heel_peak": 50}, 0)],
)
def test_planned_metrics_are_judged_against_a_size_that_cannot_vanish(errors, percent):
    attempts = [erring("left", **errors)]
    assert summarise("svd", TASK, attempts, attempts).worst_error_percent == pytest.approx(percent)


def test_a_planner_that_cannot_plan_for_failures_still_suffers_them(recorded):
    (trial,) = trials_of(recorded(12), "left", train=8)
    done = attempt("cica", Task(ULTRAFLEX_8, 50, k=2, tolerate=1), trial)
    assert [2 * s.samples for s in done.after_failure] == [s.samples for s in done.strides]


def test_the_smallest_k_within_the_limit_wins_and_then_the_smallest_error():
    results = [result("a", 1, 6), result("a", 2, 5), result("b", 2, 4), result("b", 3, 1)]
    assert recommend(results, 6) == results[0]
    assert recommend(results, 5) == results[2]
    assert recommend(results, 0.5) is None
    assert closest(results) == results[3]


def test_a_plan_must_also_be_within_the_limit_after_failures_and_must_have_an_error():
    assert recommend([result("a", 1, 2, failure=9), result("b", 1, None)], 5) is None
