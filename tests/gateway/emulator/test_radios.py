import random

import pytest

from gateway.emulator.radios import Channel
from gateway.protocol.messages import Ack, Stance

STANCE = Stance(1, 1, 0, 10, 0, [0] * 100)


def test_stances_queue_at_its_capacity_until_the_queue_is_full():
    channel = Channel([(10, 50)], delay_s=0.25)
    assert channel.carry(STANCE, 9) == 9.25
    assert [channel.carry(STANCE, 10) for _ in range(4)] == [12.25, 14.25, 16.25, None]
    assert channel.carry(Ack(1, 1), 10) == 10.25


def test_it_loses_the_share_that_was_asked_for():
    channel = Channel(loss=0.2, chance=random.Random(0))
    lost = sum(channel.carry(STANCE, 0) is None for _ in range(5000))
    assert lost == pytest.approx(1000, rel=0.1)
