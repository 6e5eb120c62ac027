"""Runs the demo: starts its gateway and the shoes' transport, and prints strides as they come."""

import asyncio
import logging
import os
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from pydantic import SecretStr

from api.cli.output import console, print_json, table
from api.cli.serve import start_log, stop_signal
from api.rest.server import serve
from gateway.config import Config
from gateway.control.insole.device import Settings
from gateway.daemon import Gateway
from gateway.emulator import demo
from gateway.emulator.demo import DemoShoe, HotSpot
from gateway.emulator.provisioning import AdminClient, Transport, admin_client
from gateway.tasks import running
from gateway.tokens import new_token
from pipelines.errors import InputError
from pipelines.gait.layout import FEET, Layout
from pipelines.gait.walker import Walker

_POLL_S = 0.2
_ROW = "{:<6}{:>7}{:>14}{:>11}{:>20}{:>9}"


@dataclass(frozen=True)
class DemoGateway:
    """A running gateway, and each shoe's transport to it. `new_token` is None for another's."""

    url: str
    new_token: str | None
    admin: AdminClient
    transports: list[Transport]


class DemoEnvironment:
    """The demo's own gateway, unless `url` names another."""

    def __init__(
        self, transport: Literal["mqtt", "http", "ble"], dongles: list[str], url: str | None
    ) -> None:
        self._transport = transport
        self._dongles = dongles
        self._url = url
        self._token = os.environ.get("SOLEBASE_ADMIN_TOKEN", "") if url else new_token()
        if dongles and transport != "ble":
            raise InputError("--dongle goes with --transport ble.")
        if len(dongles) > len(FEET):
            raise InputError("Give --dongle once for each shoe, so at most twice.")
        if url and transport == "ble" and not dongles:
            raise InputError("Another gateway can reach only real radios: give --dongle too.")
        if not self._token:
            raise InputError("--gateway needs that gateway's token in SOLEBASE_ADMIN_TOKEN.")
        self.feet = FEET[: len(dongles)] or FEET
        self.name = f"demo-{secrets.token_hex(2)}" if url else "demo"
        """The prefix of the shoes' ids. Another gateway may hold the ids of an earlier demo."""

    @property
    def ble_description(self) -> str | None:
        """Where the shoes advertise, if they do."""
        if self._dongles:
            return f"advertising through {' and '.join(self._dongles)}"
        return "on virtual controllers, with no radio" if self._transport == "ble" else None

    @asynccontextmanager
    async def running(self, config: Config) -> AsyncIterator[DemoGateway]:
        """Start what is needed, for as long as the block runs."""
        async with AsyncExitStack() as stack:
            url, gateway = self._url, None
            if url is None:
                service = await stack.enter_async_context(serve(self._own_config(config)))
                url, gateway = service.url, service.gateway
                if problem := gateway.problems().get("bluetooth"):
                    raise InputError(f"The gateway needs an adapter besides the dongle. {problem}")
            admin = await stack.enter_async_context(admin_client(url, self._token))
            transports = await self._transports(stack, gateway)
            yield DemoGateway(url, self._token if gateway else None, admin, transports)

    def _own_config(self, config: Config) -> Config:
        changes = {
            "admin_token": SecretStr(self._token),
            "broker_url": None,
            "tls_cert": None,
            "tls_key": None,
            "ble": bool(self._dongles),
            "ble_adapter": config.ble_adapter if self._dongles else None,
        }
        return config.model_copy(update=changes)

    async def _transports(self, stack: AsyncExitStack, gateway: Gateway | None) -> list[Transport]:
        if self._transport != "ble":
            return [self._transport for _ in self.feet]
        from gateway.emulator.ble.peripheral import BleRadio, LinkQuality, open_dongle
        from gateway.emulator.ble.virtual_link import VirtualLink

        hosts = [await stack.enter_async_context(open_dongle(name)) for name in self._dongles]
        if gateway and not hosts:
            link = VirtualLink()
            adapter = await stack.enter_async_context(link.adapter())
            await stack.enter_async_context(gateway.bluetooth(adapter))
            hosts = [await stack.enter_async_context(link.host()) for _ in self.feet]
        return [partial(BleRadio, host, LinkQuality()) for host in hosts]


