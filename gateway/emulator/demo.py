"""A pair of shoes on a synthetic walker, who knows the truth about each stride."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from gateway.control.device import Device, Settings
from gateway.emulator.provisioning import AdminClient, Transport
from gateway.emulator.runner import Scenario
from gateway.emulator.shoe import Shoe
from gateway.emulator.wearer import ShoeRunner, Step
from gateway.protocol.codec import Encoding
from pipelines.gait.layout import Foot, Layout
from pipelines.gait.walker import Walker

_SCALE = 0.25
_REMEMBERED = 1000
_CONNECT_S = 600.0
"""Time enough to pick the shoe on a phone."""
_FIRST_METATARSAL_HEAD = (-0.09, 0.74)
_STRIDES_BEFORE_HOT_SPOT = 10


@dataclass(frozen=True)
class HotSpot:
    """Sensors that carry `factor` times their load, from the stride of that number on."""

    sensors: list[int]
    from_stride: int
    factor: float = 1.5

    @classmethod
    def after_calibration(cls, layout: Layout, settings: Settings) -> Self:
        """Return one under the first metatarsal head, which begins soon after the first plan."""
        distances = np.linalg.norm(layout.positions - _FIRST_METATARSAL_HEAD, axis=1)
        sensors = np.argsort(distances)[: 1 if layout.size <= 32 else 3]
        return cls(
            sorted(sensors.tolist()), settings.calibration_strides + _STRIDES_BEFORE_HOT_SPOT + 1
        )


class DemoShoe:
    """Hurries through calibration, and then walks in real time without end."""

    def __init__(self, walker: Walker, foot: Foot, settings: Settings, name: str = "demo") -> None:
        self.device = Device(
            f"{name}-{foot}", foot, walker.layout, walker.rate_hz, _SCALE, settings
        )
        self.device.check()
        self.hot_spot: HotSpot | None = None
        self._walker = walker
        self._shoe = Shoe(walker.layout.size, _SCALE, walker.rate_hz)
        self._truths: deque[tuple[int, dict[str, float]]] = deque(maxlen=_REMEMBERED)

    async def fit(
        self, admin: AdminClient, transport: Transport, patient: str | None = None
    ) -> None:
        """Register with the gateway."""
        radio = await admin.fit(self.device, transport, Encoding.MSGPACK, patient)
        self._wearer = ShoeRunner(
            self.device, self._shoe, radio, Scenario(hurry=True, connect_s=_CONNECT_S)
        )

    async def walk(self) -> None:
        """Walk until cancelled."""
        await self._wearer.walk(self._steps())

    def truth(self, seq: int) -> dict[str, float]:
        """Return the metrics that all of a recent stance's readings would have given."""
        return next((metrics for known, metrics in self._truths if known == seq), {})

    def _steps(self) -> Iterator[Step]:
        meter = self.device.task.meter
        for seq, (frame, field) in enumerate(self._walker.strides(self.device.foot), start=1):
            if self.hot_spot and seq >= self.hot_spot.from_stride:
                field[:, self.hot_spot.sensors] *= self.hot_spot.factor
            metrics = dict(zip(meter.names, meter.measure(field).tolist(), strict=True))
            self._truths.append((seq, metrics))
            yield frame / self.device.rate_hz, field
