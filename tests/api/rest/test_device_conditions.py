"""What REST says of a device that is offline or doubtful, and changes that must not overwrite."""

import pytest

from api.dashboard import device_settings
from gateway.control.insole.device import Settings
from gateway.control.motion.device import MotionSettings
from gateway.control.waveform.device import WaveformSettings
from pipelines.energy.boards import PLATFORMS
from pipelines.sampling.planners import PLANNERS
from tests.shoes import HttpShoe, admit, register

END = "2040-01-31T00:00:00Z"
OTHERS = {
    "motion": {"kind": "motion", "channels": ["hip_acc_x"], "rate_hz": 25},
    "compressed": {"kind": "waveform", "mode": "compressed", "rate_hz": 360},
    "heart": {"kind": "waveform", "mode": "heart", "rate_hz": 360},
    "strap": {"kind": "waveform", "mode": "strap", "address": "AA:BB:CC:DD:EE:01"},
}


@pytest.fixture(scope="module")
def others(gateway):
    bodies = {name: body | {"id": name} for name, body in OTHERS.items()}
    return {name: gateway.http.post("/v1/devices", json=one).json() for name, one in bodies.items()}


def test_a_shoes_condition_is_what_it_last_confirmed(gateway):
    shoe = HttpShoe(gateway, register(gateway))
    route = f"/v1/devices/{shoe.id}"

    def shown():
        view = gateway.get(route)
        return view["condition"], view["awaited_plan"]

    assert shown() == ("never_connected", None)
    shoe.send({"type": "status", "boot": 1, "now_ms": 9000})
    assert shown() == ("calibrating", None)
    shoe.calibrate()
    for command, expected in (({"plan": 0}, 0), ({}, None), ({"plan": 0}, 0)):
        sent = gateway.http.post(f"{route}/commands", json={"type": "plan"} | command).json()
        assert shown() == ("sparse", expected)
    shoe.send({"type": "done", "command": sent["command"]})
    assert shown() == ("full", None)
    gateway.http.post(f"{route}/commands", json={"type": "plan"})
    assert shown() == ("full", 2)
    gateway.http.delete(route)
    assert shown() == ("retired", None)


def test_no_kind_of_sensor_does_anything_before_it_has_connected(others):
    assert {one["condition"] for one in others.values()} == {"never_connected"}


def test_a_strap_is_told_that_bluetooth_is_off(gateway, others):
    for answer in (others["strap"], gateway.get("/v1/devices/strap")):
        assert "Bluetooth is off" in answer["warnings"][0]
    assert "warnings" not in others["heart"]


def test_a_second_shoe_for_one_foot_is_warned_of_however_it_is_given(gateway):
    patient = admit(gateway)
    first = register(gateway, patient=patient)
    assert "warnings" not in first | register(gateway, patient=patient, foot="right")
    spare = f"/v1/devices/{register(gateway)['id']}"
    for method, route in (("POST", f"{spare}/assignments"), ("PATCH", spare)):
        (warning,) = gateway.http.request(method, route, json={"patient": patient}).json()[
            "warnings"
        ]
        assert f"another left shoe: {first['id']}." in warning
        gateway.http.delete(f"{spare}/assignments/current")
    second = register(gateway, patient=patient)
    assert first["id"] in second["warnings"][0]
    assert second["id"] in gateway.get(f"/v1/devices/{first['id']}")["warnings"][0]
    gateway.http.delete(f"/v1/devices/{second['id']}")
    assert "warnings" not in gateway.get(f"/v1/devices/{first['id']}")


def test_a_loans_end_changes_only_while_it_is_the_loan_that_was_seen(gateway):
    one, other = admit(gateway), admit(gateway)
    device = f"/v1/devices/{register(gateway)['id']}"
    loan = gateway.http.post(f"{device}/assignments", json={"patient": one}).json()
    route = f"{device}/assignments/{loan['id']}"
    assert gateway.http.patch(route, json={"until": END}).json() == loan | {"until": END}
    assert gateway.http.patch(route, json={}).status_code == 422
    stale = {"until": None, "if_unchanged": {"until": None}}
    assert gateway.http.patch(route, json=stale).status_code == 409
    gateway.http.patch(device, json={"patient": one, "settings": {"k": 2}}).raise_for_status()
    assert gateway.get(f"{device}/assignments")["items"][0]["until"] == END

    gateway.http.post(f"{device}/assignments", json={"patient": other}).raise_for_status()
    seen = {"if_unchanged": {"patient": one}}
    late = (
        gateway.http.patch(route, json={"until": END}),
        gateway.http.patch(device, json={"patient": None} | seen),
        gateway.http.post(f"{device}/assignments", json={"patient": one} | seen),
    )
    assert [answer.status_code for answer in late] == [409] * 3
    present = gateway.get(f"{device}/assignments")["items"][-1]
    assert (present["patient"], present["until"]) == (other, None)


def test_every_setting_is_on_a_form_whose_every_default_and_choice_is_accepted(gateway, others):
    shoe = register(gateway, settings={})["id"]
    offered = {}
    for device in (shoe, "motion", "compressed", "heart"):
        offered[device] = gateway.get(f"/dashboard/devices/{device}/settings")["form"]
        for one in offered[device]:
            assert one["value"] == one["default"]
            choices = [
                [value] if one["control"] == "choices" else value for value, _ in one["choices"]
            ]
            for value in (*choices, one["default"]):
                change = {"settings": {one["name"]: value}}
                answer = gateway.http.patch(f"/v1/devices/{device}", json=change)
                assert answer.status_code == 200, answer.text
    names = {device: {one["name"] for one in form} for device, form in offered.items()}
    assert names[shoe] == {*Settings.__struct_fields__}
    assert names["motion"] == {*MotionSettings.__struct_fields__}
    assert names["compressed"] | names["heart"] == {*WaveformSettings.__struct_fields__}
    assert device_settings.SHOE["planner"].choices.keys() == PLANNERS.keys()
    assert device_settings.SHOE["platform"].choices.keys() == PLATFORMS.keys()
