"""A controller leaves memory while its device is idle, and nobody can tell."""

from gateway.cluster.leases import UNUSED_S
from gateway.protocol.messages import Ack


async def on_the_link(harness):
    return {one.id: one.state for one in (await harness.services.link.report()).devices}


async def test_an_idle_devices_controller_leaves_memory_until_it_is_needed(harness):
    cache = harness.services.database.unit.controllers
    left, right = await harness.shoe("l", "a"), await harness.shoe("r", "a", "right")
    await left.walks(3)
    harness.now += UNUSED_S - 60
    await right.walks(3)
    await on_the_link(harness)
    assert ("l" in cache, "r" in cache) == (True, True)
    harness.now += 60
    for _ in range(2):
        assert await on_the_link(harness) == {"l": "idle", "r": "idle"}
        assert ("l" in cache, "r" in cache) == (False, True)
    assert Ack(1, 6) in await left.send(left.walk(harness.now - 4, 3))
    assert (await on_the_link(harness))["l"] == "calibrating"


async def test_a_device_that_is_retired_meanwhile_leaves_the_link(harness):
    await (await harness.shoe("l", "a")).walks(3)
    harness.now += 2 * UNUSED_S
    assert await on_the_link(harness) == {"l": "idle"}
    await harness.services.devices.retire("l")
    assert await on_the_link(harness) == {}
