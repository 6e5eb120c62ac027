"""A whole gateway in a thread of this process, whose REST API is called through ASGI."""

import asyncio
import os
import queue
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import ExitStack, asynccontextmanager
from pathlib import Path
from unittest.mock import patch

import httpx
from anyio.from_thread import BlockingPortal, start_blocking_portal
from starlette.types import ASGIApp, Message, Scope

from api.rest.app import create_app
from api.rest.middleware import AuthMiddleware
from gateway.config import load_config
from gateway.daemon import run_gateway
from gateway.transports.connection_limiter import ConnectionLimiter
from rigs.daemon import TIMEOUT_S, TOKEN, GatewayRig, environment


class InProcessGateway(GatewayRig):
    """Has the real middleware, app, database and broker, but no HTTP socket and no log file.

    It starts much sooner than a `Daemon`. An exception that escapes the app is raised in the test.
    """

    def __init__(self, folder: Path, database_url: str | None = None, **settings: str) -> None:
        self.folder = folder
        self.database_url = database_url
        settings |= {"SOLEBASE_ADMIN_TOKEN": TOKEN, "SOLEBASE_DATABASE_URL": database_url or ""}
        with patch.dict(os.environ, environment(**settings), clear=True):
            self._config = load_config(data_dir=folder / "data", mqtt_port=0)

    def start(self) -> None:
        """Start it. Each start takes a new `mqtt_port`."""
        with ExitStack() as stack:
            portal = stack.enter_context(start_blocking_portal())
            app = stack.enter_context(portal.wrap_async_context_manager(self._running()))
            self._transport = _AsgiTransport(app, portal)
            self.http = stack.enter_context(self.anonymous_client())
            self.http.headers["Authorization"] = f"Bearer {TOKEN}"
            self._stack = stack.pop_all()

    def stop(self) -> None:
        """Shut it down cleanly. Only a `Daemon` can be killed."""
        self._stack.close()

    def anonymous_client(self) -> httpx.Client:
        """Return a new client that sends no token of its own."""
        return httpx.Client(base_url="http://127.0.0.1", transport=self._transport, trust_env=False)

    @asynccontextmanager
    async def _running(self) -> AsyncIterator[ASGIApp]:
        async with run_gateway(self._config) as gateway:
            self.mqtt_port = gateway.broker.port
            app = create_app(gateway, self._config.watermark_key)
            with socket.socket() as unbound:
                yield AuthMiddleware(app, gateway.services, ConnectionLimiter(unbound, 0))
            app.state.streams.close()


class _AsgiTransport(httpx.BaseTransport):
    """Starlette's test client waits for the whole body, which an event stream never has."""

    def __init__(self, app: ASGIApp, portal: BlockingPortal) -> None:
        self._app = app
        self._portal = portal

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        unread = [{"type": "http.request", "body": request.read()}]
        sent: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        closed = asyncio.Event()

        async def receive() -> Message:
            if unread:
                return unread.pop()
            await closed.wait()
            return {"type": "http.disconnect"}

        async def send(message: Message) -> None:
            sent.put(message)

        async def run() -> None:
            await self._app(_scope_of(request), receive, send)

        def close() -> None:
            self._portal.call(closed.set)
            call.result(TIMEOUT_S)

        call = self._portal.start_task_soon(run)
        call.add_done_callback(lambda _: sent.put(None))
        messages = iter(lambda: sent.get(timeout=TIMEOUT_S), None)
        if (start := next(messages, None)) is None:
            raise RuntimeError("the app sent no response") from call.exception()
        body = _Body(messages, close)
        return httpx.Response(start["status"], headers=start["headers"], stream=body)


class _Body(httpx.SyncByteStream):
    def __init__(self, messages: Iterator[Message], close: Callable[[], None]) -> None:
        self._messages = messages
        self._close = close

    def __iter__(self) -> Iterator[bytes]:
        return (bytes(message.get("body", b"")) for message in self._messages)

    def close(self) -> None:
        self._close()


def _scope_of(request: httpx.Request) -> Scope:
    return {
        "type": "http",
        "asgi": {"version": "3.0", "spec_version": "2.3"},
        "http_version": "1.1",
        "method": request.method,
        "scheme": request.url.scheme,
        "path": request.url.path,
        "raw_path": request.url.raw_path.partition(b"?")[0],
        "query_string": request.url.query,
        "root_path": "",
        "headers": [(name.lower(), value) for name, value in request.headers.raw],
        "client": ("127.0.0.1", 1),
        "server": (request.url.host, 80),
    }
