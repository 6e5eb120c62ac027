import numpy as np
import pytest
from msgspec import structs

from pipelines.gait.stride import Estimate
from pipelines.walks.labels import caveats
from pipelines.walks.loads import loads_of
from pipelines.walks.steps import StepTable
from pipelines.walks.summary import combine, summarise
from tests.pipelines.walks.conftest import steps_of


def walk(integrals, margin=0.0, unit="kPa"):
    """One stride for each heel integral. None stands for one that was timed but not read."""
    steps = steps_of("left", range(len(integrals)), margin=margin, unit=unit)
    made = []
    for step, value in zip(steps, integrals, strict=True):
        integral = None if value is None else Estimate(value, value - margin, value + margin)
        stride = structs.replace(
            step.stride,
            metrics=step.stride.metrics | {"heel_pti": integral},
            flags=["unread"] * (value is None),
        )
        made.append(step._replace(stride=stride))
    return made


def day(*walks):
    return combine([summarise(one, lambda _: None) for one in walks])


def test_a_days_load_is_the_sum_over_every_stride_with_edges_and_short_walks():
    load = day(walk([10.0] * 20, margin=1), walk([30.0, 40.0])).feet["left"].metrics["heel_load"]
    assert (load.value, load.low, load.high) == (270, 250, 290)
    assert (load.strides, load.measured) == (22, 2)


def test_the_interval_for_unread_strides_holds_the_true_sum_about_nine_times_in_ten():
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        true = random.normal(50, 8, 80)
        load = loads_of(StepTable.of(walk([None if n % 4 else v for n, v in enumerate(true)])))[
            "heel_load"
        ]
        held.append(load.low <= true.sum() <= load.high)
    assert np.mean(held) == pytest.approx(0.9, abs=0.06)


def test_a_walk_that_was_not_read_at_all_is_given_the_load_of_the_others():
    load = day(walk([10.0] * 10), walk([None] * 4)).feet["left"].metrics["heel_load"]
    assert (load.value, load.low, load.high, load.strides, load.measured) == (140, 120, 160, 14, 10)


def test_a_day_with_no_stride_read_has_no_load():
    assert day(walk([None] * 9)).feet["left"].metrics["heel_load"] is None


def test_newtons_are_not_added_to_kilopascals_and_the_day_says_so():
    mixed = day(walk([10.0] * 20), walk([500.0] * 6, unit="N"))
    assert mixed.feet["left"].metrics["heel_load"].value == 200
    assert "Some cumulative loads cover only 20 of 26 left strides." in caveats(mixed)
