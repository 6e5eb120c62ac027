"""Accepting connections, so that strangers can use up neither the places nor the memory."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

MOST_STRANGERS = 256
IDLE_S = 20.0

_GRACE_S = 1.0
_Peer = tuple[Any, ...]


@dataclass
class _Visitor:
    sock: socket.socket
    seen_at: float
    known: bool = False
    busy: int = 0


class ConnectionLimiter:
    """A connection is a stranger until it has shown a token, and idle unless it is `serving`.

    An idle one is closed after a while, or sooner if a newcomer needs its place.
    """

    def __init__(
        self, listener: socket.socket, most: int, tls: ssl.SSLContext | None = None
    ) -> None:
        self._listener, self._most, self._tls = listener, most, tls
        self._visitors: dict[_Peer, _Visitor] = {}
        listener.setblocking(False)

    async def run(self, protocol: Callable[[], asyncio.BaseProtocol]) -> None:
        """Hand each connection to a new protocol, until cancelled."""
        loop = asyncio.get_running_loop()
        async with asyncio.TaskGroup() as group:
            group.create_task(self._sweep())
            while True:
                try:
                    sock, peer = await loop.sock_accept(self._listener)
                except OSError:  # Out of descriptors, or the client has gone.
                    await asyncio.sleep(0.05)
                    continue
                if await self._make_room():
                    self._visitors[peer[:2]] = _Visitor(sock, time.monotonic())
                    group.create_task(self._open(sock, protocol))
                else:
                    sock.close()
                await asyncio.sleep(0)

    def touch(self, peer: _Peer) -> None:
        """Note that a connection is in use, with or without a token."""
        if visitor := self._visitors.get(peer[:2]):
            visitor.seen_at = time.monotonic()

    @contextmanager
    def serving(self, peer: _Peer) -> Iterator[None]:
        """Keep a connection that has shown a token, for as long as the block runs."""
        if (visitor := self._visitors.get(peer[:2])) is None:
            yield
            return
        visitor.known, visitor.busy = True, visitor.busy + 1
        try:
            yield
        finally:
            visitor.seen_at, visitor.busy = time.monotonic(), visitor.busy - 1

    async def _open(self, sock: socket.socket, protocol: Callable[[], Any]) -> None:
        try:
            await asyncio.get_running_loop().connect_accepted_socket(protocol, sock, ssl=self._tls)
        except OSError:  # It does not speak TLS, or does not trust the certificate.
            sock.close()

    async def _make_room(self) -> bool:
        """In a rush of new connections the next waits a moment, since most will show a token."""
        while len(self._visitors) >= min(MOST_STRANGERS, self._most):
            idle = self._idle()
            strangers = [peer for peer in idle if not self._visitors[peer].known]
            if len(strangers) < MOST_STRANGERS and len(self._visitors) < self._most:
                break
            if not idle:
                return False
            oldest = min(strangers or idle, key=lambda peer: self._visitors[peer].seen_at)
            if time.monotonic() - self._visitors[oldest].seen_at >= _GRACE_S:
                self._close(oldest)
            else:
                await asyncio.sleep(0.01)
        return True

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(IDLE_S / 4)
            for peer in self._idle():
                if time.monotonic() - self._visitors[peer].seen_at > IDLE_S:
                    self._close(peer)

    def _idle(self) -> list[_Peer]:
        """Forget the connections that have ended, and return the idle ones."""
        self._visitors = {p: one for p, one in self._visitors.items() if one.sock.fileno() >= 0}
        return [peer for peer, visitor in self._visitors.items() if not visitor.busy]

    def _close(self, peer: _Peer) -> None:
        """The transport sees the end of the stream, and cleans up as for any other."""
        with suppress(OSError):
            self._visitors.pop(peer).sock.shutdown(socket.SHUT_RDWR)
