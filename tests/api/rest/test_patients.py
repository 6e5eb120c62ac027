import json
from datetime import datetime, timedelta

import pytest

from rigs.daemon import eventually
from tests.receiver import receiver
from tests.shoes import KPA_LAYOUT, admit, grant, register, walked

pytestmark = pytest.mark.slow

TARGET = [{"metric": "forefoot_peak", "above": 200, "foot": "left"}]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"name": " "}, "blank"),
        ({"id": "a/b"}, "$.id"),
        ({"timezone": "../../etc/passwd"}, "Europe/Berlin"),
        ({"limits": [{"metric": "peak"}]}, "either `above` or `below`"),
        ({"limits": [{"metric": "peak", "abve": 200}]}, "unknown field `abve`"),
        ({"limits": [{"metric": "pressure", "above": 200}]}, "metric"),
    ],
)
def test_a_bad_patient_is_refused_with_the_cause(gateway, fields, cause):
    response = gateway.http.post("/v1/patients", json={"id": "bad", "name": "N"} | fields)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True)


def test_a_patient_is_registered_once_and_changed_field_by_field(gateway):
    patient = admit(gateway, name="Zoë 李", limits=TARGET)
    assert gateway.http.post("/v1/patients", json={"id": patient, "name": "B"}).status_code == 409
    changed = gateway.http.patch(f"/v1/patients/{patient}", json={"timezone": "Asia/Tokyo"}).json()
    assert (changed["name"], changed["timezone"], len(changed["limits"])) == (
        "Zoë 李",
        "Asia/Tokyo",
        1,
    )


def test_a_device_for_an_unknown_patient_is_not_registered(gateway):
    body = {
        "id": "orphan",
        "foot": "left",
        "layout": "pedar-99",
        "rate_hz": 50,
        "patient": "nobody",
    }
    response = gateway.http.post("/v1/devices", json=body)
    assert (response.status_code, "nobody" in response.json()["detail"]) == (422, True)
    assert register(gateway, id="orphan")["patient"] is None


def test_a_walk_is_summarised_as_soon_as_it_is_acknowledged(gateway):
    patient = admit(gateway)
    walked(gateway, patient)
    route = f"/v1/patients/{patient}"
    (walk,) = gateway.get(f"{route}/walks")["items"]
    assert (walk["steps"], walk["time_uncertain"], list(walk["feet"])) == (
        40,
        False,
        ["left", "right"],
    )
    assert gateway.get(f"{route}/walks/{walk['id']}") == walk
    assert gateway.get(f"{route}/days/{walk['start'][:10]}")["symmetry"] == walk["symmetry"]
    steps, heel = gateway.get(f"{route}/trend?metric=steps&metric=heel_peak")["series"]
    assert [point["figure"]["value"] for point in steps["points"]] == [40]
    assert (heel["unit"], [point["foot"] for point in heel["points"]]) == ("N", ["left", "right"])


def test_every_list_can_be_cut_to_a_period(gateway):
    patient = admit(gateway, limits=TARGET)
    left, _ = walked(gateway, patient, layout=KPA_LAYOUT)
    strides = gateway.items(left.id, "strides")
    period = {"since": strides[3]["time"], "until": strides[7]["time"]}
    assert gateway.items(left.id, "strides", **period) == strides[3:7]
    east = datetime.fromisoformat(period["since"]).replace(tzinfo=None) + timedelta(hours=2)
    route = f"/v1/devices/{left.id}/strides?limit=1&since={east.isoformat()}+02:00"
    assert gateway.get(route)["items"] == strides[3:4]
    assert "since" in gateway.http.get("/v1/alerts?since=yesterday").json()["detail"]
    listed = 0
    for path, methods in gateway.get("/openapi.json")["paths"].items():
        if "limit" in {one["name"] for one in methods.get("get", {}).get("parameters", [])}:
            url = path.format(device=left.id, patient=patient, webhook=0)
            for query in ({"since": "2200-01-01"}, {"until": "2000-01-01"}):
                assert gateway.http.get(url, params=query).json().get("items", []) == [], path
            listed += bool(
                gateway.http.get(url, params={"since": "2000-01-01"}).json().get("items")
            )
    assert listed >= 8


def test_an_alert_puts_its_patient_first_goes_to_the_webhook_and_is_acknowledged(gateway):
    calm, needy = admit(gateway), admit(gateway, limits=TARGET)

    def need(patient):
        return gateway.get(f"/v1/patients/{patient}")["need"]

    with receiver() as (url, heard):
        hook = gateway.http.post("/v1/webhooks", json={"url": url}).json()

        def told(what):
            messages = (json.loads(body) for _, body in list(heard.queue))
            return [m for m in messages if (m["type"], m["data"]["patient"]) == (what, needy)]

        for patient in (calm, needy):
            walked(gateway, patient, layout=KPA_LAYOUT)
        (raised,) = eventually(lambda: told("alert.raised"))
        before = need(needy)
        route = f"/v1/alerts/{raised['data']['id']}/acknowledgement"
        nurse = grant(gateway, "clinician", name="nurse")
        seen = gateway.http.post(route, json={"note": "Rang Zoë."}, headers=nurse).json()
        assert gateway.http.post(route).json()["acknowledged"] == seen["acknowledged"]
        (sent,) = eventually(lambda: told("alert.acknowledged"))
        assert hook["secret"] not in gateway.http.get("/v1/webhooks").text
        gateway.http.delete(f"/v1/webhooks/{hook['id']}").raise_for_status()
    assert (seen["state"], seen["acknowledged"]["by"]) == ("acknowledged", "nurse")
    assert (seen["acknowledged"]["note"], sent["data"]["acknowledged"]["note"]) == ("Rang Zoë.", "")
    assert before > need(needy) > need(calm)


@pytest.mark.parametrize("url", ["ftp://127.0.0.1/", "file:///tmp/x", "127.0.0.1", "http://"])
def test_a_webhook_needs_an_http_address(gateway, url):
    assert gateway.http.post("/v1/webhooks", json={"url": url}).status_code == 422


def test_an_erased_patient_is_gone_and_the_shoe_is_free(gateway):
    patient = admit(gateway)
    left, _ = walked(gateway, patient)
    assert gateway.http.delete(f"/v1/patients/{patient}").status_code == 204
    assert gateway.http.get(f"/v1/patients/{patient}").status_code == 404
    assert gateway.items(left.id, "strides") == []
    assert gateway.get(f"/v1/devices/{left.id}")["patient"] is None
