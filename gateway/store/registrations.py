"""Reading back how devices were registered, and which address each chest strap has."""

from sqlalchemy import Connection, select

from gateway.control.insole.device import Device
from gateway.control.kinds import KINDS, AnyDevice, kind_of
from gateway.control.waveform.device import WaveformDevice
from gateway.errors import ConflictError, NotFoundError
from gateway.store import schema


def any_registration(db: Connection, device: str) -> AnyDevice:
    if (row := db.execute(select(schema.devices).filter_by(id=device)).first()) is None:
        raise NotFoundError(f"There is no device {device!r}.")
    registered: AnyDevice = KINDS[row.kind].decode_device(row.registration)
    return registered


def registration(db: Connection, device: str) -> Device:
    if isinstance(found := any_registration(db, device), Device):
        return found
    raise NotFoundError(f"{device} is a {kind_of(found).name} sensor, and only a shoe has this.")


def strap_addresses(db: Connection) -> dict[str, str]:
    """Return the address or name of each strap in use, by its id, the first registered first."""
    query = select(schema.devices.c.registration).order_by(schema.devices.c.number)
    in_use = query.filter_by(kind="waveform", retired_at=None, gateway=None)
    devices = map(KINDS["waveform"].decode_device, db.scalars(in_use))
    return {one.id: one.address for one in devices if one.mode == "strap" and one.address}


def check_strap_unclaimed(db: Connection, device: AnyDevice) -> None:
    """Raise ConflictError if another strap in use has this one's address, however it is spelt."""
    if not isinstance(device, WaveformDevice) or not device.address:
        return
    for other, address in strap_addresses(db).items():
        if other != device.id and _normalised(address) == _normalised(device.address):
            raise ConflictError(
                f"The strap {other} has the address {address}. Use that one, or retire it."
            )


def _normalised(address: str) -> str:
    return address.strip().upper().replace("-", ":")
