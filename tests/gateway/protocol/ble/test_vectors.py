"""The published vectors, whose bytes were worked out from the page with Node.js's crypto."""

import json
import re

from gateway.protocol.ble import service
from gateway.protocol.ble.crypto import TAG_BYTES, SessionKeys
from gateway.protocol.ble.endpoints import GatewayEndpoint, ShoeEndpoint
from gateway.protocol.codec import Encoding, decode_down, decode_up
from gateway.protocol.messages import Ack, Stance, UsePlan
from gateway.tokens import link_key_of
from tests.conftest import ROOT

VECTORS = json.loads((ROOT / "docs/examples/ble-vectors.json").read_text())
KEY, HELLO, NONCE = (bytes.fromhex(VECTORS[n]) for n in ("link_key", "hello", "gateway_nonce"))


def test_the_keys_come_from_the_token_and_the_nonces():
    assert link_key_of(VECTORS["token"], VECTORS["device"]) == KEY
    hello = service.Hello(VECTORS["device"], bytes.fromhex(VECTORS["shoe_nonce"]))
    assert (bytes(hello), service.Hello.parse(HELLO)) == (HELLO, hello)
    keys = SessionKeys.derive(KEY, hello, NONCE)
    assert (keys.up.hex(), keys.down.hex()) == (VECTORS["up_key"], VECTORS["down_key"])


def test_both_ends_say_exactly_these_packets():
    hello = service.Hello.parse(HELLO)
    gateway, shoe = GatewayEndpoint(KEY, hello, NONCE, 0), ShoeEndpoint(KEY, hello, 0)
    arrived = []
    for step in VECTORS["steps"]:
        speaker, hearer = (shoe, gateway) if step["from"] == "shoe" else (gateway, shoe)
        if "message" in step:
            speaker.send(bytes.fromhex(step["message"]))
        packets = speaker.due(0, service.packet_bytes(VECTORS["mtu"]))
        assert [packet.hex() for packet in packets] == step["packets"], step["note"]
        for packet in packets:
            if packet.hex() != step.get("lost"):
                arrived += hearer.receive(packet, 0)
    stance, ack = arrived
    assert decode_up(stance) == Stance(1, 1, 8120, 4, 3, [310, 55, 298])
    assert decode_down(ack) == Ack(1, 1)


def test_the_largest_messages_fit_the_memory_that_the_page_asks_for():
    most, sixteen_bits = 2**32 - 1, [-(2**15), 2**16 - 1] * 40_000
    stance = Stance(most, most, 2**42, 1000, most, sixteen_bits, full_from=1000, oldest=most)
    assert len(Encoding.MSGPACK.encode(stance)) == 104 + 3 * len(sixteen_bits)
    for k in (1, 15):
        plan = UsePlan(most, most, (tuple(range(128 - k, 128)),) * 256)
        assert len(Encoding.MSGPACK.encode(plan)) + TAG_BYTES <= 256 * (k + 1) + 128


def test_the_page_gives_the_services_uuids():
    page = (ROOT / "docs/reference/shoe-protocol.md").read_text()
    uuids = re.findall(r"`([0-9a-f-]{36})`", page)
    assert uuids == [service.SERVICE, service.HELLO, service.UP, service.DOWN]
