"""The central gateway's address, and how a home gateway authenticates to it and verifies it."""

from __future__ import annotations

import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from gateway.lazy import httpx
from gateway.transports.address import is_loopback
from pipelines.errors import InputError

_TIMEOUT_S, _CONNECT_S = 60, 10


@dataclass(frozen=True)
class CentralAddress:
    """Its URL, this gateway's token there, and the CAs that may have signed its certificate."""

    url: httpx.URL
    token: str = field(repr=False)
    trusted: ssl.SSLContext

    @classmethod
    def of(cls, text: str, token: str, ca: Path | None, *, insecure: bool) -> Self:
        """Parse the settings, or raise InputError."""
        try:
            url = httpx.URL(text.strip())
        except httpx.InvalidURL:
            url = httpx.URL()
        if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
            raise InputError("--upstream must be a URL, such as https://clinic.example.")
        if url.userinfo or url.query or not token:
            raise InputError(
                "--upstream takes its token from SOLEBASE_UPSTREAM_TOKEN. Make one of the role "
                "`gateway` at the central gateway."
            )
        if url.scheme == "http" and not (insecure or is_loopback(url.host)):
            raise InputError(
                "Without TLS, --upstream would show patients' data to the network. Use https://, "
                "or give --insecure if you trust it."
            )
        try:
            trusted = ssl.create_default_context(cafile=ca) if ca else httpx.create_ssl_context()
        except OSError as error:
            raise InputError(f"Cannot read certificates from {ca}: {error.strerror}.") from error
        return cls(url, token, trusted)

    def client(self) -> httpx.AsyncClient:
        """Return a client that sends the token. A proxy is not used for loopback."""
        return httpx.AsyncClient(
            base_url=self.url,
            headers={"Authorization": f"Bearer {self.token}"},
            timeout=httpx.Timeout(_TIMEOUT_S, connect=_CONNECT_S),
            verify=self.trusted,
            trust_env=not is_loopback(self.url.host),
        )
