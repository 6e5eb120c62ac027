"""Weight, bands, calibration on one leg and cues, in the gateway's real services."""

from datetime import date, timedelta
from functools import partial

import numpy as np
import pytest
from msgspec import structs

from gateway.clinic import force_calibration, patient_changes
from gateway.clinic.limit_checks import checks_of
from gateway.clinic.weight_bearing import against_band
from gateway.control.controller import FullRequest
from gateway.control.kinds import changed
from gateway.errors import ConflictError
from gateway.ingest import cues
from gateway.protocol.messages import Ack, Cue, SendFull
from gateway.store.clinic import patients
from gateway.views.paging import Paging
from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.walks.bands import Prescription, WeekBand
from tests.gateway.clinic.test_device_rules import on_sqlite
from tests.shoes import IN_KPA, SCALE

WHOLE = structs.replace(ULTRAFLEX_8, name="whole", covers_sole=True)
TODAY = date(2030, 3, 4)
G = 9.80665
SHAPE = np.sin(np.linspace(0, np.pi, 61))


def prescription(*weeks, start=TODAY, foot="left", **more):
    bands = [WeekBand(week=week, low=low, high=high) for week, low, high in weeks]
    return Prescription(foot=foot, start=start, weeks=tuple(bands), **more)


async def change(harness, **fields):
    await harness.do(
        patient_changes.change, patient="a", changed=partial(structs.replace, **fields)
    )


def step(shoe, peak_n, ago_s=0.1):
    """Move the clock on by a stride, and return a stance with that peak which ended `ago_s` ago."""
    shoe.harness.now += 1.2
    (made,) = shoe.walk(shoe.harness.now - ago_s - 0.61, 1)
    samples = np.repeat(SHAPE * peak_n / 8 / SCALE, 8).round().astype(int).tolist()
    return made | {"frames": 61, "samples": samples}


async def walk(shoe, peaks_n):
    await shoe.status()
    await shoe.send([step(shoe, peak) for peak in peaks_n])
    shoe.harness.now += 60


async def stand(shoe, total_n, frames=2):
    for _ in range(frames):
        shoe.harness.now += 10
        frame = {"type": "frame", "boot": shoe.boot, "t_ms": shoe.ms(shoe.harness.now)}
        await shoe.send([frame | {"samples": [round(total_n / 8 / SCALE)] * 8}])


async def calibrate(harness, device="l", load_kg=None):
    found = await harness.services.database.read(
        lambda db: force_calibration.measure(
            db, patients.get(db, "a"), device, load_kg, 0, harness.now
        )
    )
    added = partial(force_calibration.with_calibration, new=found)
    await harness.do(patient_changes.change, patient="a", changed=added)


def values(harness, metric):
    strides = harness.services.database.queries.strides("l", Paging()).items
    return [(one := stride.metrics[metric]) and round(one.value, 1) for stride in strides]


def causes(harness):
    read = harness.services.database.queries.read
    checks = read(lambda db: checks_of(db, [patients.get(db, "a")], harness.now))["a"]
    return [check.cause for check in checks]


def counts(summary):
    band = summary.feet["left"].band
    return band and (band.week, band.below, band.inside, band.above, band.unjudged)


async def test_shares_and_the_alert_follow_a_correction_of_the_weight(harness):
    shoe = await harness.shoe("l", "a", layout=WHOLE)
    await change(harness, prescriptions=(prescription((1, 20, 30)),))
    await walk(shoe, [120, 200, 200, *[300] * 7])
    assert values(harness, "force_peak_pct_bw") == [None] * 10
    assert (counts(*await harness.walks("a")), causes(harness)) == ((1, 0, 0, 0, 10), ["no_weight"])

    await change(harness, weight_kg=800 / G)
    assert values(harness, "force_peak_pct_bw") == [15, 25, 25, *[37.5] * 7]
    (day,), (alert,) = await harness.days("a"), await harness.alerts("a", "limit")
    assert (counts(day), causes(harness)) == ((1, 1, 2, 7, 0), [None])
    assert day.feet["left"].metrics["band_above_pct"].value == 70
    assert (alert.evidence.value, alert.evidence.reference) == (37.5, 30)

    await change(harness, weight_kg=1100 / G)
    (found,), (alert,) = await harness.walks("a"), await harness.alerts("a", "limit")
    assert (counts(found), alert.state) == ((1, 3, 7, 0, 0), "ended")
    shown = await harness.services.database.read(
        lambda db: against_band(db, patients.get(db, "a"), found.id)
    )
    assert [one.side for one in shown.feet["left"].steps] == ["below"] * 3 + ["inside"] * 7


@on_sqlite
async def test_each_walk_is_judged_by_the_band_of_its_own_day_in_the_patients_zone(harness):
    shoe = await harness.shoe("l", "a", layout=WHOLE)
    await walk(shoe, [300] * 6)  # At noon UTC, which is already the next day in Auckland.
    harness.now += 7 * 86400
    await walk(shoe, [300] * 6)
    weeks = prescription((1, 0, 200), (2, 250, 400), start=TODAY + timedelta(days=1), unit="N")
    await change(harness, prescriptions=(weeks,))
    assert list(map(counts, await harness.days("a"))) == [None, (1, 0, 0, 6, 0)]

    await change(harness, timezone="Pacific/Auckland")
    assert list(map(counts, await harness.days("a"))) == [(1, 0, 0, 6, 0), (2, 0, 6, 0, 0)]


