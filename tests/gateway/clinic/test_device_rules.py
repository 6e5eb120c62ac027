"""Alerts about a shoe, from its strides to their end."""

import asyncio

import pytest

from gateway.clinic import patient_changes
from gateway.protocol.upstream import VerdictAction
from pipelines.faults.swap import mirror_of
from pipelines.gait.insoles import MOTICON_16
from pipelines.walks.limits import Limit
from tests.walkers import SPOT, WardWalker, scaled

pytestmark = pytest.mark.slow

on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)


async def amended(harness, device="l"):
    async with asyncio.timeout(120):
        while harness.services.database.queries.device(device).amending:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def judge(harness, cause, sensor=SPOT):
    await harness.do(patient_changes.give_verdict, verdict=VerdictAction("l", sensor, cause, 0))
    await amended(harness)


async def states(harness, kind, patient="a"):
    return [alert.state for alert in await harness.alerts(patient, kind)]


async def with_hot_spot(harness, patient="a", strides=20):
    walker = await WardWalker.fitted(harness, "l", patient)
    await walker.walk(30)
    await walker.walk(strides, scaled(2))
    return walker


@on_sqlite
async def test_a_change_of_load_has_an_alert_for_as_long_as_it_has_no_verdict(harness):
    walker = await with_hot_spot(harness)
    (alert,) = await harness.alerts("a", "load_changed")
    assert (alert.sensor, alert.sensors, alert.region) == (SPOT, (SPOT,), "forefoot")
    assert alert.factor == alert.evidence.factor == pytest.approx(2, rel=0.15)
    assert alert.title.startswith("Left shoe: forefoot load up ")
    assert [w for w in ("footwear", "sensor", "measured", "verdict") if w not in alert.reason] == []
    await judge(harness, "foot")
    assert await states(harness, "load_changed") == ["ended"]
    assert [change.cause for change in walker.view.load_changes] == ["foot"]
    await judge(harness, None)
    assert await states(harness, "load_changed") == ["ended", "open"]
    await judge(harness, "sensor")
    assert await states(harness, "load_changed") == ["ended", "ended"]
    (fault,) = await harness.alerts("a", "sensor_fault")
    assert (fault.sensor, "take the verdict back" in fault.reason) == (SPOT, True)


async def test_walks_days_and_the_limits_alert_follow_a_verdict_and_its_taking_back(harness):
    await harness.admit("b", limits=(Limit("forefoot_peak", above=450),))
    walker = await with_hot_spot(harness, "b", 70)
    list(zip(range(200), walker.strides, strict=False))  # A pause, and then a second walk.
    await walker.walk(20, scaled(2))

    async def peaks():
        summaries = [*await harness.walks("b"), *await harness.days("b")]
        return [one.feet["left"].metrics["forefoot_peak"].value for one in summaries]

    measured = await peaks()
    assert measured[1] == pytest.approx(walker.true_peak(20), rel=0.05)
    assert await states(harness, "limit", "b") == ["open"]
    await judge(harness, "sensor")
    assert max(await peaks()) < 0.75 * measured[0]
    (alert,) = await harness.alerts("b", "limit")
    assert (alert.state, "amended" in alert.reason) == ("ended", True)
    await judge(harness, None)
    assert await peaks() == pytest.approx(measured, rel=0.03)
    assert await states(harness, "limit", "b") == ["ended", "open"]


@on_sqlite
async def test_the_next_wearer_does_not_get_the_last_ones_change(harness):
    await harness.admit("b")
    walker = await with_hot_spot(harness)
    assert await states(harness, "load_changed") == ["open"]
    await harness.do(patient_changes.assign, device="l", patient="b")
    await walker.walk(30)
    assert (await states(harness, "load_changed", "b"), walker.view.load_changes) == ([], [])


@on_sqlite
async def test_dead_sensors_and_too_few_of_them_each_say_what_to_do(harness):
    walker = await WardWalker.fitted(harness, "l", "a")
    await walker.walk(25)
    await walker.walk(15, scaled(0))
    (dead,) = await harness.alerts("a", "sensor_fault")
    assert ("reads nothing" in dead.reason, "connector" in dead.reason) == (True, True)
    for sensor in range(9, 16):
        await judge(harness, "sensor", sensor)
    (few,) = await harness.alerts("a", "too_few_sensors")
    assert "replace the insole" in few.reason
    await judge(harness, None, 15)
    assert await states(harness, "too_few_sensors") == ["ended"]


@on_sqlite
async def test_clipped_sensors_raise_an_alert_that_calls_the_peaks_lower_bounds(harness):
    walker = await WardWalker.fitted(harness, "l", "a")
    await walker.walk(30, lambda field: field.clip(0, 200))
    (alert,) = await harness.alerts("a", "sensors_clipped")
    assert (0 in alert.sensors, 4 in alert.sensors, "lower bounds" in alert.reason) == (1, 0, 1)


@on_sqlite
async def test_a_refused_calibration_has_an_alert_until_one_succeeds(harness):
    walker = await WardWalker.fitted(harness, "l", "a")
    await walker.walk(20, lambda field: 0 * field + 1000)
    assert await states(harness, "calibration_refused") == ["open"]
    await walker.walk(42)
    assert await states(harness, "calibration_refused") == ["ended"]


async def test_swapped_shoes_are_named_until_they_are_swapped_back(harness):
    left, right = [
        await WardWalker.fitted(harness, foot, "a", foot, calibration_strides=8)
        for foot in ("left", "right")
    ]

    async def calibrate(change=None):
        for walker in (left, right):
            await harness.services.devices.recalibrate(walker.id)
            await walker.walk(10, change)
        return [(one.device, one.state) for one in await harness.alerts("a", "shoes_swapped")]

    def lean(walker, sensors):
        walker.strides = ((at, scaled(0.3, sensors)(field)) for at, field in walker.strides)

    lean(left, MOTICON_16.on_side("medial"))
    lean(right, MOTICON_16.in_region("heel"))
    assert await calibrate() == await calibrate() == []
    left.strides, right.strides = right.strides, left.strides
    swapped = await calibrate(lambda field: field[:, mirror_of(MOTICON_16)])
    assert sorted(swapped) == [("left", "open"), ("right", "open")]
    left.strides, right.strides = right.strides, left.strides
    assert sorted(await calibrate()) == [("left", "ended"), ("right", "ended")]
