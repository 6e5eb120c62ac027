"""Made-up motion, and emulated devices that talk to the real services on a test's clock."""

import asyncio

import numpy as np
import pytest

from gateway.clinic import patient_changes, training_data
from gateway.control.motion.device import MotionDevice, MotionSettings
from gateway.control.motion.training import Labelled
from gateway.emulator.motion import MotionSensor
from gateway.protocol.codec import Encoding
from gateway.store.examples import Example
from gateway.views.paging import Paging, every
from pipelines.activity.body import SensorSet

ONE_STORE = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)
"""For a test of no SQL of its own."""
CHANNELS = [f"hip_{kind}_{axis}" for kind in ("acc", "gyro") for axis in "xyz"]
BODY = SensorSet.of(CHANNELS, 25, 4)
# The tilt, how hard the hip swings, and how often.
_MANNERS = {
    "sit": (1.2, 0.02, 0.3),
    "walk": (0.0, 2.0, 1.8),
    "stairs": (0.4, 4.0, 1.4),
    "tumble": (-2.5, 30.0, 4.0),
}


def motion(activity, random):
    """Return one window, shape (frames, channels)."""
    tilt, swing, rate_hz = _MANNERS[activity]
    tilt, swing = tilt + random.normal(0, 0.02), swing * random.lognormal(0, 0.05)
    phase = 2 * np.pi * (rate_hz * np.arange(100)[:, None] / 25 + random.random(6))
    gravity = [9.8 * np.sin(tilt), 0, 9.8 * np.cos(tilt), 0, 0, 0]
    return (
        gravity
        + swing * np.sin(phase) * [1, 1, 1, 0.2, 0.2, 0.2]
        + random.normal(0, 0.02, (100, 6))
    )


def labelled_motion(activities=("sit", "walk", "stairs"), windows=12, seed=0):
    random = np.random.default_rng(seed)
    labels = tuple(activity for activity in activities for _ in range(windows))
    return Labelled(np.stack([motion(label, random) for label in labels]), labels)


def as_csv(labelled, rate_hz=25, channels=CHANNELS):
    rows = np.vstack(labelled.windows)[:, : len(channels)]
    lines = [
        f"{at / rate_hz:.2f},{labelled.labels[at // 100]}," + ",".join(f"{v:.3f}" for v in row)
        for at, row in enumerate(rows)
    ]
    return "\n".join([",".join(["time_s", "activity", *channels]), *lines, ""])


class Worn:
    """An emulated device on a ward. Its own clock starts when it is put on."""

    def __init__(self, harness, device, firmware):
        self.harness, self.id, self.firmware = harness, device.id, firmware
        self.began, self.arrives = harness.now, lambda message: True
        self.heard = []

    @classmethod
    async def put_on(cls, harness, device, firmware, patient="a"):
        await harness.services.devices.register(device)
        if patient:
            await harness.do(patient_changes.assign, device=device.id, patient=patient)
        worn = cls(harness, device, firmware)
        await worn.talk()
        return worn

    @property
    def clock_s(self):
        return self.harness.now - self.began

    @property
    def view(self):
        return self.harness.services.database.queries.device(self.id)

    def all(self, what):
        page = getattr(self.harness.services.database.queries, what)
        return list(every(lambda paging: page(self.id, paging), Paging()))

    @property
    def events(self):
        return [event.kind for event in self.all("events")]

    async def talk(self):
        """Carry messages both ways, and wait for training, until all is quiet."""
        services = self.harness.services
        while True:
            due = filter(self.arrives, self.firmware.due(self.harness.now, self.clock_s))
            answers = await services.ingest.relay(
                self.id, [Encoding.MSGPACK.encode(one) for one in due]
            )
            learning = services.training.unfinished
            while services.training.unfinished:  # noqa: ASYNC110 - It has no event.
                await asyncio.sleep(0.005)
            for answer in answers:
                self.firmware.receive(answer)
            self.heard += answers
            if not (answers or learning):
                return


class Mover(Worn):
    @classmethod
    async def on(cls, harness, patient="a", name="hip", **settings):
        device = MotionDevice(name, BODY, 0.001, MotionSettings(**settings))
        mover = await cls.put_on(harness, device, MotionSensor(device, boot=1), patient)
        mover.random = np.random.default_rng(1)
        return mover

    async def teach(self, labelled=None):
        wearing = self.harness.services.database.queries.wearing(self.id)
        new, labelled = Example(source="file"), labelled or labelled_motion()
        await self.harness.do(
            training_data.add, device=self.id, wearing=wearing, new=new, labelled=labelled
        )
        await self.talk()

    def read(self, activity):
        """Read the window that ends now."""
        return self.firmware.read(motion(activity, self.random), self.clock_s - 4)

    async def does(self, activity, windows):
        made = []
        for _ in range(windows):
            self.harness.now += 4
            made.append(self.read(activity))
            await self.talk()
        return made
