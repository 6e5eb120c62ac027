"""The shoes' ends of MQTT and HTTP, cut to the bone: they share the machine with the gateway."""

import asyncio
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Protocol

from gateway.protocol import topics
from gateway.protocol.codec import split

Heard = Callable[[bytes], None]

_PUBLISH, _PUBACK = 3, 4


class Client(Protocol):
    """One shoe's connection."""

    async def send(self, payloads: Sequence[bytes]) -> None:
        """Send messages, maybe none."""

    def close(self) -> None:
        """Hang up."""


class MqttLoadClient:
    """Publishes at QoS 1, on a connection of its own. A full client costs more than the gateway."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, device: str, heard: Heard
    ) -> None:
        self._reader, self._writer, self._device, self._heard = reader, writer, device, heard
        self._number = 0
        self._answers: asyncio.Queue[bytes] = asyncio.Queue()
        self._listening = asyncio.create_task(self._listen())

    @classmethod
    async def open(cls, port: int, device: str, token: str, heard: Heard) -> "MqttLoadClient":
        """Sign in as a device, and subscribe to its messages."""
        wire = cls(*await asyncio.open_connection("127.0.0.1", port), device, heard)
        clean_with_password = _text("MQTT") + b"\x04\xc2\x00\x00"
        await wire._ask(0x10, clean_with_password + b"".join(map(_text, [device, device, token])))
        await wire.settle()
        return wire

    @property
    def lost(self) -> bool:
        """Whether the broker has hung up."""
        return self._listening.done()

    async def settle(self) -> None:
        """Subscribe. The broker answers that after all that went before."""
        await self._ask(0x82, self._next() + _text(topics.down(self._device)) + b"\x01")

    async def send(self, payloads: Sequence[bytes]) -> None:
        await self.publish([(topics.up(self._device), payload) for payload in payloads])

    async def publish(self, messages: Sequence[tuple[str, bytes]]) -> None:
        """Send payloads, each to its topic."""
        packets = (_packet(0x32, _text(topic) + self._next() + body) for topic, body in messages)
        self._writer.write(b"".join(packets))
        await self._writer.drain()

    def close(self) -> None:
        self._listening.cancel()
        self._writer.write(_packet(0xE0, b""))
        self._writer.close()

    def _next(self) -> bytes:
        self._number = self._number % 0xFFFF + 1
        return self._number.to_bytes(2)

    async def _ask(self, first: int, body: bytes) -> None:
        self._writer.write(_packet(first, body))
        if (answer := await asyncio.wait_for(self._answers.get(), 60))[-1] > 1:
            raise RuntimeError(f"the broker refused {self._device}: {answer.hex()}")

    async def _listen(self) -> None:
        with suppress(OSError, EOFError):  # The next write raises too.
            await self._read()

    async def _read(self) -> None:
        while True:
            first, byte = await self._reader.readexactly(2)
            length, shift = byte & 0x7F, 7
            while byte & 0x80:
                (byte,) = await self._reader.readexactly(1)
                length, shift = length | (byte & 0x7F) << shift, shift + 7
            body = await self._reader.readexactly(length)
            if first >> 4 == _PUBLISH:
                start = 2 + int.from_bytes(body[:2])
                self._writer.write(_packet(_PUBACK << 4, body[start : start + 2]))
                self._heard(body[start + 2 :])
            elif first >> 4 != _PUBACK:
                self._answers.put_nowait(body)


def _text(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode("ascii")


def _packet(first: int, body: bytes) -> bytes:
    head, length = [first], len(body)
    while length > 0x7F:
        head.append(0x80 | length & 0x7F)
        length >>= 7
    return bytes([*head, length]) + body


class HttpLoadClient:
    """Posts to the relay route, on a connection that stays open."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, head: str, heard: Heard
    ) -> None:
        self._reader, self._writer, self._head, self._heard = reader, writer, head, heard

    @classmethod
    async def open(cls, port: int, device: str, token: str, heard: Heard) -> "HttpLoadClient":
        """Connect as a device's relay."""
        head = (
            f"POST /v1/devices/{device}/packets HTTP/1.1\r\nHost: 127.0.0.1\r\n"
            f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\n"
        )
        return cls(*await asyncio.open_connection("127.0.0.1", port), head, heard)

    async def send(self, payloads: Sequence[bytes]) -> None:
        body = b"[" + b",".join(payloads) + b"]"
        self._writer.write(f"{self._head}Content-Length: {len(body)}\r\n\r\n".encode() + body)
        head = await self._reader.readuntil(b"\r\n\r\n")
        length = re.search(rb"content-length: (\d+)", head, re.IGNORECASE)
        answer = await self._reader.readexactly(int(length[1]) if length else 0)
        if not head.startswith(b"HTTP/1.1 200"):
            raise RuntimeError(f"the gateway refused a post: {answer.decode()}")
        for payload in split(answer):
            self._heard(payload)

    def close(self) -> None:
        self._writer.close()
