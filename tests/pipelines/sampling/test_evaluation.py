import math

import pytest

from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.stride import Estimate
from pipelines.sampling.evaluation import ScoredStride, error_ratios, evaluate, score, split
from pipelines.sampling.plan import Task


def stride(value, truth):
    return ScoredStride(
        foot="left",
        start_s=0,
        stance_s=0.6,
        unit="N",
        source="sparse",
        samples=1,
        flags=[],
        metrics={"peak": None if value is None else Estimate(value, value - 3, value + 3)},
        truth={"peak": truth},
    )


@pytest.mark.parametrize(("train", "trained"), [(0.8, 80), (0.29, 29), (20, 20), (99, 99)])
def test_train_is_a_share_or_a_count_of_the_first_strides(train, trained):
    assert split(range(100), train) == (range(trained), range(trained, 100))


@pytest.mark.parametrize("train", [0, -1, 0.01, 1, 2.5, 100, math.nan, math.inf])
def test_a_train_that_leaves_too_little_on_either_side_is_refused(train):
    with pytest.raises(InputError, match="--train"):
        split(range(100), train)


def test_a_score_counts_only_strides_with_an_estimate_and_a_truth():
    found = score([stride(11, 10), stride(13, 20), stride(None, 5), stride(5, None)], "peak")
    assert (found.strides, found.mean, found.rmse, found.coverage) == (2, 15, 5, 0.5)
    assert score([stride(None, 5)], "peak") is None


def test_the_error_ratio_is_one_rmse_over_another():
    assert error_ratios([stride(11, 10)], [stride(14, 10)], ["peak"]) == {"peak": 0.25}
    assert error_ratios([stride(11, 10)], [stride(10, 10)], ["peak"]) == {}


def test_an_evaluation_sets_the_truth_beside_each_sparse_stride(recorded):
    trained, scored = split(recorded(12), 8)
    result = evaluate("cica", Task(ULTRAFLEX_8, 50, k=2), trained, scored)
    assert result.sample_share == 2 / 8
    for found, stance in zip(result.strides, scored, strict=True):
        assert (found.source, found.samples) == ("sparse", 2 * len(stance.field))
        assert found.truth["peak"] == stance.field.max()


def test_no_estimate_depends_on_another_scored_stride(recorded):
    trained, scored = split(recorded(12), 8)
    task = Task(ULTRAFLEX_8, 50)
    alone = evaluate("pcss", task, trained, scored[-1:]).strides
    assert alone == evaluate("pcss", task, trained, scored).strides[-1:]
