"""What one client sends to the embedded broker, kept within the limits on size and rate."""

import asyncio
import io
from collections.abc import Callable

from amqtt.adapters import ReaderAdapter

_LENGTH_BYTES = 4


class LimitedReader(ReaderAdapter):
    """Reads `first`, then the stream, which ends at the header of a packet over the limit.

    `pause_for` gives the seconds to hold back a packet of some size. While it is held, TCP slows
    the sender, and the broker's queues stay short for everyone else.
    """

    def __init__(
        self,
        stream: asyncio.StreamReader,
        limit: int,
        first: bytes = b"",
        pause_for: Callable[[int], float] = lambda _: 0.0,
    ) -> None:
        self._stream, self._limit, self._pause_for = stream, limit, pause_for
        self._at_hand, self._left, self._ended = io.BytesIO(first), 0, False

    async def read(self, n: int = -1) -> bytes:
        if (data := self._at_hand.read(n)) or n == 0:
            return data
        if not (self._left or self._ended):
            await self._begin_packet()
            return await self.read(n)
        self._ended |= not 0 < n <= self._left
        if self._ended:
            raise ConnectionResetError
        self._left -= n
        return await self._stream.readexactly(n)

    def feed_eof(self) -> None:
        self._ended = True

    async def _begin_packet(self) -> None:
        """Read a fixed header: the type, and the length in seven bits a byte (MQTT 3.1.1, 2.2)."""
        header = await self._stream.readexactly(2)
        while header[-1] & 0x80 and len(header) <= _LENGTH_BYTES:
            header += await self._stream.readexactly(1)
        length = sum((byte & 0x7F) << 7 * at for at, byte in enumerate(header[1:]))
        if header[-1] & 0x80 or length > self._limit:
            self._ended = True
            return
        if pause_s := self._pause_for(length):
            await asyncio.sleep(pause_s)
        self._at_hand, self._left = io.BytesIO(header), length
