"""`solebase scan`: lists the Bluetooth shoes and straps nearby."""

import asyncio
from typing import TYPE_CHECKING, Annotated

import typer

from api.cli import options
from api.cli.output import console, print_json, table, working

if TYPE_CHECKING:
    from gateway.transports.ble.scan import NearbyShoe, NearbyStrap

_NONE_FOUND = (
    "No shoe or strap is advertising. Is it switched on and near, and is a strap worn? "
    "One that is connected to a gateway or a phone does not advertise."
)
_REGISTER_SHOE = """To register one, give its own foot, layout, rate and scale:

  curl http://127.0.0.1:8080/v1/devices -H "Authorization: Bearer $SOLEBASE_ADMIN_TOKEN" \\
    -d '{{"id": "{id}", "foot": "left", "layout": "ultraflex-8", "rate_hz": 100, "scale": 0.1}}'

Put the answer's token into the shoe, as its maker says, and run `solebase serve --ble`."""
_REGISTER_STRAP = """To register one, give its address, and run `solebase serve --ble`:

  curl http://127.0.0.1:8080/v1/devices -H "Authorization: Bearer $SOLEBASE_ADMIN_TOKEN" \\
    -d '{{"id": "strap-1", "kind": "waveform", "mode": "strap", "address": "{address}"}}'"""


def scan(
    seconds: Annotated[float, typer.Option(min=0, max=3600, help="How long to listen.")] = 5,
    ble_adapter: Annotated[
        str | None, typer.Option(help="Use this adapter, such as hci1 (Linux).")
    ] = None,
    json: options.Json = False,
) -> None:
    """List the Bluetooth shoes and chest straps nearby, and say how to register them."""
    from gateway.config import load_config
    from gateway.transports.ble.adapter import Adapter
    from gateway.transports.ble.scan import scan_nearby

    adapter = Adapter(load_config(ble_adapter=ble_adapter).ble_adapter)
    with working("Listening for shoes and straps"):
        near = asyncio.run(scan_nearby(adapter, seconds))
    if json:
        print_json(near)
        return
    if near.shoes:
        _show_shoes(near.shoes)
    if near.straps:
        typer.echo("\n" * bool(near.shoes), nl=False)
        _show_straps(near.straps)
    if not (near.shoes or near.straps):
        typer.echo(_NONE_FOUND)


def _show_shoes(shoes: "list[NearbyShoe]") -> None:
    rows = ([shoe.id or "(no id)", shoe.address, _signal(shoe.rssi_dbm)] for shoe in shoes)
    console().print(table("Shoes nearby", ["id", "address", "signal"], rows))
    typer.echo(_REGISTER_SHOE.format(id=next((shoe.id for shoe in shoes if shoe.id), "shoe-1")))


def _show_straps(straps: "list[NearbyStrap]") -> None:
    rows = ([one.name or "(no name)", one.address, _signal(one.rssi_dbm)] for one in straps)
    console().print(table("Chest straps nearby", ["name", "address", "signal"], rows))
    typer.echo(_REGISTER_STRAP.format(address=straps[0].address))


def _signal(rssi_dbm: int | None) -> str:
    return f"{rssi_dbm} dBm" if rssi_dbm else "-"
