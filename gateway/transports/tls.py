"""The gateway's TLS certificate, which may be renewed while the gateway runs."""

from __future__ import annotations

import logging
import ssl
from datetime import UTC, datetime
from pathlib import Path

from gateway.lazy import x509
from pipelines.errors import InputError

log = logging.getLogger(__name__)


class Certificate:
    """One context for HTTP and MQTT: TLS 1.2 or later, with Python's default ciphers."""

    def __init__(self, chain: Path, key: Path) -> None:
        self._chain = chain
        self._key = key
        self._contents = self._read()
        self._warned = ""
        self.context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        self.leaf = self._load(self.context)

    @property
    def expires(self) -> datetime:
        """When clients will begin to refuse it."""
        return self.leaf.not_valid_after_utc

    @property
    def names(self) -> list[str]:
        """The hosts that it is for."""
        found = (one.value for one in self.leaf.extensions)
        lists = (one for one in found if isinstance(one, x509.SubjectAlternativeName))
        return [str(name.value) for names in lists for name in names]

    def problem(self) -> str | None:
        """Return why clients refuse it now, or None if it is within its period of validity."""
        now = datetime.now(UTC)
        if now < (begins := self.leaf.not_valid_before_utc):
            return f"The certificate is not valid before {begins:%Y-%m-%d %H:%M} UTC."
        return (
            f"The certificate expired on {self.expires:%Y-%m-%d}." if now > self.expires else None
        )

    def renew(self) -> None:
        """Reload changed files for new connections. If they do not match, keep the old pair."""
        try:
            if (contents := self._read()) != self._contents:
                self._contents = contents
                self._load(ssl.create_default_context(ssl.Purpose.CLIENT_AUTH))
                self.leaf = self._load(self.context)
                self._warned = ""
                log.info("The certificate is renewed, until %s.", f"{self.expires:%Y-%m-%d}")
        except InputError as error:
            if self._warned != str(error):
                log.warning("%s The earlier certificate stays in use.", error)
            self._warned = str(error)

    def _read(self) -> tuple[bytes, ...]:
        try:
            return self._chain.read_bytes(), self._key.read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read {error.filename}: {error.strerror}.") from error

    def _load(self, context: ssl.SSLContext) -> x509.Certificate:
        def no_password() -> str:
            raise InputError(f"{self._key} has a passphrase. Give a key without one.")

        try:
            leaf = x509.load_pem_x509_certificates(self._contents[0])[0]
        except ValueError as error:
            raise InputError(f"{self._chain} is not a certificate in PEM.") from error
        try:
            context.load_cert_chain(self._chain, self._key, no_password)
        except OSError as error:
            raise InputError(f"{self._key} is not the key of {self._chain}, in PEM.") from error
        return leaf
