"""Motion and waveform sensors, as REST shows them."""

from typing import Any

from msgspec import structs

from gateway.control.motion.device import MotionDevice, MotionResult, MotionSettings, MotionState
from gateway.control.registration import Phase, Scale
from gateway.control.sensor.state import SensorState
from gateway.control.waveform.device import Mode, WaveformDevice, WaveformSettings
from gateway.control.waveform.state import CompressedResult, HeartResult, WaveformState
from gateway.protocol.messages import Sleep
from gateway.views.device_common import CommonView, Condition
from pipelines.activity.body import Sensor
from pipelines.compressive.matrices import Kind


class MotionView(CommonView, kw_only=True, tag="motion"):
    """A motion sensor. Its messages hold the `sensors` in this order."""

    sensors: tuple[Sensor, ...]
    rate_hz: float
    window_s: float
    scale: Scale
    settings: MotionSettings
    activities: tuple[str, ...]
    windows: int
    latest: MotionResult | None
    full_power_mw: float


class WaveformView(CommonView, kw_only=True, tag="waveform"):
    """A waveform sensor. What its `mode` does not have is null."""

    mode: Mode
    rate_hz: float | None
    unit: str
    scale: float
    rails: tuple[int, int] | None
    address: str | None
    frames: int
    matrix: Kind
    seed: int
    settings: WaveformSettings
    windows: int
    latest: HeartResult | CompressedResult | None
    omega: float | None
    measurements: int | None
    loss: float | None
    expected_snr_db: float | None
    audited_snr_db: float | None


def motion_view(device: MotionDevice, state: MotionState, common: dict[str, Any]) -> MotionView:
    body = device.body
    phase = state.phase(trained=bool(state.model), sparse=device.settings.method != "full")
    return MotionView(
        **common,
        state=phase,
        condition=_condition(state, phase),
        plan=state.reconciler.reported,
        sensors=body.sensors,
        rate_hz=body.rate_hz,
        window_s=body.window_s,
        scale=device.scale,
        settings=device.settings,
        activities=state.activities,
        windows=state.windows,
        latest=state.latest,
        full_power_mw=round(body.power_mw(body.full), 4),
    )


def waveform_view(
    device: WaveformDevice, state: WaveformState, common: dict[str, Any]
) -> WaveformView:
    desired = state.reconciler.desired
    omega = (
        (desired.omega if isinstance(desired, Sleep) else 0.0) if device.mode == "heart" else None
    )
    compressed = device.mode == "compressed"
    trained = not (compressed and state.gathering)
    sparse = bool(omega or state.count)
    phase: Phase = "sparse" if state.validating else state.phase(trained=trained, sparse=sparse)
    return WaveformView(
        **common | structs.asdict(device),
        state=phase,
        condition=_condition(state, phase),
        plan=state.reconciler.reported,
        windows=state.windows,
        latest=state.newest.result if state.newest else state.latest,
        omega=omega,
        measurements=state.count,
        loss=round(state.rate_control.loss, 3) if compressed else None,
        expected_snr_db=state.expected_snr_db,
        audited_snr_db=state.audited_snr_db,
    )


def _condition(state: SensorState, phase: Phase) -> Condition:
    """A sensor reads everything until it has confirmed its first command."""
    if phase == "planning":
        return "training" if state.training else "full"
    return phase
