"""A home and a centre in one process, on real databases, with a network that the test works."""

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
from gateway.upstream import centre, uplink
from gateway.upstream.uplink import Uplink
from tests.gateway.conftest import Ward


class Home(Ward):
    """`lose` is the half of each exchange that the network drops: `dispatch` or `receipt`."""

    def __init__(self, folder, centre_ward, **terms):
        super().__init__(folder, partial(open_database, folder))
        self.centre, self.terms, self.lose = (
            centre_ward,
            TokenScope(folder.name, "gateway", **terms),
            None,
        )
        self.dispatches = []

    def client(self):
        return httpx.AsyncClient(
            base_url="http://centre", transport=httpx.MockTransport(self._carry)
        )

    async def _carry(self, request):
        if self.lose == "dispatch":
            raise httpx.ConnectError("no network")
        self.centre.now = max(self.centre.now, self.now)
        self.dispatches.append(
            dispatch := msgspec.msgpack.decode(request.content, type=SyncRequest)
        )
        receipt = await centre.receive(self.centre.services, self.terms, dispatch)
        if self.lose == "receipt":
            raise httpx.ReadError("no network")
        return httpx.Response(200, content=msgspec.msgpack.encode(receipt))

    async def link(self):
        self.uplink = Uplink(self.services, self)
        await self.uplink.begin()

    async def sync(self):
        """Exchange until no more is due at once."""
        async with self.client() as http:
            try:
                while await self.uplink.exchange(http):
                    pass
            except uplink.NoReceiptError:
                assert self.lose

    @property
    def backlog(self):
        return self.services.database.queries.read(outbox.size)


@asynccontextmanager
async def alive(ward):
    """A ward lives in a task of its own, since its task groups must end where they began."""
    ready, over = asyncio.Event(), asyncio.Event()

    async def live():
        async with ward.running():
            ready.set()
            await over.wait()

    task = asyncio.create_task(live())
    await ready.wait()
    try:
        yield ward
    finally:
        over.set()
        await task


@pytest.fixture
async def clinic(closed_ward):
    async with alive(closed_ward) as ward:
        yield ward


@pytest.fixture
async def home(clinic, tmp_path):
    async with alive(Home(tmp_path / "home-1", clinic)) as ward:
        await ward.link()
        await ward.admit("a")
        yield ward