async def test_standing_on_one_leg_calibrates_an_insole_that_covers_part_of_the_sole(harness):
    shoe = await harness.shoe("l", "a", layout=ULTRAFLEX_8)
    await change(harness, weight_kg=800 / G, prescriptions=(prescription((1, 40, 60)),))
    await walk(shoe, [200] * 6)
    (found,) = await harness.walks("a")
    assert (found.feet["left"].force_reads_low, causes(harness)) == (True, ["not_calibrated"])
    assert not await harness.alerts("a", "limit")

    await stand(shoe, 400, frames=1)
    with pytest.raises(ConflictError, match="1 of 2 frames"):
        await calibrate(harness)
    await stand(shoe, 400, frames=1)
    await calibrate(harness)
    (found,) = await harness.walks("a")
    assert (values(harness, "force_peak"), counts(found)) == ([400] * 6, (1, 0, 6, 0, 0))
    assert (found.feet["left"].force_reads_low, causes(harness)) == (False, [None])

    await change(harness, weight_kg=600 / G)
    assert values(harness, "force_peak") == [300] * 6
    assert values(harness, "force_peak_pct_bw") == [50] * 6


@on_sqlite
async def test_a_calibration_holds_until_the_next_and_not_under_another_scale(harness):
    shoe = await harness.shoe("l", "a", layout=IN_KPA)
    await change(harness, prescriptions=(prescription((1, 0, 500), unit="N"),))
    await walk(shoe, [200])
    assert (values(harness, "force_peak"), causes(harness)) == ([None], ["no_areas"])
    for total in (400, 200):
        harness.now += 7200
        await stand(shoe, total)
        await calibrate(harness, load_kg=200 / G)
        await walk(shoe, [200])
    await harness.services.devices.configure("l", lambda one: changed(one, {"scale": 0.5}))
    await walk(shoe, [200])
    assert (values(harness, "force_peak"), causes(harness)) == ([100, 100, 200, None], ["no_areas"])


@on_sqlite
async def test_standing_on_both_legs_or_swaying_calibrates_nothing(harness):
    left, right = await harness.shoe("l", "a"), await harness.shoe("r", "a", "right")
    await change(harness, weight_kg=70)
    await stand(left, 800, frames=1)
    await stand(left, 400, frames=1)
    with pytest.raises(InputError, match="must stand still"):
        await calibrate(harness)
    await stand(left, 400, frames=1)
    await stand(right, 400, frames=1)
    with pytest.raises(InputError, match="other foot carried 50 %"):
        await calibrate(harness)


@pytest.fixture
async def cued(harness):
    """A shoe with a buzzer, which is to be cued above 300 N."""
    shoe = await harness.shoe("l", "a", layout=WHOLE)
    await change(harness, prescriptions=(prescription((1, 0, 300), unit="N", cue=True),))
    await shoe.status(features=["cue"])
    return shoe


async def cues_for(shoe, *messages):
    return [one for one in await shoe.send(messages) if isinstance(one, Cue)]


async def test_an_overloaded_step_is_cued_once_and_takes_no_command_number(harness, cued):
    assert await cued.send([step(cued, 280)]) == [Ack(1, 1)]
    heavy = step(cued, 320)
    assert await cued.send([heavy]) == [Cue(1, 2, 900), Ack(1, 2)]
    assert await cued.send([]) == []
    assert await cued.send([heavy]) == [Ack(1, 2)]

    await harness.services.database.decide(
        "l", lambda one: one.command(FullRequest(2), harness.now)
    )
    assert await cued.send([step(cued, 320)]) == [Cue(1, 3, 900), SendFull(1, 2), Ack(1, 3)]


@on_sqlite
async def test_no_cue_is_sent_for_a_late_step_a_backlog_or_an_earlier_boot(harness, cued):
    assert not await cues_for(cued, step(cued, 400, ago_s=1.05))
    backlog = [step(cued, 400) for _ in range(5)]
    harness.now += 5
    assert not await cues_for(cued, *backlog)
    assert await cues_for(cued, step(cued, 400), step(cued, 400)) == [Cue(1, 8, 900)]

    before_restart = step(cued, 400)
    cued.reboot()
    await cued.status(features=["cue"])
    assert not await cues_for(cued, before_restart)
    cued.reboot()
    assert not await cues_for(cued, step(cued, 400))  # Without a status, its age is unknown.


@on_sqlite
async def test_a_slow_commit_costs_the_cue_and_a_failing_judgement_no_stance(
    harness, cued, monkeypatch
):
    judge = cues._above

    def slow(*arguments):
        harness.now += 1
        return judge(*arguments)

    monkeypatch.setattr(cues, "_above", slow)
    assert await cued.send([step(cued, 400)]) == [Ack(1, 1)]
    monkeypatch.setattr(cues, "_above", lambda *_: 1 / 0)
    assert await cued.send([step(cued, 400)]) == [Ack(1, 2)]


@on_sqlite
async def test_a_shoe_whose_clock_runs_slow_is_still_cued(harness, cued):
    harness.now += 3600
    cued.booted_at += 0.95
    await cued.status(features=["cue"])
    assert await cues_for(cued, step(cued, 400)) == [Cue(1, 1, 900)]


@on_sqlite
async def test_cues_need_both_the_clinician_and_the_shoe(harness, cued):
    await cued.status(features=[])
    assert not await cues_for(cued, step(cued, 400))
    assert causes(harness) == [None, "no_buzzer"]

    await cued.status(features=["cue"])
    for other in ({}, {"cue": True, "foot": "right"}):
        await change(harness, prescriptions=(prescription((1, 0, 300), unit="N", **other),))
        assert not await cues_for(cued, step(cued, 400))
