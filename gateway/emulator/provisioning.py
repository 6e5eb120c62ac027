"""Registers emulated devices with a gateway over REST, as an installer would."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Literal

import httpx
import msgspec

from gateway.control.kinds import AnyDevice, kind_of
from gateway.control.motion.device import MotionDevice
from gateway.emulator.radios import HttpRadio, MqttRadio, Radio, RadioListener, RadioMaker
from gateway.protocol.codec import Encoding
from gateway.transports.address import BrokerAddress
from pipelines.errors import InputError

OwnRadio = Callable[[str, str, Encoding, RadioListener], Radio]
"""Makes a radio that needs only the device's id and token, as Bluetooth does."""
Transport = Literal["mqtt", "http"] | OwnRadio


class AdminClient:
    """A gateway's REST API, with the admin token. A refusal is raised as InputError."""

    def __init__(self, http: httpx.AsyncClient, token: str) -> None:
        self._http = http
        self._headers = {b"Authorization": b"Bearer " + token.strip().encode()}

    def using(self, token: str) -> "AdminClient":
        """Return the same connection, with another token."""
        return AdminClient(self._http, token)

    async def call(self, method: str, route: str, body: object = None) -> Any:
        """Return the JSON answer to a request, whose body is sent as JSON unless it is bytes."""
        content = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
        gateway = self._http.base_url
        try:
            response = await self._http.request(
                method, route, content=content, headers=self._headers
            )
            answer = None if response.status_code == 204 else response.json()
        except httpx.HTTPError as error:
            raise InputError(
                f"Cannot reach a gateway at {gateway}: {error or 'no answer'}."
            ) from error
        except ValueError as error:
            raise InputError(f"{gateway} does not answer like a Solebase gateway.") from error
        if not response.is_success:
            detail = answer.get("detail") if isinstance(answer, dict) else response.reason_phrase
            raise InputError(f"The gateway refused {method} {route}: {detail}")
        return answer

    async def register(self, device: AnyDevice, patient: str | None = None) -> Any:
        """Register a device, and return the answer, which has its token."""
        body = msgspec.to_builtins(device) | {"kind": kind_of(device).name, "patient": patient}
        if isinstance(device, MotionDevice):
            body |= body.pop("body") | {"channels": device.body.channels}
            body["costs"] = {sensor.name: sensor for sensor in device.body.sensors}
        return await self.call("POST", "/v1/devices", body)

    async def provision(
        self,
        device: AnyDevice,
        transport: Transport,
        encoding: Encoding,
        patient: str | None = None,
    ) -> RadioMaker:
        """Register a device, and return a function that makes its radio."""
        answer = await self.register(device, patient)
        if callable(transport):
            return partial(transport, device.id, answer["token"], encoding)
        if transport == "http":
            return partial(HttpRadio, self._http, device.id, answer["token"], encoding)
        broker = BrokerAddress.parse(answer["broker"])
        return partial(MqttRadio, broker, device.id, answer["token"], encoding)


@asynccontextmanager
async def admin_client(url: str, token: str) -> AsyncIterator[AdminClient]:
    """Connect to the gateway at a URL. A proxy from the environment is not used for loopback."""
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise InputError(f"--gateway is not a URL: {error}.") from error
    if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
        raise InputError("--gateway is the address of REST, such as http://127.0.0.1:8080.")
    local = base.host in ("127.0.0.1", "localhost", "::1")
    async with httpx.AsyncClient(base_url=base, timeout=60, trust_env=not local) as http:
        yield AdminClient(http, token)
