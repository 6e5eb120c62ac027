"""The kinds of device: how each is registered and remembered, and what controls it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import msgspec

from gateway.control.bandwidth import LinkBudget
from gateway.control.controller import Controller
from gateway.control.device import Device
from gateway.control.history import DeviceHistory
from gateway.control.insole.controller import InsoleController
from gateway.control.insole.state import InsoleState
from gateway.control.insole_model import WearerModel
from gateway.control.motion.controller import MotionController
from gateway.control.motion.device import MotionDevice, MotionState
from gateway.control.waveform.compressed import CompressedController
from gateway.control.waveform.device import WaveformDevice
from gateway.control.waveform.heart import HeartController, StrapController
from gateway.control.waveform.state import WaveformState
from gateway.control.waveform.training import WaveformModel
from gateway.protocol import codec
from gateway.protocol.codec import MessageSchema
from pipelines.activity.model import Model as ActivityModel

AnyDevice = Device | MotionDevice | WaveformDevice


class DeviceKind(NamedTuple):
    """`name` is what is stored and shown, and the rest are types."""

    name: str
    device: Any
    state: Any
    model: Any
    dialect: MessageSchema[Any]
    controller: Callable[[Any, Any, DeviceHistory, LinkBudget], Controller]

    def decode_device(self, text: str) -> Any:
        """Return a stored registration."""
        return msgspec.json.decode(text, type=self.device)

    def decode_state(self, text: str) -> Any:
        """Return a stored state."""
        return msgspec.json.decode(text, type=self.state)


def _by_mode(
    device: WaveformDevice, state: WaveformState, archive: DeviceHistory, link: LinkBudget
) -> Controller:
    modes: dict[str, Callable[..., Controller]] = {
        "compressed": CompressedController,
        "heart": HeartController,
        "strap": StrapController,
    }
    return modes[device.mode](device, state, archive, link)


KINDS = {
    kind.name: kind
    for kind in (
        DeviceKind("insole", Device, InsoleState, WearerModel, codec.INSOLE, InsoleController),
        DeviceKind(
            "motion", MotionDevice, MotionState, ActivityModel, codec.MOTION, MotionController
        ),
        DeviceKind(
            "waveform", WaveformDevice, WaveformState, WaveformModel, codec.WAVEFORM, _by_mode
        ),
    )
}
KINDS["recording"] = KINDS["insole"]._replace(name="recording")
"""Each foot of an uploaded file is kept as a shoe that is retired at once."""


def kind_of(device: AnyDevice) -> DeviceKind:
    """Return the kind of a registration."""
    return next(kind for kind in KINDS.values() if isinstance(device, kind.device))
