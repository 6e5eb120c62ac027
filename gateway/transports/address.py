"""Broker URLs, host addresses and listening sockets."""

import errno
import ipaddress
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from pipelines.errors import InputError

_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class BrokerAddress:
    """An MQTT broker's address and credentials. `str()` gives its URL without the credentials."""

    host: str
    port: int
    tls: bool = False
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    authority: Path | None = None
    """The certificate of the CA that signed the broker's, if the system does not trust it."""

    @classmethod
    def parse(cls, url: str, authority: Path | None = None) -> Self:
        """Read `mqtt://[user:password@]host[:port]`, or the same with `mqtts`."""
        try:
            parts = urlsplit(url)
            if parts.hostname and parts.scheme in _PORTS:
                port = parts.port or _PORTS[parts.scheme]
                user = parts.username and unquote(parts.username)
                password = parts.password and unquote(parts.password)
                return cls(parts.hostname, port, parts.scheme == "mqtts", user, password, authority)
        except ValueError:
            pass  # A port that is not a number, or a broken IPv6 address: the same advice holds.
        raise InputError("A broker's URL is mqtt://[user:password@]host[:port], or mqtts://….")

    def context(self) -> ssl.SSLContext | None:
        """Return the TLS context that verifies the broker, or None for plain MQTT."""
        try:
            return ssl.create_default_context(cafile=self.authority) if self.tls else None
        except OSError as error:
            raise InputError(f"Cannot read a certificate in PEM from {self.authority}.") from error

    def __str__(self) -> str:
        return url_of("mqtts" if self.tls else "mqtt", self.host, self.port)


def url_of(scheme: str, host: str, port: int) -> str:
    """Return a URL, with an IPv6 address in brackets."""
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def reachable(host: str) -> str:
    """Return an address at which this machine reaches a socket that listens on `host`."""
    return {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)


def listen(host: str, port: int, flag: str) -> socket.socket:
    """Return a listening socket. Port 0 takes a free one. Errors name `flag` as what to change."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as error:
        at_fault = flag if error.errno in (errno.EADDRINUSE, errno.EACCES) else "--host"
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "Unknown host"
        raise InputError(
            f"Cannot listen on {host}:{port}: {cause}. Give another {at_fault}."
        ) from error
    # Accepted sockets inherit this. Without it, a small answer can wait 40 ms for a TCP ACK.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
