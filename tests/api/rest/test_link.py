import pytest

from rigs.daemon import Daemon
from tests.shoes import MqttShoe, register, stance


def reads(plan):
    return len(stance(6, plan)["samples"])


def step(shoe, seq, plan):
    """A shoe gets no share after 15 s without a stance, and training or a restart can take that."""
    shoe.send(stance(seq, plan))
    shoe.expect(type="ack", seq=seq)


def test_a_budget_thins_a_live_shoe_outlives_a_restart_and_can_be_lifted(tmp_path):
    with Daemon(tmp_path) as gateway:
        shoe = MqttShoe(gateway, register(gateway))
        whole = shoe.calibrate()
        step(shoe, 6, whole)
        link = gateway.http.put("/v1/link", json={"samples_per_s": 30}).json()
        thin = shoe.expect(type="plan", plan=2)
        shoe.close()
        (share,) = link["devices"]
        assert (link["samples_per_s"], share["id"], share["state"]) == (30, shoe.id, "steered")
        assert reads(thin) / 1.1 == pytest.approx(share["samples_per_s"], rel=0.1)
        assert share["samples_per_s"] <= 30 < share["wanted_samples_per_s"]
        assert share["expected_error"] > 0
        gateway.stop(kill=True)
        gateway.start()
        assert gateway.get("/v1/link")["samples_per_s"] == 30
        shoe = MqttShoe(gateway, {"id": shoe.id, "token": shoe.token})
        step(shoe, 7, thin)
        shared_again = gateway.http.put("/v1/link", json={"samples_per_s": 30}).json()
        assert shared_again["planned"] == link["planned"]
        assert gateway.http.put("/v1/link", json={"samples_per_s": None}).json()["limit"] is None
        assert shoe.expect(type="plan", plan=3)["schedule"] == whole["schedule"]
        shoe.close()


@pytest.mark.parametrize(
    "body", [{}, {"samples_per_s": 0}, {"samples_per_s": -1}, {"samples_per_s": "9"}]
)
def test_a_bad_budget_is_refused(gateway, body):
    response = gateway.http.put("/v1/link", json=body)
    assert (response.status_code, "samples_per_s" in response.json()["detail"]) == (422, True)


def test_a_device_shows_its_modelled_power_and_whether_its_battery_can_last(gateway):
    shoe = MqttShoe(gateway, register(gateway))
    route = f"/v1/devices/{shoe.id}"
    assert gateway.get(route)["energy"]["saving"] == 0
    shoe.calibrate()
    shoe.send({"type": "status", "boot": 1, "now_ms": 7000, "battery": 0.5})
    shoe.send(stance(6))
    shoe.expect(type="ack", seq=6)
    shoe.close()
    shown = gateway.http.patch(route, json={"settings": {"battery_hours": 100}}).json()
    energy, battery = shown["energy"], shown["battery"]
    assert (energy["modelled"], energy["saving"] > 0.3, battery["goal_reachable"]) == (
        True,
        True,
        False,
    )
    assert battery["modelled_hours_left"] == pytest.approx(energy["battery_hours"] / 2)
    assert len(gateway.items(shoe.id, "events", kind="battery_short")) == 1


def test_a_budget_that_a_colleague_has_changed_is_kept(gateway):
    def put(wanted, seen):
        body = {"samples_per_s": wanted, "if_unchanged": {"samples_per_s": seen}}
        return gateway.http.put("/v1/link", json=body)

    assert put(900_000, None).status_code == 200
    refused = put(800_000, None)
    assert (refused.status_code, refused.json()["errors"][0]["current"]) == (409, 900_000)
    assert gateway.get("/v1/link")["samples_per_s"] == 900_000
    assert put(None, 900_000).json()["samples_per_s"] is None
