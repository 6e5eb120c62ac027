"""Carrying an emulated device through time, with a radio to the gateway."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial

from gateway.emulator.channel import Channel
from gateway.emulator.firmware import Firmware
from gateway.emulator.radios import RadioMaker
from gateway.protocol.messages import Down, Message
from gateway.tasks import running
from pipelines.errors import InputError

_TICK_S = 0.25
_SWING_S = 0.4


@dataclass(frozen=True)
class Scenario:
    """How a walk is to go. Its times are on the walk's own clock."""

    speed: float = 1.0
    """Times real time; 0 is as fast as the gateway answers."""
    hurry: bool = False
    """Go through calibration as fast as the gateway answers."""
    reboots_s: tuple[float, ...] = ()
    offline_s: tuple[tuple[float, float], ...] = ()
    channel: Channel | None = None
    """A radio to squeeze through, which several shoes may share. It goes by the walk's clock."""
    patience_s: float = 60.0
    """How long to wait for the first plan, and at the end for each next `ack`."""
    connect_s: float = 15.0
    """How long to wait for the first connection."""


class DeviceRunner:
    """Inside `switched_on`, have the device read something inside each `reading`."""

    def __init__(self, firmware: Firmware, make_radio: RadioMaker, script: Scenario) -> None:
        self._firmware = firmware
        self.radio = make_radio(self)
        self._script = script
        self._reboots_s = sorted(script.reboots_s)
        self._walk_s = self._from_s = 0.0
        self._began = time.monotonic()
        self._due: float | None = None
        """When the latest reading should have ended."""
        self._offline = self._reached = False
        self._news = asyncio.Event()

    @asynccontextmanager
    async def switched_on(self, from_s: float = 0.0) -> AsyncIterator[None]:
        """Connect, and at the end wait until all is acknowledged or patience ends."""
        self._walk_s = self._from_s = from_s
        async with running(self.radio.run(), self._tick()):
            if not await self._until(lambda: self._reached, self._script.connect_s):
                problem = self.radio.problem or "No answer"
                raise InputError(f"The device cannot connect. {problem}.")
            yield
            self._set_offline(False)
            while self._firmware.outbox.held and await self._next_ack():
                pass
            await asyncio.sleep(_TICK_S)  # For a last `done` to go out.

    @asynccontextmanager
    async def reading(
        self, start_s: float, end_s: float, *, hurrying: bool = False
    ) -> AsyncIterator[None]:
        """Wait until a reading is over, and afterwards send what came of it.

        Time lost on a busy machine is made up. Readings that came ever later would look like a
        congested link to the gateway, which would thin the plan until it read nothing.
        """
        firmware, script = self._firmware, self._script
        due, paced = time.monotonic(), script.speed and not hurrying
        if paced:
            due = (self._due or due) + (end_s - self._walk_s) / script.speed
        self._due = due if paced else None
        if not (self._offline or script.channel):
            # However fast the replay, the gateway gets a real swing in which to answer.
            await self._until(lambda: not firmware.outbox.held, _SWING_S)
        await asyncio.sleep(due - time.monotonic())
        while self._reboots_s and self._reboots_s[0] <= start_s:
            firmware.reboot(self._reboots_s.pop(0))
        self._walk_s = end_s
        yield
        self._set_offline(any(first <= end_s < last for first, last in script.offline_s))
        self._flush()

    async def await_plan(self, at_most_s: float = math.inf) -> bool:
        """Pause for a plan, and return False if one should have come and did not."""
        patience_s = 0 if self._offline else min(at_most_s, self._script.patience_s)
        paused_at = time.monotonic()
        planned = await self._until(lambda: self._firmware.flash.plan > 0, patience_s)
        if self._due is not None:
            self._due += time.monotonic() - paused_at
        return planned or not patience_s

    @property
    def speed(self) -> float:
        """Times real time."""
        return self._script.speed

    def heard(self, message: Down) -> None:
        """Take in a message from the gateway."""
        self._carry(message, partial(self._take, message))

    def connected(self) -> None:
        """Send whatever the link may have lost."""
        self._reached = True
        self._news.set()
        self._firmware.reconnected()
        self._flush()

    def _take(self, message: Down) -> None:
        if not self._offline:
            self._firmware.receive(message)
            self._news.set()
            self._flush()

    def _now(self) -> float:
        """Return the time for the device's timers. An emulated radio is as fast as the replay."""
        speed = self._script.speed if self._script.channel else 1.0
        return self._from_s + (time.monotonic() - self._began) * speed

    def _carry(self, message: Message, deliver: Callable[[], None]) -> None:
        """Deliver a message when the channel has carried it, if it does."""
        if (channel := self._script.channel) is None:
            deliver()
            return
        now = self._now()
        if (arrives := channel.carry(message, now)) is not None:
            asyncio.get_running_loop().call_later((arrives - now) / self._script.speed, deliver)

    async def _next_ack(self) -> bool:
        tally = self._firmware.tally
        acked = tally.acked
        return await self._until(lambda: tally.acked > acked, self._script.patience_s)

    def _set_offline(self, offline: bool) -> None:
        back, self._offline = self._offline and not offline, offline
        if back:
            self.connected()

    def _flush(self) -> None:
        if not self._offline:
            for message in self._firmware.due(self._now(), self._walk_s):
                self._carry(message, partial(self.radio.send, [message]))

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(_TICK_S)
            self._flush()

    async def _until(self, condition: Callable[[], bool], timeout_s: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._news.clear()
                    await self._news.wait()
        return condition()
