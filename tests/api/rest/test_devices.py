import pytest

from rigs.daemon import eventually
from rigs.postgres import ask
from tests.shoes import FIELDS, HttpShoe, register, stance

GOOD = {"id": "refused", "foot": "left", "layout": "ultraflex-8", "rate_hz": 100, "scale": 0.1}


def problem(response, status):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    assert response.json()["status"] == status
    return response.json()["detail"]


def test_registering_gives_a_token_once_and_the_brokers_address(gateway):
    device = register(gateway, colour="red", settings={"k": 2, "mood": "fine"})
    assert device["broker"] == f"mqtt://127.0.0.1:{gateway.mqtt_port}"
    shown = gateway.get(f"/v1/devices/{device['id']}")
    assert (shown["state"], shown["plan"], shown["sensors"]) == ("calibrating", 0, 8)
    assert (shown["settings"]["k"], shown["settings"]["calibration_strides"]) == (2, 20)
    assert "token" not in shown
    stored = b"".join(path.read_bytes() for path in (gateway.folder / "data").glob("*.db*"))
    if gateway.database_url:
        stored = repr(ask(gateway.database_url, "SELECT * FROM tokens, devices")).encode()
    assert device["id"].encode() in stored
    assert device["token"].encode() not in stored


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        *(({"id": name}, "$.id") for name in ("a/b", "+", "#", "", "a\n", "..", "x" * 65, 7)),
        ({"foot": "middle"}, "$.foot"),
        ({"layout": "sandal"}, "pedar-99"),
        ({"layout": {"name": "x", "unit": "N", "threshold": 1, "sensors": []}}, "sensors"),
        ({"rate_hz": 0}, "$.rate_hz"),
        ({"scale": 0}, "$.scale"),
        ({"scale": [1, 2]}, "scale has 2 numbers"),
        ({"settings": {"k": 9}}, "from 1 to 8"),
        ({"settings": {"calibration_strides": 1}}, "calibration_strides"),
        ({"settings": {"planner": "psychic"}}, "field"),
    ],
)
def test_a_bad_registration_is_refused_with_the_cause(gateway, changes, cause):
    assert cause in problem(gateway.http.post("/v1/devices", json=GOOD | changes), 422)


@pytest.mark.parametrize(
    ("body", "status"), [(b"{", 400), (b"", 400), (b"[]", 422), (b" " * 2**21, 413)], ids=range(4)
)
def test_a_body_that_is_no_registration_is_a_problem(gateway, body, status):
    assert problem(gateway.http.post("/v1/devices", content=body), status)


def test_a_layout_of_ones_own_gives_its_own_metrics(gateway):
    sensors = [{"x": 0, "y": 0.1, "region": "heel"}, {"x": -0.1, "y": 0.9, "region": "hallux"}]
    layout = {"name": "two", "unit": "kPa", "threshold": 5, "sensors": sensors}
    shoe = HttpShoe(gateway, register(gateway, layout=layout, scale=[1, 10]))
    shoe.send(stance(1, frames=2, samples=[30, 0, 10, 9]))
    (stride,) = gateway.items(shoe.id, "strides")
    assert (stride["unit"], stride["metrics"]["hallux_peak"]["value"]) == ("kPa", 90)
    assert stride["metrics"]["heel_to_toe_s"] is None
    assert gateway.get(f"/v1/devices/{shoe.id}/layout")["sensors"][1]["region"] == "hallux"


def test_changing_k_pushes_a_richer_plan_and_keeps_the_other_settings(gateway):
    shoe = HttpShoe(gateway, register(gateway))
    shoe.calibrate()
    changed = gateway.http.patch(f"/v1/devices/{shoe.id}", json={"settings": {"k": 2}}).json()
    assert (changed["settings"]["k"], changed["settings"]["calibration_strides"]) == (2, 5)
    plan = shoe.expect(type="plan", plan=2)
    shown = gateway.get(f"/v1/devices/{shoe.id}/plans/2")
    assert (shown["schedule"], shown["k"], shown["planner"]) == (plan["schedule"], 2, "field")
    assert [one["plan"] for one in gateway.items(shoe.id, "plans")] == [1, 2]


