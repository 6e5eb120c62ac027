"""Speaks for one foot as its shoe: it sends stances and statuses, and waits for the gateway."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import islice
from typing import TypeVar

import msgspec

from gateway.bridge.access import GatewayAccess
from gateway.bridge.foot import FoundFrame, FoundStance
from gateway.bridge.outbox import DiskOutbox, Held, SavedBoot
from gateway.bridge.shoe import frame_of, message_of
from gateway.bridge.stream import FootStream
from gateway.control.insole.device import Device
from gateway.emulator.firmware import LONGEST_RESEND_S, STATUS_S
from gateway.emulator.provisioning import UnreachableError
from gateway.protocol.codec import Encoding
from gateway.protocol.messages import (
    CUE_MS,
    Ack,
    Cue,
    Done,
    Down,
    Stance,
    Status,
    StillFrame,
    UsePlan,
)

Result = TypeVar("Result")

_FIRST_RETRY_S = 0.25
_LONGEST_RETRY_S = 5.0
_SAVE_S = 1.0
"""A stance that has waited this long for its acknowledgement goes to the disk."""
_BATCH_STANCES = 50
_BATCH_BYTES = 1 << 20
_WAITING_FRAMES = 8640
"""A day's frames wait for the gateway, but only in memory."""
_encode = Encoding.MSGPACK.encode


class _NoAckError(UnreachableError):
    """The gateway answers, so sending the same again soon would only load it."""


