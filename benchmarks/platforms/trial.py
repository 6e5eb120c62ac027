"""Try an installed Solebase as a user would: the demo, an upload, a kill, a backup and a restore.

python trial.py

Run it with the Python of that installation, on any system. It imports nothing from the checkout.
Its last line is JSON, and it fails at the first step that does not work.
"""

import json
import math
import os
import platform
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

SOLEBASE = [sys.executable, "-c", "from api.cli.main import main; main()"]
PATIENCE_S = 1800
"""An emulated processor is tens of times slower."""
STRIDES = 40
"""Of one foot, each of which counts as two steps."""
TOKEN = "a-token-for-this-trial-on-loopback"


def main() -> None:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        os.chdir(name)
        os.environ["SOLEBASE_ADMIN_TOKEN"] = TOKEN
        found = {
            "system": f"{platform.system()} on {platform.machine()}",
            "python": platform.python_version(),
            "sparse_shoes": _demo(),
            "uploaded": _upload_and_restore(),
        }
        os.chdir(Path(name).parent)
    print(json.dumps(found))


def _demo() -> int:
    """Return how many shoes went sparse over MQTT, which takes a model from a child process."""

    def sparse() -> int:
        return sum(one.get("sparse", 0) > 0 for one in _get(http, "/v1/devices")["items"])

    with _running("demo") as http:
        _wait("both of the demo's shoes to go sparse", lambda: sparse() >= 2)
    return 2


def _upload_and_restore() -> int:
    """Return the steps of an uploaded walk, once they have outlasted a kill and a restore."""
    serve, route = ("serve", "--http-port", "0", "--mqtt-port", "0"), "/v1/patients/p-1"
    with _running(*serve) as http:
        http.post("/v1/patients", json={"id": "p-1", "name": "Müller"}).raise_for_status()
        options = {"layout": "ultraflex-8", "foot": "left", "start": "2024-05-06T10:00:00Z"}
        answer = http.post(f"{route}/recordings", params=options, content=_walk())
        if not answer.is_success:
            raise SystemExit(f"The upload was refused: {answer.text}")
        [walk] = _wait("the upload's walk", lambda: _get(http, f"{route}/walks")["items"])
        report = http.get(f"{route}/walks/{walk['id']}/report").raise_for_status()
        if "Müller" not in report.text:
            raise SystemExit("The report does not name its patient.")
        _command("backup", "backup.db")
    for step in ("check",), ("restore", "backup.db"):
        _command(*step)
    with _running(*serve) as http:
        [kept] = _get(http, f"{route}/walks")["items"]
        http.delete(route).raise_for_status()
    if not kept["steps"] == walk["steps"] == 2 * STRIDES:
        raise SystemExit(
            f"Of {2 * STRIDES} steps, {walk['steps']} were found and {kept['steps']} kept."
        )
    return int(kept["steps"])


def _walk() -> bytes:
    """Return a CSV of eight sensors at 100 Hz, whose load rolls from the first to the last."""
    rows = ["time," + ",".join(f"s{sensor + 1}" for sensor in range(8))]
    for frame in range(110 * STRIDES + 40):
        stride, phase = divmod(frame - 40, 110)
        loaded = (min(max((phase - 4 * sensor) / 40, 0), 1) for sensor in range(8))
        loads = ((200 + stride % 7) * math.sin(math.pi * part) for part in loaded)
        rows.append(f"{frame / 100:.2f}," + ",".join(f"{load:.1f}" for load in loads))
    return "\n".join(rows).encode()


@contextmanager
def _running(*arguments: str) -> Iterator[httpx.Client]:
    """Yield a client of a command that serves, and kill that command afterwards."""
    with subprocess.Popen([*SOLEBASE, *arguments], stdout=subprocess.PIPE) as process:
        try:
            assert process.stdout is not None
            opening = next((line for line in process.stdout if line.startswith(b"Open")), None)
            if opening is None:
                raise SystemExit(f"`solebase {arguments[0]}` ended before it served.")
            threading.Thread(target=process.stdout.read, daemon=True).start()
            url, _, token = opening.decode().split()[1].partition("#token=")
            headers = {"Authorization": f"Bearer {token or TOKEN}"}
            base = url.partition("#")[0]
            with httpx.Client(
                base_url=base, headers=headers, timeout=PATIENCE_S, trust_env=False
            ) as http:
                yield http
        finally:
            _kill(process)


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """On Windows, a virtual environment's python.exe only starts the real one, which ends next."""
    process.kill()
    process.wait()
    time.sleep(2)


def _command(*arguments: str) -> None:
    subprocess.run([*SOLEBASE, *arguments], check=True, timeout=PATIENCE_S)


def _get(http: httpx.Client, route: str) -> Any:
    return http.get(route).raise_for_status().json()


def _wait(what: str, find: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_S
    while not (found := find()):
        if time.monotonic() > deadline:
            raise SystemExit(f"Waited {PATIENCE_S} s for {what}.")
        time.sleep(2)
    return found


if __name__ == "__main__":
    main()
