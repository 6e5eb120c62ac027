from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.ble.endpoints import MAX_WAITING, GatewayEndpoint, ShoeEndpoint
from gateway.protocol.ble.service import Hello, LinkError

KEY = bytes(range(32))
HELLO = Hello("shoe-1", b"s" * 16)


class Pair:
    """Two ends, and all that went between them."""

    def __init__(self, shoe_key=KEY, hello=HELLO, nonce=b"g" * 16):
        self.gateway, self.shoe = (
            GatewayEndpoint(KEY, hello, nonce, 0),
            ShoeEndpoint(shoe_key, hello, 0),
        )
        self.heard = {self.gateway: [], self.shoe: []}
        self.sent = {self.gateway: [], self.shoe: []}

    def settle(self, now=0):
        while self.carry(self.gateway, self.shoe, now) + self.carry(self.shoe, self.gateway, now):
            pass
        return self

    def carry(self, source, target, now):
        self.sent[source] += (packets := source.due(now, 20))
        self.heard[target] += feed(target, packets, now)
        return packets


def feed(end, packets, now=0):
    return [message for packet in packets for message in end.receive(packet, now)]


@given(st.lists(st.binary(min_size=1, max_size=900), unique=True, max_size=5))
def test_after_the_proofs_messages_go_both_ways(messages):
    pair = Pair().settle()
    for message in messages:
        pair.shoe.send(message)
        pair.gateway.send(message[::-1])
    pair.settle()
    assert pair.heard[pair.gateway] == messages
    assert pair.heard[pair.shoe] == [message[::-1] for message in messages]


def test_a_shoe_sends_nothing_before_the_gateways_proof():
    shoe = ShoeEndpoint(KEY, HELLO, 0)
    shoe.send(b"a stance")
    assert shoe.due(19, 20) == []
    with pytest.raises(LinkError, match="did not prove"):
        shoe.due(20, 20)


def test_ends_with_different_keys_never_trust_each_other():
    pair = Pair(shoe_key=bytes(32))
    with pytest.raises(LinkError, match="another token"):
        pair.settle()
    assert not pair.shoe.proven
    assert not pair.gateway.proven


def test_a_replay_of_either_end_proves_nothing_in_a_later_connection():
    old = Pair().settle()
    later = Pair(hello=Hello("shoe-1", b"t" * 16)).shoe, Pair(nonce=b"h" * 16).gateway
    for end, recording in zip(later, (old.sent[old.gateway], old.sent[old.shoe]), strict=True):
        with pytest.raises(LinkError, match="failed authentication"):
            feed(end, recording)
        assert not end.proven


def test_a_message_cannot_be_read_on_the_air_and_one_changed_bit_ends_the_link():
    pair = Pair().settle()
    pair.gateway.send(b"ack")
    (packet,) = pair.gateway.due(0, 20)
    assert b"ack" not in packet
    with pytest.raises(LinkError, match="failed authentication"):
        pair.shoe.receive(packet[:2] + bytes([packet[2] ^ 1]) + packet[3:], 0)


def test_a_notification_that_was_cut_short_is_noticed():
    pair = Pair().settle()
    pair.shoe.send(bytes(100))
    with pytest.raises(LinkError, match="too long for the MTU"):
        feed(pair.gateway, [packet[:20] for packet in pair.shoe.due(0, 244)])


@given(st.lists(st.binary(max_size=24), max_size=20))
def test_noise_proves_nothing_and_raises_nothing_but_a_link_error(packets):
    pair = Pair()
    for end in (pair.gateway, pair.shoe):
        with suppress(LinkError):
            for packet in packets:
                end.due(0, 20)
                assert end.receive(packet, 0) == []
        assert not end.proven


def test_pings_keep_an_idle_link_and_a_silent_one_is_given_up():
    pair = Pair()
    for now in range(0, 601, 5):
        pair.settle(now)
    assert pair.heard == {pair.gateway: [], pair.shoe: []}
    for end in (pair.gateway, pair.shoe):
        end.due(644, 20)
        with pytest.raises(LinkError, match="silent for 45 s"):
            end.due(645, 20)


def test_the_send_queue_is_bounded_and_holds_no_message_twice():
    pair = Pair().settle()
    for number in range(1000):
        pair.gateway.send(b"%d" % (number // 2))
    assert pair.settle().heard[pair.shoe] == [b"%d" % number for number in range(MAX_WAITING)]


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        (b"", "not a version"),
        (b"\x02" + bytes(16) + b"shoe-1", "version 2"),
        (b"\x01" + bytes(16), "an id"),
        (b"\x01" + bytes(16) + b"shoe-1\0", "an id"),
        (b"\x01" + bytes(16) + b"\xff", "an id"),
    ],
)
def test_a_bad_hello_is_refused_with_its_cause(value, cause):
    with pytest.raises(LinkError, match=cause):
        Hello.parse(value)
