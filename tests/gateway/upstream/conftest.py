"""A home and a central gateway in one process, on real databases, with a lossy mock network."""

import asyncio
from contextlib import asynccontextmanager
from functools import partial

import httpx
import msgspec
import pytest

from gateway.protocol.upstream import SyncRequest
from gateway.store.database import open_database
from gateway.store.upstream import outbox
from gateway.tokens import TokenScope
from gateway.upstream import central, uplink
from gateway.upstream.uplink import Uplink
from tests.gateway.conftest import Harness


class Home(Harness):
    """`lose` is the half of each exchange that the network drops: `request` or `response`."""

    def __init__(self, folder, central_ward, **scope):
        super().__init__(folder, partial(open_database, folder))
        self.central, self.scope, self.lose = (
            central_ward,
            TokenScope(folder.name, "gateway", **scope),
            None,
        )
        self.requests = []

    def client(self):
        return httpx.AsyncClient(
            base_url="http://central", transport=httpx.MockTransport(self._carry)
        )

    async def _carry(self, request):
        if self.lose == "request":
            raise httpx.ConnectError("no network")
        self.central.now = max(self.central.now, self.now)
        self.requests.append(sync := msgspec.msgpack.decode(request.content, type=SyncRequest))
        response = await central.receive(self.central.services.database, self.scope, sync)
        if self.lose == "response":
            raise httpx.ReadError("no network")
        return httpx.Response(200, content=msgspec.msgpack.encode(response))

    async def link(self):
        self.uplink = Uplink(self.services.database, self)
        await self.uplink.begin()

    async def sync(self):
        """Exchange until no more is due at once."""
        async with self.client() as http:
            try:
                while await self.uplink.exchange(http):
                    pass
            except uplink.SyncFailedError:
                assert self.lose

    @property
    def backlog(self):
        return self.services.database.queries.read(outbox.size)


@asynccontextmanager
async def alive(harness):
    """A ward lives in a task of its own, since its task groups must end where they began."""
    ready, over = asyncio.Event(), asyncio.Event()

    async def live():
        async with harness.running():
            ready.set()
            await over.wait()

    task = asyncio.create_task(live())
    await ready.wait()
    try:
        yield harness
    finally:
        over.set()
        await task


@pytest.fixture
async def clinic(stopped_harness):
    async with alive(stopped_harness) as harness:
        yield harness


@pytest.fixture
async def home(clinic, tmp_path):
    async with alive(Home(tmp_path / "home-1", clinic)) as harness:
        await harness.link()
        await harness.admit("a")
        yield harness
