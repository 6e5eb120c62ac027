"""Many reference shoes, which obey the gateway and walk as fast as it acknowledges."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from contextlib import closing, suppress
from itertools import islice

from gateway.emulator.runner import Step
from gateway.emulator.shoe import Shoe
from gateway.protocol.codec import Encoding, decode_down
from gateway.tasks import together
from pipelines.gait.layout import FEET, Layout
from pipelines.gait.walker import Walker
from pipelines.recordings.files import read_recording
from pipelines.walks.steps import PAUSE_S
from rigs import recordings
from rigs.clients import Client, Heard

SCALE = 0.01
RATE_HZ = 100.0
CALIBRATION = 20
PATIENCE_S = 600.0
BACKLOG_S = 6 * 3600.0

Connect = Callable[[str, str, Heard], Awaitable[Client]]
"""Opens a wire, given a device's id and token."""
Sent = list[tuple[str, bytes]]
"""Messages in the order of their sending, each with its device."""


def synthetic(layout: Layout, people: int) -> list[list[Step]]:
    """Return 200 steps of each of some made-up people."""
    strides = (Walker(layout, RATE_HZ, seed).strides("left") for seed in range(people))
    return [[(frame / RATE_HZ, field) for frame, field in islice(one, 200)] for one in strides]


def recorded() -> list[list[Step]]:
    """Return the steps of each foot in gaitpdb that has enough of them, turns and all."""
    feet = (
        walk.stances(foot) for walk in map(read_recording, recordings.gaitpdb()) for foot in FEET
    )
    return [[(s.contact.start_s, s.field) for s in foot] for foot in feet if len(foot) > 60]


class VirtualShoe:
    """One shoe, which goes round and round a walk, beginning at step `first`.

    No one walks as fast as a gateway can answer, so a shoe that is to do that is `behind`: its
    steps are a backlog of some hours ago, with a rest after each lap, and its clock is true.
    """

    def __init__(
        self, device: str, token: str, walk: Sequence[Step], first: int, *, behind: bool = False
    ) -> None:
        self.device, self.token = device, token
        self.shoe = Shoe(walk[0][1].shape[1], SCALE, RATE_HZ, boot=1)
        self._walk, self._first = walk, first
        self._lap_s = (walk[-1][0] - walk[0][0]) * len(walk) / (len(walk) - 1)
        self._rest_s = 2 * PAUSE_S if behind else 0.0
        self._booted_at = time.monotonic() - BACKLOG_S if behind else None
        self._walk_s = 0.0
        self._news = asyncio.Event()
        self.waits_s: list[float] = []
        """From each step of a live shoe, with a window of one, to its `ack`."""

    async def run(
        self, connect: Connect, strides: int, window: int, sent: Sent, *, live: bool
    ) -> None:
        """Take more steps, with at most `window` unacknowledged, until all are stored.

        A `live` shoe walks at its own pace. Any shoe waits for its first plan.
        """
        shoe, goal = self.shoe, self.shoe.tally.made + strides
        with closing(await connect(self.device, self.token, self._heard)) as wire:
            next_step, began = time.monotonic(), None
            while True:
                self._news.clear()
                while shoe.tally.made < goal and len(shoe.outbox.held) < window:
                    if live:
                        self.waits_s += [] if began is None else [time.monotonic() - began]
                        await asyncio.sleep(next_step - time.monotonic())
                        began = time.monotonic()
                        pause_s = self._end_s(shoe.tally.made + 1) - self._end_s(shoe.tally.made)
                        next_step = max(next_step + pause_s, began)
                    self._step()
                now = time.monotonic()
                clock_s = self._walk_s if self._booted_at is None else now - self._booted_at
                due = [Encoding.JSON.encode(up) for up in shoe.due(now, clock_s)]
                sent += [(self.device, payload) for payload in due]
                await wire.send(due)
                if shoe.tally.acked == goal and shoe.flash.plan and not self._news.is_set():
                    return
                with suppress(TimeoutError):
                    async with asyncio.timeout(2):
                        await self._news.wait()

    def _step(self) -> None:
        start_s, field = self._nth(self.shoe.tally.made)
        self._walk_s = self._end_s(self.shoe.tally.made)
        self.shoe.step(field, start_s)

    def _nth(self, number: int) -> Step:
        lap, at = divmod(self._first + number, len(self._walk))
        start_s, field = self._walk[at]
        return start_s + lap * (self._lap_s + self._rest_s), field

    def _end_s(self, number: int) -> float:
        start_s, field = self._nth(number)
        return start_s + len(field) / RATE_HZ

    def _heard(self, payload: bytes) -> None:
        if message := decode_down(payload):
            self.shoe.receive(message)
            self._news.set()


class ClosedLoopLoad:
    """All the shoes of one gateway."""

    def __init__(self, runners: Sequence[VirtualShoe], connect: Connect) -> None:
        self.runners, self.connect = runners, connect

    async def walk(self, strides: int, window: int, *, live: bool = False) -> Sent:
        """Let every shoe take that many steps, and return when all are acknowledged."""
        sent: Sent = []

        async def one(place: int, runner: VirtualShoe) -> None:
            await asyncio.sleep(place / len(self.runners) if live else 0)  # Not all in step.
            await runner.run(self.connect, strides, window, sent, live=live)

        async with asyncio.timeout(PATIENCE_S + len(self.runners)):
            await together(*(one(place, runner) for place, runner in enumerate(self.runners)))
        return sent
