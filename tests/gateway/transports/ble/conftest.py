from contextlib import asynccontextmanager

import pytest

from gateway.transports.ble import central, scheduler
from gateway.transports.ble.adapter import Adapter
from rigs.ble_environment import plugged_in, private_bus
from tests.radio import Bench


@pytest.fixture(autouse=True)
def short_timers(monkeypatch):
    monkeypatch.setattr(scheduler, "GATHER_S", 0.05)
    monkeypatch.setattr(central, "RETRY_S", 0.05)
    monkeypatch.setattr(central, "STRAP_POLL_S", 0.05)


@pytest.fixture
def bus(tmp_path, monkeypatch):
    with private_bus(tmp_path) as address:
        monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
        yield address


@pytest.fixture(params=["bumble", "bluez"])
def bench(request):
    address = request.param == "bluez" and request.getfixturevalue("bus")

    @asynccontextmanager
    async def bench():
        made = Bench()
        async with plugged_in(made.air, address) if address else made.air.adapter() as radio:
            made.bluez = radio if address else None
            async with made.central_on(Adapter() if address else radio):
                yield made

    return bench
