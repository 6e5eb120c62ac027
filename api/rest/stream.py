"""Live updates, as server-sent events that a client can resume."""

import asyncio
from collections.abc import AsyncIterator, Collection
from dataclasses import dataclass
from typing import Annotated, Any, Literal, get_args

import msgspec
from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from sqlalchemy import Connection

from api.rest.dependencies import READ_ROLES, CurrentPrincipal
from api.rest.openapi import openapi
from gateway.services.wiring import Services
from gateway.store import feed, lists, schema
from gateway.store.clinic import alerts
from gateway.store.feed import FeedEntry
from gateway.store.paging import Listing
from gateway.store.sensors import windows
from gateway.tokens import Principal

MOST_STREAMS = 64
HEARTBEAT_S = 15.0

_PAUSE_S = 0.1
_CHANGES_AT_ONCE = 500
_CURSOR = r"^[0-9]{0,18}$"

Topic = Literal[
    "stride", "amendment", "window", "event", "command", "device", "alert", "summary", "patient"
]

router = APIRouter(tags=["Live"], dependencies=READ_ROLES)


@dataclass(frozen=True, eq=False)
class _Listener:
    bearer: Principal
    kinds: Collection[str]
    patient: str | None
    device: str | None

    def hears(self, change: FeedEntry) -> bool:
        """That some patient is gone, which names nobody, goes to all."""
        if change.kind not in self.kinds:
            return False
        if change.kind == "patient" and change.patient is None:
            return True
        allowed = self.bearer.patients is None or change.patient in self.bearer.patients
        wanted = self.patient in (None, change.patient) and self.device in (None, change.device)
        return allowed and wanted


class Streams:
    """The open streams. One ends with its token, and all end with the gateway."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._open: set[_Listener] = set()
        services.keyring.on_revoke.append(self.close)

    @property
    def full(self) -> bool:
        """Whether there is room for no other."""
        return len(self._open) >= MOST_STREAMS

    def close(self, bearer: Principal | None = None) -> None:
        """End one holder's streams, or all."""
        self._open -= {one for one in self._open if bearer in (None, one.bearer)}
        self._services.database.commits.notify()

    async def events(self, listener: _Listener, after: int | None) -> AsyncIterator[bytes]:
        """Yield what has changed since `after`, or from now on, until closed."""
        services = self._services
        self._open.add(listener)
        try:
            after = (await services.database.read(feed.span))[1] if after is None else after
            yield b"retry: 2000\n" + _event(after, "ready", {})
            said_at = services.database.now()
            while listener in self._open and listener.bearer in services.keyring:
                heard, before = services.database.commits.version, after
                text, after = await asyncio.to_thread(self._next, listener, after)
                if listener in self._open and (
                    text or abs(services.database.now() - said_at) >= HEARTBEAT_S
                ):
                    said_at = services.database.now()
                    yield text or f": alive\nid: {after}\n\n".encode()
                if after - before < _CHANGES_AT_ONCE:
                    await asyncio.sleep(_PAUSE_S)
                    await services.database.commits.wait(heard, HEARTBEAT_S)
        finally:
            self._open.discard(listener)

    def _next(self, listener: _Listener, after: int) -> tuple[bytes, int]:
        def read(db: Connection) -> tuple[bytes, int]:
            first, last = feed.span(db)
            if not first <= after <= last:
                return _event(last, "reset", {}), last
            changes = feed.changes(db, after, _CHANGES_AT_ONCE)
            shown = ((one, self._data(db, one, listener)) for one in changes if listener.hears(one))
            text = b"".join(_event(one.number, one.kind, data) for one, data in shown if data)
            return text, changes[-1].number if changes else after

        return self._services.database.queries.read(read)

    def _data(
        self, db: Connection, change: FeedEntry, listener: _Listener
    ) -> dict[str, Any] | None:
        """Return the thing as it is now, or None if it is gone."""
        whose = {"patient": change.patient, "device": change.device}
        if change.kind in ("summary", "patient"):
            return whose
        if change.kind == "device":
            found = lists.DEVICES.where(schema.devices.c.id == change.device).all(db)
            mine = listener.bearer.patients
            views = (
                self._services.devices.with_radio(v)
                for v in found
                if mine is None or v.patient in mine
            )
            thing: object = next(views, None)
        else:
            thing = self._listing(change).find(db, change.item or 0)
        return None if thing is None else whose | msgspec.to_builtins(thing)

    def _listing(self, change: FeedEntry) -> Listing[Any]:
        match change.kind:
            case "alert":
                return alerts.ALL
            case "window":
                return windows.ALL.where(schema.windows.c.device == change.device)
            case "event":
                return lists.EVENTS
            case "command":
                own = schema.commands.c.device == change.device
                return lists.commands(self._services.database.now()).where(own)
            case _:
                return lists.STRIDES.where(schema.strides.c.device == change.device)


def _event(number: int, kind: str, data: object) -> bytes:
    return f"id: {number}\nevent: {kind}\ndata: ".encode() + msgspec.json.encode(data) + b"\n\n"


@router.get("/v1/stream", response_class=Response, **openapi())
async def stream_changes(
    request: Request,
    bearer: CurrentPrincipal,
    patient: str | None = None,
    device: str | None = None,
    kind: Annotated[list[Topic] | None, Query(description="Repeat for more")] = None,
    after: Annotated[str | None, Query(pattern=_CURSOR, description="As Last-Event-ID")] = None,
    last_event_id: Annotated[str | None, Header(pattern=_CURSOR)] = None,
) -> Response:
    """Stream what changes, as server-sent events. `reset` says that some were missed."""
    streams: Streams = request.app.state.streams
    if streams.full:
        detail = f"{MOST_STREAMS} streams are open already."
        raise HTTPException(429, detail, {"Retry-After": "10"})
    listener = _Listener(bearer, kind or get_args(Topic), patient, device)
    cursor = last_event_id or after
    return StreamingResponse(
        streams.events(listener, int(cursor) if cursor else None),
        media_type="text/event-stream",
        headers={"X-Accel-Buffering": "no"},
    )