class StanceSender:
    """Pass it the foot's stream with `follow`, and each stance with `add`, while `run` runs."""

    def __init__(
        self, device: Device, outbox: DiskOutbox, access: GatewayAccess, *, registered: bool
    ) -> None:
        self.device = device
        self.outbox = outbox
        self.registered = registered
        self.patient: str | None = None
        """Whom to register it for."""
        self.bell: Callable[[], None] | None = None
        """What rings for a cue. Without one, the gateway is offered no cues."""
        self.battery: float | None = None
        self.problem: str | None = None
        """Why the gateway is out of reach, if it is."""
        self.made = self.acknowledged = self.too_long = self.frames_made = 0
        self.idle = asyncio.Event()
        """Set while there is nothing to send."""
        self._access = access
        self._stream: FootStream | None = None
        self._shift_s = self._cue_until_s = 0.0
        self._opening_s: float | None = None
        self._status_at: tuple[float, float] | None = None
        self._reported = 0.0, 0.0
        self._answers: dict[int, Done] = {}
        self._frames: deque[StillFrame] = deque(maxlen=_WAITING_FRAMES)
        self._wake = asyncio.Event()

    def follow(self, stream: FootStream) -> None:
        """Go by a stream's clock from now on. That of a resumed boot carries on."""
        timeline, resumed = stream.timeline, self.outbox.resumed
        assert timeline.at is not None
        self._stream = stream
        if resumed:
            live_s = timeline.at - resumed.origin - timeline.time_s
            self._shift_s = max(live_s, resumed.ended_s - timeline.first_s)
        else:
            self._opening_s = timeline.first_s
        self.report_soon()

    @property
    def following(self) -> bool:
        return self._stream is not None

    def add(self, found: FoundStance) -> None:
        assert self._stream
        outbox, scaling = self.outbox, self._stream.scaling
        stance = message_of(found, scaling, self.device, outbox.boot, outbox.seq + 1, self._shift_s)
        if stance is None:
            self.too_long += 1
            return
        self.made += 1
        outbox.add(_encode(stance))
        self._cue_until_s = (stance.t_ms + CUE_MS) / 1000 + stance.frames / self.device.rate_hz
        self.idle.clear()
        self._wake.set()

    def add_frame(self, found: FoundFrame) -> None:
        assert self._stream
        scaling, boot = self._stream.scaling, self.outbox.boot
        self._frames.append(frame_of(found, scaling, self.device, boot, self._shift_s))
        self.frames_made += 1
        self.idle.clear()
        self._wake.set()

    def report_soon(self) -> None:
        """Send a status with the next messages."""
        self._status_at = None
        self.idle.clear()
        self._wake.set()

    async def run(self) -> None:
        """Send until cancelled. Raises InputError if the gateway will never take this device."""
        pause_s = _FIRST_RETRY_S
        while True:
            self._wake.clear()
            try:
                await self._send()
            except UnreachableError as error:
                self.problem, self._status_at, self._opening_s = str(error), None, None
                await self.save()
                await self._saving_during(asyncio.sleep(pause_s))
                longest_s = LONGEST_RESEND_S if isinstance(error, _NoAckError) else _LONGEST_RETRY_S
                pause_s = min(2 * pause_s, longest_s)
                continue
            self.problem, pause_s = None, _FIRST_RETRY_S
            if not (self.outbox or self._answers or self._frames or self._wake.is_set()):
                self.idle.set()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_SAVE_S):
                        await self._wake.wait()

    async def save(self) -> None:
        """Put what is in memory on the disk."""
        if self.outbox.in_memory:
            now_s, device = self._clock_s(), msgspec.json.encode(self.device)
            boot = SavedBoot(self.outbox.boot, time.time() - now_s, now_s, device, self.patient)
            await _to_its_end(lambda: self.outbox.save(boot))

    async def _send(self) -> None:
        outbox, access = self.outbox, self._access
        if not self.registered:
            await self._saving_during(access.register(self.device, self.patient))
            self.registered = True
        reporting = self._status_due()
        if reporting and self._status_at:
            self.device = await self._saving_during(access.registration(self.device.id))
        held = outbox.oldest(_BATCH_STANCES, _BATCH_BYTES) if not outbox.on_disk else None
        if held is None:
            await self.save()
            held = await _to_its_end(lambda: outbox.oldest(_BATCH_STANCES, _BATCH_BYTES))
        worn, answers = self._worn(), dict(self._answers)
        messages = [*(self._statuses(worn) if reporting else ()), *answers.values()]
        frames = list(islice(self._frames, _BATCH_STANCES))
        if not (payloads := [*map(_encode, messages), *self._stances(held), *map(_encode, frames)]):
            return
        if reporting:
            self._status_at = time.monotonic() + STATUS_S, self._clock_s() + STATUS_S
        replies = await self._saving_during(access.exchange(self.device.id, payloads))
        self._reported, self._opening_s = worn if reporting else self._reported, None
        self._answers = {}
        self._forget(frames)
        before = self.acknowledged
        for reply in replies:
            await self._obey(reply)
        if held and self.acknowledged == before:
            raise _NoAckError("The gateway takes the stances, but does not acknowledge them.")

    async def _obey(self, reply: Down) -> None:
        outbox = self.outbox
        if isinstance(reply, Cue):
            is_latest = (reply.boot, reply.seq) == (outbox.boot, outbox.seq)
            if self.bell and is_latest and self._clock_s() < self._cue_until_s:
                self.bell()
        elif not isinstance(reply, Ack):
            refused = isinstance(reply, UsePlan) and reply.plan > 0
            error = "a bridge has read every sensor, and takes no plan" if refused else None
            self._answers[reply.command] = Done(reply.command, error)
        elif reply.boot == outbox.boot:
            self.acknowledged += await self._acknowledge(reply.seq)

    def _forget(self, sent: list[StillFrame]) -> None:
        while sent and self._frames and self._frames[0].t_ms <= sent[-1].t_ms:
            self._frames.popleft()

    async def _acknowledge(self, seq: int) -> int:
        if self.outbox.on_disk:
            return await _to_its_end(lambda: self.outbox.acknowledge(seq))
        return self.outbox.acknowledge(seq)

    async def _saving_during(self, request: Awaitable[Result]) -> Result:
        """Await a request that may hang, and meanwhile put the waiting stances on the disk."""
        task = asyncio.ensure_future(request)
        try:
            while not (await asyncio.wait([task], timeout=_SAVE_S))[0]:
                await self.save()
            return task.result()
        finally:
            task.cancel()

    def _stances(self, held: list[Held]) -> list[bytes]:
        """The first says that nothing older is held, so that the gateway does not wait for it."""
        if not held or held[0].seq == 1 or not (self.outbox.dropped or self.outbox.resumed):
            return [one.payload for one in held]
        first = msgspec.msgpack.decode(held[0].payload, type=Stance)
        first = msgspec.structs.replace(first, oldest=first.seq)
        return [_encode(first), *(one.payload for one in held[1:])]

    def _status_due(self) -> bool:
        if self._status_at is None:
            return bool(self._stream or self.outbox)
        live = self._stream and time.time() - (self._stream.timeline.at or 0) < STATUS_S
        due = time.monotonic() >= self._status_at[0] or self._clock_s() >= self._status_at[1]
        return bool(live and due)

    def _statuses(self, worn: tuple[float, float]) -> list[Status]:
        """A boot's first status is its first frame's, so that no stance precedes a handover."""
        boot, features = self.outbox.boot, ("reads_all", "frames", *["cue"] * bool(self.bell))
        worn_s, standing_s = (
            round(max(0, a - b), 3) for a, b in zip(worn, self._reported, strict=True)
        )
        now_ms = round(1000 * self._clock_s())
        status = Status(boot, now_ms, 0, self.battery, worn_s, standing_s, features=features)
        if self._opening_s is None:
            return [status]
        return [Status(boot, round(1000 * self._opening_s), 0, features=features), status]

    def _worn(self) -> tuple[float, float]:
        reader = self._stream and self._stream.reader
        return (reader.worn_s, reader.standing_s) if reader else (0.0, 0.0)

    def _clock_s(self) -> float:
        """Return the time on the boot's clock, which runs on while no frame comes."""
        if self._stream:
            timeline = self._stream.timeline
            return timeline.time_s + self._shift_s + max(0, time.time() - (timeline.at or 0))
        resumed = self.outbox.resumed
        return max(resumed.ended_s, time.time() - resumed.origin) if resumed else 0.0


async def _to_its_end(work: Callable[[], Result]) -> Result:
    """Run work on a thread. Wait for it even if cancelled, since the outbox takes one user."""
    task = asyncio.ensure_future(asyncio.to_thread(work))
    try:
        return await asyncio.shield(task)
    finally:
        while not task.done():
            with suppress(asyncio.CancelledError):
                await asyncio.wait([task])
