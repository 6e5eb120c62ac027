"""One person's data never shows as another's."""

import json
import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace
from zoneinfo import ZoneInfo

import pytest

from tests.shoes import KPA_LAYOUT, admit, grant, stance, walked
from tests.wearers import (
    RUNNING_MS,
    beats,
    equip,
    every_get,
    open_alert,
    pulse,
    stream_so_far,
    waveform_sensor,
    wear,
)

ANY = re.compile(
    r"\d{4}-\d\d-\d\dT[\d:.]+(Z|[+-]\d\d:\d\d)?"  # A time,
    r"|[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # a FHIR resource's id,
    r"|\bt-[0-9a-f]{8}\b"  # or a token's name.
)
NUMBERING = (".id", ".wearing", ".last", ".plan", ".awaited_plan")
"""The numbers of rows, plans and commands, which go on through a handover."""


def hand_over(gateway, device, patient):
    route = f"/v1/devices/{device.id}/assignments"
    gateway.http.post(route, json={"patient": patient}).raise_for_status()


@pytest.fixture(scope="module")
def ward(gateway):
    """`next` has the devices that `last` has worn. `fresh` has new ones of the same kinds."""
    last, following, fresh = admit(gateway, name="Last wearer"), admit(gateway), admit(gateway)
    used, new = equip(gateway, last), equip(gateway, fresh)
    wear(used)
    alert = open_alert(gateway, last)
    for device in used.values():
        hand_over(gateway, device, following)
    # What comes late is the last wearer's too.
    used["shoe"].send(stance(30))
    used["ecg"].send(beats(2, 54_000, 750))
    (asked,) = (c for c in gateway.items(used["shoe"].id, "commands") if c.get("strides") == 77)
    used["shoe"].send({"type": "done", "command": asked["command"]})
    for device in (*used.values(), *new.values()):
        worn = {"worn_s": 5, "standing_s": 3} if device is used["shoe"] else {}
        device.send({"type": "status", "boot": 1, "now_ms": RUNNING_MS + 1} | worn)
    return SimpleNamespace(
        last=last, next=following, fresh=fresh, used=used, new=new, alert=alert["id"]
    )


def facts(value, place):
    """Yield each value of a document with its place, but not what a handover itself makes."""
    if isinstance(value, list):
        for index, item in enumerate(one for one in value if not is_restart(one)):
            yield from facts(item, f"{place}[{index}]")
    elif isinstance(value, dict):
        for name, item in () if is_restart(value) else value.items():
            yield from facts(item, f"{place}.{name}")
    elif not place.endswith(NUMBERING):
        yield f"{place} = {value}"


def is_restart(item):
    """Whether it is the command to read everything, with which a new wearer begins."""
    command = item.get("message", item) if isinstance(item, dict) else {}
    return "command" in command and command.get("type") in ("plan", "allocation", "sleep")


def seen_by(gateway, patient, devices, alert):
    """Return all that the routes show of a patient, with ids and times made the same for all."""
    headers, seen = grant(gateway, "clinician", patients=[patient]), set()
    names = {patient: "PATIENT"} | {device.id: kind for kind, device in devices.items()}

    def alike(text):
        return ANY.sub("ANY", re.sub("|".join(names), lambda found: names[found[0]], text))

    for route, address in every_get(gateway, [patient], list(names)[1:], {1, alert}):
        response = gateway.http.get(address, headers=headers)
        assert response.status_code < 500, address
        body = alike(response.text)
        if "json" in response.headers.get("content-type", ""):
            body = json.loads(body)
        if route != "/metrics":  # Of the whole gateway. It names nobody.
            seen |= set(facts(body, f"{response.status_code} {alike(address)}"))
    return seen


def test_every_route_shows_a_used_device_to_its_next_wearer_as_it_would_a_new_one(gateway, ward):
    used = seen_by(gateway, ward.next, ward.used, ward.alert)
    new = seen_by(gateway, ward.fresh, ward.new, ward.alert)
    assert len({fact.split()[1] for fact in used if fact.startswith("200")}) > 500
    assert used == new, "\n".join(sorted(used ^ new))


def test_the_stream_replays_nothing_of_the_last_wearer_to_the_next(gateway, ward):
    text = stream_so_far(gateway, grant(gateway, "read-only", patients=[ward.next]), after=0)
    assert set(re.findall(r"event: (\w+)", text)) == {"ready", "patient", "device", "command"}
    assert not re.search(f'{ward.last}|"strides":[1-9]|"windows":[1-9]|"worn_s":\\d', text)


