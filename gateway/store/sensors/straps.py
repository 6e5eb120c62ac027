"""The chest straps for the gateway's own radio to look for."""

from sqlalchemy import Connection, select

from gateway.control.kinds import KINDS, AnyDevice
from gateway.control.waveform.device import WaveformDevice
from gateway.errors import ConflictError
from gateway.store import schema

_IN_USE = (
    select(schema.devices.c.registration)
    .filter_by(kind="waveform", retired_at=None, gateway=None)
    .order_by(schema.devices.c.number)
)


def addresses(db: Connection) -> dict[str, str]:
    """Return the address or name of each strap in use, by its id, the first registered first."""
    devices = map(KINDS["waveform"].decode_device, db.scalars(_IN_USE))
    return {one.id: one.address for one in devices if one.mode == "strap" and one.address}


def check_unclaimed(db: Connection, device: AnyDevice) -> None:
    """Raise ConflictError if another strap in use has this one's address, however it is spelt."""
    if not isinstance(device, WaveformDevice) or not device.address:
        return
    for other, address in addresses(db).items():
        if other != device.id and _plain(address) == _plain(device.address):
            raise ConflictError(
                f"The strap {other} has the address {address}. Use that one, or retire it."
            )


def _plain(address: str) -> str:
    return address.strip().upper().replace("-", ":")
