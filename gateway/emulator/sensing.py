"""Playing a recording to an emulated motion or waveform sensor, which a carrier keeps in time."""

import logging
import math
import re
import secrets
from typing import Any

import numpy as np

from gateway.control.waveform.device import WaveformDevice
from gateway.emulator.heart import HeartPatch
from gateway.emulator.motion import MotionSensor
from gateway.emulator.patch import Patch
from gateway.emulator.runner import DeviceRunner
from gateway.protocol.scale import scale_for
from pipelines.activity.stream import Windows
from pipelines.arrays import Floats
from pipelines.recordings.waveforms import Waveform

log = logging.getLogger(__name__)

PIECE_S = 1.0
LONGEST_GAP_S = 60.0
"""A longer gap in a recording of motion is cut short to this."""


def fresh_id(name: str) -> str:
    """Return a device's id that tells of its recording, and is new."""
    stem = re.sub(r"[^A-Za-z0-9_]+", "-", name).strip("-_")[:40] or "walk"
    return f"{stem}-{secrets.token_hex(3)}"


def waveform_device(name: str, waveform: Waveform, **more: Any) -> WaveformDevice:
    """Return a device with the converter that made a record."""
    scale = waveform.step or scale_for(waveform.values[np.isfinite(waveform.values)])
    low, high = (round(rail / scale) for rail in waveform.rails or (0, 0))
    return WaveformDevice(
        id=fresh_id(name),
        rate_hz=waveform.rate_hz,
        unit=waveform.unit[:16],
        scale=scale,
        rails=(low, high) if -(2**31) <= low < high < 2**31 else None,
        **more,
    )


async def move(
    carrier: DeviceRunner, sensor: MotionSensor, windows: Windows, window_s: float, *, taught: bool
) -> None:
    """Read every window. A sensor that is being `taught` first waits for its command."""
    steps_s = np.diff(windows.start_s, prepend=windows.start_s[0] - window_s)
    starts_s = steps_s.clip(window_s, window_s + LONGEST_GAP_S).cumsum() - window_s
    async with carrier.switched_on():
        if taught and not await carrier.await_plan():
            log.warning("No command came. Going on in full; see the events.")
        for start_s, motion in zip(starts_s.tolist(), windows.values, strict=True):
            async with carrier.reading(start_s, start_s + window_s):
                sensor.read(motion, start_s)


async def compress(
    carrier: DeviceRunner, patch: Patch, device: WaveformDevice, signal: Floats
) -> None:
    """Read every whole window. Between its calibration and its first command, it does not hurry."""
    frames, window_s = device.frames, device.window_s
    async with carrier.switched_on():
        for window in range(len(signal) // frames):
            async with carrier.reading(start_s := window * window_s, start_s + window_s):
                patch.read(signal[window * frames : (window + 1) * frames], start_s)
            if start_s + window_s >= device.settings.calibration_s:
                await carrier.await_plan(window_s * max(0.0, 1 - 1 / carrier.speed))


async def beat(carrier: DeviceRunner, patch: HeartPatch, rate_hz: float, signal: Floats) -> None:
    """Read the whole signal."""
    piece = math.ceil(PIECE_S * rate_hz)
    async with carrier.switched_on():
        for first in range(0, len(signal), piece):
            stop = min(first + piece, len(signal))
            async with carrier.reading(first / rate_hz, stop / rate_hz):
                patch.read(signal[first:stop], first / rate_hz)
                if stop == len(signal):
                    patch.flush()
