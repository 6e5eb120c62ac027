"""Motion sensors over REST, with messages written from the protocol page alone."""

import secrets
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from rigs.daemon import eventually
from tests.sensors import CHANNELS, as_csv, labelled_motion, motion
from tests.shoes import HttpShoe, admit, grant, register


def motion_sensor(gateway, **changes):
    body = {"id": f"hip-{secrets.token_hex(4)}", "kind": "motion", "channels": CHANNELS}
    response = gateway.http.post(
        "/v1/devices", json=body | {"rate_hz": 25, "scale": 0.001} | changes
    )
    assert response.status_code == 201, response.text
    return HttpShoe(gateway, response.json())


def upload_in_full(sensor, activities):
    """Send a window of each, the last of which has just ended. Return when the first began."""
    random, windows = np.random.default_rng(0), []
    for at, activity in enumerate(activities):
        frames = (1000 * motion(activity, random)).round().astype(int)
        samples = [*frames[:, :3].ravel().tolist(), *frames[:, 3:].ravel().tolist()]
        head = {"type": "window", "boot": 1, "seq": at + 1, "t_ms": 4000 * at}
        windows.append(head | {"counts": [100, 100], "samples": samples})
    sensor.send({"type": "status", "boot": 1, "now_ms": 4000 * len(windows)})
    assert sensor.post(windows).json()[-1] == {"type": "ack", "boot": 1, "seq": len(windows)}
    return datetime.fromisoformat(sensor.gateway.items(sensor.id, "windows")[0]["time"])


def label(sensor, activity, since, seconds, **more):
    period = {"since": since.isoformat(), "until": (since + timedelta(seconds=seconds)).isoformat()}
    route = f"/v1/devices/{sensor.id}/examples"
    return sensor.gateway.http.post(route, json={"activity": activity} | period, **more)


def test_labelled_periods_teach_a_sensor_and_it_is_sent_its_allocation(gateway):
    patient = admit(gateway)
    sensor = motion_sensor(gateway, patient=patient)
    began = upload_in_full(sensor, ["sit"] * 6 + ["walk"] * 6)
    assert label(sensor, " sit ", began, 26).json()["windows"] == {"sit": 6}
    assert "overlaps example" in label(sensor, "walk", began, 48).json()["detail"]
    walking = began + timedelta(seconds=26), 30
    assert label(sensor, "unknown", *walking).status_code == 422
    assert label(sensor, "walk", *walking, headers=grant(gateway, "read-only")).status_code == 403
    assert label(sensor, "walk", *walking).json()["windows"] == {"walk": 5}
    command = sensor.expect(type="allocation")
    assert 3 * sum(command["counts"]) <= 300
    assert gateway.get(f"/v1/devices/{sensor.id}")["activities"] == ["sit", "walk"]
    assert gateway.items(sensor.id, "commands")[0]["counts"] == command["counts"]

    days = gateway.get(f"/v1/patients/{patient}/activity/days")["days"]
    assert sum(day["untaught_minutes"] for day in days) == pytest.approx(0.8, abs=0.011)
    record = gateway.get(f"/v1/patients/{patient}/export")
    assert (len(record["windows"]), len(record["examples"])) == (12, 2)
    others = grant(gateway, "clinician", patients=[admit(gateway)])
    for route in (f"devices/{sensor.id}/activity", f"patients/{patient}/activity/days"):
        assert gateway.http.get(f"/v1/{route}", headers=others).status_code == 404


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (
            as_csv(labelled_motion(windows=3), channels=CHANNELS[:5]),
            "missing the channel hip_gyro_z",
        ),
        (as_csv(labelled_motion(windows=6), rate_hz=50), "50 Hz"),
        (as_csv(labelled_motion(windows=2)), "'sit' has 2"),
    ],
    ids=["channel", "rate", "windows"],
)
def test_a_file_that_cannot_teach_is_refused_with_the_cause(gateway, table, cause):
    sensor = motion_sensor(gateway)
    response = gateway.http.post(f"/v1/devices/{sensor.id}/examples/file", content=table)
    assert (response.status_code, gateway.items(sensor.id, "examples")) == (422, [])
    assert cause in response.json()["detail"]


def test_a_file_teaches_once_and_the_time_line_follows(gateway):
    sensor = motion_sensor(gateway, patient=(patient := admit(gateway)))
    route = f"/v1/devices/{sensor.id}"
    trained = [
        gateway.http.post(f"{route}/examples/file", content=as_csv(labelled_motion())) for _ in "12"
    ]
    assert [response.status_code for response in trained] == [201, 409]
    eventually(lambda: gateway.get(route)["activities"])
    upload_in_full(sensor, ["stairs"] * 3 + ["sit"] * 2)
    bouts = gateway.get(f"/v1/patients/{patient}/activity")["bouts"]
    assert [bout["activity"] for bout in bouts] == ["stairs", "sit"]
    long_ago = datetime(2020, 1, 1, tzinfo=UTC)
    assert "no whole window" in label(sensor, "sit", long_ago, 60).json()["detail"]
    assert gateway.http.get(f"{route}/activity?since=2020-01-01").status_code == 422


def test_each_kind_refuses_what_is_for_another(gateway):
    sensor, shoe = motion_sensor(gateway), register(gateway)
    for method, route, body, status, cause in [
        ("GET", f"{sensor.id}/layout", None, 404, "is a motion sensor"),
        ("GET", f"{sensor.id}/trace", None, 404, "not a waveform sensor"),
        ("GET", f"{shoe['id']}/examples", None, 404, "not a motion sensor"),
        ("POST", f"{shoe['id']}/commands", {"type": "record", "windows": 1}, 422, "takes `full`"),
        ("PATCH", sensor.id, {"window_s": 2}, 422, "`window_s` cannot change"),
        ("PATCH", sensor.id, {"settings": {"method": "pcss"}}, 422, "method"),
    ]:
        response = gateway.http.request(method, f"/v1/devices/{route}", json=body)
        assert response.status_code == status
        assert cause in response.json()["detail"]
    body = {"id": "costless", "kind": "motion", "channels": ["ecg"], "rate_hz": 25}
    assert "ecg" in gateway.http.post("/v1/devices", json=body).json()["detail"]
