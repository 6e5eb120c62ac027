"""Home gateways at a centre, and a home's own view of its centre."""

import asyncio
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from msgspec import structs
from sqlalchemy import Connection

from api.rest.bodies import as_json, read_bytes
from api.rest.dependencies import (
    GATEWAY_ROLE,
    READ_ROLES,
    CurrentPrincipal,
    DatabaseDep,
    GatewayDep,
    SeenDevice,
)
from api.rest.openapi import openapi
from api.rest.paging import ThePaging
from api.rest.recordings import FILE
from gateway.errors import NotFoundError
from gateway.ingest.database import Database
from gateway.protocol.upstream import AnyRemoteAction, SyncRequest
from gateway.store import schema
from gateway.store.paging import Page
from gateway.store.upstream import gateways
from gateway.store.upstream.gateways import GatewayView, OrderView
from gateway.upstream import centre
from gateway.upstream.uplink import ROUTE, UplinkView
from pipelines.errors import InputError

MAX_DISPATCH_BYTES = 24 << 20
IN_CONTACT_S = 2 * centre.NOTED_S
PATIENCE_S = 6.0
"""An order for a gateway that is in contact is waited for this long."""

router = APIRouter(tags=["Gateways"])


@router.post(
    ROUTE, dependencies=GATEWAY_ROLE, response_class=Response, **openapi() | {"openapi_extra": FILE}
)
async def take_dispatch(
    request: Request, database: DatabaseDep, bearer: CurrentPrincipal
) -> Response:
    """Take what a home gateway forwards, and give it its orders. Both are MessagePack."""
    body = await read_bytes(request, MAX_DISPATCH_BYTES)
    try:
        dispatch = await asyncio.to_thread(msgspec.msgpack.decode, body, type=SyncRequest)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise HTTPException(400, f"The body is no dispatch. {str(error)[:200]}.") from error
    assert bearer.terms
    receipt = await centre.receive(database, bearer.terms, dispatch)
    return Response(msgspec.msgpack.encode(receipt), media_type="application/msgpack")


@router.get("/v1/gateways", dependencies=READ_ROLES, **openapi(Page[GatewayView]))
def list_gateways(database: DatabaseDep, bearer: CurrentPrincipal, paging: ThePaging) -> Response:
    """List the gateways that have a token, each with its last contact and its backlog."""
    seen = bearer.patients

    def page(db: Connection) -> Page[GatewayView]:
        tokens = (gateways.TOKENS if seen is None else gateways.of_patients(seen)).page(db, paging)
        return Page(gateways.views_of(db, tokens.items), tokens.next, tokens.last)

    found = database.queries.read(page)
    if seen is not None:
        devices = set(database.queries.held_to(seen).active_devices())
        for view in found.items:
            view.patients = [patient for patient in view.patients if patient in seen]
            view.devices, view.refused = [one for one in view.devices if one in devices], {}
    return as_json(found)


@router.get("/v1/devices/{device}/orders", dependencies=READ_ROLES, **openapi(Page[OrderView]))
def list_orders(device: SeenDevice, database: DatabaseDep, paging: ThePaging) -> Response:
    """List what a device's home gateway was asked to do with it."""
    return as_json(
        database.queries.page(gateways.ORDERS.where(schema.orders.c.device == device), paging)
    )


@router.get("/v1/upstream", dependencies=READ_ROLES, **openapi(UplinkView))
async def get_upstream(gateway: GatewayDep, bearer: CurrentPrincipal) -> Response:
    """Say where this gateway forwards to, and how far it has come."""
    if gateway.uplink is None:
        raise NotFoundError("This gateway forwards to no centre. Start it with --upstream.")
    view = await gateway.uplink.view()
    return as_json(view if bearer.patients is None else structs.replace(view, refused={}))


async def _home(device: SeenDevice, database: DatabaseDep) -> str | None:
    return await database.read(lambda db: gateways.home_of(db, device))


ItsHome = Annotated[str | None, Depends(_home)]
"""The gateway that a device is at, unless it is at this one."""


async def send_home(database: Database, gateway: str, wish: AnyRemoteAction) -> OrderView:
    """Order something of a home, and wait a little for its answer. A refusal is raised."""
    number = await database.transact(lambda at: gateways.order(at.db, gateway, wish, at.now))
    last = await database.read(lambda db: gateways.last_heard(db, gateway))
    patience_s = PATIENCE_S if last and database.now() - last.seen_at < IN_CONTACT_S else 0.0
    deadline = asyncio.get_running_loop().time() + patience_s
    while True:
        (order,) = await database.read(gateways.ORDERS.where(schema.orders.c.number == number).all)
        if order.error:
            raise InputError(f"The gateway {gateway} refuses this: {order.error}")
        if order.state == "done" or asyncio.get_running_loop().time() > deadline:
            return order
        await asyncio.sleep(0.1)
