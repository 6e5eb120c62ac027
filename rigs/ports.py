"""Loopback ports that stay reserved before a server starts, and between its restarts."""

import socket
import sys
import weakref


def reserve_port(owner: object) -> int:
    """Return a port that the system gives to nobody else for as long as `owner` exists.

    A socket stays bound to it, but never listens, so connections are refused while the server is
    down. On Linux, a server that asks for the port by number with SO_REUSEADDR can still listen on
    it, as the gateway, Mosquitto and PostgreSQL do. Other systems refuse that, so there the port is
    only known to be free now.
    """
    placeholder = socket.socket()
    placeholder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    placeholder.bind(("127.0.0.1", 0))
    port: int = placeholder.getsockname()[1]
    release = weakref.finalize(owner, placeholder.close)
    if sys.platform != "linux":
        release()
    return port
