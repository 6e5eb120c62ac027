"""Medplum's FHIR router and validator as a server on loopback. See `fhir_server.mjs`."""

import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import httpx

SCRIPT = Path(__file__).with_suffix(".mjs")
INSTALLED = bool(shutil.which("node")) and (SCRIPT.parents[1] / "node_modules/@medplum").is_dir()


@contextmanager
def medplum() -> Iterator[str]:
    """Yield a URL under which each further name is an empty server."""
    pipe = subprocess.PIPE
    with subprocess.Popen(["node", str(SCRIPT)], stdin=pipe, stdout=pipe, text=True) as node:
        assert node.stdout is not None
        yield f"http://127.0.0.1:{int(node.stdout.readline())}"


class RiggedServer:
    """One of those servers."""

    def __init__(self, http: httpx.Client, url: str) -> None:
        self.base = f"{url}/fhir"
        self.token_url = f"{url}/token"
        self._http = http
        self._url = url

    def rig(self, **settings: object) -> Any:
        """Change how it behaves. Return its settings, what it `held`, and its `writes`."""
        return self._http.post(f"{self._url}/rig", json=settings).raise_for_status().json()

    @property
    def held(self) -> dict[str, Any]:
        """Its resources, by their URLs."""
        return dict(self.rig()["held"])

    def post(self, bundle: object) -> httpx.Response:
        return self._http.post(self.base, json=bundle)
