"""Alerts about a shoe, from its strides to their end."""

import asyncio

import pytest

from gateway.clinic import patient_changes
from gateway.protocol.upstream import VerdictAction
from pipelines.faults.swap import mirror_of
from pipelines.gait.insoles import MOTICON_16
from pipelines.walks.limits import Limit
from tests.walkers import SPOT, WardWalker, scaled

on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)


async def amended(ward, device="l"):
    async with asyncio.timeout(120):
        while ward.services.database.queries.device(device).amending:  # noqa: ASYNC110
            await asyncio.sleep(0.02)


async def judge(ward, cause, sensor=SPOT):
    await ward.do(patient_changes.give_verdict, verdict=VerdictAction("l", sensor, cause, 0))
    await amended(ward)


async def states(ward, kind, patient="a"):
    return [alert.state for alert in await ward.alerts(patient, kind)]


async def with_hot_spot(ward, patient="a", strides=20):
    walker = await WardWalker.fitted(ward, "l", patient)
    await walker.walk(30)
    await walker.walk(strides, scaled(2))
    return walker


@on_sqlite
async def test_a_change_of_load_has_an_alert_for_as_long_as_it_has_no_verdict(ward):
    walker = await with_hot_spot(ward)
    (alert,) = await ward.alerts("a", "load_changed")
    assert (alert.sensor, alert.sensors, alert.region) == (SPOT, (SPOT,), "forefoot")
    assert alert.factor == alert.evidence.factor == pytest.approx(2, rel=0.15)
    assert alert.title.startswith("Left shoe: forefoot load up ")
    assert [w for w in ("footwear", "sensor", "measured", "verdict") if w not in alert.reason] == []
    await judge(ward, "foot")
    assert await states(ward, "load_changed") == ["ended"]
    assert [change.cause for change in walker.view.load_changes] == ["foot"]
    await judge(ward, None)
    assert await states(ward, "load_changed") == ["ended", "open"]
    await judge(ward, "sensor")
    assert await states(ward, "load_changed") == ["ended", "ended"]
    (fault,) = await ward.alerts("a", "sensor_fault")
    assert (fault.sensor, "take the verdict back" in fault.reason) == (SPOT, True)


async def test_walks_days_and_the_limits_alert_follow_a_verdict_and_its_taking_back(ward):
    await ward.admit("b", limits=(Limit("forefoot_peak", above=450),))
    walker = await with_hot_spot(ward, "b", 70)
    list(zip(range(200), walker.strides, strict=False))  # A pause, and then a second walk.
    await walker.walk(20, scaled(2))

    async def peaks():
        summaries = [*await ward.walks("b"), *await ward.days("b")]
        return [one.feet["left"].metrics["forefoot_peak"].value for one in summaries]

    measured = await peaks()
    assert measured[1] == pytest.approx(walker.true_peak(20), rel=0.05)
    assert await states(ward, "limit", "b") == ["open"]
    await judge(ward, "sensor")
    assert max(await peaks()) < 0.75 * measured[0]
    (alert,) = await ward.alerts("b", "limit")
    assert (alert.state, "amended" in alert.reason) == ("ended", True)
    await judge(ward, None)
    assert await peaks() == pytest.approx(measured, rel=0.03)
    assert await states(ward, "limit", "b") == ["ended", "open"]


@on_sqlite
async def test_the_next_wearer_does_not_get_the_last_ones_change(ward):
    await ward.admit("b")
    walker = await with_hot_spot(ward)
    assert await states(ward, "load_changed") == ["open"]
    await ward.do(patient_changes.assign, device="l", patient="b")
    await walker.walk(30)
    assert (await states(ward, "load_changed", "b"), walker.view.load_changes) == ([], [])


@on_sqlite
async def test_dead_sensors_and_too_few_of_them_each_say_what_to_do(ward):
    walker = await WardWalker.fitted(ward, "l", "a")
    await walker.walk(25)
    await walker.walk(15, scaled(0))
    (dead,) = await ward.alerts("a", "sensor_fault")
    assert ("reads nothing" in dead.reason, "connector" in dead.reason) == (True, True)
    for sensor in range(9, 16):
        await judge(ward, "sensor", sensor)
    (few,) = await ward.alerts("a", "too_few_sensors")
    assert "replace the insole" in few.reason
    await judge(ward, None, 15)
    assert await states(ward, "too_few_sensors") == ["ended"]


@on_sqlite
async def test_clipped_sensors_raise_an_alert_that_calls_the_peaks_lower_bounds(ward):
    walker = await WardWalker.fitted(ward, "l", "a")
    await walker.walk(30, lambda field: field.clip(0, 200))
    (alert,) = await ward.alerts("a", "sensors_clipped")
    assert (0 in alert.sensors, 4 in alert.sensors, "lower bounds" in alert.reason) == (1, 0, 1)


@on_sqlite
async def test_a_refused_calibration_has_an_alert_until_one_succeeds(ward):
    walker = await WardWalker.fitted(ward, "l", "a")
    await walker.walk(20, lambda field: 0 * field + 1000)
    assert await states(ward, "calibration_refused") == ["open"]
    await walker.walk(42)
    assert await states(ward, "calibration_refused") == ["ended"]


async def test_swapped_shoes_are_named_until_they_are_swapped_back(ward):
    left, right = [
        await WardWalker.fitted(ward, foot, "a", foot, calibration_strides=8)
        for foot in ("left", "right")
    ]

    async def calibrate(change=None):
        for walker in (left, right):
            await ward.services.devices.recalibrate(walker.id)
            await walker.walk(10, change)
        return [(one.device, one.state) for one in await ward.alerts("a", "shoes_swapped")]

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
