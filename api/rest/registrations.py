"""The body that registers each kind of device. A new kind adds its own to `BY_KIND`."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, structs

from api.rest.bodies import convert
from gateway.control.insole.device import Device, RateHz, Settings
from gateway.control.motion.device import MotionDevice, MotionSettings
from gateway.control.registration import DeviceId, Scale
from gateway.control.waveform.device import WaveformDevice
from gateway.tokens import Name
from pipelines.activity.body import MAX_CHANNELS, Cost, SensorSet
from pipelines.errors import InputError
from pipelines.gait.insoles import built_in
from pipelines.gait.layout import Foot, Layout

_Channel = Annotated[str, Meta(min_length=1, max_length=64)]


class Registration(Struct):
    """A new shoe. `layout` is the name of a built-in one, or a layout in full."""

    id: DeviceId
    foot: Foot
    layout: str | Layout
    rate_hz: RateHz
    scale: Scale = 1.0
    settings: Settings = Settings()
    patient: Name | None = None
    kind: Literal["insole"] = "insole"

    def device(self) -> Device:
        layout = built_in(self.layout) if isinstance(self.layout, str) else self.layout
        return Device(self.id, self.foot, layout, self.rate_hz, self.scale, self.settings)


class SensorCost(Struct):
    """A sensor's power when every frame is read, and how long it takes to wake."""

    power_mw: float
    wake_s: float = 0.0


class MotionRegistration(Struct):
    """A new motion sensor. Channels not named like `hip_acc_x` or `hip_gyro_z` need a cost."""

    id: DeviceId
    kind: Literal["motion"]
    channels: Annotated[tuple[_Channel, ...], Meta(min_length=1, max_length=MAX_CHANNELS)]
    rate_hz: RateHz
    window_s: Annotated[float, Meta(ge=0.25, le=600)] = 4.0
    costs: dict[str, SensorCost] = {}
    scale: Scale = 1.0
    settings: MotionSettings = MotionSettings()
    patient: Name | None = None

    def device(self) -> MotionDevice:
        costs = {name: Cost(cost.power_mw, cost.wake_s) for name, cost in self.costs.items()}
        try:
            body = SensorSet.of(self.channels, self.rate_hz, self.window_s, costs)
        except InputError as error:
            raise InputError(str(error).replace("a costs file (--costs)", "`costs`")) from error
        return MotionDevice(self.id, body, self.scale, self.settings)


class WaveformRegistration(WaveformDevice, frozen=True, kw_only=True):
    """A new waveform sensor: one that compresses, a duty-cycled ECG, or a chest strap."""

    kind: Literal["waveform"]
    patient: Name | None = None

    def device(self) -> WaveformDevice:
        fields = structs.asdict(self)
        return WaveformDevice(**{name: fields[name] for name in WaveformDevice.__struct_fields__})


AnyRegistration = Registration | MotionRegistration | WaveformRegistration
BY_KIND = {"insole": Registration, "motion": MotionRegistration, "waveform": WaveformRegistration}


def registration_of(body: dict[str, Any]) -> AnyRegistration:
    """Read a new device, which is a shoe unless it says otherwise."""
    kind = body.get("kind", "insole")
    if not isinstance(kind, str) or kind not in BY_KIND:
        raise InputError(f"`kind` must be one of {', '.join(BY_KIND)}.")
    new: AnyRegistration = convert(body, BY_KIND[kind])
    return new