class DemoReporter:
    """Walks the shoes and prints their strides. It reads everything that it shows over REST."""

    def __init__(self, layout: Layout, k: int, environment: DemoEnvironment, *, json: bool) -> None:
        walker = Walker(layout, seed=1)
        self._layout = layout
        self._environment = environment
        self._json = json
        self._shoes = [
            DemoShoe(walker, foot, Settings(k=k), environment.name) for foot in environment.feet
        ]
        self._console = console(stderr=json)
        self._sparse = asyncio.Event()

    async def run(self, config: Config, seconds: float | None) -> None:
        """Walk for that long, or until stopped, and then report."""
        stop = stop_signal()
        start_log(logging.ERROR)
        async with self._environment.running(config) as gateway:
            admin = gateway.admin
            # Someone else's gateway gets no synthetic patients.
            patient = demo.LIVE_PATIENT if gateway.new_token else None
            if patient:
                await demo.register_patients(admin)
                first = self._shoes[0]
                first.hot_spot = HotSpot.after_calibration(self._layout, first.device.settings)
            for shoe, transport in zip(self._shoes, gateway.transports, strict=True):
                await shoe.provision(admin, transport, patient)
            self._introduce(gateway)
            work = [shoe.walk() for shoe in self._shoes]
            work += [self._follow(admin, shoe) for shoe in self._shoes]
            async with running(*work, *([self._upload_histories(admin)] if patient else [])):
                with suppress(TimeoutError):
                    await asyncio.wait_for(stop.wait(), seconds)
            routes = [f"/v1/devices/{shoe.device.id}" for shoe in self._shoes]
            self._report([await admin.call("GET", route) for route in routes])

    async def _upload_histories(self, admin: AdminClient) -> None:
        """Wait for the first plan: models train one at a time, and the live shoes go first."""
        await self._sparse.wait()
        await demo.upload_histories(admin)

    def _say(self, text: str, style: str | None = None) -> None:
        self._console.print(text, style=style, soft_wrap=True)

    def _introduce(self, gateway: DemoGateway) -> None:
        strides = self._shoes[0].device.settings.calibration_strides
        shoes = "two {} shoes" if len(self._shoes) == 2 else "one {} shoe"
        self._say(f"A synthetic walker in {shoes.format(self._layout.name)}. Ctrl-C stops.", "bold")
        signed_in = f"#token={gateway.new_token}" if gateway.new_token else ""
        self._say(f"Open   {gateway.url}/{signed_in}")
        self._say(f"REST   {gateway.url}/docs")
        if gateway.new_token:
            self._say(f"Token  {gateway.new_token}")
        if self._environment.ble_description:
            names = " and ".join(shoe.device.id for shoe in self._shoes)
            self._say(f"BLE    {names}, {self._environment.ble_description}")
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
        ends = [f"{metric[end]:.1f}" for end in ("low", "high")] if metric else []
        self._say(
            _ROW.format(
                stride["foot"],
                stride["seq"],
                f"{stride['samples']} of {available}",
                f"{metric['value']:.1f}" if metric else "-",
                (" to ".join(ends) if ends[0] != ends[1] else "-") if ends else "no samples",
                "-" if truth is None else f"{truth:.1f}",
            )
        )

    def _report(self, devices: list[dict[str, Any]]) -> None:
        columns = ("id", "strides", "sparse")
        if self._json:
            print_json({"devices": [{name: one[name] for name in columns} for one in devices]})
        else:
            rows = ([str(device[name]) for name in columns] for device in devices)
            self._say("")
            self._console.print(table("Stored", ["device", *columns[1:]], rows))
