"""Registers emulated devices with a gateway over REST, as an installer would."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from functools import partial
from typing import Any, Literal

import httpx
import msgspec

from gateway.control.insole.device import Device
from gateway.control.kinds import AnyDevice, kind_of
from gateway.control.motion.device import MotionDevice
from gateway.emulator.radios import HttpRadio, MqttRadio, Radio, RadioListener, RadioMaker
from gateway.protocol.codec import Encoding
from gateway.transports.address import BrokerAddress
from gateway.views.own_device import OwnDevice
from pipelines.certificate_errors import cause_of
from pipelines.errors import InputError
from pipelines.gait.layout import Foot

OwnRadio = Callable[[str, str, Encoding, RadioListener], Radio]
"""Makes a radio that needs only the device's id and token, as Bluetooth does."""
Transport = Literal["mqtt", "http"] | OwnRadio


class UnreachableError(InputError):
    """The gateway is down or busy, and the same request may work later."""


class RefusedError(InputError):
    """The gateway answered with a client error."""

    def __init__(self, message: str, status: int) -> None:
        super().__init__(message)
        self.status = status


class AdminClient:
    """A gateway's REST API, with a token. A refusal is raised as InputError."""

    def __init__(self, http: httpx.AsyncClient, token: str) -> None:
        self.url = http.base_url
        self.token = token.strip()
        self._http = http
        self._headers = {b"Authorization": b"Bearer " + self.token.encode()}

    def using(self, token: str) -> "AdminClient":
        """Return the same connection, with another token."""
        return AdminClient(self._http, token)

    async def call(self, method: str, route: str, body: object = None) -> Any:
        """Return the JSON answer to a request, whose body is sent as JSON unless it is bytes."""
        content = body if body is None or isinstance(body, bytes) else msgspec.json.encode(body)
        response = await self.request(method, route, content)
        try:
            return None if response.status_code == 204 else response.json()
        except ValueError as error:
            raise self._no_gateway() from error

    async def request(self, method: str, route: str, content: bytes | None) -> httpx.Response:
        """Return a successful response, or raise UnreachableError or RefusedError."""
        try:
            response = await self._http.request(
                method, route, content=content, headers=self._headers
            )
        except httpx.HTTPError as error:
            cause = cause_of(error)
            raise UnreachableError(f"Cannot reach a gateway at {self.url}: {cause}.") from error
        if response.is_success:
            return response
        status, later = response.status_code, response.is_server_error
        try:
            answer = response.json()
        except ValueError as error:  # A proxy's own page, while the gateway behind it is down.
            raise self._no_gateway(UnreachableError if later else InputError) from error
        detail = answer.get("detail") if isinstance(answer, dict) else response.reason_phrase
        message = f"The gateway refused {method} {route}: {detail}"
        raise UnreachableError(message) if later or status == 429 else RefusedError(message, status)

    def _no_gateway(self, kind: type[InputError] = InputError) -> InputError:
        return kind(f"{self.url} does not answer like a Solebase gateway.")

    async def own_device(self) -> OwnDevice | None:
        """Return the device whose token this is, or None for a person's token."""
        try:
            return msgspec.convert(await self.call("GET", "/v1/device"), OwnDevice)
        except RefusedError as error:
            if error.status == 403:
                return None
            raise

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
        return self.using(answer["token"]).radio(device.id, answer["broker"], transport, encoding)

    def radio(
        self, device: str, broker: str, transport: Transport, encoding: Encoding
    ) -> RadioMaker:
        """Return a function that makes the radio of the device whose token this is."""
        if callable(transport):
            return partial(transport, device, self.token, encoding)
        if transport == "http":
            return partial(HttpRadio, self._http, device, self.token, encoding)
        return partial(MqttRadio, BrokerAddress.parse(broker), device, self.token, encoding)


def by_foot(devices: Sequence[Device], patient: str | None) -> dict[Foot, Device]:
    """Return the devices whose own tokens a user gave, if they are a pair or one of it."""
    if devices and patient:
        raise InputError(
            "A device's token cannot assign it to a patient. Leave out --patient, and do that on "
            "the dashboard."
        )
    if len(feet := {device.foot: device for device in devices}) < len(devices):
        raise InputError("Two of the tokens are for the same foot. Give one for each.")
    return feet


@asynccontextmanager
async def admin_client(url: str, token: str, timeout_s: float = 60) -> AsyncIterator[AdminClient]:
    """Connect to the gateway at a URL. A proxy from the environment is not used for loopback."""
    try:
        base = httpx.URL(url if "://" in url else f"http://{url}")
    except httpx.InvalidURL as error:
        raise InputError(f"--gateway is not a URL: {error}.") from error
    if base.scheme not in ("http", "https") or not base.host or (base.port or 0) > 65535:
        raise InputError("--gateway is the address of REST, such as http://127.0.0.1:8080.")
    local = base.host in ("127.0.0.1", "localhost", "::1")
    async with httpx.AsyncClient(base_url=base, timeout=timeout_s, trust_env=not local) as http:
        yield AdminClient(http, token)
