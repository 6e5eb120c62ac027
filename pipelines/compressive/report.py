"""How a replay went, held against the record that it came from."""

import msgspec
import numpy as np

from pipelines.compressive.bases import Basis
from pipelines.compressive.model import Method
from pipelines.compressive.rate_control import snr_db
from pipelines.compressive.replay import Replay
from pipelines.recordings.waveforms import Waveform
from pipelines.signal_quality import Span, spans_of


class ReplayReport(msgspec.Struct, frozen=True):
    """Every figure but the troubles is of the time after the calibration."""

    channel: str
    unit: str
    rate_hz: float
    calibration_s: float
    method: Method
    basis: Basis | None
    keep: float
    loss: float
    snr_db: float | None
    """Over the samples that have a value."""
    rms_error: float | None
    windows: int
    marked_windows: int
    marked: list[tuple[float, float]]
    """From and to, in seconds."""
    troubles: list[Span]


def replay_report(
    waveform: Waveform, calibration: int, method: Method, result: Replay
) -> ReplayReport:
    """Compare a replay with its record, whose first `calibration` samples were sent in full."""
    true, found = waveform.values[calibration:], result.values[calibration:]
    errors = (found - true)[np.isfinite(found - true)]
    marked_s = np.round(waveform.start_s + np.array(result.marked) / waveform.rate_hz, 3)
    return ReplayReport(
        channel=waveform.name,
        unit=waveform.unit,
        rate_hz=waveform.rate_hz,
        calibration_s=round(calibration / waveform.rate_hz, 3),
        method=method,
        basis=None if method == "learned" else result.model.supports[method].basis,
        keep=result.sent / len(true),
        loss=1 - result.arrived / result.sent,
        snr_db=snr_db(true, found),
        rms_error=float(np.sqrt(np.mean(errors**2))) if len(errors) else None,
        windows=result.windows,
        marked_windows=len(result.marked),
        marked=[(from_s, to_s) for from_s, to_s in marked_s.tolist()],
        troubles=spans_of(result.flags, waveform.rate_hz, waveform.start_s),
    )
