"""The broker alone, with clients whose every byte the test chooses."""

import asyncio
import socket
import struct
from contextlib import asynccontextmanager, suppress

import pytest

from gateway.tokens import Keyring, Principal
from gateway.transports import broker_connection
from gateway.transports.address import listen
from gateway.transports.broker import EmbeddedBroker

UP, DOWN = "solebase/v1/shoe/up", "solebase/v1/shoe/down"
ACCEPTED, PING, PONG, DISCONNECT = b"\x20\x02\x00\x00", b"\xc0\x00", b"\xd0\x00", b"\xe0\x00"


def text(value):
    return struct.pack("!H", len(value)) + value.encode()


def packet(first, body):
    length, size = b"", len(body)
    while size > 127:
        length, size = length + bytes([size % 128 + 128]), size // 128
    return bytes([first]) + length + bytes([size]) + body


def connect(user="shoe", password="its-token", keep_alive_s=0, client_id=""):
    flags = struct.pack("!BBH", 4, 0xC2, keep_alive_s)
    return packet(0x10, text("MQTT") + flags + text(client_id) + text(user) + text(password))


def publish(payload, qos=0, topic=UP):
    return packet(0x30 | qos << 1, text(topic) + b"\x00\x07" * bool(qos) + payload)


class Bench:
    def __init__(self):
        self.problems, self.writers, self.keyring = [], [], Keyring()
        self.offered = asyncio.Queue()
        self.keyring.grant(Principal("shoe"), "its-token")

    async def client(self, hello, topic=None):
        reader, writer = await asyncio.open_connection(self.own.host, self.own.port)
        self.writers.append(writer)
        writer.write(hello)
        assert await reader.readexactly(4) == ACCEPTED
        if topic:
            writer.write(packet(0x82, b"\x00\x01" + text(topic) + b"\x00"))
            assert await reader.readexactly(5) == b"\x90\x03\x00\x01\x00"
        return reader, writer

    async def passes_on(self, payloads):
        async with asyncio.timeout(30):
            return [await self.offered.get() for _ in payloads] == [("shoe", p) for p in payloads]


@asynccontextmanager
async def running_broker():
    bench = Bench()
    with listen("127.0.0.1", 0, "") as listener:
        report = lambda problem, _: bench.problems.append(problem)  # noqa: E731
        offer = lambda *message: bench.offered.put_nowait(message)  # noqa: E731
        bench.broker = EmbeddedBroker(listener, bench.keyring, offer, None, report)
        bench.own = bench.broker.address
        async with bench.broker.running():
            yield bench
            for writer in bench.writers:
                writer.close()


@pytest.mark.parametrize("qos", [0, 1, 2])
@pytest.mark.parametrize("ending", ["DISCONNECT", "close", "reset"])
async def test_all_that_a_client_sent_is_passed_on_in_order_however_it_leaves(qos, ending):
    payloads = [b"%d" % number * 300 for number in range(15)]
    async with running_broker() as bench:
        with socket.create_connection((bench.own.host, bench.own.port)) as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(connect() + publish(b"first", qos))
            assert await bench.passes_on([b"first"])
            client.sendall(b"".join(publish(one, qos) for one in payloads))
            if ending == "DISCONNECT":
                client.sendall(DISCONNECT)
            if ending == "reset":
                client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        assert await bench.passes_on(payloads)


async def test_what_is_unread_when_a_reply_meets_a_reset_is_kept():
    payloads = [b"%d" % number for number in range(300)]  # The socket is not read while they wait.
    async with running_broker() as bench:
        with socket.create_connection((bench.own.host, bench.own.port)) as client:
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.sendall(connect() + b"".join(publish(one, qos=1) for one in payloads))
            assert await bench.passes_on(payloads[:1])
            client.sendall(publish(b"the last stance"))
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        assert await bench.passes_on([*payloads[1:], b"the last stance"])


async def test_a_session_may_arrive_one_byte_at_a_time():
    async with running_broker() as bench:
        reader, writer = await asyncio.open_connection(bench.own.host, bench.own.port)
        bench.writers.append(writer)
        for byte in connect() + publish(b"x" * 130, qos=1) + PING:
            writer.write(bytes([byte]))
            await asyncio.sleep(0.001)
        assert await reader.readexactly(10) == ACCEPTED + b"\x40\x02\x00\x07" + PONG
        assert await bench.passes_on([b"x" * 130])


async def test_what_waits_for_its_turn_is_dropped_with_the_token():
    async with running_broker() as bench:
        reader, writer = await bench.client(connect())
        writer.write(publish(b"stance") * 2000)
        assert await bench.passes_on([b"stance"])
        bench.keyring.revoke(Principal("shoe"))
        passed = bench.offered.qsize()
        with suppress(ConnectionError):
            await reader.read()
        await asyncio.sleep(0.05)
        assert bench.offered.qsize() == passed < 1999
        assert not bench.broker.connections


async def test_a_client_that_sends_no_connect_is_closed(monkeypatch):
    monkeypatch.setattr(broker_connection, "CONNECT_TIMEOUT_S", 0.02)
    async with running_broker() as bench:
        reader, writer = await asyncio.open_connection(bench.own.host, bench.own.port)
        bench.writers.append(writer)
        assert await reader.read() == b""


