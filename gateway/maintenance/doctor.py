"""`solebase doctor`: whether these settings can work on this machine. It changes nothing."""

import asyncio
import logging
import os
import shutil
import tempfile
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from operator import itemgetter
from pathlib import Path
from typing import Literal

import httpx
from msgspec import Struct

from gateway.config import Config
from gateway.maintenance.fhir_check import examine_fhir
from gateway.protocol import topics
from gateway.services.accounts.oidc import OpenIdProvider, ProviderError
from gateway.store import files, ledger_file, postgres
from gateway.store.integrity import LOW_DISK_BYTES, mark_of
from gateway.tasks import running
from gateway.transports.address import is_loopback, listen, reachable, url_of
from gateway.transports.mqtt import MqttClient
from pipelines.certificate_errors import cause_of
from pipelines.errors import InputError

RENEW_WITHIN = timedelta(days=14)
AMPLE_DISK_BYTES = 10 * LOW_DISK_BYTES
TIMEOUT_S = 5.0

Status = Literal["ok", "warning", "failed"]
_Result = tuple[Status, str]


class Check(Struct):
    part: str
    status: Status
    detail: str


async def examine(config: Config) -> list[Check]:
    """Check each part. A gateway with these settings may be running."""
    logging.getLogger("gateway").setLevel(logging.ERROR)
    parts: dict[str, Callable[[Config], Awaitable[_Result]]] = {
        "ports": _ports,
        "disk": _disk,
        "database": _database,
        "ledger": _ledger,
        "broker": _broker,
        "bluetooth": _bluetooth,
        "certificate": _certificate,
    }
    parts |= {"upstream": _upstream} if config.upstream else {}
    parts |= {"fhir": examine_fhir} if config.fhir_url else {}
    parts |= {"sign-on": _single_sign_on} if config.oidc_issuer else {}
    checks = []
    for part, check in parts.items():
        try:
            checks.append(Check(part, *await check(config)))
        except InputError as error:
            checks.append(Check(part, "failed", str(error)))
    return checks


async def _ports(config: Config) -> _Result:
    ports = {"--http-port": config.http_port}
    ports |= {} if config.broker else {"--mqtt-port": config.mqtt_port}
    if len(set(ports.values())) < len(ports) and config.http_port:
        return "failed", f"HTTP and MQTT cannot share the port {config.http_port}."
    try:
        for flag, port in ports.items():
            listen(config.host, port, flag).close()
    except InputError:
        if (health := await _health(config)) is None:
            raise
        return health
    return "ok", f"Free on {config.host}: {' and '.join(map(str, ports.values()))}."


async def _health(config: Config) -> _Result | None:
    """Ask whatever holds the port. No secret is sent, so its certificate need not be checked."""
    url = url_of("https" if config.tls_cert else "http", reachable(config.host), config.http_port)
    with suppress(httpx.HTTPError, httpx.InvalidURL, ValueError, LookupError, TypeError):
        async with httpx.AsyncClient(verify=False, trust_env=False, timeout=TIMEOUT_S) as http:
            health = (await http.get(f"{url}/health")).json()
        statuses: dict[str, Status] = {"ok": "ok", "degraded": "warning", "down": "failed"}
        problems = dict(health["problems"]).values()
        return statuses[health["status"]], " ".join([f"A gateway runs at {url}.", *problems])
    return None


def _try_writing(folder: Path) -> Path:
    """Write in a folder or, if it is yet to be made, in the nearest above it. Return which."""
    try:
        nearest = next(one for one in (folder, *folder.parents) if one.exists())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"\0")
            os.fsync(probe.fileno())
    except OSError as error:
        raise InputError(f"Cannot write in {folder}: {error.strerror}.") from error
    return nearest


async def _disk(config: Config) -> _Result:
    nearest = _try_writing(folder := config.data_dir.absolute())
    free = shutil.disk_usage(nearest).free
    room = f"{free / 1e9:,.2f} GB free for {folder}."
    if free < AMPLE_DISK_BYTES:
        return "failed" if free < LOW_DISK_BYTES else "warning", f"Only {room}"
    if os.name == "posix" and nearest == folder and folder.stat().st_mode & 0o077:
        return "warning", f"{room} Other users can read it: chmod 700 it."
    return "ok", room


async def _database(config: Config) -> _Result:
    if config.postgres:
        return await asyncio.to_thread(_postgres, config.postgres)
    if not os.path.exists(path := config.data_dir / files.FILE_NAME):  # noqa: ASYNC240, PTH110
        return "ok", "None yet. The first start makes it."
    with files.reading(path) as db:
        revision = files.revision_of(db, path)
        if mark_of(path).exists():
            files.check_pages(db, path)
    if revision not in (None, files.revisions()[0]):
        return "ok", "The next start backs it up, and migrates it."
    return "ok", "It opens. `solebase check` reads all of it."


