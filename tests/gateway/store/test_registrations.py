import pytest

from gateway.control.waveform.device import WaveformDevice
from gateway.errors import ConflictError
from gateway.store.registrations import check_strap_unclaimed, strap_addresses
from tests.sensors import ONE_STORE


@ONE_STORE
async def test_an_address_belongs_to_one_strap_until_that_is_retired(harness):
    async def register(name, address):
        strap = WaveformDevice(id=name, mode="strap", address=address)
        await harness.services.devices.register(
            strap, lambda tx: check_strap_unclaimed(tx.db, strap)
        )

    await register("first", "C4:7C:8D:6A:10:01")
    with pytest.raises(ConflictError, match="The strap first"):
        await register("second", "c4-7c-8d-6a-10-01")
    await harness.services.devices.retire("first")
    await register("second", "c4-7c-8d-6a-10-01")
    assert list(await harness.services.database.read(strap_addresses)) == ["second"]