async def test_what_waits_for_its_turn_survives_a_reconnection_under_the_same_client_id():
    async with running_broker() as bench:
        _, old = await bench.client(connect(client_id="mine"))
        payloads = [b"%d" % number for number in range(300)]  # More than may pass at once.
        old.write(b"".join(map(publish, payloads)))
        await bench.client(connect(client_id="mine"))
        assert await bench.passes_on(payloads)


async def test_nothing_is_passed_on_after_a_disconnect():
    async with running_broker() as bench:
        reader, writer = await bench.client(connect())
        writer.write(DISCONNECT + publish(b"too late"))
        assert await reader.read() == b""
        await bench.client(connect() + publish(b"next"))
        assert await bench.passes_on([b"next"])


async def test_each_quality_of_service_gets_its_receipts():
    async with running_broker() as bench:
        reader, writer = await bench.client(connect())
        pubrel = b"\x62\x02\x00\x07"
        writer.write(publish(b"a", 0) + publish(b"b", 1) + publish(b"c", 2) + pubrel + PING)
        receipts = b"\x40\x02\x00\x07" + b"\x50\x02\x00\x07" + b"\x70\x02\x00\x07" + PONG
        assert await reader.readexactly(len(receipts)) == receipts
        assert await bench.passes_on([b"a", b"b", b"c"])


async def test_a_device_hears_nothing_once_it_has_unsubscribed():
    async with running_broker() as bench:
        (stays, _), (leaves, writer) = [await bench.client(connect(), DOWN) for _ in range(2)]
        writer.write(packet(0xA2, b"\x00\x02" + text(DOWN)))
        assert await leaves.readexactly(4) == b"\xb0\x02\x00\x02"
        bench.broker.send("shoe", b"ack")
        ack = publish(b"ack", topic=DOWN)
        assert await stays.readexactly(len(ack)) == ack
        writer.write(PING)
        assert await leaves.readexactly(2) == PONG


async def test_a_silent_client_is_closed_unless_its_keep_alive_is_0(monkeypatch):
    monkeypatch.setattr(broker_connection, "KEEP_ALIVE_FACTOR", 0.02)
    async with running_broker() as bench:
        exempt, writer = await bench.client(connect(keep_alive_s=0))
        silent, _ = await bench.client(connect(keep_alive_s=1))
        stalled, _ = await bench.client(connect(keep_alive_s=1) + publish(b"cut short")[:-3])
        assert (await silent.read(), await stalled.read()) == (b"", b"")
        writer.write(PING)
        assert await exempt.readexactly(2) == PONG
        assert [(one.cause, one.device) for one in bench.problems] == [("keep-alive", "shoe")] * 2


async def test_a_client_that_pings_outlasts_one_that_came_later_and_does_not():
    async with running_broker() as bench:
        reader, writer = await bench.client(connect(keep_alive_s=1))
        silent, _ = await bench.client(connect(keep_alive_s=1))
        closed = asyncio.create_task(silent.read())
        for _ in iter(closed.done, True):
            writer.write(PING)
            assert await reader.readexactly(2) == PONG
            await asyncio.sleep(0.05)
        writer.write(PING)
        assert await reader.readexactly(2) == PONG


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (b"\x30\x80\x80\x80\x10", "Send shorter messages"),
        (b"\x30\x03\x00\x09x", "type 3 breaks MQTT"),
        (publish(b"x", qos=3), "type 3 breaks MQTT"),
        (b"\xf0\x00", "type 15 breaks MQTT"),
        (connect(), "type 1 breaks MQTT"),
    ],
)
async def test_a_broken_packet_ends_the_connection_and_is_named(bad, cause):
    async with running_broker() as bench:
        reader, _ = await bench.client(connect() + publish(b"sound") + bad)
        assert await reader.read() == b""
        assert await bench.passes_on([b"sound"])
        (problem,) = bench.problems
        assert cause in problem.reason


async def test_no_short_packet_of_any_type_makes_the_broker_fail(caplog):
    bodies = [b"", b"\0", b"\0\0", b"\0\1\0", b"\0\1\0\1\xff\1", b"\xff" * 9]
    async with running_broker() as bench:
        for kind in range(16):
            for body in bodies:
                hello = connect() + packet(kind << 4 | 2, body) + DISCONNECT
                await (await bench.client(hello))[0].read()
    assert not caplog.records


async def test_mqtt_5_gets_the_refusal_of_3_1_1_whatever_its_properties():
    properties, will = b"\x05\x11\x00\x00\x00\x3c", b"\x02\x01\x01" + text("last") + text("bye")
    head = text("MQTT") + b"\x05\xc6\x00\x3c" + properties + text("id")
    async with running_broker() as bench:
        reader, writer = await asyncio.open_connection(bench.own.host, bench.own.port)
        writer.write(packet(0x10, head + will + text("shoe") + text("its-token")))
        assert await reader.read() == b"\x20\x02\x00\x01"
        writer.close()
        (problem,) = bench.problems
        assert (problem.device, problem.authenticated) == ("shoe", True)
        assert "MQTT 5" in problem.reason
