"""The demo's running commentary. All that it shows of the gateway, it reads over REST."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from api.cli.demo_environment import DemoEnvironment, DemoOptions
from api.cli.output import console, print_json, table
from api.cli.process import start_log, stop_signal
from gateway.config import Config
from gateway.control.device import Settings
from gateway.emulator import demo_data
from gateway.emulator.demo import DemoShoe, HotSpot
from gateway.emulator.provisioning import AdminClient
from gateway.tasks import running
from pipelines.gait.layout import Layout
from pipelines.gait.walker import Walker

_POLL_S = 0.2
_ROW = "{:<6}{:>7}{:>14}{:>11}{:>20}{:>9}"


class DemoReporter:
    """One run of the demo."""

    def __init__(self, layout: Layout, k: int, stage: DemoEnvironment, *, json: bool) -> None:
        walker = Walker(layout, seed=1)
        self._layout, self._stage, self._json = layout, stage, json
        self._shoes = [DemoShoe(walker, foot, Settings(k=k), stage.name) for foot in stage.feet]
        self._console = console(stderr=json)
        self._sparse = asyncio.Event()

    async def run(self, config: Config, seconds: float | None) -> None:
        """Walk for that long, or until stopped, and then report."""
        stop = stop_signal()
        start_log(logging.ERROR)
        async with self._stage.set(config) as scene:
            admin = scene.admin
            # Someone else's gateway gets no made-up patients.
            patient = demo_data.LIVE_PATIENT if scene.new_token else None
            if patient:
                await demo_data.admit(admin)
                first = self._shoes[0]
                first.hot_spot = HotSpot.after_calibration(self._layout, first.device.settings)
            for shoe, transport in zip(self._shoes, scene.transports, strict=True):
                await shoe.fit(admin, transport, patient)
            self._introduce(scene)
            work = [shoe.walk() for shoe in self._shoes]
            work += [self._follow(admin, shoe) for shoe in self._shoes]
            async with running(*work, *([self._fill_in(admin)] if patient else [])):
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), seconds)
            routes = [f"/v1/devices/{shoe.device.id}" for shoe in self._shoes]
            self._report([await admin.call("GET", route) for route in routes])

    async def _fill_in(self, admin: AdminClient) -> None:
        """The patients' past waits for the first plan, which is learned one shoe at a time."""
        await self._sparse.wait()
        await demo_data.wear(admin)

    def _say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def _introduce(self, scene: DemoOptions) -> None:
        strides = self._shoes[0].device.settings.calibration_strides
        shoes = "two {} shoes" if len(self._shoes) == 2 else "one {} shoe"
        self._say(f"A synthetic walker in {shoes.format(self._layout.name)}. Ctrl-C stops.", "bold")
        signed_in = f"#token={scene.new_token}" if scene.new_token else ""
        self._say(f"Open   {scene.url}/{signed_in}")
        self._say(f"REST   {scene.url}/docs")
        if scene.new_token:
            self._say(f"Token  {scene.new_token}")
        if self._stage.air:
            names = " and ".join(shoe.device.id for shoe in self._shoes)
            self._say(f"BLE    {names}, {self._stage.air}")
        self._say("")
        if spot := self._shoes[0].hot_spot:
            self._say(
                f"From stride {spot.from_stride} on, a spot of the left forefoot carries "
                f"{100 * (spot.factor - 1):.0f} % more. Watch for its alert in the dashboard."
            )
        self._say(
            f"Calibrating: each shoe sends {strides} stances in full, and waits for its plan."
        )

    async def _follow(self, admin: AdminClient, shoe: DemoShoe) -> None:
        after = ""
        while True:
            page = await admin.call("GET", f"/v1/devices/{shoe.device.id}/strides?after={after}")
            after = page["last"] or ""
            for stride in page["items"]:
                if stride["plan"]:
                    self._show(shoe, stride)
            await asyncio.sleep(_POLL_S)

    def _show(self, shoe: DemoShoe, stride: dict[str, Any]) -> None:
        if not self._sparse.is_set():
            self._sparse.set()
            self._say(
                f"Sparse: mean_peak in {stride['unit']}, rebuilt from the few samples read.\n"
            )
            titles = ("foot", "stride", "samples read", "estimate", "90 % interval", "truth")
            self._say(_ROW.format(*titles), "bold")
        available = round(stride["stance_s"] * shoe.device.rate_hz) * self._layout.size
        metric, truth = stride["metrics"]["mean_peak"], shoe.truth(stride["seq"]).get("mean_peak")
        self._say(
            _ROW.format(
                stride["foot"],
                stride["seq"],
                f"{stride['samples']} of {available}",
                f"{metric['value']:.1f}" if metric else "-",
                f"{metric['low']:.1f} to {metric['high']:.1f}" if metric else "nothing to go by",
                "-" if truth is None else f"{truth:.1f}",
            )
        )

    def _report(self, devices: list[dict[str, Any]]) -> None:
        columns = ("id", "strides", "sparse")
        if self._json:
            print_json(
                {"devices": [{name: device[name] for name in columns} for device in devices]}
            )
        else:
            rows = ([str(device[name]) for name in columns] for device in devices)
            self._say("")
            self._console.print(table("Stored", ["device", *columns[1:]], rows))
