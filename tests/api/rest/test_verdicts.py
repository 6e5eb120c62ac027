import pytest

from rigs.daemon import eventually
from tests.shoes import admit, grant, register
from tests.walkers import SPOT, HttpWalker, scaled
from tests.walks import table

pytestmark = pytest.mark.slow


def verdict(gateway, device, cause, sensor=SPOT, headers=None):
    route = f"/v1/devices/{device}/sensors/{sensor}/verdict"
    if cause is None:
        return gateway.http.delete(route, headers=headers)
    return gateway.http.post(route, json={"cause": cause}, headers=headers)


def test_a_patients_own_clinician_settles_a_change_and_takes_that_back(gateway):
    patient = admit(gateway)
    walker = HttpWalker(gateway, patient).walk(30).walk(20, scaled(2))
    (event,) = gateway.items(walker.id, "events", kind="load_changed")
    assert (event["sensor"], event["sensors"], event["region"]) == (SPOT, [SPOT], "forefoot")
    alerts = f"/v1/alerts?device={walker.id}&kind=load_changed&state=open"
    (alert,) = eventually(lambda: gateway.get(alerts)["items"])
    assert (alert["sensors"], alert["factor"]) == ([SPOT], pytest.approx(2, rel=0.15))

    stranger = grant(gateway, "clinician", patients=[admit(gateway)])
    refused = [verdict(gateway, walker.id, cause, headers=stranger) for cause in ("foot", None)]
    assert [one.status_code for one in refused] == [404, 404]
    own = grant(gateway, "clinician", name=f"dr-{patient}", patients=[patient])
    (change,) = verdict(gateway, walker.id, "foot", headers=own).json()["load_changes"]
    assert (change["cause"], change["unsettled"]) == ("foot", [])
    eventually(lambda: not gateway.get(alerts)["items"])
    (change,) = verdict(gateway, walker.id, None, headers=own).json()["load_changes"]
    assert (change["cause"], change["unsettled"]) == (None, [SPOT])

    (fault,) = verdict(gateway, walker.id, "sensor", headers=own).json()["faults"]
    assert (fault["sensor"], fault["declared"]) == (SPOT, True)
    assert gateway.items(walker.id, "events", kind="sensor_fault")[0]["sensor"] == SPOT
    eventually(lambda: not gateway.get(walker.route)["amending"])
    assert [one["ignored"] for one in gateway.items(walker.id, "strides")[30:]] == [[SPOT]] * 20
    acts = gateway.get(f"/v1/audit?by=dr-{patient}&patient={patient}")["items"]
    assert [(act["method"], act["status"], act["device"]) for act in acts] == [
        (method, 200, walker.id) for method in ("POST", "DELETE", "POST")
    ]


def test_a_verdict_that_cannot_be_given_is_refused_with_the_cause(gateway):
    patient = admit(gateway)
    shoe, retired = (register(gateway)["id"] for _ in range(2))
    gateway.http.delete(f"/v1/devices/{retired}")
    body = {"id": f"ecg-{patient}", "kind": "waveform", "rate_hz": 360}
    gateway.http.post("/v1/devices", json=body).raise_for_status()
    route = f"/v1/patients/{patient}/recordings?layout=moticon-16"
    gateway.http.post(route, content=table()).raise_for_status()
    upload = gateway.get(f"/v1/patients/{patient}/assignments")["items"][0]["device"]
    for device, sensor, cause, status, said in (
        (shoe, 3, "shoe", 422, "cause"),
        (shoe, 8, "foot", 422, "0 to 7"),
        (shoe, 3, "foot", 409, "3"),
        (shoe, 3, None, 409, "3"),
        (retired, 3, "sensor", 409, "retired"),
        (upload, 3, "sensor", 409, "uploaded recording"),
        (body["id"], 0, "sensor", 404, "only a shoe"),
        ("nobody", 0, "sensor", 404, "no device"),
    ):
        answer = verdict(gateway, device, cause, sensor)
        assert (answer.status_code, said in answer.json()["detail"]) == (status, True), answer.text


def test_routine_events_can_be_left_out_of_a_devices_and_a_patients_list(gateway):
    patient = admit(gateway)
    walker = HttpWalker(gateway, patient).walk(30).walk(1, lambda field: field[::2]).walk(2)
    walker.link.post([{"type": "stance"}])
    for route in (walker.route, f"/v1/patients/{patient}"):
        every, few = (
            {event["kind"] for event in gateway.get(f"{route}/events{query}")["items"]}
            for query in ("", "?routine=false")
        )
        assert ("outlier" in every, few) == (True, {"unreadable"})
