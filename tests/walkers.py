"""The reference shoe on a synthetic walker, whose load a test can change from stride to stride."""

import asyncio
import time
from itertools import islice

import msgspec
import numpy as np

from gateway.clinic import patient_changes
from gateway.control.insole.device import Device, Settings
from gateway.emulator.shoe import Shoe
from gateway.protocol.messages import Down
from pipelines.gait.insoles import MOTICON_16
from pipelines.gait.walker import Walker
from tests.shoes import SCALE, HttpShoe, register

SPOT = 8
"""The sensor under the first metatarsal head."""


def scaled(factor, sensors=(SPOT,)):
    """Return a change of a stance in which some sensors read so many times their load."""
    return lambda field: field * np.where(np.isin(range(field.shape[1]), sensors), factor, 1)


class _Walking:
    def __init__(self, name, foot):
        self.id, self.shoe = name, Shoe(MOTICON_16.size, SCALE)
        self.strides = Walker(MOTICON_16).strides(foot)
        self.fields, self.walk_s = [], 0.0

    def steps(self, strides, change):
        for frame, field in islice(self.strides, strides):
            self.fields.append(field := change(field) if change else field)
            self.shoe.step(field, frame / 100)
            self.walk_s = (frame + len(field)) / 100
            yield

    def due(self):
        return self.shoe.due(self.walk_s, self.walk_s)

    def true_peak(self, strides, sensors=slice(8, None)):
        """Return the mean peak of the latest strides, by default the forefoot's."""
        return np.mean([field[:, sensors].max() for field in self.fields[-strides:]])


class WardWalker(_Walking):
    """Walks for the gateway's services in this process, and moves the harness's clock."""

    @classmethod
    async def fitted(cls, harness, name, patient, foot="left", **settings):
        await harness.services.devices.register(
            Device(name, foot, MOTICON_16, 100.0, SCALE, Settings(**settings))
        )
        await harness.do(patient_changes.assign, device=name, patient=patient)
        walker = cls(name, foot)
        walker.harness, walker.booted_at = harness, harness.now
        return walker

    @property
    def view(self):
        return self.harness.services.database.queries.device(self.id)

    async def walk(self, strides, change=None):
        self.booted_at = max(self.booted_at, self.harness.now - self.walk_s - 1)
        for _ in self.steps(strides, change):
            self.harness.now = max(self.harness.now, self.booted_at + self.walk_s)
            await self._talk()
            while self.harness.services.training.unfinished:
                await asyncio.sleep(0.02)
                await self._talk()

    async def _talk(self):
        due = self.due()
        while True:
            payloads = [msgspec.json.encode(message) for message in due]
            for answer in await self.harness.services.ingest.relay(self.id, payloads):
                self.shoe.receive(answer)
            if not (due := self.due()):
                return


class HttpWalker(_Walking):
    """Walks for a running gateway, as fast as that answers."""

    def __init__(self, gateway, patient=None, foot="left", **settings):
        device = register(
            gateway, layout=MOTICON_16.name, foot=foot, patient=patient, settings=settings
        )
        super().__init__(device["id"], foot)
        self.gateway, self.link = gateway, HttpShoe(gateway, device)
        self.route = f"/v1/devices/{self.id}"

    def walk(self, strides, change=None):
        for _ in self.steps(strides, change):
            self._talk()
            while self.gateway.get(self.route)["state"] == "planning":
                time.sleep(0.05)
                self._talk()
        return self

    def _talk(self):
        due = self.due()
        while True:
            answers = self.link.post(msgspec.json.encode(due)).raise_for_status().content
            for answer in msgspec.json.decode(answers, type=list[Down]):
                self.shoe.receive(answer)
            if not (due := self.due()):
                return
