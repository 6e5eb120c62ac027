"""Walking a whole recording through a gateway, with an emulated shoe on each foot."""

import re
import secrets

from msgspec import Struct

from gateway.control.device import Device, Settings
from gateway.emulator.fitting import Admin, Transport, scale_for
from gateway.emulator.shoe import Shoe
from gateway.emulator.wearer import Script, Step, Wearer
from gateway.protocol.codec import Encoding
from gateway.tasks import together
from pipelines.errors import InputError
from pipelines.gait.layout import Foot
from pipelines.recordings.recording import Recording

_LONGEST_UPTIME_S = 2**32 / 1000


class Report(Struct, frozen=True):
    """What became of one shoe's stances. `sent` counts each once, and includes `dropped`."""

    id: str
    foot: Foot
    sent: int
    acked: int
    sparse: int
    dropped: int


class Rehearsal:
    """A recording, made ready to replay. A foot that never steps gets no shoe."""

    def __init__(
        self,
        recording: Recording,
        name: str,
        settings: Settings,
        script: Script,
        buffer: int = 4096,
    ) -> None:
        first_s, last_s = recording.time_s[[0, -1]].tolist()
        boot_s = 0.0 if first_s >= 0 and last_s < _LONGEST_UPTIME_S else first_s
        self.steps: dict[Foot, list[Step]] = {
            foot: [(stance.contact.start_s - boot_s, stance.field) for stance in stances]
            for foot in recording.feet
            if (stances := recording.stances(foot))
        }
        if not self.steps:
            raise InputError("The recording holds no strides, so there is nothing to replay.")
        stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-_")[:40] or "walk"
        run = secrets.token_hex(3)
        self._script, self._start_s = script, first_s - boot_s
        self._shoes: dict[Device, Shoe] = {}
        for foot in self.steps:
            layout, scale = recording.layout, scale_for(recording.feet[foot])
            device = Device(
                f"{stem}-{run}-{foot}", foot, layout, recording.rate_hz, scale, settings
            )
            device.check()
            self._shoes[device] = Shoe(layout.size, scale, recording.rate_hz, capacity=buffer)

    async def run(self, admin: Admin, transport: Transport, encoding: Encoding) -> None:
        """Register the shoes, and walk them side by side."""
        wearers = [
            Wearer(device, shoe, await admin.fit(device, transport, encoding), self._script)
            for device, shoe in self._shoes.items()
        ]
        feet = zip(wearers, self.steps.values(), strict=True)
        await together(*(wearer.walk(steps, self._start_s) for wearer, steps in feet))

    def reports(self) -> list[Report]:
        """Return how far each shoe has come."""
        tallies = ((device, shoe.tally) for device, shoe in self._shoes.items())
        return [Report(d.id, d.foot, t.made, t.acked, t.sparse, t.dropped) for d, t in tallies]
