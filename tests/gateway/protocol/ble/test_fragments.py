import random
from collections import deque

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.ble.fragments import FragmentReceipt, FragmentReceiver, FragmentSender
from gateway.protocol.ble.service import LinkError


def sending(message, packet_bytes=20):
    sender = FragmentSender()
    sender.begin(message, packet_bytes)
    return sender


@given(
    sizes=st.lists(st.integers(1, 3000), min_size=1, max_size=6),
    packet_bytes=st.sampled_from([20, 21, 244, 512]),
    loss=st.floats(0, 0.5),
    repeats=st.floats(0, 0.5),
    drops_early=st.booleans(),
    seed=st.integers(0, 999),
)
def test_messages_cross_a_slow_link_that_loses_and_repeats_whole_once_and_in_order(
    sizes, packet_bytes, loss, repeats, drops_early, seed
):
    chance = random.Random(seed)
    messages = [chance.randbytes(size) for size in sizes]
    sender, receiver, arrived = FragmentSender(), FragmentReceiver(3000), []
    there, back, now = deque(), deque(), 0.0

    def put(way, packets):
        for packet in packets:
            assert len(packet) <= packet_bytes
            way += [packet] * (0 if chance.random() < loss else 1 + (chance.random() < repeats))

    for message in messages:
        sender.begin(message, packet_bytes)
        while not sender.idle:
            now += 0.1
            assert now < 10_000
            put(there, sender.due(now))
            for _ in range(min(len(there), chance.randrange(20))):
                arrived += receiver.take(there.popleft())
                if drops_early:  # A small shoe may keep no fragment that comes early.
                    receiver._early.clear()
                put(back, receiver.due())
            if back and chance.random() < 0.5:
                sender.take(FragmentReceipt.parse(back.popleft()))
    assert arrived == messages


def test_only_the_lost_fragments_are_sent_again():
    sender, receiver = sending(b"abcde", 2), FragmentReceiver(100)
    burst = sender.due(0)
    assert burst == [b"\x00a", b"\x01b", b"\x02c", b"\x03d", b"\x84e"]
    assert [receiver.take(burst[at]) for at in (0, 2, 4)] == [[], [], []]
    (receipt,) = receiver.due()
    assert receipt == bytes([0xC1, 4, 0b1010, 0, 0, 0])
    sender.take(FragmentReceipt.parse(receipt))
    again = sender.due(0)
    assert again == [b"\x01b", b"\x43d"]
    assert [receiver.take(fragment) for fragment in again] == [[], [b"abcde"]]


def test_a_sender_without_a_receipt_asks_again_ever_more_slowly():
    sender = sending(bytes(1000))
    assert len(burst := sender.due(0)) == 32
    asked = {tick / 4: packets for tick in range(64) if (packets := sender.due(tick / 4))}
    assert asked == dict.fromkeys([0.25, 0.75, 1.75, 3.75, 7.75, 11.75, 15.75], burst[-1:])


@pytest.mark.parametrize("receipt", [FragmentReceipt(9, 1, 0), FragmentReceipt(0, 1, 1)])
def test_an_impossible_receipt_ends_the_link(receipt):
    sender = sending(bytes(30))
    sender.due(0)
    with pytest.raises(LinkError, match="not sent"):
        sender.take(receipt)


def test_a_message_over_the_limit_ends_the_link():
    receiver = FragmentReceiver(30)
    first, second = sending(bytes(31)).due(0)
    receiver.take(first)
    with pytest.raises(LinkError, match="longer than the 30 bytes"):
        receiver.take(second)
