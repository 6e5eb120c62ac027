"""Listening for a while, to tell a person which shoes and straps are near."""

import asyncio
import re
from contextlib import suppress

from bleak.exc import BleakError
from msgspec import Struct

from gateway.protocol.ble.service import HELLO, NAME_BYTES, Hello, LinkError
from gateway.protocol.topics import DEVICE_ID
from gateway.transports.ble.adapter import CONNECT_S, Adapter, Advertisement, explain
from pipelines.errors import InputError

MAX_OF_A_KIND = 256


class Nearby(Struct, frozen=True):
    """A shoe, by the id that it claims. That is null if it gives none that could be registered."""

    id: str | None
    address: str
    rssi_dbm: int | None


class NearbyStrap(Struct, frozen=True):
    """Anything that offers the Heart Rate Service."""

    name: str | None
    address: str
    rssi_dbm: int | None


class ScanResult(Struct, frozen=True):
    """Those who advertise, the loudest first."""

    shoes: list[Nearby]
    straps: list[NearbyStrap]


async def look_around(adapter: Adapter, seconds: float) -> ScanResult:
    """Return the shoes and the straps that advertise in that time."""
    shoes: dict[str, Advertisement] = {}
    straps: dict[str, Advertisement] = {}

    def note(sighting: Advertisement) -> None:
        latest = shoes if sighting.is_shoe else straps
        if sighting.address in latest or len(latest) < MAX_OF_A_KIND:
            latest[sighting.address] = sighting

    try:
        async with adapter.scanning(note):
            await asyncio.sleep(seconds)
    except Exception as error:  # Each back end has errors of its own.
        raise InputError(f"No Bluetooth. {explain(error)}") from error
    return ScanResult(
        [
            Nearby(await _id_of(adapter, one), one.address, one.rssi_dbm)
            for one in _by_signal(shoes)
        ],
        [NearbyStrap(one.name, one.address, one.rssi_dbm) for one in _by_signal(straps)],
    )


async def survey(adapter: Adapter, seconds: float) -> list[Nearby]:
    """Return only the shoes."""
    return (await look_around(adapter, seconds)).shoes


def _by_signal(heard: dict[str, Advertisement]) -> list[Advertisement]:
    return sorted(heard.values(), key=lambda one: -(one.rssi_dbm or -200))


async def _id_of(adapter: Adapter, sighting: Advertisement) -> str | None:
    """A name that fills the advertisement may have been cut short, so that shoe is asked."""
    name = sighting.name or ""
    if len(name) < NAME_BYTES:
        return name if re.match(DEVICE_ID, name) else None
    with suppress(BleakError, LinkError, OSError):
        client = adapter.client(sighting.peripheral, lambda: None)
        async with asyncio.timeout(2 * CONNECT_S), client:
            return Hello.parse(bytes(await client.read_gatt_char(HELLO))).device
    return None
