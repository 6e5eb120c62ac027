"""solebase activity live, compress live and heart live: emulated sensors on a running gateway."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from api.cli import options
from api.cli.compress import Channel, Kind, Loss, Method, RateHz, Record
from api.cli.output import console, print_json, remark, table
from api.cli.replay import LOOPBACK, Gateway, Patient, Speed, Token, required
from pipelines.errors import InputError

if TYPE_CHECKING:
    from gateway.control.kinds import AnyDevice
    from gateway.emulator.firmware import Firmware
    from gateway.emulator.provisioning import AdminClient
    from gateway.emulator.runner import DeviceRunner
    from pipelines.arrays import Floats

Transport = Annotated[Literal["mqtt", "http"], typer.Option(help="How it talks.")]
Seconds = Annotated[float | None, typer.Option(min=1, help="Play only so much of the record.")]


def activity(
    file: Annotated[Path, typer.Argument(help="A table of time_s and channels, to be played.")],
    teach: Annotated[Path | None, typer.Option(help="A labelled table to learn from.")] = None,
    method: Annotated[
        Literal["allocated", "power_tree", "full"],
        typer.Option(help="How it samples, once taught."),
    ] = "allocated",
    window_s: Annotated[float, typer.Option(help="The length of a window.")] = 4.0,
    costs: Annotated[Path | None, typer.Option(help="Each other channel's power.")] = None,
    gateway: Gateway = LOOPBACK,
    token: Token = None,
    patient: Patient = None,
    speed: Speed = 1.0,
    transport: Transport = "mqtt",
    json: options.Json = False,
) -> None:
    """Register a motion sensor, teach it, and play a recording to it through a gateway."""
    from urllib.parse import quote

    from gateway.control.motion.device import MotionDevice, MotionSettings
    from gateway.emulator import sensing
    from gateway.emulator.motion import MotionSensor
    from gateway.protocol.scale import scale_for
    from pipelines.activity.body import SensorSet
    from pipelines.recordings.motion import read_costs, read_motion

    stream, lessons = read_motion(file), read_motion(teach) if teach else None
    channels = (lessons or stream).channels
    body = SensorSet.of(channels, stream.rate_hz, window_s, read_costs(costs) if costs else None)
    windows = stream.windows(body)
    if lessons:
        lessons.lessons(body)  # Whatever is wrong with it is told before a device is registered.
    scale = tuple(max(scale_for(windows.values[..., own]), 1e-4) for own in body.columns)
    device = MotionDevice(sensing.fresh_id(file.stem), body, scale, MotionSettings(method))
    sensor, taught = MotionSensor(device), teach is not None and method != "full"

    async def play(carrier: "DeviceRunner", admin: "AdminClient") -> None:
        if teach:
            route = f"/v1/devices/{device.id}/examples/file?name={quote(teach.name[-200:])}"
            await admin.call("POST", route, teach.read_bytes())
        await sensing.move(carrier, sensor, windows, body.frames / body.rate_hz, taught=taught)

    _Stage(gateway, token, patient, speed, transport).run(device, sensor, play)
    _report(device.id, sensor, "activity", json)


def compress(
    record: Record,
    min_snr_db: Annotated[float, typer.Option(help="The quality for the gateway to hold.")] = 20.0,
    method: Method = "learned",
    matrix: Kind = "projections",
    loss: Loss = 0.0,
    calibration_s: Annotated[float, typer.Option(help="The time that is sent in full.")] = 60.0,
    seconds: Seconds = None,
    channel: Channel = None,
    rate_hz: RateHz = None,
    gateway: Gateway = LOOPBACK,
    token: Token = None,
    patient: Patient = None,
    speed: Speed = 1.0,
    transport: Transport = "mqtt",
    json: options.Json = False,
) -> None:
    """Register a compressing sensor, and play a record to it through a gateway."""
    from gateway.control.waveform.device import WaveformSettings
    from gateway.emulator import sensing
    from gateway.emulator.patch import Patch

    if not speed:
        raise InputError("This sensor never waits for the gateway. Give a --speed above 0.")
    if not 0 <= loss <= 0.9:
        raise InputError(f"--loss must be from 0 to 0.9, not {loss:g}.")
    settings = WaveformSettings(min_snr_db, method, calibration_s)
    device, signal = _waveform(record, rate_hz, channel, seconds, matrix=matrix, settings=settings)
    if len(signal) < device.frames:
        raise InputError(f"A window lasts {device.window_s:.3g} s, and {record} plays for less.")
    patch, stage = Patch(device), _Stage(gateway, token, patient, speed, transport, loss)
    stage.run(device, patch, lambda carrier, _: sensing.compress(carrier, patch, device, signal))
    _report(device.id, patch, "trace", json, acknowledged=False)


def heart(
    record: Record,
    seconds: Seconds = None,
    channel: Channel = None,
    rate_hz: RateHz = None,
    gateway: Gateway = LOOPBACK,
    token: Token = None,
    patient: Patient = None,
    speed: Speed = 1.0,
    transport: Transport = "mqtt",
    json: options.Json = False,
) -> None:
    """Register an ECG that sleeps between beats, and play a record to it through a gateway."""
    from gateway.emulator import sensing
    from gateway.emulator.heart import HeartPatch

    device, signal = _waveform(record, rate_hz, channel, seconds, mode="heart")
    patch, stage = HeartPatch(device), _Stage(gateway, token, patient, speed, transport)
    stage.run(
        device, patch, lambda carrier, _: sensing.beat(carrier, patch, device.rate_hz, signal)
    )
    _report(device.id, patch, "heart", json)


def _waveform(
    record: Path, rate_hz: float | None, channel: str | None, seconds: float | None, **more: Any
) -> "tuple[Any, Floats]":
    """Return a device like the one that made a record, and the signal to play to it."""
    from gateway.emulator.sensing import waveform_device
    from pipelines.recordings.waveforms import read_waveform

    waveform = read_waveform(record, rate_hz=rate_hz, channel=channel)
    for note in waveform.notes:
        remark(f"{record}: {note}")
    samples = min(len(waveform.values), (seconds or float("inf")) * waveform.rate_hz)
    return waveform_device(record.stem, waveform, **more), waveform.values[: round(samples)]


@dataclass(frozen=True)
class _Stage:
    """The gateway, and how a device reaches it."""

    url: str
    token: str | None
    patient: str | None
    speed: float
    transport: Literal["mqtt", "http"]
    loss: float = 0.0

    def run(
        self,
        device: "AnyDevice",
        firmware: "Firmware",
        play: "Callable[[DeviceRunner, AdminClient], Awaitable[None]]",
    ) -> None:
        import asyncio

        from gateway.emulator.channel import Channel as Air
        from gateway.emulator.provisioning import admin_of
        from gateway.emulator.runner import DeviceRunner, Scenario
        from gateway.protocol.codec import Encoding

        script = Scenario(self.speed, channel=Air(loss=self.loss) if self.loss else None)

        async def perform() -> None:
            async with admin_of(self.url, required(self.token)) as admin:
                radio = await admin.fit(device, self.transport, Encoding.MSGPACK, self.patient)
                remark(f"Playing to {device.id}.")
                await play(DeviceRunner(firmware, radio, script), admin)

        device.check()
        asyncio.run(perform())


def _report(
    device: str, firmware: "Firmware", route: str, json: bool, *, acknowledged: bool = True
) -> None:
    tally = firmware.tally
    counts = {"sent": tally.made, "acked": tally.acked if acknowledged else None}
    counts |= {"sparse": tally.sparse, "samples": tally.samples}
    if json:
        print_json({"devices": [{"id": device} | counts]})
    else:
        cells = ["-" if count is None else f"{count:,}" for count in counts.values()]
        console().print(table("Windows", ["device", *counts], [[device, *cells]]))
        console().print(f"Read them with GET /v1/devices/{device}/{route}", soft_wrap=True)
    if acknowledged and (waiting := tally.made - tally.acked - tally.dropped):
        remark(f"solebase: the gateway never acknowledged {waiting} windows.")
        raise typer.Exit(1)
