import asyncio
from types import SimpleNamespace

import pytest

from gateway.emulator import runner
from gateway.emulator.runner import DeviceRunner, Scenario
from gateway.emulator.shoe import Shoe


@pytest.fixture
def clock(monkeypatch):
    """A clock that only sleeping moves, and that wakes each sleeper a tenth of a second late."""
    clock = SimpleNamespace(now=1000.0)

    async def sleep(seconds):
        clock.now += max(0, seconds) + 0.1

    monkeypatch.setattr(runner, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(runner, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    return clock


async def test_on_a_busy_machine_readings_do_not_come_ever_later(clock):
    radio = SimpleNamespace(send=lambda _: None)
    device, began, late_s = DeviceRunner(Shoe(3), lambda _: radio, Scenario()), clock.now, []
    for second in range(900):
        async with device.reading(second, second + 1):
            late_s.append(clock.now - began - (second + 1))
    assert late_s == pytest.approx([0.1] * 900)
