"""What is allowed of a device, but is probably not what was meant. Its answers warn of these."""

from fastapi import Request
from fastapi.concurrency import run_in_threadpool

from api.rest.warnings import warn
from gateway.daemon import Gateway
from gateway.views.devices import DeviceView, InsoleView, WaveformView, worn_by


async def checked_view(request: Request, gateway: Gateway, device: str) -> DeviceView:
    """Return a device as it is now, and add its warnings to the answer."""
    view = await run_in_threadpool(gateway.services.database.queries.device, device)
    return await run_in_threadpool(with_warnings, request, gateway, view)


def with_warnings(request: Request, gateway: Gateway, stored: DeviceView) -> DeviceView:
    """Return a stored device as it is now, and add its warnings to the answer."""
    view = gateway.services.devices.as_of_now(stored)
    if isinstance(view, InsoleView) and view.patient:
        worn = gateway.services.database.queries.read(worn_by(view.patient).all)
        if sentence := _same_foot(view, worn):
            warn(request, sentence)
    is_strap = isinstance(view, WaveformView) and view.mode == "strap"
    if is_strap and (sentence := _no_bluetooth(gateway, view)):
        warn(request, sentence)
    return view


def _same_foot(shoe: InsoleView, worn: list[DeviceView]) -> str | None:
    shoes = (one for one in worn if isinstance(one, InsoleView) and one.id != shoe.id)
    others = [one.id for one in shoes if one.foot == shoe.foot]
    if not others:
        return None
    return (
        f"This patient has another {shoe.foot} shoe: {', '.join(others)}. That is right for a "
        "second pair. Otherwise take the old shoe back, or check which foot each is registered for."
    )


def _no_bluetooth(gateway: Gateway, strap: DeviceView) -> str | None:
    """A strap's home gateway, or another worker that reports on it, has its own Bluetooth."""
    if strap.retired or strap.gateway or (strap.radio and strap.radio.connected):
        return None
    if problems := [central.problem for central in gateway.centrals if central.problem]:
        return f"This gateway cannot connect to the strap. {' '.join(problems)}"
    if gateway.centrals or strap.radio:
        return None
    return (
        "Bluetooth is off at this gateway, so it does not connect to the strap. "
        "Whoever runs it must start it with --ble."
    )
