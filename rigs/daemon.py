"""`solebase serve` and Mosquitto as real processes, on loopback."""

import os
import re
import shutil
import signal
import socket
import ssl
import subprocess
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, Self, TypeVar

import httpx

from rigs.ports import reserve_port

Found = TypeVar("Found")

SOLEBASE = str(Path(sys.executable).with_name("solebase"))
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")
TOKEN = "an-admin-token-for-loopback"
TIMEOUT_S = 60.0


def eventually(probe: Callable[[], Found | None], timeout_s: float = 90.0) -> Found:
    """Return the first true thing that `probe` returns."""
    deadline = time.monotonic() + timeout_s
    while not (found := probe()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"nothing came in {timeout_s} s")
        time.sleep(0.02)
    return found


def environment(**settings: str) -> dict[str, str]:
    """Return this process's environment, with only these of Solebase's settings."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("SOLEBASE_")}
    return kept | settings


class GatewayRig(ABC):
    """A gateway under test, with its data in `folder / "data"`. `http` sends the admin token."""

    folder: Path
    http: httpx.Client
    mqtt_port: int

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    @abstractmethod
    def start(self) -> None:
        """Start it, and return once it takes requests."""

    @abstractmethod
    def stop(self) -> object:
        """Shut it down."""

    def get(self, route: str) -> Any:
        """Return a route's JSON."""
        return self.http.get(route).raise_for_status().json()

    def items(self, device: str, what: str, **query: str | int) -> list[Any]:
        """Return the whole of one of a device's lists."""
        items, after = [], ""
        while after is not None:
            params: dict[str, Any] = {"limit": 1000, "after": after} | query
            page = self.http.get(f"/v1/devices/{device}/{what}", params=params).raise_for_status()
            items += page.json()["items"]
            after = page.json()["next"]
        return items


class Daemon(GatewayRig):
    """`solebase serve` on reserved ports, which it keeps across restarts."""

    def __init__(self, folder: Path, *flags: str, **settings: str) -> None:
        self.folder = folder
        self.flags = flags
        self.settings = {"SOLEBASE_ADMIN_TOKEN": TOKEN} | settings
        self.http_port = reserve_port(self)
        self.mqtt_port = reserve_port(self)
        self.program = [SOLEBASE]
        self.log = folder / "gateway.log"

    def start(self) -> None:
        """Start it, and wait until it has printed its addresses."""
        self.launch()
        self.wait()

    def launch(self) -> None:
        """Start it, and do not wait."""
        ports = ["--http-port", str(self.http_port), "--mqtt-port", str(self.mqtt_port)]
        folder = ["--data-dir", str(self.folder / "data")]
        command = [*self.program, "serve", *folder, *ports, *self.flags]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                command, stdout=log, stderr=log, env=environment(**self.settings)
            )

    def wait(self) -> None:
        """Wait until it has printed its addresses."""
        eventually(lambda: "\nData " in self.log.read_text() or self.process.poll() is not None)
        found = re.search(r"REST +(\S+:(\d+)) .*\nBroker +\S+:(\d+)", self.log.read_text())
        if not found:
            raise RuntimeError(f"the gateway did not start: {self.log.read_text()}")
        self.url, self.http_port, self.mqtt_port = found[1], int(found[2]), int(found[3])
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self.http = httpx.Client(
            base_url=self.url,
            headers=headers,
            timeout=TIMEOUT_S,
            trust_env=False,
            verify=self._trusted(),
        )

    def _trusted(self) -> ssl.SSLContext | bool:
        """Trust the gateway's own certificate, if it has one."""
        named = dict(pairwise(self.flags)).get("--tls-cert")
        return ssl.create_default_context(cafile=named) if named else False

    def stop(self, *, kill: bool = False) -> int:
        """End it, and return its exit status."""
        self.http.close()
        (self.process.kill if kill else self.process.terminate)()
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def replay(self, file: Path, *flags: str) -> subprocess.CompletedProcess[str]:
        """Run `solebase replay --json` against it, as fast as it goes."""
        command = [SOLEBASE, "replay", str(file), "--gateway", self.url, "--speed", "0", "--json"]
        env = environment(SOLEBASE_ADMIN_TOKEN=TOKEN)
        return subprocess.run(
            [*command, *flags], env=env, capture_output=True, text=True, timeout=280
        )


class Mosquitto:
    """Mosquitto on a reserved port. `settings` are more lines for its configuration."""

    def __init__(self, folder: Path, *settings: str) -> None:
        self.port = reserve_port(self)
        self._config = folder / "mosquitto.conf"
        self._log = folder / "mosquitto.log"
        lines = [f"listener {self.port} 127.0.0.1", "user root", "set_tcp_nodelay true"]
        self._config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Start it, and wait until it listens."""
        command = [str(MOSQUITTO), "-c", str(self._config)]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(command, stderr=log)
        eventually(lambda: self._process.poll() is not None or self._listens())
        if self._process.returncode is not None:
            raise RuntimeError(f"Mosquitto did not start: {self._log.read_text()}")

    def stop(self) -> None:
        """End it."""
        self._process.kill()
        self._process.wait()

    @property
    def pid(self) -> int:
        """Its process's id."""
        return self._process.pid

    def reload(self) -> None:
        """Have it read its password and ACL files again."""
        self._process.send_signal(signal.SIGHUP)

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