def test_stored_strides_keep_the_scale_that_they_had(gateway):
    shoe = HttpShoe(gateway, register(gateway))
    shoe.send(stance(1))
    gateway.http.patch(f"/v1/devices/{shoe.id}", json={"scale": 0.5}).raise_for_status()
    shoe.send(stance(2))
    for stride, factor in zip(gateway.items(shoe.id, "strides"), (1, 2), strict=True):
        field = gateway.get(f"/v1/devices/{shoe.id}/strides/{stride['id']}/field")
        assert field["values"] == (factor * FIELDS[stride["seq"]]).tolist()
        assert stride["metrics"]["peak"]["value"] == factor * FIELDS[stride["seq"]].max()


@pytest.mark.parametrize(
    "change", [{"foot": "right"}, {"settings": {"k": 99}}, {"settings": 3}, {"scale": None}]
)
def test_a_bad_change_changes_nothing(gateway, change):
    route = f"/v1/devices/{register(gateway)['id']}"
    before = gateway.get(route)
    assert problem(gateway.http.patch(route, json=change), 422)
    assert gateway.get(route) == before


def test_a_retired_device_keeps_its_data_and_its_id_and_loses_its_token(gateway):
    shoe = HttpShoe(gateway, register(gateway))
    route = f"/v1/devices/{shoe.id}"
    shoe.send(stance(1))
    assert [gateway.http.delete(route).status_code for _ in range(2)] == [204, 204]
    assert (gateway.get(route)["state"], len(gateway.items(shoe.id, "strides"))) == ("retired", 1)
    assert problem(shoe.post([]), 401)
    assert "retired" in problem(gateway.http.post("/v1/devices", json=GOOD | {"id": shoe.id}), 409)
    assert "retired" in problem(gateway.http.patch(route, json={}), 409)
    for flag, listed in (("false", False), ("true", True)):
        page = gateway.get(f"/v1/devices?limit=1000&retired={flag}")
        assert (shoe.id in [device["id"] for device in page["items"]]) == listed


def test_a_renewed_token_replaces_the_old_one(gateway):
    old = register(gateway)
    new = gateway.http.post(f"/v1/devices/{old['id']}/token").json()
    assert [HttpShoe(gateway, one).post([]).status_code for one in (old, new)] == [401, 200]


def test_a_new_calibration_can_be_asked_for(gateway):
    shoe = HttpShoe(gateway, register(gateway))
    shoe.calibrate()
    assert gateway.http.post(f"/v1/devices/{shoe.id}/calibration").json()["state"] == "calibrating"
    shoe.send({"type": "done", "command": shoe.expect(type="full", strides=5)["command"]})
    shoe.post([stance(seq) for seq in range(6, 11)])
    assert eventually(lambda: len(gateway.items(shoe.id, "plans")) == 2)


@pytest.mark.parametrize(
    "command",
    [{"type": "ack", "boot": 1, "seq": 9}, {"type": "full", "strides": 0}, {"strides": 1}],
)
def test_what_is_no_command_is_refused(gateway, command):
    device = register(gateway)["id"]
    assert problem(gateway.http.post(f"/v1/devices/{device}/commands", json=command), 422)
    assert gateway.items(device, "commands") == []


def test_two_straps_cannot_have_one_address(gateway):
    def register_strap(name, address):
        body = {"id": name, "kind": "waveform", "mode": "strap", "address": address}
        return gateway.http.post("/v1/devices", json=body).status_code

    assert register_strap("strap-1", "AA:BB:CC:00:11:22") == 201
    assert register_strap("strap-2", "aa-bb-cc-00-11-22") == 409
