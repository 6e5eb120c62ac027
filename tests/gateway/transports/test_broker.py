import json
import socket
from contextlib import ExitStack, closing

import pytest

from rigs.daemon import TOKEN, eventually
from tests.shoes import MqttShoe, register, stance


@pytest.fixture
def connect(gateway):
    with ExitStack() as stack:
        yield lambda device, **more: stack.enter_context(closing(MqttShoe(gateway, device, **more)))


def test_only_a_devices_own_token_admits_it(gateway, connect):
    one, other = register(gateway), register(gateway)
    assert connect(one).admitted
    for wrong in ("guess", other["token"], TOKEN, None):
        assert not connect(one | {"token": wrong}).admitted
    assert not connect({"id": "$gateway", "token": TOKEN}).admitted
    assert not connect({"id": None, "token": None}).admitted


def test_a_device_listens_only_on_its_own_down_topic(gateway, connect):
    shoe, other = connect(register(gateway)), register(gateway)["id"]
    assert shoe.subscribed
    for topic in (
        "#",
        "solebase/v1/+/down",
        f"solebase/v1/{other}/down",
        f"solebase/v1/{other}/up",
    ):
        assert not shoe.subscribe(topic)


def test_a_device_cannot_speak_for_another_or_for_the_gateway_even_by_its_will(gateway, connect):
    victim = connect(register(gateway))
    up, down = (f"solebase/v1/{victim.id}/{way}" for way in ("up", "down"))
    shoe = connect(register(gateway), will=(up, json.dumps(stance(50))))
    shoe.send(stance(40), topic=up)
    shoe.send({"type": "ack", "boot": 1, "seq": 99}, topic=down)
    shoe.client.socket().shutdown(socket.SHUT_RDWR)
    eventually(lambda: not shoe.client.is_connected())
    for seq in (1, 2):
        victim.send(stance(seq))
        assert victim.expect(type="ack")["seq"] == seq
    assert [stride["seq"] for stride in gateway.items(victim.id, "strides")] == [1, 2]


def test_a_shared_client_id_takes_over_nobody_elses_connection(gateway, connect):
    first = connect(register(gateway), client_id="esp32", clean=False)
    connect(register(gateway), client_id="esp32", clean=False)
    connect({"id": first.id, "token": "guess"}, client_id="esp32")
    first.send(stance(1))
    assert first.expect(type="ack")["seq"] == 1


def test_a_shoe_that_reconnects_replaces_its_old_connection(gateway, connect):
    device = register(gateway)
    old, new = connect(device, client_id="mine"), connect(device, client_id="mine")
    assert eventually(lambda: not old.client.is_connected())
    new.send(stance(1))
    assert new.expect(type="ack")["seq"] == 1


def test_a_retained_stance_is_taken_but_shown_to_no_one(gateway, connect):
    shoe = connect(register(gateway))
    shoe.send(stance(1), retain=True)
    shoe.expect(type="ack", seq=1)
    later = connect(register(gateway))
    later.send(stance(1, boot=2))
    assert later.expect()["boot"] == 2


def test_retiring_a_device_ends_its_connection(gateway, connect):
    device = register(gateway)
    shoe = connect(device)
    gateway.http.delete(f"/v1/devices/{shoe.id}").raise_for_status()
    assert eventually(lambda: not shoe.client.is_connected())
    assert not connect(device).admitted


@pytest.mark.parametrize(
    "junk", [b"GET / HTTP/1.1\r\n\r\n" * 9, b"\x10\x06\xff\xffMQTT", b"\0" * 99]
)
def test_what_is_not_mqtt_is_disconnected_without_a_traceback(gateway, connect, junk):
    with socket.create_connection(("127.0.0.1", gateway.mqtt_port), timeout=30) as client:
        client.sendall(junk)
        client.shutdown(socket.SHUT_WR)
        assert len(client.makefile("rb").read()) <= 4
    assert connect(register(gateway)).admitted
    assert "Traceback" not in gateway.log.read_text()


def test_a_packet_over_the_limit_ends_the_connection_at_its_header(gateway, connect):
    shoe = connect(register(gateway))
    shoe.client.socket().sendall(b"\x30\x80\x80\x80\x10")  # PUBLISH, of 32 MiB.
    assert eventually(lambda: not shoe.client.is_connected(), 20)


def test_a_devices_fifth_connection_ends_its_first(gateway, connect):
    device = register(gateway)
    first, *others = (connect(device, client_id=f"c{number}") for number in range(5))
    assert eventually(lambda: not first.client.is_connected())
    others[-1].send(stance(1))
    assert [one.expect(type="ack")["seq"] for one in others] == [1] * 4


def test_a_flood_is_slowed_so_that_a_quiet_shoe_overtakes_it(gateway, connect):
    flood, quiet = connect(register(gateway)), connect(register(gateway))
    for _ in range(5000):
        flood.client.publish(f"solebase/v1/{flood.id}/up", b'{"type":"noise"}', qos=0)
    flood.client.publish(f"solebase/v1/{flood.id}/up", json.dumps(stance(1)), qos=0)
    quiet.send(stance(1))
    quiet.expect(type="ack", seq=1)
    assert gateway.items(flood.id, "strides") == []
