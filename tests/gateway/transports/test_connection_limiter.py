import asyncio
from contextlib import asynccontextmanager

import pytest

from gateway.tasks import running
from gateway.transports import connection_limiter as module
from gateway.transports.address import listen
from gateway.transports.connection_limiter import ConnectionLimiter


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setattr(module, "MAX_UNAUTHENTICATED", 3)
    monkeypatch.setattr(module, "_GRACE_S", 0.05)


@asynccontextmanager
async def echoing(most):
    """Yield a way to connect to a server at which any line counts as a token."""

    async def serve(reader, writer):
        if line := await reader.readline():
            with limiter.serving(writer.get_extra_info("peername")):
                writer.write(line)
                while line := await reader.readline():
                    writer.write(line)
        writer.close()

    async def connect(*, token=False):
        streams.append(await asyncio.open_connection(*listener.getsockname()))
        assert not token or await answers(streams[-1])
        return streams[-1]

    with listen("127.0.0.1", 0, "") as listener:
        limiter, streams = ConnectionLimiter(listener, most), []
        protocol = lambda: asyncio.StreamReaderProtocol(asyncio.StreamReader(), serve)  # noqa: E731
        async with running(limiter.run(protocol)):
            yield connect
        for _, writer in streams:
            writer.close()


async def answers(stream):
    stream[1].write(b"hello\n")
    return await stream[0].readline() == b"hello\n"


async def test_unauthenticated_clients_make_way_for_a_new_one_and_displace_no_authenticated_one():
    async with echoing(most=10) as connect:
        authenticated = await connect(token=True)
        unauthenticated = [await connect() for _ in range(20)]
        await connect(token=True)
        assert [await reader.read() for reader, _ in unauthenticated[:18]] == [b""] * 18
        assert await answers(authenticated)


async def test_past_the_limit_a_connection_is_closed_until_one_has_left():
    async with echoing(most=2) as connect:
        (reader, writer), _ = await connect(token=True), await connect(token=True)
        assert await (await connect())[0].read() == b""
        writer.write_eof()
        await reader.read()
        await connect(token=True)


async def test_an_unauthenticated_client_that_sends_nothing_is_closed_in_time(monkeypatch):
    monkeypatch.setattr(module, "IDLE_S", 1.0)
    async with echoing(most=10) as connect:
        authenticated, silent = await connect(token=True), await connect()
        assert await silent[0].read() == b""
        assert await answers(authenticated)
