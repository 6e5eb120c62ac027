from msgspec import structs

from gateway.clinic import patient_changes
from gateway.store.clinic import alerts
from gateway.transports.radio import RadioState
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.walks.limits import Limit
from tests.gateway.clinic.test_patient_changes import planned

DAY = 86400
TARGET = (Limit("forefoot_peak", above=200),)


async def acknowledge(ward, alert):
    await ward.do(lambda tx: alerts.acknowledge(tx.db, alert, "nurse", "", tx.now))


async def states(ward, kind, patient="a"):
    return [alert.state for alert in await ward.alerts(patient, kind)]


async def test_a_limit_raises_one_alert_for_a_whole_episode(ward):
    await ward.admit("b", limits=TARGET)
    shoe = await ward.shoe("l", "b")
    await shoe.walks(gain=0.4)
    assert await states(ward, "limit", "b") == []
    for pause_s in (600, 5 * DAY):  # Nobody has seen it, so it stands however long the pause.
        await shoe.walks()
        (alert,) = await ward.alerts("b", "limit")
        ward.now += pause_s
    assert (alert.title, alert.evidence.reference) == ("Left forefoot peak above 200 kPa", 200)
    assert alert.evidence.walk == (await ward.walks("b"))[-1].id
    await shoe.walks()
    await acknowledge(ward, *await ward.alerts("b", "limit"))
    ward.now += DAY
    await shoe.walks()
    assert await states(ward, "limit", "b") == ["acknowledged"]
    ward.now += 3 * DAY
    assert await states(ward, "limit", "b") == ["ended"]
    await shoe.walks()
    assert await states(ward, "limit", "b") == ["ended", "open"]


async def test_no_pressure_limit_applies_to_newtons(ward):
    await ward.admit("b", limits=(*TARGET, Limit("stance_s", above=0.3)))
    await (await ward.shoe("l", "b", layout=ULTRAFLEX_8)).walks()
    assert [one.evidence.metric for one in await ward.alerts("b", "limit")] == ["stance_s"]


async def test_a_new_limit_applies_to_the_last_day_only(ward):
    await (await ward.shoe("l", "a")).walks()
    ward.now += 2 * DAY
    await (await ward.shoe("r", "a", "right")).walks()
    await ward.walks("a")
    await ward.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, limits=TARGET)
    )
    assert [one.evidence.foot for one in await ward.alerts("a", "limit")] == ["right"]


async def test_a_change_from_the_first_seven_days_raises_an_alert_until_it_is_the_baseline(ward):
    shoe = await ward.shoe("l", "a")
    for stride_s in (1.1, 1.12, 1.08, 1.1, 1.11, 1.09, 1.1, 1.13):
        await shoe.walks(115, stride_s=stride_s)
        ward.now += DAY
    assert await ward.alerts("a", "change") == []
    for _ in range(2):
        await shoe.walks(115, stride_s=1.4)
        ward.now += DAY
    (alert,) = await ward.alerts("a", "change")
    assert alert.title == "Cadence down from baseline"
    assert (round(alert.evidence.value, 1), round(alert.evidence.reference)) == (85.7, 109)
    await acknowledge(ward, alert)
    anew = {"baseline_from": alert.evidence.day}
    await ward.do(
        patient_changes.change, patient="a", changed=lambda one: structs.replace(one, **anew)
    )
    ward.now += 3 * DAY
    await shoe.walks(115, stride_s=1.4)
    assert await states(ward, "change") == ["ended"]


async def test_a_low_battery_alerts_once_and_ends_when_it_is_well_charged(ward):
    shoe = await ward.shoe("l", "a")
    seen = []
    for charge in (0.2, 0.14, 0.17, 0.13, 0.9):
        ward.now += 60
        await shoe.status(battery=charge)
        seen.append(await states(ward, "battery_low"))
    assert seen == [[], ["open"], ["open"], ["open"], ["ended"]]
    ward.services.devices.note_radio("l", RadioState("ble", connected=True, battery=0.05))
    assert await states(ward, "battery_low") == ["ended", "open"]


async def test_a_silent_shoe_alerts_unless_it_lies_on_the_shelf(ward):
    shoe = await ward.shoe("l", "a")
    await ward.shoe("spare", None)
    ward.now += DAY - 60
    assert await states(ward, "silent") == []
    ward.now += 120
    assert await states(ward, "silent") == ["open"]
    assert len(await ward.services.database.read(alerts.ALL.all)) == 1
    await shoe.walks(1)
    assert await states(ward, "silent") == ["ended"]


async def test_a_dead_sensor_alerts_its_wearer_and_then_the_next(ward):
    await ward.admit("b")
    shoe = await ward.shoe("l", "a", calibration_strides=20)
    await shoe.walks(20)
    await planned(shoe)
    stances = shoe.walk(ward.now, 15)
    for one in stances:
        one["samples"][5::8] = [0] * one["frames"]
    ward.now += 20
    await shoe.send(stances)
    (alert,) = await ward.alerts("a", "sensor_fault")
    assert (alert.device, alert.evidence.sensor, alert.state) == ("l", 5, "open")
    assert (await ward.walks("a"))[-1].feet["left"].flags["sensor_fault"] == 15
    await ward.do(patient_changes.assign, device="l", patient="b")
    assert (await states(ward, "sensor_fault"), await states(ward, "sensor_fault", "b")) == (
        ["ended"],
        ["open"],
    )