def test_staff_can_ask_a_device_for_its_present_wearer_alone(gateway, ward):
    for kind, part in (
        ("shoe", "strides"),
        ("shoe", "events"),
        ("shoe", "plans"),
        ("ecg", "windows"),
    ):
        assert gateway.items(ward.used[kind].id, part)
        assert gateway.items(ward.used[kind].id, part, present_wearer="true") == []
    heart = f"/v1/devices/{ward.used['ecg'].id}/heart"
    period = f"?since={datetime.now(UTC) - timedelta(minutes=30):%FT%TZ}"
    found = [gateway.get(heart + query)["minutes"] for query in ("", period + "&present_wearer=1")]
    assert (found, bool(gateway.get(heart + period)["minutes"])) == ([[], []], True)


def test_the_last_wearer_keeps_all_that_was_theirs(gateway, ward):
    headers = grant(gateway, "read-only", patients=[ward.last])

    def get(route):
        response = gateway.http.get(f"/v1/patients/{ward.last}/{route}", headers=headers)
        return response.raise_for_status().json()

    rates = {
        one["device"]: one["heart_rate_bpm"] for one in get("heart")["minutes"] if one["beats"]
    }
    assert rates == {ward.used["ecg"].id: 80, ward.used["strap"].id: pytest.approx(123, abs=0.1)}
    assert max(get("trace")["pieces"][0]["values"]) == 500
    assert get(f"trace?device={ward.used['ecg'].id}")["pieces"][0]["values"] == [0, 1, -0.2]
    record = get("export")
    assert (len(record["strides"]), [one["worn_s"] for one in record["wear"]]) == (30, [47])


def test_past_heart_rates_are_found_by_the_patients_own_days(gateway):
    patient, day_ms = admit(gateway, timezone="Asia/Kolkata"), 86_400_000
    strap, route = waveform_sensor(gateway, "strap", patient), f"/v1/patients/{patient}/heart"
    strap.send({"type": "status", "boot": 1, "now_ms": 10 * day_ms})
    strap.post([pulse(1, 0, 60), pulse(2, 4 * day_ms, 75), pulse(3, 8 * day_ms, 100)])
    times = [one["time"] for one in gateway.items(strap.id, "windows")]
    day = datetime.fromisoformat(times[1]).astimezone(ZoneInfo("Asia/Kolkata")).date()
    assert (gateway.get(route)["minutes"], gateway.get(route)["earlier"]) == ([], times[2])
    found = gateway.get(f"{route}?day={day}")
    assert [one["heart_rate_bpm"] for one in found["minutes"]] == [75]
    assert (found["earlier"], found["later"], found["since"][11:16]) == (
        times[0],
        times[2],
        "18:30",
    )
    for query in (f"day={day}&since={day}", "day=9999-12-31", "day=0001-01-01"):
        assert gateway.http.get(f"{route}?{query}").status_code == 422


def test_an_erased_patients_token_does_not_open_the_next_with_that_id(gateway):
    erased, other = admit(gateway), admit(gateway)
    own = grant(gateway, "read-only", patients=[erased])
    both = grant(gateway, "clinician", patients=[erased, other])
    home = grant(gateway, "gateway", patients=[erased])
    gateway.http.delete(f"/v1/patients/{erased}").raise_for_status()
    admit(gateway, id=erased)

    def status(patient, headers):
        return gateway.http.get(f"/v1/patients/{patient}", headers=headers).status_code

    assert [status(erased, own), status(erased, both), status(other, both)] == [401, 404, 200]
    assert gateway.http.get("/v1/token", headers=home).json()["patients"] == []


@pytest.mark.parametrize("shared", [False, True])
def test_no_route_shows_the_patient_a_note_unless_it_was_shared(gateway, shared):
    patient = admit(gateway)
    (shoe,) = walked(gateway, patient, ["left"], layout=KPA_LAYOUT)
    alert = open_alert(gateway, patient)
    with gateway.http.stream("GET", "/v1/stream") as response:
        cursor = re.search(r"id: (\d+)", next(response.iter_text()))[1]
    route = f"/v1/alerts/{alert['id']}"
    note = {"note": "Seems not to wear them"} | ({"shared": True} if shared else {})
    gateway.http.post(f"{route}/acknowledgement", json=note).raise_for_status()
    headers = grant(gateway, "read-only", patients=[patient])
    numbers = {alert["id"], alert["evidence"]["walk"]}
    showing = {
        route
        for route, address in every_get(gateway, [patient], [shoe.id], numbers)
        if note["note"] in gateway.http.get(address, headers=headers).text
    }
    expected = {"/v1/alerts", "/v1/alerts.csv", "/v1/patients", "/v1/patients/{patient}/export"}
    assert showing >= expected if shared else showing == set()
    assert (note["note"] in stream_so_far(gateway, headers, cursor)) == shared
    assert gateway.http.get(route, headers=headers).json()["state"] == "acknowledged"
    for staff in (grant(gateway, "read-only"), grant(gateway, "clinician", patients=[patient])):
        assert gateway.http.get(route, headers=staff).json()["acknowledged"]["note"] == note["note"]
