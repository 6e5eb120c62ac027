"""Whatever carries it, a packet takes the same way. Real processes, and shoes of plain JSON."""

import pytest

from rigs.daemon import Daemon, Mosquitto, eventually
from tests.radio import BleShoe, ble_environment
from tests.shoes import FIELDS, HttpShoe, MqttShoe, register, stance


@pytest.fixture(scope="module")
def behind_mosquitto(needs_mosquitto, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mosquitto")
    with (
        Mosquitto(folder) as broker,
        Daemon(folder, "--broker-url", f"mqtt://127.0.0.1:{broker.port}") as daemon,
    ):
        yield daemon


@pytest.fixture(scope="module")
def on_the_air(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ble")
    with (
        ble_environment(folder) as room,
        Daemon(folder, "--ble", DBUS_SYSTEM_BUS_ADDRESS=room.bus) as daemon,
    ):
        daemon.room = room
        yield daemon


WAYS = {
    "embedded broker": ("gateway", MqttShoe),
    "mosquitto": ("behind_mosquitto", MqttShoe),
    "http": ("gateway", HttpShoe),
    "ble": ("on_the_air", BleShoe),
}


@pytest.fixture(params=WAYS)
def pair(request):
    fixture, make_shoe = WAYS[request.param]
    gateway = request.getfixturevalue(fixture)
    shoe = make_shoe(gateway, register(gateway))
    yield gateway, shoe
    shoe.close()


def test_a_shoe_goes_round_the_whole_loop(pair):
    gateway, shoe = pair
    plan = shoe.calibrate()
    for seq in (6, 8, 7, 7):
        shoe.send(stance(seq, plan))
    shoe.expect(type="ack", boot=1, seq=8)
    strides = gateway.items(shoe.id, "strides")
    assert [stride["seq"] for stride in strides] == [1, 2, 3, 4, 5, 6, 8, 7]
    assert [stride["source"] for stride in strides] == ["full"] * 5 + ["sparse"] * 3
    truth = FIELDS[7].max(axis=0).mean()
    assert strides[-1]["metrics"]["mean_peak"]["value"] == pytest.approx(truth, rel=0.05)
    assert gateway.get(f"/v1/devices/{shoe.id}")["state"] == "sparse"


def test_a_command_reaches_a_silent_shoe_and_is_repeated_until_done(pair):
    gateway, shoe = pair
    route = f"/v1/devices/{shoe.id}/commands"
    number = gateway.http.post(route, json={"type": "full", "strides": 5}).json()["command"]
    shoe.expect(type="full", command=number, strides=5)
    shoe.send(stance(1))
    shoe.expect(type="full", command=number)
    assert gateway.get(f"{route}/{number}")["state"] == "pending"
    shoe.send({"type": "done", "command": number})
    assert eventually(lambda: gateway.get(f"{route}/{number}")["state"] == "done")


def test_the_gateway_answers_in_the_shoes_latest_encoding(pair):
    _, shoe = pair
    shoe.send(stance(1), packed=True)
    assert shoe.expect(type="ack", seq=1)["packed"]
    shoe.send(stance(2))
    assert not shoe.expect(type="ack", seq=2)["packed"]


def test_bad_messages_become_events_and_hold_up_nothing(pair):
    gateway, shoe = pair
    bad = ["junk", stance(1, samples=[1]), stance(2) | {"plan": 9}, stance(3, frames=5000)]
    for message in [*bad, stance(4)]:
        shoe.send(message)
    shoe.expect(type="ack", seq=4)
    events = gateway.items(shoe.id, "events")
    assert [(event["kind"], event["seq"]) for event in events] == [
        ("unreadable", seq) for seq in (None, 1, 2, 3)
    ]
    assert [stride["seq"] for stride in gateway.items(shoe.id, "strides")] == [4]
