"""A certified OpenID provider as a process on loopback, with the gateway as its one client."""

import json
import shutil
import subprocess
from pathlib import Path
from typing import Any, Self

from gateway.services.accounts.oidc import OIDC_PATH
from rigs.daemon import eventually
from rigs.ports import reserve_port

_SCRIPT = Path(__file__).with_suffix(".mjs")
_LIBRARY = _SCRIPT.parent.parent / "node_modules" / "oidc-provider"
NODE = shutil.which("node") if _LIBRARY.is_dir() else None


class ProviderProcess:
    """Its host is `localhost`, so that to a browser it is another site than 127.0.0.1.

    `tls` is a certificate for that name, and its key.
    """

    def __init__(
        self,
        folder: Path,
        public_url: str,
        *,
        tls: tuple[Path, Path] | None = None,
        claims_in_id_token: bool = False,
    ) -> None:
        self.issuer = f"{'https' if tls else 'http'}://localhost:{reserve_port(self)}"
        self.gateway_settings = {
            "SOLEBASE_PUBLIC_URL": public_url,
            "SOLEBASE_OIDC_ISSUER": self.issuer,
            "SOLEBASE_OIDC_CLIENT_ID": "solebase",
            "SOLEBASE_OIDC_CLIENT_SECRET": "a-client-secret-for-loopback",
        }
        client = {
            "client_id": "solebase",
            "client_secret": self.gateway_settings["SOLEBASE_OIDC_CLIENT_SECRET"],
            "redirect_uris": [f"{public_url}{OIDC_PATH}/callback"],
        }
        self._file, self._log = folder / "provider.json", folder / "provider.log"
        self._settings: dict[str, Any] = {
            "issuer": self.issuer,
            "clients": [client],
            "tls": tls and {"cert": str(tls[0]), "key": str(tls[1])},
            "claims_in_id_token": claims_in_id_token,
            "people": {},
        }
        self._file.write_text(json.dumps(self._settings))

    def set_claims(self, subject: str, **claims: object) -> None:
        """Say what the provider tells of someone from their next sign-in on."""
        self._settings["people"][subject] = claims
        self._file.write_text(json.dumps(self._settings))

    def __enter__(self) -> Self:
        with self._log.open("w") as log:
            command = [str(NODE), str(_SCRIPT), str(self._file)]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log)
        eventually(lambda: "listening" in self._log.read_text() or self._process.poll() is not None)
        if self._process.returncode is not None:
            raise RuntimeError(f"the provider did not start: {self._log.read_text()}")
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._process.communicate()
