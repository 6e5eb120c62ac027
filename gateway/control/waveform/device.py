"""A waveform sensor as it is registered."""

from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Struct

from gateway.control.registration import DeviceId, Factor, Priority
from gateway.protocol.messages import Int32, Uint32
from pipelines.compressive.matrices import Kind, Matrix, check_length
from pipelines.compressive.model import Method
from pipelines.errors import InputError
from pipelines.heart.sensor import RATES_HZ
from pipelines.signal_quality import SignalLimits

Mode = Literal["compressed", "heart", "strap"]

_CALIBRATED = 500_000
_SHORTEST_S = 0.1


class WaveformSettings(Struct, frozen=True):
    """What can be changed about how a waveform sensor is sampled."""

    min_snr_db: Annotated[float, Meta(ge=0, le=90, description="The SNR to maintain")] = 20.0
    method: Annotated[Method, Meta(description="How a window is rebuilt")] = "learned"
    calibration_s: Annotated[float, Meta(gt=0, le=600, description="Seconds to train on")] = 60.0
    audit_windows: Annotated[int, Meta(ge=2, le=100_000, description="Send every Nth in full")] = 20
    parts: Annotated[Literal[1, 2, 4, 8, 16, 32, 64], Meta(description="Packets per window")] = 16
    sleep: Annotated[bool, Meta(description="Let an ECG sleep between beats")] = True
    priority: Priority = 1.0


class WaveformDevice(Struct, frozen=True, kw_only=True):
    """One channel. `rails` are the converter's lowest and highest sample."""

    CHANGEABLE: ClassVar = ("settings",)

    id: DeviceId
    mode: Mode = "compressed"
    rate_hz: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    unit: Annotated[str, Meta(max_length=16)] = "mV"
    scale: Factor = 1.0
    rails: tuple[Int32, Int32] | None = None
    frames: int = 1024
    """The samples in a compressed window."""
    matrix: Kind = "projections"
    seed: Uint32 = 0
    address: Annotated[str, Meta(min_length=1, max_length=64)] | None = None
    """A strap's Bluetooth address, or the name that it advertises."""
    settings: WaveformSettings = WaveformSettings()

    def check(self) -> None:
        """Raise InputError if the parts do not fit together."""
        if self.mode == "strap":
            return
        if self.rate_hz is None:
            raise InputError("`rate_hz` is missing. Only a strap needs none.")
        if self.address is not None:
            raise InputError("`address` is for the mode `strap`. Others are found by their id.")
        if self.rails and self.rails[0] >= self.rails[1]:
            raise InputError("`rails` must be the lowest sample, and then the highest.")
        check_length(self.frames)
        if self.mode == "compressed" and self.settings.calibration_s * self.rate_hz > _CALIBRATED:
            raise InputError(f"A calibration holds {_CALIBRATED:,} samples. Lower calibration_s.")
        if self.mode == "compressed" and self.window_s < _SHORTEST_S:
            raise InputError(f"A window must last {_SHORTEST_S:g} s or more. Raise `frames`.")
        lowest, highest = RATES_HZ
        if self.mode == "heart" and not lowest <= self.rate_hz <= highest:
            raise InputError(f"An ECG needs a rate_hz from {lowest:g} to {highest:g}.")

    @property
    def window_s(self) -> float:
        """How long a compressed window lasts."""
        return self.frames / (self.rate_hz or 1.0)

    def matrix_of(self, window: int, count: int) -> Matrix:
        """Return what measures a window, or raise InputError."""
        return Matrix(self.matrix, self.seed, window, self.frames, count)

    @property
    def limits(self) -> SignalLimits:
        """What is known of its integer samples."""
        return SignalLimits(self.rate_hz or 1.0, 1.0, self.rails)
