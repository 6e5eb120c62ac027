"""Home gateways at a central gateway: their sync requests, their status and remote commands."""

import asyncio
from typing import Annotated

import msgspec
from fastapi import APIRouter, Depends, HTTPException, Request, Response
from msgspec import structs

from api.rest.access import GATEWAY_ROLE, READ_ROLES, WRITE_ROLES, CurrentPrincipal
from api.rest.bodies import as_json, read_bytes
from api.rest.dependencies import DatabaseDep, GatewayDep, Number, QueriesDep, VisibleDevice
from api.rest.openapi import openapi
from api.rest.paging import PagingDep
from api.rest.warnings import warn
from gateway.errors import ConflictError, NotFoundError
from gateway.ingest.database import Database
from gateway.ingest.transaction import Transaction
from gateway.protocol.upstream import AnyRemoteAction, SyncRequest
from gateway.store.upstream import gateways
from gateway.upstream import central
from gateway.upstream.uplink import ROUTE, UplinkView
from gateway.views.gateways import (
    GatewayView,
    RemoteCommandView,
    gateway_page,
    remote_commands,
    remote_commands_of,
)
from gateway.views.paging import Page
from pipelines.errors import InputError

MAX_SYNC_BYTES = 24 << 20
IN_CONTACT_S = 2 * central.HEARTBEAT_COMMIT_S
RESULT_TIMEOUT_S = 6.0
"""How long to wait for a remote command's result, if its gateway is in contact."""

_MAY_HAVE_IT = (
    "{} has made contact since this was ordered, and may have carried it out. "
    "If so, that shows at its next contact."
)

router = APIRouter(tags=["Gateways"])


@router.post(ROUTE, dependencies=GATEWAY_ROLE, response_class=Response, **openapi(file=True))
async def take_dispatch(
    request: Request, database: DatabaseDep, principal: CurrentPrincipal
) -> Response:
    """Take a home gateway's sync request, and answer with its remote commands, in MessagePack."""
    body = await read_bytes(request, MAX_SYNC_BYTES)
    try:
        sync = await asyncio.to_thread(msgspec.msgpack.decode, body, type=SyncRequest)
    except (msgspec.MsgspecError, ValueError, RecursionError) as error:
        raise HTTPException(400, f"The body is not a sync request. {str(error)[:200]}.") from error
    assert principal.scope
    response = await central.receive(database, principal.scope, sync)
    return Response(msgspec.msgpack.encode(response), media_type="application/msgpack")


@router.get("/v1/gateways", dependencies=READ_ROLES, **openapi(Page[GatewayView]))
def list_gateways(database: DatabaseDep, queries: QueriesDep, paging: PagingDep) -> Response:
    """List the home gateways that have a token, each with its last contact and its backlog."""
    return as_json(gateway_page(queries, paging, database.now()))


@router.get(
    "/v1/devices/{device}/orders", dependencies=READ_ROLES, **openapi(Page[RemoteCommandView])
)
def list_orders(
    device: VisibleDevice, database: DatabaseDep, queries: QueriesDep, paging: PagingDep
) -> Response:
    """List the remote commands that a device's home gateway was given for it."""
    return as_json(queries.page(remote_commands_of(queries, device, database.now()), paging))


@router.delete(
    "/v1/devices/{device}/orders/{order}", dependencies=WRITE_ROLES, **openapi(RemoteCommandView)
)
async def withdraw_order(
    device: VisibleDevice,
    order: Number,
    request: Request,
    database: DatabaseDep,
    queries: QueriesDep,
) -> Response:
    """Withdraw a remote command that waits. If its gateway had it already, it still ends `done`."""
    orders = await asyncio.to_thread(remote_commands_of, queries, device, database.now())

    def withdraw(tx: Transaction) -> RemoteCommandView | None:
        if (found := orders.find(tx.db, order)) is None:
            raise NotFoundError(f"{device} has no order {order}.")
        if found.state in ("done", "failed"):
            ended = "was carried out" if found.state == "done" else "has failed"
            raise ConflictError(f"It {ended} already, so it cannot be withdrawn.")
        last = gateways.last_heard(tx.db, found.gateway)
        if found.state == "waiting" and last and last.seen_at > found.created.timestamp():
            warn(request, _MAY_HAVE_IT.format(found.gateway))
        gateways.withdraw(tx.db, order)
        return orders.find(tx.db, order)

    return as_json(await database.transact(withdraw))


@router.get("/v1/upstream", dependencies=READ_ROLES, **openapi(UplinkView))
async def get_upstream(gateway: GatewayDep, principal: CurrentPrincipal) -> Response:
    """Say where this gateway forwards to, and how far it has come."""
    if gateway.uplink is None:
        raise NotFoundError(
            "This gateway forwards to no central gateway. Start it with --upstream."
        )
    view = await gateway.uplink.view()
    return as_json(view if principal.patients is None else structs.replace(view, refused={}))


async def _home_gateway(device: VisibleDevice, database: DatabaseDep) -> str | None:
    return await database.read(lambda db: gateways.home_of(db, device))


HomeGatewayDep = Annotated[str | None, Depends(_home_gateway)]
"""The gateway that a device is at, unless it is at this one."""


async def send_remote_command(
    database: Database, home: str, action: AnyRemoteAction
) -> RemoteCommandView:
    """Queue a command for a home gateway, and wait a little for its result. Raise a refusal."""
    number = await database.transact(lambda tx: gateways.queue_command(tx.db, home, action, tx.now))
    last = await database.read(lambda db: gateways.last_heard(db, home))
    timeout_s = RESULT_TIMEOUT_S if last and database.now() - last.seen_at < IN_CONTACT_S else 0.0
    deadline = asyncio.get_running_loop().time() + timeout_s
    while True:
        command = await database.read(lambda db: remote_commands(database.now()).find(db, number))
        assert command
        if command.error:
            raise InputError(f"The gateway {home} refuses this: {command.error}")
        if command.state != "waiting" or asyncio.get_running_loop().time() > deadline:
            return command
        await asyncio.sleep(0.1)
