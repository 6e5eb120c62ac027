"""Walking a whole recording through a gateway, with an emulated shoe on each foot."""

from collections.abc import Sequence
from dataclasses import dataclass

from msgspec import Struct

from gateway.control.device import Device, Settings
from gateway.emulator.battery import Battery
from gateway.emulator.provisioning import AdminClient, Transport
from gateway.emulator.runner import Scenario
from gateway.emulator.sensing import fresh_id
from gateway.emulator.shoe import Shoe
from gateway.emulator.wearer import ShoeRunner, Step
from gateway.protocol.codec import Encoding
from gateway.protocol.scale import scale_for
from gateway.tasks import together
from pipelines.errors import InputError
from pipelines.faults.injection import Injection, spoiled
from pipelines.gait.layout import Foot
from pipelines.recordings.recording import Recording

_LONGEST_UPTIME_S = 2**32 / 1000


class ReplayResult(Struct, frozen=True):
    """What became of one shoe's stances. `sent` counts each once, and includes `dropped`."""

    id: str
    foot: Foot
    sent: int
    acked: int
    sparse: int
    escalated: int
    dropped: int
    harvested_mj: float
    """As modelled."""
    charge: float | None


@dataclass(frozen=True)
class Hardware:
    """What each emulated shoe is like."""

    buffer: int = 4096
    escalates: bool = True
    charge: float | None = None
    """How full its battery starts. Without one, it reports none and never runs flat."""
    faults: Sequence[Injection] = ()


class PreparedReplay:
    """A recording, made ready to replay. A foot that never steps gets no shoe."""

    def __init__(
        self,
        recording: Recording,
        name: str,
        settings: Settings,
        script: Scenario,
        hardware: Hardware,
    ) -> None:
        first_s, last_s = recording.time_s[[0, -1]].tolist()
        boot_s = 0.0 if first_s >= 0 and last_s < _LONGEST_UPTIME_S else first_s
        stem = fresh_id(name)
        self._script, self._start_s = script, first_s - boot_s
        self.steps: dict[Foot, list[Step]] = {}
        self._shoes: dict[Device, Shoe] = {}
        for foot, readings in recording.feet.items():
            starts = [(one.contact.start_s - boot_s, one.field) for one in recording.stances(foot)]
            if not starts:
                continue
            self.steps[foot] = [(at, spoiled(field, at, hardware.faults)) for at, field in starts]
            layout, rate_hz = recording.layout, recording.rate_hz
            gains = [one.amount for one in hardware.faults if one.kind == "gain"]
            scale = scale_for(readings, headroom=max([1.0, *gains]))
            device = Device(f"{stem}-{foot}", foot, layout, rate_hz, scale, settings)
            device.check()
            charge = hardware.charge
            battery = None if charge is None else Battery(device.energy, charge, self._start_s)
            self._shoes[device] = Shoe(
                layout.size,
                scale,
                rate_hz,
                capacity=hardware.buffer,
                escalates=hardware.escalates,
                battery=battery,
                generators=device.harvesting,
            )
        if not self.steps:
            raise InputError("The recording holds no strides, and a replay needs at least 1.")

    async def run(
        self,
        admin: AdminClient,
        transport: Transport,
        encoding: Encoding,
        patient: str | None = None,
    ) -> None:
        """Register the shoes, and walk them side by side."""
        wearers = [
            ShoeRunner(
                device, shoe, await admin.fit(device, transport, encoding, patient), self._script
            )
            for device, shoe in self._shoes.items()
        ]
        feet = zip(wearers, self.steps.values(), strict=True)
        await together(*(wearer.walk(steps, self._start_s) for wearer, steps in feet))

    def reports(self) -> list[ReplayResult]:
        """Return how far each shoe has come."""
        return [_report(device, shoe) for device, shoe in self._shoes.items()]


def _report(device: Device, shoe: Shoe) -> ReplayResult:
    tally, charge = shoe.tally, round(shoe.battery.charge, 6) if shoe.battery else None
    counts = tally.made, tally.acked, tally.sparse, tally.escalated, tally.dropped
    return ReplayResult(device.id, device.foot, *counts, round(tally.harvested_mj, 1), charge)
