import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.clinic.alert_lifecycle import AlertEvaluation
from gateway.store.clinic import alerts
from gateway.transports.ble_status import RadioState
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.walks.limits import Limit
from tests.gateway.clinic.test_patient_changes import planned

pytestmark = pytest.mark.slow

DAY = 86400
TARGET = (Limit("forefoot_peak", above=200),)


async def acknowledge(harness, alert):
    await harness.do(lambda tx: alerts.acknowledge(tx.db, alert, "nurse", "", tx.now))


async def states(harness, kind, patient="a"):
    return [alert.state for alert in await harness.alerts(patient, kind)]


async def test_a_limit_raises_one_alert_for_a_whole_episode(harness):
    await harness.admit("b", limits=TARGET)
    shoe = await harness.shoe("l", "b")
    await shoe.walks(gain=0.4)
    assert await states(harness, "limit", "b") == []
    for pause_s in (600, 5 * DAY):  # Nobody has seen it, so it stands however long the pause.
        await shoe.walks()
        (alert,) = await harness.alerts("b", "limit")
        harness.now += pause_s
    assert (alert.title, alert.evidence.reference) == ("Left forefoot peak above 200 kPa", 200)
    assert alert.evidence.walk == (await harness.walks("b"))[-1].id
    await shoe.walks()
    await acknowledge(harness, *await harness.alerts("b", "limit"))
    harness.now += DAY
    await shoe.walks()
    assert await states(harness, "limit", "b") == ["acknowledged"]
    harness.now += 3 * DAY
    assert await states(harness, "limit", "b") == ["ended"]
    await shoe.walks()
    assert await states(harness, "limit", "b") == ["ended", "open"]


async def test_no_pressure_limit_applies_to_newtons(harness):
    await harness.admit("b", limits=(*TARGET, Limit("stance_s", above=0.3)))
    await (await harness.shoe("l", "b", layout=ULTRAFLEX_8)).walks()
    assert [one.evidence.metric for one in await harness.alerts("b", "limit")] == ["stance_s"]


async def test_a_new_limit_applies_to_every_walk_and_the_recent_ones_first(harness):
    await (await harness.shoe("l", "a")).walks()
    harness.now += 2 * DAY
    await (await harness.shoe("r", "a", "right")).walks()
    await harness.walks("a")
    await harness.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, limits=TARGET)
    )
    assert [one.evidence.foot for one in await harness.alerts("a", "limit")] == ["right", "left"]


async def test_a_change_from_the_first_seven_days_raises_an_alert_until_it_is_the_baseline(harness):
    shoe = await harness.shoe("l", "a")
    for stride_s in (1.1, 1.12, 1.08, 1.1, 1.11, 1.09, 1.1, 1.13):
        await shoe.walks(115, stride_s=stride_s)
        harness.now += DAY
    assert await harness.alerts("a", "change") == []
    for _ in range(2):
        await shoe.walks(115, stride_s=1.4)
        harness.now += DAY
    (alert,) = await harness.alerts("a", "change")
    assert alert.title == "Cadence down from baseline"
    assert (round(alert.evidence.value, 1), round(alert.evidence.reference)) == (85.7, 109)
    await acknowledge(harness, alert)
    anew = {"baseline_from": alert.evidence.day}
    await harness.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, **anew)
    )
    harness.now += 3 * DAY
    await shoe.walks(115, stride_s=1.4)
    assert await states(harness, "change") == ["ended"]


async def test_a_low_battery_alerts_once_and_ends_when_it_is_well_charged(harness):
    shoe = await harness.shoe("l", "a")
    seen = []
    for charge in (0.2, 0.14, 0.17, 0.13, 0.9):
        harness.now += 60
        await shoe.status(battery=charge)
        seen.append(await states(harness, "battery_low"))
    assert seen == [[], ["open"], ["open"], ["open"], ["ended"]]
    harness.services.devices.note_radio("l", RadioState("ble", connected=True, battery=0.05))
    assert await states(harness, "battery_low") == ["ended", "open"]


async def test_a_silent_shoe_alerts_unless_it_lies_on_the_shelf(harness):
    shoe = await harness.shoe("l", "a")
    await harness.shoe("spare", None)
    harness.now += DAY - 60
    assert await states(harness, "silent") == []
    harness.now += 120
    assert await states(harness, "silent") == ["open"]
    assert len(await harness.services.database.read(alerts.ALL.all)) == 1
    await shoe.walks(1)
    assert await states(harness, "silent") == ["ended"]


async def test_a_dead_sensor_alerts_its_wearer_and_then_the_next(harness):
    await harness.admit("b")
    shoe = await harness.shoe("l", "a", calibration_strides=20)
    await shoe.walks(20)
    await planned(shoe)
    stances = shoe.walk(harness.now, 15)
    for one in stances:
        one["samples"][5::8] = [0] * one["frames"]
    harness.now += 20
    await shoe.send(stances)
    (alert,) = await harness.alerts("a", "sensor_fault")
    assert (alert.device, alert.evidence.sensor, alert.state) == ("l", 5, "open")
    assert (await harness.walks("a"))[-1].feet["left"].flags["sensor_fault"] == 15
    await harness.do(patient_changes.assign, device="l", patient="b")
    assert (await states(harness, "sensor_fault"), await states(harness, "sensor_fault", "b")) == (
        ["ended"],
        ["open"],
    )


async def test_a_change_of_load_that_grows_reopens_its_alert(harness):
    def load_up(factor):
        evidence = alerts.Evidence(factor=factor)
        finding = alerts.Finding(kind="load_changed", title="Up", reason="", evidence=evidence)
        return alerts.AlertOccurrence(
            key="load", patient="a", device=None, first_at=0.0, last_at=1.0, finding=finding
        )

    def grow(tx):
        AlertEvaluation(raised=[load_up(1.5)]).store(tx.db, tx.now)
        alerts.acknowledge(tx.db, *alerts.ALL.all(tx.db), "nurse", "", tx.now)
        for factor in (1.55, 1.62, 1.7):
            AlertEvaluation(updated=[load_up(factor)]).store(tx.db, tx.now)
            yield alerts.ALL.all(tx.db)[0].state

    found = await harness.services.database.transact(lambda tx: list(grow(tx)))
    assert found == ["acknowledged", "acknowledged", "open"]
