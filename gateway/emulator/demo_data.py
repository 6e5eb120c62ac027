"""The demo's made-up patients. Their shoes upload a fortnight's backlog, as real ones would."""

import asyncio
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import cycle, islice, product
from typing import Any

import msgspec
import numpy as np

from gateway.control.device import Device, Settings
from gateway.control.insole_model import CrossCheck
from gateway.emulator.provisioning import AdminClient
from gateway.emulator.shoe import Shoe
from gateway.protocol.messages import Ack, AnyUp, Done, Down, Status
from pipelines.arrays import Floats
from pipelines.gait.insoles import MOTICON_16, PEDAR_99
from pipelines.gait.layout import FEET, Foot, Layout
from pipelines.gait.walker import Walker

DAYS = 14
LIVE_PATIENT = "demo-1"

_SCALE = 0.25
_POLL_S = 0.3
_LATELY = (0.0,) * (DAYS - 4) + (0.25, 0.5, 0.8, 1.0)
"""How far a change has come on each day."""


@dataclass(frozen=True)
class DemoPatient:
    """What has lately become of one synthetic walker. Each factor is reached today."""

    id: str
    name: str
    layout: Layout
    seed: int
    weight: float = 1.0
    sparse: bool = True
    left_forefoot: float = 1.0
    stride_time: float = 1.0
    dead_sensor: int | None = None
    charge: float = 0.8
    limit_kpa: float | None = None


STORIES = (
    DemoPatient(
        "demo-2", "Synthetic: offloading", PEDAR_99, 2, 0.5, left_forefoot=1.3, limit_kpa=200
    ),
    DemoPatient("demo-3", "Synthetic: worn-out shoe", MOTICON_16, 3, dead_sensor=9, charge=0.12),
    DemoPatient("demo-4", "Synthetic: slowing down", MOTICON_16, 4, 0.9, False, stride_time=1.2),
    DemoPatient(
        LIVE_PATIENT, "Synthetic: walking now, with a hot spot", MOTICON_16, 1, sparse=False
    ),
)


async def admit(admin: AdminClient) -> None:
    """Register the patients."""
    for story in STORIES:
        limits = [{"metric": "forefoot_peak", "above": story.limit_kpa}] if story.limit_kpa else []
        await admin.call(
            "POST", "/v1/patients", {"id": story.id, "name": story.name, "limits": limits}
        )


async def wear(admin: AdminClient) -> None:
    """Give each a pair of shoes with a history, which then answer commands until cancelled.

    The one who walks now has since changed shoes.
    """
    booted_at, resting = time.time() - DAYS * 86400, []
    for story, foot in product(STORIES, FEET):
        shoe = _PastShoe(admin, story, foot, booted_at)
        await shoe.upload()
        if story.id == LIVE_PATIENT:
            await admin.call("DELETE", f"/v1/devices/{shoe.device.id}")
        else:
            resting.append(shoe)
    for shoe in cycle(resting):
        await shoe.send([])
        await asyncio.sleep(_POLL_S)


class _PastShoe:
    def __init__(
        self, admin: AdminClient, story: DemoPatient, foot: Foot, booted_at: float
    ) -> None:
        check: CrossCheck = "off" if story.dead_sensor is None else "field"
        settings = Settings(cross_check=check, relearn=False, escalated_share=0)
        self.device = Device(f"{story.id}-{foot}", foot, story.layout, 100.0, _SCALE, settings)
        self._admin, self._story, self._booted_at = admin, story, booted_at
        self._shoe = Shoe(story.layout.size, _SCALE)

    async def upload(self) -> None:
        """The first walk calibrates. A broken sensor is looked at in full."""
        story, shoe = self._story, self._shoe
        registered = await self._admin.register(self.device, story.id)
        self._relay = self._admin.using(registered["token"])
        await self.send([self._status(worn_s=9000 + 900 * story.seed, standing_s=2400)])
        if not story.sparse:
            await self._order(type="plan", plan=0)
        for day, walk in enumerate(self._walks()):
            if day == DAYS - 1 and story.dead_sensor is not None:
                await self._order(type="full", strides=15)
            await self.send([shoe.step(field, start_s) for start_s, field in walk])
            while story.sparse and not shoe.flash.plan:
                await asyncio.sleep(0.05)
                await self.send([])
        await self.send([self._status()])

    async def _order(self, **order: object) -> None:
        await self._admin.call("POST", f"/v1/devices/{self.device.id}/commands", order)
        await self.send([])

    def _status(self, **wear: float) -> Status:
        now_ms = round(1000 * (time.time() - self._booted_at))
        charge = self._story.charge if self.device.foot == "left" else 0.7
        return Status(self._shoe.boot, now_ms, None, charge, **wear)

    async def send(self, messages: list[AnyUp]) -> None:
        route = f"/v1/devices/{self.device.id}/packets"
        answers: Any = await self._relay.call("POST", route, messages)
        for answer in msgspec.convert(answers, list[Down]):
            self._shoe.receive(answer)
            if not isinstance(answer, Ack):
                await self._relay.call("POST", route, [Done(answer.command)])

    def _walks(self) -> Iterator[list[tuple[float, Floats]]]:
        """Yield one walk a day, the last of them a few minutes ago."""
        story, foot = self._story, self.device.foot
        strides = Walker(story.layout, seed=story.seed).strides(foot)
        days = np.random.default_rng(story.seed)
        forward = np.interp(story.layout.positions[:, 1], (0.5, 0.7), (0, 1)) * (foot == "left")
        for day, lately in enumerate(_LATELY):
            walk = list(islice(strides, int(days.integers(28, 44)) * (1 if story.sparse else 2)))
            pace = (1 + (story.stride_time - 1) * lately) * days.normal(1, 0.012)
            gain = (
                story.weight
                * days.normal(1, 0.015)
                * (1 + forward * (story.left_forefoot - 1) * lately)
            )
            if day == DAYS - 1 and foot == "right" and story.dead_sensor is not None:
                gain[story.dead_sensor] = 0
            began_s = (day + 1) * 86400 - 240 * story.seed + 0.55 * (foot == "right")
            yield [
                (began_s + (frame - walk[0][0]) / 100 * pace, gain * _slowed(field, pace))
                for frame, field in walk
            ]


def _slowed(field: Floats, pace: float) -> Floats:
    frames = np.linspace(0, len(field) - 1, round(len(field) * pace))
    return field.take(frames.round().astype(np.intp), axis=0)
