"""Schedules of bands, and the shares of steps against one."""

from datetime import date

import msgspec
import pytest

from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.stride import Estimate, Stride
from pipelines.walks import bands
from pipelines.walks.bands import ForceBand, Prescription, prescribed_on
from pipelines.walks.steps import Step, StepTable

BAND = ForceBand(unit="N", low=100, high=200)


def prescription(**changes):
    weeks = [{"high": 20}, {"week": 3, "low": 30, "high": 50}]
    fields = {"foot": "left", "start": "2030-01-01", "weeks": weeks}
    return msgspec.convert(fields | changes, Prescription)


def step(value, margin=0, flag=None):
    force = value and Estimate(value, value - margin, value + margin)
    stride = Stride(
        foot="left",
        start_s=0,
        stance_s=1,
        unit="kPa",
        source="sparse" if margin else "full",
        samples=1,
        flags=[flag] if flag else [],
        metrics={"force_peak": force},
    )
    return Step(0, stride, MOTICON_16, "shoe", 0)


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        ("2029-12-31", None),
        ("2030-01-07", (1, 20)),
        ("2030-01-14", (2, 20)),
        ("2030-01-15", (3, 50)),
        ("2030-02-28", (9, 50)),
        ("2030-03-02", (1, 80)),
        ("2030-03-03", None),
    ],
)
def test_a_band_holds_until_the_next_week_that_is_listed_or_a_later_prescription(day, expected):
    later = prescription(start="2030-03-01", end="2030-03-02", weeks=[{"high": 80}])
    day = date.fromisoformat(day)
    found = prescribed_on(day, [later, prescription()]).get("left")
    assert (found and (found.band_on(day).week, found.band_on(day).high)) == expected


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"weeks": [{"week": 2, "high": 20}]}, "begin with `week` 1"),
        ({"weeks": [{"high": 20}, {"high": 30}]}, "and rise"),
        ({"weeks": [{"low": 30, "high": 20}]}, "under its `high`"),
        ({"weeks": [{"high": 600}]}, "Is it in N"),
        ({"end": "2029-01-01"}, "before its `start`"),
        ({"cues": True}, "unknown field"),
    ],
)
def test_a_schedule_that_cannot_be_meant_is_refused(changes, said):
    with pytest.raises(msgspec.ValidationError, match=said):
        prescription(**changes)


def test_estimates_count_by_their_value_and_their_intervals_bound_the_shares():
    steps = [step(100), step(200), step(190, 20), step(210, 20), step(95, 10)]
    shares = {
        name: (s.low, s.value, s.high)
        for name, s in bands.shares_of(StepTable.of(steps), BAND).items()
    }
    assert shares == {
        "band_inside_pct": (40, 60, 100),
        "band_above_pct": (0, 20, 40),
        "band_below_pct": (0, 20, 20),
    }


def test_a_clipped_step_counts_only_above_the_band_and_an_unread_one_never():
    steps = [step(250, flag="clipped"), step(150, flag="clipped"), step(None, flag="unread")]
    counted = bands.count_steps(StepTable.of([*steps, step(150)]), BAND)
    assert (counted.above, counted.inside, counted.below, counted.unjudged) == (1, 1, 0, 2)
    assert set(bands.shares_of(StepTable.of(steps[1:]), BAND).values()) == {None}


def test_a_day_weighs_each_walk_by_its_judged_steps():
    walks = [[step(250)], [step(150)] * 3 + [step(None)] * 4]
    pooled = bands.pool_shares(bands.shares_of(StepTable.of(walk), BAND) for walk in walks)
    assert pooled["band_above_pct"].value == 25
