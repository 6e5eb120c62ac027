"""Tells a bridge or an emulated shoe, which has only a device's token, what device it is."""

from dataclasses import replace

from fastapi import APIRouter, HTTPException, Request, Response

from api.rest.access import CurrentPrincipal
from api.rest.bodies import as_json
from api.rest.dependencies import GatewayDep
from api.rest.openapi import openapi
from gateway.daemon import Gateway
from gateway.views.own_device import OwnDevice

router = APIRouter(tags=["Relay"])


@router.get("/v1/device", **openapi(OwnDevice))
def get_own_device(request: Request, gateway: GatewayDep, principal: CurrentPrincipal) -> Response:
    """Show the registration of the shoe whose token this is."""
    if principal.device is None:
        raise HTTPException(403, "This takes a device's own token.")
    registration = gateway.services.database.queries.registration(principal.device)
    return as_json(OwnDevice(registration, broker_url(request, gateway)))


def broker_url(request: Request, gateway: Gateway) -> str:
    """Return the broker's URL, as the sender of a request can reach it."""
    if gateway.broker_public_url:
        return gateway.broker_public_url
    broker = gateway.broker
    if gateway.embedded and broker.tls and request.url.hostname:
        broker = replace(broker, host=request.url.hostname)  # The name that the certificate has.
    elif gateway.embedded and (server := request.scope.get("server")):
        broker = replace(broker, host=server[0])  # The address at which this caller reached us.
    return str(broker)
