"""Live updates, as server-sent events that a client can resume."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Literal, get_args

import msgspec
from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from api.rest.access import READ_ROLES, CurrentPrincipal
from api.rest.dependencies import GatewayDep
from api.rest.openapi import openapi
from gateway.services.accounts.sign_in import SignInService
from gateway.services.wiring import Services
from gateway.store import feed
from gateway.store.feed import FeedEntry
from gateway.store.sessions import PersonSession
from gateway.tokens import Principal
from gateway.views import notes
from gateway.views.queries import changed_item
from gateway.views.strides import ADMIN_EVENTS, EventView

MOST_STREAMS = 64
MOST_OF_ONE = 16
KEPT_FOR_ADMINS, KEPT_FOR_EACH_ADMIN = 8, 2
"""The last places go only to administrators who have few streams, so none can take them all."""
HEARTBEAT_S = 15.0

_PAUSE_S = 0.1
_CHANGES_AT_ONCE = 500
_CURSOR = r"^[0-9]{0,18}$"

Topic = Literal[
    "stride", "amendment", "window", "event", "command", "device", "alert", "summary", "patient"
]

router = APIRouter(tags=["Live"], dependencies=READ_ROLES)


@dataclass(frozen=True, eq=False)
class _Subscriber:
    principal: Principal
    session: PersonSession | None
    kinds: Collection[str]
    patient: str | None
    device: str | None

    def wants(self, entry: FeedEntry) -> bool:
        """An entry about an erased patient names nobody, and goes to all."""
        if entry.kind not in self.kinds:
            return False
        if entry.kind == "patient" and entry.patient is None:
            return True
        wanted = self.patient in (None, entry.patient) and self.device in (None, entry.device)
        return wanted and self.may_see(entry.patient)

    def may_see(self, patient: str | None) -> bool:
        return self.principal.patients is None or patient in self.principal.patients

    def may_read(self, item: object) -> bool:
        for_admins = isinstance(item, EventView) and item.kind in ADMIN_EVENTS
        return self.principal.role == "admin" or not for_admins


class Streams:
    """The open streams. One ends with its token or session, and all end with the gateway."""

    def __init__(self, services: Services) -> None:
        self._database = services.database
        self._keyring = services.keyring
        self._devices = services.devices
        self._open: set[_Subscriber] = set()
        services.keyring.on_revoke.append(self.close)

    def open(self, subscriber: _Subscriber) -> None:
        """Give a subscriber a place until `leave`, or refuse them."""
        principal = subscriber.principal
        own = sum(one.principal.name == principal.name for one in self._open)
        favoured = principal.role == "admin" and own < KEPT_FOR_EACH_ADMIN
        if own >= MOST_OF_ONE:
            detail = f"{principal.name} has {MOST_OF_ONE} streams open already."
        elif len(self._open) >= MOST_STREAMS - (0 if favoured else KEPT_FOR_ADMINS):
            detail = f"{len(self._open)} streams are open already."
        else:
            return self._open.add(subscriber)
        raise HTTPException(429, detail, {"Retry-After": "10"})

    def leave(self, subscriber: _Subscriber) -> None:
        self._open.discard(subscriber)

    def close(self, principal: Principal | None = None) -> None:
        """End one principal's streams, or all."""
        self._open -= {one for one in self._open if principal in (None, one.principal)}
        self._database.commits.notify()

    async def events(
        self, subscriber: _Subscriber, after: int | None, sign_in: SignInService
    ) -> AsyncIterator[bytes]:
        """Yield what has changed since `after`, or from now on, until closed."""
        database = self._database
        after = (await database.read(feed.span))[1] if after is None else after
        yield b"retry: 2000\n" + _event(after, "ready", {})
        sent_at = database.now()
        while subscriber in self._open:
            version, before = database.commits.version, after
            text, after = await asyncio.to_thread(self._next, subscriber, after)
            if not await self._may_go_on(subscriber, sign_in):
                return
            if text or abs(database.now() - sent_at) >= HEARTBEAT_S:
                sent_at = database.now()
                yield text or f": alive\nid: {after}\n\n".encode()
            if after - before < _CHANGES_AT_ONCE:
                await asyncio.sleep(_PAUSE_S)
                await database.commits.wait(version, HEARTBEAT_S)

    async def _may_go_on(self, subscriber: _Subscriber, sign_in: SignInService) -> bool:
        """A person whose patients have changed must open another stream."""
        if (session := subscriber.session) is None:
            allowed = subscriber.principal in self._keyring
        else:
            found = await self._database.read(partial(sign_in.find, digest=session.digest))
            allowed = found is not None and found.person == session.person
        return allowed and subscriber in self._open

    def _next(self, subscriber: _Subscriber, after: int) -> tuple[bytes, int]:
        """Return the events for the feed's next entries, and the number of the last entry."""
        events = []
        with self._database.queries.snapshot() as db:
            first, last = feed.span(db)
            if not first <= after <= last:
                return _event(last, "reset", {}), last
            entries = feed.changes(db, after, _CHANGES_AT_ONCE)
            for entry in filter(subscriber.wants, entries):
                data = {"patient": entry.patient, "device": entry.device}
                if entry.kind not in ("summary", "patient"):
                    item = changed_item(db, entry, self._database.now())
                    if item is not None and entry.kind == "device":  # It may have been handed over.
                        allowed = subscriber.may_see(item.patient)
                        item = self._devices.as_of_now(item) if allowed else None
                    if item is None or not subscriber.may_read(item):
                        continue
                    data |= msgspec.to_builtins(notes.for_reader(item, subscriber.principal))
                events.append(_event(entry.number, entry.kind, data))
        return b"".join(events), entries[-1].number if entries else after


def _event(number: int, kind: str, data: object) -> bytes:
    return f"id: {number}\nevent: {kind}\ndata: ".encode() + msgspec.json.encode(data) + b"\n\n"


class _EventResponse(StreamingResponse):
    """Gives its place back however it ends, even if its first event was never asked for."""

    def __init__(self, events: AsyncIterator[bytes], leave: Callable[[], None]) -> None:
        super().__init__(
            events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"}
        )
        self._leave = leave

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._leave()


@router.get("/v1/stream", response_class=Response, **openapi())
async def stream_changes(
    request: Request,
    principal: CurrentPrincipal,
    gateway: GatewayDep,
    patient: str | None = None,
    device: str | None = None,
    kind: Annotated[list[Topic] | None, Query(description="Repeat for more")] = None,
    after: Annotated[str | None, Query(pattern=_CURSOR, description="As Last-Event-ID")] = None,
    last_event_id: Annotated[str | None, Header(pattern=_CURSOR)] = None,
) -> Response:
    """Stream what changes, as server-sent events. `reset` says that some were missed."""
    streams: Streams = request.app.state.streams
    session, cursor = request.state.session, last_event_id or after
    subscriber = _Subscriber(principal, session, kind or get_args(Topic), patient, device)
    events = streams.events(subscriber, int(cursor) if cursor else None, gateway.people.sign_in)
    streams.open(subscriber)
    return _EventResponse(events, partial(streams.leave, subscriber))
