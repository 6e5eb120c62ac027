"""`solebase activity live`, `compress live` and `heart live`: emulated sensors on a gateway."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal
from urllib.parse import quote

import typer

from api.cli import options
from api.cli.compress import Channel, Kind, Loss, Method, RateHz, Record
from api.cli.output import console, print_json, remark, table
from api.cli.replay import LOOPBACK, Gateway, Patient, Speed, Token, require_token
from pipelines.errors import InputError

if TYPE_CHECKING:
    from gateway.control.kinds import AnyDevice
    from gateway.emulator.firmware import Firmware
    from gateway.emulator.provisioning import AdminClient
    from gateway.emulator.runner import DeviceRunner
    from pipelines.arrays import Floats

Transport = Annotated[Literal["mqtt", "http"], typer.Option(help="The transport.")]
Seconds = Annotated[float | None, typer.Option(min=1, help="Play only so much of the record.")]


def activity(
    file: Annotated[Path, typer.Argument(help="A table of time_s and channels, to be played.")],
    teach: Annotated[Path | None, typer.Option(help="A labelled table to train on.")] = None,
    method: Annotated[
        Literal["allocated", "power_tree", "full"],
        typer.Option(help="How it samples, once trained."),
    ] = "allocated",
    window_s: Annotated[float, typer.Option(help="The length of a window.")] = 4.0,
    costs: Annotated[Path | None, typer.Option(help="A file of other channels' power.")] = None,
    gateway: Gateway = LOOPBACK,
    token: Token = None,
    patient: Patient = None,
    speed: Speed = 1.0,
    transport: Transport = "mqtt",
    json: options.Json = False,
) -> None:
    """Register a motion sensor, train it, and play a recording to it through a gateway."""
    from gateway.control.motion.device import MotionDevice, MotionSettings
    from gateway.emulator import replay
    from gateway.emulator.motion import MotionSensor
    from gateway.protocol.codec import scale_for
    from pipelines.activity.body import SensorSet
    from pipelines.recordings.motion import read_costs, read_motion

    stream, labelled = read_motion(file), read_motion(teach) if teach else None
    channels = (labelled or stream).channels
    body = SensorSet.of(channels, stream.rate_hz, window_s, read_costs(costs) if costs else None)
    windows = stream.windows(body)
    if labelled:
        labelled.labelled_windows(body)  # Raises for a bad table before a device is registered.
    scale = tuple(max(scale_for(windows.values[..., own]), 1e-4) for own in body.columns)
    device = MotionDevice(replay.fresh_id(file.stem), body, scale, MotionSettings(method))
    sensor, training = MotionSensor(device), teach is not None and method != "full"

    async def play(runner: "DeviceRunner", admin: "AdminClient") -> None:
        if teach:
            route = f"/v1/devices/{device.id}/examples/file?name={quote(teach.name[-200:])}"
            await admin.call("POST", route, teach.read_bytes())
        length_s = body.frames / body.rate_hz
        await replay.play_motion(runner, sensor, windows, length_s, training=training)

    _LiveRun(gateway, token, patient, speed, transport).run(device, sensor, play)
    _report(device.id, sensor, "activity", json)


def compress(
    record: Record,
    min_snr_db: Annotated[float, typer.Option(help="The SNR for the gateway to keep.")] = 20.0,
    method: Method = "learned",
    matrix: Kind = "projections",
    loss: Loss = 0.0,
    calibration_s: Annotated[float, typer.Option(help="Seconds that are sent in full.")] = 60.0,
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
    from gateway.emulator import replay
    from gateway.emulator.waveform import CompressingPatch

    if not speed:
        raise InputError("This sensor never waits for the gateway. Give a --speed above 0.")
    if not 0 <= loss <= 0.9:
        raise InputError(f"--loss must be from 0 to 0.9, not {loss:g}.")
    settings = WaveformSettings(min_snr_db, method, calibration_s)
    device, signal = _waveform(record, rate_hz, channel, seconds, matrix=matrix, settings=settings)
    if len(signal) < device.frames:
        raise InputError(f"A window lasts {device.window_s:.3g} s, and {record} plays for less.")
    patch = CompressingPatch(device)
    live = _LiveRun(gateway, token, patient, speed, transport, loss)
    live.run(device, patch, lambda runner, _: replay.play_compressed(runner, patch, device, signal))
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
    from gateway.emulator.replay import play_ecg
    from gateway.emulator.waveform import HeartPatch

    device, signal = _waveform(record, rate_hz, channel, seconds, mode="heart")
    patch = HeartPatch(device)
    live = _LiveRun(gateway, token, patient, speed, transport)
    live.run(device, patch, lambda runner, _: play_ecg(runner, patch, device.rate_hz, signal))
    _report(device.id, patch, "heart", json)


def _waveform(
    record: Path, rate_hz: float | None, channel: str | None, seconds: float | None, **more: Any
) -> "tuple[Any, Floats]":
    """Return a device like the one that made a record, and the signal to play to it."""
    from gateway.emulator.replay import waveform_device

    waveform = options.open_waveform(record, rate_hz, channel)
    samples = min(len(waveform.values), (seconds or float("inf")) * waveform.rate_hz)
    return waveform_device(record.stem, waveform, **more), waveform.values[: round(samples)]


@dataclass(frozen=True)
class _LiveRun:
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

        from gateway.emulator.provisioning import admin_client
        from gateway.emulator.radios import Channel as LossyLink
        from gateway.emulator.runner import DeviceRunner, Scenario
        from gateway.protocol.codec import Encoding

        scenario = Scenario(self.speed, channel=LossyLink(loss=self.loss) if self.loss else None)

        async def connect_and_play() -> None:
            async with admin_client(self.url, require_token(self.token)) as admin:
                radio = await admin.provision(
                    device, self.transport, Encoding.MSGPACK, self.patient
                )
                remark(f"Playing to {device.id}.")
                await play(DeviceRunner(firmware, radio, scenario), admin)

        device.check()
        asyncio.run(connect_and_play())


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
