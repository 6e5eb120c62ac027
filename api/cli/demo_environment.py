"""Where the demo plays: which gateway, and what lies between it and the shoes."""

import os
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Literal

from pydantic import SecretStr

from api.rest.server import serve
from gateway.config import Config
from gateway.daemon import Gateway
from gateway.emulator.provisioning import AdminClient, Transport, admin_of
from gateway.tokens import new_token
from pipelines.errors import InputError
from pipelines.gait.layout import FEET


@dataclass(frozen=True)
class DemoOptions:
    """A gateway that runs, and each shoe's way to it."""

    url: str
    new_token: str | None
    admin: AdminClient
    transports: list[Transport]


class DemoEnvironment:
    """The demo's own gateway, unless `url` names another."""

    def __init__(
        self, transport: Literal["mqtt", "http", "ble"], dongles: list[str], url: str | None
    ) -> None:
        self._transport, self._dongles, self._url = transport, dongles, url
        self._token = os.environ.get("SOLEBASE_ADMIN_TOKEN", "") if url else new_token()
        if dongles and transport != "ble":
            raise InputError("--dongle goes with --transport ble.")
        if len(dongles) > len(FEET):
            raise InputError("Give --dongle once for each shoe, so at most twice.")
        if url and transport == "ble" and not dongles:
            raise InputError("Another gateway hears only real radios: give --dongle too.")
        if not self._token:
            raise InputError("--gateway needs that gateway's token in SOLEBASE_ADMIN_TOKEN.")
        self.feet = FEET[: len(dongles)] or FEET
        self.name = f"demo-{secrets.token_hex(2)}" if url else "demo"
        """How the shoes' ids begin. Another gateway may remember an earlier demo."""

    @property
    def air(self) -> str | None:
        """Where the shoes advertise, if they do."""
        if self._dongles:
            return f"on the air through {' and '.join(self._dongles)}"
        return "on virtual controllers, with no radio" if self._transport == "ble" else None

    @asynccontextmanager
    async def set(self, config: Config) -> AsyncIterator[DemoOptions]:
        """Start what is needed, for as long as the block runs."""
        async with AsyncExitStack() as stack:
            url, gateway = self._url, None
            if url is None:
                service = await stack.enter_async_context(serve(self._own(config)))
                url, gateway = service.url, service.gateway
                if problem := gateway.problems().get("bluetooth"):
                    raise InputError(f"The gateway needs an adapter besides the dongle. {problem}")
            admin = await stack.enter_async_context(admin_of(url, self._token))
            transports = await self._transports(stack, gateway)
            yield DemoOptions(url, self._token if gateway else None, admin, transports)

    def _own(self, config: Config) -> Config:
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
        from gateway.emulator.ble.dongle import dongle
        from gateway.emulator.ble.peripheral import LinkQuality
        from gateway.emulator.ble.radio import BleRadio
        from gateway.emulator.ble.virtual_link import VirtualLink

        hosts = [await stack.enter_async_context(dongle(name)) for name in self._dongles]
        if gateway and not hosts:
            air = VirtualLink()
            adapter = await stack.enter_async_context(air.adapter())
            await stack.enter_async_context(gateway.bluetooth(adapter))
            hosts = [await stack.enter_async_context(air.host()) for _ in self.feet]
        return [partial(BleRadio, host, LinkQuality()) for host in hosts]
