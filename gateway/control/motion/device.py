"""A motion sensor as it is registered, and what its controller remembers and reports."""

from typing import Annotated, ClassVar, Literal

import numpy as np
from msgspec import Meta, Struct, field

from gateway.control.outcome import Bout
from gateway.control.registration import DeviceId, Scale
from gateway.control.sensor.state import SensorState
from gateway.protocol.messages import MAX_WINDOW_SAMPLES, MotionWindow
from pipelines.activity.body import SensorSet, Window
from pipelines.activity.model import SHARE, WEIGHT, Belief
from pipelines.errors import InputError

Method = Literal["allocated", "power_tree", "full"]


class MotionSettings(Struct, frozen=True):
    """What can be changed about how a motion sensor is sampled."""

    method: Annotated[Method, Meta(description="How it samples, once trained")] = "allocated"
    share: Annotated[float, Meta(gt=0, le=1, description="Share of samples to read")] = SHARE
    weight: Annotated[float, Meta(ge=0, le=10, description="Power's weight in the tree")] = WEIGHT


class MotionDevice(Struct, frozen=True):
    """One radio, with the accelerometers, gyroscopes and other sensors behind it."""

    CHANGEABLE: ClassVar = ("settings",)

    id: DeviceId
    body: SensorSet
    scale: Scale = 1.0
    settings: MotionSettings = MotionSettings()

    def check(self) -> None:
        """Raise InputError if the parts do not fit together."""
        body = self.body
        if isinstance(self.scale, tuple) and len(self.scale) != len(body.sensors):
            raise InputError(
                f"scale has {len(self.scale)} numbers, but there are {len(body.sensors)} sensors. "
                "Give one number, or one for each sensor."
            )
        if (samples := body.samples(body.full)) > MAX_WINDOW_SAMPLES:
            raise InputError(
                f"A full window has {samples:,} samples, over {MAX_WINDOW_SAMPLES:,}. "
                "Lower window_s or rate_hz."
            )

    @property
    def scales(self) -> list[float]:
        scales: list[float] = np.broadcast_to(self.scale, len(self.body.sensors)).tolist()
        return scales

    def window_of(self, message: MotionWindow) -> Window:
        """Return a message's readings in their unit, or raise InputError."""
        counts = Window.unpack(self.body, message.counts, message.samples).readings
        return Window(tuple(map(np.multiply, counts, self.scales)))


class MotionResult(Struct, frozen=True, tag_field="type", tag="motion"):
    """What a window was. Its activity is null before the device is trained.

    `nearest` is the best guess among the trained ones, and `power_mw` is modelled.
    """

    activity: str | None
    confidence: float | None
    nearest: str | None
    full: bool
    samples: int
    power_mw: float


class MotionState(SensorState, kw_only=True):
    """`tree_from` is the first command that held the present model's tree."""

    activities: tuple[str, ...] = ()
    belief: Belief = field(default_factory=Belief)
    tree_from: int | None = None
    bout: Bout | None = None
    latest: MotionResult | None = None
