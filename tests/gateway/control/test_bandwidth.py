"""Rate control and battery goals, with the real controllers and database in simulated time."""

import random
from contextlib import ExitStack
from itertools import takewhile

import numpy as np
import pytest
from msgspec import structs

from gateway.control.controller import PlanRequest
from gateway.control.insole.device import Device, Settings
from gateway.emulator.radios import Channel
from gateway.emulator.shoe import Battery, Shoe
from gateway.views.paging import Paging
from pipelines.energy.model import EnergyModel
from pipelines.energy.platform import Platform
from pipelines.faults.injection import Injection, spoiled
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from rigs.link_simulation import open_simulation

pytestmark = pytest.mark.slow

CALIBRATED_S = 20


def add(harness, name, *, walks=((0, 400),), battery=None, **settings):
    strides = Walker(ULTRAFLEX_8, seed=len(harness.walks)).strides("left")
    steps = [(frame / 100, field) for frame, field in takewhile(lambda s: s[0] < 40_000, strides)]
    steps = [step for step in steps if any(first <= step[0] < last for first, last in walks)]
    settings = Settings(**{"k": 2, "calibration_strides": 12} | settings)
    device = Device(name, "left", ULTRAFLEX_8, 100.0, 0.25, settings)
    harness.add(device, Shoe(8, 0.25, boot=1, battery=battery), steps)


@pytest.fixture
def make_ward(tmp_path):
    with ExitStack() as stack:

        def make_ward(names="", capacities=(), loss=0.0):
            channel = Channel(capacities, loss, 0.05, random.Random(0))
            harness = stack.enter_context(open_simulation(tmp_path, channel))
            for name in names:
                add(harness, name)
            return harness

        yield make_ward


def sent(harness, from_s, to_s, names=None):
    """Samples a second in the stances that were made in that time."""
    made = (one for name in names or harness.walks for one in harness.walks[name].made)
    return sum(len(stance.samples) for at, stance in made if from_s <= at < to_s) / (to_s - from_s)


def budget(harness, samples_per_s, at_s=CALIBRATED_S):
    harness.run_until(at_s)
    harness.set_budget(samples_per_s)


def shares(harness):
    return {share.id: share for share in harness.report().devices}


def test_every_minute_stays_within_the_budget_with_full_strides_and_plans_do_not_flap(make_ward):
    harness = make_ward("abcd")
    budget(harness, 160)
    harness.run_until(200)
    minutes = [sent(harness, second, second + 60) for second in range(CALIBRATED_S + 3, 140)]
    assert 0.75 * 160 < min(minutes) <= max(minutes) <= 160
    later = [s for walk in harness.walks.values() for at, s in walk.made if at > CALIBRATED_S + 3]
    assert any(stance.plan == 0 for stance in later)
    assert all(len(walk.plans) <= 3 for walk in harness.walks.values())
    assert all(stance.plan == 0 or len(stance.samples) <= 2 * stance.frames for stance in later)


def test_priority_buys_samples_and_a_lower_expected_error(make_ward):
    harness = make_ward("a")
    add(harness, "vip", priority=8)
    budget(harness, 100)
    harness.run_until(60)
    assert sent(harness, 25, 60, ["vip"]) > 1.5 * sent(harness, 25, 60, "a")
    assert shares(harness)["vip"].expected_error < shares(harness)["a"].expected_error
    assert "scarce" in shares(harness)["a"].reason


def test_an_idle_device_gives_its_share_back_and_gets_it_again(make_ward):
    harness = make_ward("a")
    add(harness, "sitter", walks=((0, 40), (110, 400)))
    budget(harness, 120)
    harness.run_until(39)
    both = shares(harness)["a"].samples_per_s
    harness.run_until(100)
    assert (shares(harness)["sitter"].state, shares(harness)["sitter"].samples_per_s) == ("idle", 0)
    assert shares(harness)["a"].samples_per_s > 1.5 * both
    harness.run_until(180)
    assert sent(harness, 112, 172) <= 120


def test_lifting_the_budget_brings_back_the_whole_plan_with_its_checks(make_ward):
    harness = make_ward("a")
    harness.run_until(CALIBRATED_S)
    whole = harness.walks["a"].shoe.flash.schedule
    budget(harness, 40)
    harness.run_until(25)
    assert (harness.walks["a"].shoe.flash.checks, harness.walks["a"].shoe.flash.plan) == (None, 2)
    budget(harness, None, at_s=25)
    harness.run_until(27)
    assert harness.walks["a"].shoe.flash.schedule == whole
    assert harness.walks["a"].shoe.flash.checks


def test_a_calibration_may_exceed_the_budget_and_the_report_says_so(make_ward):
    harness = make_ward("a")
    budget(harness, 50, at_s=0)
    harness.run_until(5)
    report = harness.report()
    assert (report.calibrating, report.exceeded_by_calibration) == (["a"], True)
    assert "calibration may exceed" in report.reason
    harness.run_until(80)
    assert sent(harness, CALIBRATED_S, 80) <= 50


