"""The client alone: against Mosquitto, and against servers that fail it."""

import asyncio
import subprocess
from contextlib import asynccontextmanager, suppress

import pytest

from gateway.tasks import running
from gateway.transports import mqtt
from gateway.transports.address import BrokerAddress
from gateway.transports.mqtt import MqttClient
from rigs.daemon import Mosquitto

ACCEPTED, GRANTED = b"\x20\x02\x00\x00", b"\x90\x03\x00\x01\x01"


class LikeTheProactor(asyncio.SelectorEventLoop):
    """Windows' default event loop cannot watch sockets for others."""

    add_reader = asyncio.AbstractEventLoop.add_reader
    add_writer = asyncio.AbstractEventLoop.add_writer


@asynccontextmanager
async def scripted(*answers):
    """Yield the address of a server that answers each read in turn, and then falls silent."""

    async def serve(reader, writer):
        with suppress(OSError, asyncio.CancelledError):
            for answer in answers:
                await reader.read(1000)
                writer.write(answer)
            await reader.read()
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        yield BrokerAddress(*server.sockets[0].getsockname())


async def problem_with(address):
    client = MqttClient(address, "a", lambda *_: None)
    async with running(client.run()), asyncio.timeout(30):
        while not client.problem:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        return client.problem


@pytest.mark.parametrize("qos", [0, 1])
def test_messages_of_any_size_cross_whole_and_in_order(needs_mosquitto, tmp_path, qos):
    async def exchange():
        heard, address = asyncio.Queue(), BrokerAddress("127.0.0.1", broker.port)
        client = MqttClient(address, "ä/+", lambda *message: heard.put_nowait(message), qos=qos)
        async with running(client.run()), asyncio.timeout(60):
            await client.connected.wait()
            for message in sent:
                client.publish(*message)
            found = [await heard.get() for _ in sent]
        assert not client.connected.is_set()
        return found

    sizes = [*range(200), 16_384, 3_000_000, 1]
    sent = [(f"ä/{size}", bytes([size % 251]) * size) for size in sizes]
    with Mosquitto(tmp_path) as broker, asyncio.Runner(loop_factory=LikeTheProactor) as runner:
        assert runner.run(exchange()) == sent


async def test_what_was_flushed_outlasts_the_client(needs_mosquitto, tmp_path):
    with Mosquitto(tmp_path) as broker:
        address, heard = BrokerAddress("127.0.0.1", broker.port), asyncio.Queue()
        listener = MqttClient(address, "a", lambda _, payload: heard.put_nowait(payload))
        sender = MqttClient(address, "b", lambda *_: None)
        sent = [b"%d" % number * 20_000 for number in range(100)]
        async with running(listener.run()), asyncio.timeout(60):
            await listener.connected.wait()
            async with running(sender.run()):
                await sender.connected.wait()
                for payload in sent:
                    sender.publish("a", payload)
                await sender.flush(30)
            assert [await heard.get() for _ in sent] == sent


def test_a_wrong_password_is_named(needs_mosquitto, tmp_path):
    subprocess.run(["mosquitto_passwd", "-c", "-b", tmp_path / "users", "a", "b"], check=True)
    with Mosquitto(tmp_path, f"password_file {tmp_path / 'users'}") as broker:
        address = BrokerAddress("127.0.0.1", broker.port, user="a", password="c")
        assert "Not authorized" in asyncio.run(problem_with(address))


@pytest.mark.parametrize(
    ("answers", "problem"),
    [
        ([b"HTTP/1.1 400 Bad Request\r\n" * 9], "not MQTT 3.1.1"),
        ([ACCEPTED, b"\x90\x03\x00\x01\x80"], "refuses the topic a"),
        ([ACCEPTED, GRANTED + b"\x30\x03\x00\x09x"], "not MQTT 3.1.1"),
    ],
)
async def test_a_wrong_answer_is_named(answers, problem):
    async with scripted(*answers) as address:
        assert problem in await problem_with(address)


async def test_a_server_that_never_answers_is_given_up(monkeypatch):
    monkeypatch.setattr(mqtt, "CONNECT_TIMEOUT_S", 0.05)
    async with scripted() as address:
        assert await problem_with(address) == "no answer"


async def test_a_broker_that_falls_silent_is_given_up(monkeypatch):
    monkeypatch.setattr(mqtt, "KEEP_ALIVE_S", 1)
    async with scripted(ACCEPTED, GRANTED) as address:
        assert "stopped answering" in await problem_with(address)
