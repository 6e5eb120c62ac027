"""A compressing sensor's training jobs: its model, and validation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from msgspec import Struct

from gateway.control.outcome import ModelRecord
from gateway.control.waveform.device import WaveformDevice
from gateway.protocol.messages import Samples
from pipelines.compressive.matrices import Gains, KnownWindow, fit_gains
from pipelines.compressive.model import WaveformModel as Reconstructor
from pipelines.compressive.model import calibrate
from pipelines.compressive.rate_control import Curve, true_snr_db, validate


class WaveformModel(Struct, frozen=True):
    """What rebuilds a window. There are gains if the device showed its own projections."""

    model: Reconstructor
    gains: Gains | None


class WindowValidation(NamedTuple):
    """A full window's SNR at each share of its samples, and at the count in force."""

    curve: Curve | None
    snr_db: float | None


class _StoredWindows(Protocol):
    def full_windows(self, packets: Sequence[int]) -> list[Samples]: ...

    def waveform_model(self, number: int) -> WaveformModel: ...


@dataclass(frozen=True)
class CalibrationJob:
    """Fit a model to the full windows in these packets."""

    planner: ClassVar[str] = "compressive"

    number: int
    device: WaveformDevice
    packets: tuple[int, ...]

    def load(self, data: _StoredWindows) -> Callable[[], ModelRecord]:
        return partial(self.train, data.full_windows(self.packets))

    def train(self, windows: Sequence[Samples]) -> ModelRecord:
        """Windows that do not follow on each other are kept apart by a NaN."""
        device, pieces, last = self.device, [], None
        for one in windows:
            pieces += [[np.nan]] * (last != (one.boot, one.window - 1)) + [one.samples]
            last = one.boot, one.window
        model = calibrate(np.concatenate(pieces), device.frames, device.matrix)
        probes = [
            KnownWindow(
                device.matrix_of(one.window, len(one.projections)),
                np.array(one.samples),
                np.array(one.projections, dtype=float),
            )
            for one in windows
            if one.projections
        ]
        gains = fit_gains(probes) if probes else None
        return ModelRecord(self.planner, len(windows), WaveformModel(model, gains))


@dataclass(frozen=True)
class ValidationJob:
    """Measure a full window as the device would have, rebuild it, and compare."""

    planner: ClassVar[str] = "audit"

    number: int
    device: WaveformDevice
    packet: int
    model: int
    count: int
    """Of measurements that would have arrived."""

    def load(self, data: _StoredWindows) -> Callable[[], WindowValidation]:
        (window,) = data.full_windows([self.packet])
        return partial(self.run, data.waveform_model(self.model), window)

    def run(self, calibrated: WaveformModel, window: Samples) -> WindowValidation:
        matrix = self.device.matrix_of(window.window, self.count)
        case = calibrated.model, self.device.settings.method, matrix, np.array(window.samples)
        return WindowValidation(validate(*case), true_snr_db(*case))