def test_a_persons_plan_is_not_thinned_and_the_others_make_room(make_ward):
    harness = make_ward("ab")
    budget(harness, 600)
    harness.decide("a", lambda c: c.command(PlanRequest(plan=0), harness.now))
    harness.run_until(90)
    assert (shares(harness)["a"].state, harness.walks["a"].shoe.flash.plan) == ("fixed", 0)
    assert sent(harness, 25, 85) <= 600


def test_a_dead_sensor_is_confirmed_on_a_scarce_link_within_the_budget(make_ward):
    harness = make_ward("abcd")
    steps = harness.walks["a"].steps
    steps[:] = [
        (at, spoiled(field, at, [Injection("dead", 6, 0, from_s=50)])) for at, field in steps
    ]
    budget(harness, 160)
    harness.run_until(150)
    (fault,) = harness.queries.events("a", Paging(), "sensor_fault").items
    assert (fault.sensor, fault.fault) == (6, "dead")
    assert harness.queries.stride("a", fault.packet).start_s < 50 + 40
    assert max(sent(harness, second, second + 60) for second in range(CALIBRATED_S + 3, 90)) <= 160


def test_every_shoe_gets_a_few_samples_before_any_gets_more(make_ward):
    harness = make_ward("ab")
    add(harness, "vip", priority=20)
    budget(harness, 12)
    harness.run_until(30)
    assert all(share.samples_per_s > 0 for share in shares(harness).values())


def test_another_planners_shoe_is_thinned_too(make_ward):
    harness = make_ward()
    add(harness, "a", planner="cica")
    budget(harness, 50)
    harness.run_until(85)
    assert sent(harness, 23, 83) <= 50
    assert harness.queries.strides("a", Paging(1000)).items[-1].metrics["mean_peak"]


def test_when_the_capacity_halves_the_backlog_stops_growing_and_nothing_is_lost(make_ward):
    harness = make_ward("abcd", capacities=[(CALIBRATED_S, 640), (40, 320)])
    backlogs = []
    for second in range(40, 110):
        harness.run_until(second)
        backlogs.append(harness.backlog)
    assert max(backlogs) > 8
    assert np.argmax(backlogs) < 30
    assert harness.link.estimator.capacity == pytest.approx(320, rel=0.25)
    assert 150 < sent(harness, 80, 110) < 320
    for name, walk in harness.walks.items():
        assert harness.queries.device(name).strides >= walk.shoe.tally.made - 2


def test_the_limit_goes_when_the_link_recovers(make_ward):
    harness = make_ward("ab", capacities=[(CALIBRATED_S, 180), (60, 5000)])
    harness.run_until(60)
    assert harness.link.limit is not None
    harness.run_until(330)
    assert harness.link.limit is None


@pytest.mark.parametrize("loss", [0.1, 0.35])
def test_random_loss_does_not_make_the_rates_decay(make_ward, loss):
    harness = make_ward("abcd")
    harness.run_until(CALIBRATED_S)
    before = sum(share.wanted_samples_per_s for share in shares(harness).values())
    harness.channel.loss = loss
    harness.run_until(200)
    assert harness.link.limit is None
    assert sent(harness, 100, 200) > 0.95 * before


# A platform whose battery goes on the samples: about 0.1 h at k = 2, and 0.5 h reading nothing.
TINY = Platform(
    reading_uj=50,
    load_channels=0,
    processing_mw=1,
    radio_idle_mw=1,
    radio_uj_per_bit=0,
    stance_share=0.62,
    battery_mah=0.25,
    battery_v=4,
)


def battery_ward(make_ward, hours, truth=TINY, charge=1.0):
    harness = make_ward()
    battery = Battery(EnergyModel(truth, 8, 100.0), charge)
    add(harness, "a", battery=battery, platform=TINY, battery_hours=hours, calibration_strides=3)
    return harness, battery


@pytest.mark.parametrize("hunger", [1, 1.4], ids=["as modelled", "hungrier than modelled"])
def test_a_plan_is_thinned_so_that_the_battery_lasts(make_ward, hunger):
    truth = structs.replace(TINY, reading_uj=50 * hunger, battery_mah=0.25)
    hours = 390 / 3600
    harness, battery = battery_ward(make_ward, hours, truth, charge=0.6)
    harness.run_until(300)  # Charge that is left over near the end may pay for the whole plan.
    assert "battery" in shares(harness)["a"].reason
    harness.run_until(390)
    assert 0 < battery.charge < 0.12
    assert harness.queries.device("a").battery.drain_over_model == pytest.approx(hunger, abs=0.3)
    assert harness.queries.events("a", Paging(), "battery_short").items == []


def test_without_a_goal_the_same_battery_runs_flat(make_ward):
    harness, battery = battery_ward(make_ward, None, charge=0.6)
    harness.run_until(390)
    assert battery.charge == 0


def test_a_goal_out_of_reach_is_reported_once_and_leaves_a_plan_that_still_measures(make_ward):
    harness, _ = battery_ward(make_ward, 5.0)
    harness.run_until(150)
    (told,) = harness.queries.events("a", Paging(), "battery_short").items
    assert "cannot last" in told.reason
    assert harness.queries.device("a").battery.goal_reachable is False
    assert 5 <= min(len(stance.samples) for _, stance in harness.walks["a"].made) <= 12
