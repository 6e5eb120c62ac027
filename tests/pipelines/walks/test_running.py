"""A walk that is summed up as it grows, against plain arithmetic on all of its strides."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.walks.limits import OF, PAST, Limit
from pipelines.walks.running import RunningWalk
from pipelines.walks.steps import left_out
from tests.pipelines.walks.conftest import steps_of

LIMIT = Limit("peak", above=215)


def walk_of(strides):
    random = np.random.default_rng(strides)
    strikes = np.cumsum(
        np.where(random.random(strides) < 0.03, 1.6, random.normal(1.1, 0.02, strides))
    )
    return steps_of(
        "left", strikes.tolist(), peak=random.normal(200, 30, strides).round(6).tolist(), margin=2
    )


def rebuild(step):
    field = np.full((3, 16), step.stride.metrics["peak"].value)
    return field, field > 0


def summed(steps, cuts=()):
    walk = RunningWalk([LIMIT], {})
    for part in np.split(np.arange(len(steps)), sorted(cuts)):
        walk.add([steps[at] for at in part], rebuild)
    return walk


@settings(max_examples=25)
@given(strides=st.sampled_from([1, 19, 70, 199, 200, 328, 900]), cuts=st.lists(st.integers(0, 900)))
def test_it_is_the_same_however_its_steps_arrive(strides, cuts):
    steps = walk_of(strides)
    whole, grown = summed(steps), summed(steps, cuts)
    assert grown.summary() == whole.summary()
    assert grown.counted["left"].judged.breach(LIMIT) == whole.counted["left"].judged.breach(LIMIT)


@pytest.mark.parametrize("strides", [150, 200, 3000])
def test_its_figures_are_those_of_all_its_steady_strides(strides):
    steps = walk_of(strides)
    walk, reasons = summed(steps), left_out(steps)
    foot, peaks = (
        walk.summary().feet["left"],
        np.array([s.stride.metrics["peak"].value for s in steps]),
    )
    steady, peak = peaks[[reason is None for reason in reasons]], foot.metrics["peak"]
    assert (foot.strides, foot.edges, foot.turns) == (strides, 2, reasons.count("turn"))
    assert 0.01 * strides < foot.turns < 0.06 * strides
    assert (peak.value, peak.sd) == pytest.approx((steady.mean(), steady.std(ddof=1)), abs=3e-4)
    assert foot.footprint.peaks[0] == pytest.approx(steady.mean(), rel=0.1)

    past = peaks - 2 > LIMIT.above
    windows = [sorted(peaks[at : at + OF][past[at : at + OF]]) for at in range(strides)]
    breach = walk.counted["left"].judged.breach(LIMIT)
    assert (breach.past, breach.worst) == (
        past.sum(),
        max(w[-PAST] for w in windows if len(w) >= PAST),
    )
    assert breach.typical.value == pytest.approx(np.median(peaks[past]), rel=0.01)


def test_its_memory_does_not_grow_with_its_length():
    short, long = (
        len(pickle.dumps(summed(walk_of(strides)))) for strides in (128 * 4 + 80, 128 * 64 + 80)
    )
    assert long < 1.3 * short
