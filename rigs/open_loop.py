"""Shoes that walk at their own pace over MQTT, whatever becomes of the gateway or the broker."""

import asyncio
import math
import random
import time
from collections import deque
from collections.abc import Sequence
from contextlib import AbstractAsyncContextManager, closing, suppress
from typing import NamedTuple

from gateway.protocol.codec import Encoding
from gateway.tasks import running
from rigs.clients import MqttLoadClient
from rigs.closed_loop import VirtualShoe
from rigs.postgres import ask

_RECONNECT_S = 0.5
_LOOK_S = 0.2
"""How often a shoe that is behind looks whether a resend is due."""
_STORED = """
    SELECT count(*), count(DISTINCT (device, seq)) FROM strides
    JOIN unnest(%s::text[], %s::int[]) AS acked (device, last) USING (device) WHERE seq <= last"""


class Wait(NamedTuple):
    """From a stance's making to its `ack`, on the steady clock."""

    device: str
    made_at: float
    acked_at: float


class PacedShoe(VirtualShoe):
    """Unlike a runner, it never waits for an `ack`, so a slow gateway gets no less to do."""

    async def stroll(self, port: int, waits: list[Wait], haste: float = 1.0) -> None:
        """Walk until cancelled, `haste` times as fast as the wearer did."""
        stride_s = self._lap_s / len(self._walk) / haste
        self._made_at: deque[float] = deque()
        self._next_at, self._waits = time.monotonic() + stride_s * random.random(), waits
        while True:
            with (
                suppress(OSError),
                closing(
                    await MqttLoadClient.open(port, self.device, self.token, self._timed)
                ) as wire,
            ):
                self.shoe.reconnected()
                while not wire.lost:
                    await self._go_on(wire, stride_s)
            await asyncio.sleep(_RECONNECT_S)

    @property
    def waiting_since(self) -> float:
        """When it made its oldest stance that has no `ack`, or else now."""
        return self._made_at[0] if self._made_at else time.monotonic()

    async def _go_on(self, wire: MqttLoadClient, stride_s: float) -> None:
        self._news.clear()
        while self._next_at <= (now := time.monotonic()):
            self._step()
            self._made_at.append(self._next_at)
            self._next_at += stride_s
        if due := self.shoe.due(now, self._walk_s):
            await wire.send([Encoding.JSON.encode(up) for up in due])
        with suppress(TimeoutError):
            async with asyncio.timeout(
                min(self._next_at - now, _LOOK_S if len(self._made_at) > 1 else math.inf)
            ):
                await self._news.wait()

    def _timed(self, payload: bytes) -> None:
        self._heard(payload)
        while len(self._made_at) > len(self.shoe.outbox.held):
            self._waits.append(Wait(self.device, self._made_at.popleft(), time.monotonic()))


class OpenLoopLoad:
    """All the shoes of one service."""

    def __init__(self, strollers: Sequence[PacedShoe], port: int) -> None:
        self.strollers, self._port = strollers, port
        self.waits: list[Wait] = []

    def walking(self, haste: float = 1.0) -> AbstractAsyncContextManager[None]:
        """Have them walk while a block runs."""
        return running(*(one.stroll(self._port, self.waits, haste) for one in self.strollers))

    async def caught_up(self, until: float, patience_s: float) -> bool:
        """Wait for the `ack` of every stance made before a time, and return whether all came."""
        deadline = time.monotonic() + patience_s
        await asyncio.sleep(until - time.monotonic())
        while True:
            await asyncio.sleep(0.1)
            if all(one.waiting_since > until for one in self.strollers):
                return True
            if time.monotonic() > deadline:
                return False

    def delays_s(self, since: float, until: float) -> list[float]:
        """Return how long each stance of a span of time waited for its `ack`."""
        return [acked - made for _, made, acked in self.waits if since <= made < until]

    def all_answered_s(self, since: float) -> float:
        """Return how long after a time every shoe had an `ack` for a stance made after it."""
        first = {device: acked for device, made, acked in reversed(self.waits) if made >= since}
        return max(first.get(one.device, math.inf) for one in self.strollers) - since

    def amiss(self, url: str) -> int:
        """Return how many acknowledged stances a database lacks, or has more than once."""
        acked = {one.device: one.shoe.tally.acked for one in self.strollers}
        ((rows, distinct),) = ask(url, _STORED, list(acked), list(acked.values()))
        return int(sum(acked.values()) - distinct + rows - distinct)