def _postgres(url: str) -> _Result:
    with postgres.connected(url) as engine, engine.connect() as db:
        name, revision = postgres.shown(engine.url), postgres.revision_of(db)
        if db.exec_driver_sql("SHOW fsync").scalar() != "on":
            return "warning", f"{name} runs without fsync, so a power cut loses what was stored."
    if revision != files.revisions()[0]:
        step = "migrates it" if revision else "sets it up"
        return "ok", f"{name} answers. The next start {step}."
    return "ok", f"{name} answers."


async def _ledger(config: Config) -> _Result:
    _try_writing(folder := config.ledger_folder.absolute())
    copy, path = ledger_file.read(folder), folder / ledger_file.FILE_NAME
    if copy.damaged:
        return "warning", f"{path} is damaged. A restore would ask who wears each device."
    if copy.lines:
        if not os.access(path, os.W_OK):
            return "failed", f"Cannot write {path}. Give it to the user that runs the gateway."
        return "ok", f"Entries in {path}: {len(copy.lines):,}."
    if config.ledger_dir and (config.data_dir / files.FILE_NAME).exists():
        return "warning", f"None in {folder}. Is its disk mounted? The next start makes one."
    return "ok", "None yet. The next start makes it."


async def _broker(config: Config) -> _Result:
    if (broker := config.broker) is None:
        return "ok", "Embedded."
    client = MqttClient(broker, topics.up(topics.EVERY_DEVICE), lambda *_: None)
    async with running(client.run()):
        with suppress(TimeoutError):
            async with asyncio.timeout(TIMEOUT_S):
                while not (client.connected.is_set() or client.problem):  # noqa: ASYNC110
                    await asyncio.sleep(0.02)
        if not client.connected.is_set():
            return "failed", f"No connection to {broker}: {client.problem or 'no answer'}."
    if not broker.user:
        return "warning", f"{broker} asks for no password, so anyone can pose as a device."
    if not (broker.tls or is_loopback(broker.host)):
        return "warning", f"Signed in to {broker}, but without TLS."
    return "ok", f"Signed in to {broker}."


async def _upstream(config: Config) -> _Result:
    if (central := config.central()) is None:
        return "ok", "None."
    try:
        async with central.client() as http:
            response = await http.get("/v1/token", timeout=TIMEOUT_S)
    except httpx.HTTPError as error:
        reason = cause_of(error)
        if "[SSL" in str(error):
            advice = "Check the address, and give --upstream-ca if a CA of your own signed it."
            return "failed", f"No TLS with {central.url}: {reason}. {advice}"
        return "warning", f"No answer from {central.url}: {reason}. Data is kept until it answers."
    if response.is_server_error or response.status_code == httpx.codes.TOO_MANY_REQUESTS:
        return "warning", f"{central.url} answers {response.status_code}. Data is kept meanwhile."
    if response.status_code == httpx.codes.UNAUTHORIZED:
        return "failed", f"{central.url} refuses SOLEBASE_UPSTREAM_TOKEN."
    try:
        name, role = itemgetter("name", "role")(response.json())
    except (ValueError, LookupError, TypeError):
        return (
            "failed",
            f"{central.url} answers {response.status_code}, and is not a Solebase gateway.",
        )
    if role != "gateway":
        return "failed", f"SOLEBASE_UPSTREAM_TOKEN has the role {role}, and needs `gateway`."
    return "ok", f"{central.url} knows this gateway as {name}."


async def _single_sign_on(config: Config) -> _Result:
    if (provider := config.provider()) is None:
        return "ok", "None."
    try:
        await OpenIdProvider(provider).begin(ask_again=False)
    except ProviderError as error:
        return "warning", f"{provider.issuer} cannot be used. {error}"
    return "ok", f"{provider.issuer} answers. It must allow the redirect {provider.redirect_uri}."


async def _bluetooth(config: Config) -> _Result:
    if not (config.ble or config.ble_adapter):
        return "ok", "Not turned on, so not tried. `--ble` turns it on."
    from gateway.transports.ble.adapter import Adapter
    from gateway.transports.ble.scan import scan_shoes

    shoes = await scan_shoes(Adapter(config.ble_adapter), 1.0)
    return "ok", f"The adapter works. Shoes that advertise nearby: {len(shoes)}."


async def _certificate(config: Config) -> _Result:
    if (certificate := config.certificate()) is None:
        if config.on_loopback:
            return "ok", "None, and none is needed on loopback."
        return "warning", "None, so tokens and patients' data cross the network in the clear."
    if problem := certificate.problem():
        return "failed", problem
    names = ", ".join(certificate.names)
    if not names:
        return "warning", "It has no subjectAltName, so browsers will refuse it."
    soon = certificate.expires - datetime.now(UTC) < RENEW_WITHIN
    return "warning" if soon else "ok", f"For {names}, until {certificate.expires:%Y-%m-%d}."
