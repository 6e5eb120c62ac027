import json

import msgspec
import pytest

from gateway.control.insole.device import Device, Settings
from gateway.emulator.shoe import Shoe
from pipelines.gait.insoles import ULTRAFLEX_8
from rigs.in_memory import InMemoryHarness
from tests.shoes import SCALE, stance


class Table(InMemoryHarness):
    """A controller that is spoken to in plain dictionaries."""

    def __init__(self, scale=SCALE, **settings):
        settings = Settings(**{"calibration_strides": 5} | settings)
        super().__init__(
            Device("shoe", "left", ULTRAFLEX_8, 100.0, scale, settings), Shoe(8, SCALE, boot=1)
        )

    def say(self, *messages):
        for message in messages:
            answers = self.send(json.dumps(message).encode())
        return json.loads(msgspec.json.encode(answers))

    def pending(self):
        return json.loads(msgspec.json.encode(self.controller.due(self.now)))

    def order(self, order):
        self.commit(self.controller.command(order, self.now))
        return self.pending()[-1]

    def configure(self, scale=None, **settings):
        device = self.controller.device
        settings = msgspec.structs.replace(device.settings, **settings)
        changed = msgspec.structs.replace(device, settings=settings, scale=scale or device.scale)
        self.commit(self.controller.configure(changed, self.now))

    def calibrate(self):
        """Take stances 1 to 5 in full, and confirm the plan."""
        self.say(*(stance(seq) for seq in range(1, 6)))
        self.learn()
        return self.confirm()

    def confirm(self, **more):
        (command,) = self.pending()
        self.say({"type": "done", "command": command["command"], **more})
        return command

    @property
    def phase(self):
        return self.controller.state.phase

    @property
    def strides(self):
        return [kept.stride for kept in self.history.strides.values()]

    @property
    def events(self):
        return [(event.kind, event.seq) for event in self.history.events]


@pytest.fixture(scope="session")
def make_table():
    return Table


@pytest.fixture
def table():
    return Table()
