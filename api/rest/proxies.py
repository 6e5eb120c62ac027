"""Believing X-Forwarded-For and X-Forwarded-Proto, from the proxies that the operator names.

uvicorn would believe them from any program on this machine, so the server turns that off. It also
replaces the peer's address too early: the limit on connections needs the real one.
"""

from ipaddress import ip_address
from typing import Any

from starlette.types import Receive, Scope, Send
from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware


async def _nothing(*_: Any) -> None:
    pass


class Proxies:
    """The client is the last address in X-Forwarded-For that is not itself a trusted proxy."""

    def __init__(self, trusted: str) -> None:
        self._rewrite: Any = ProxyHeadersMiddleware(_nothing, trusted) if trusted else None

    async def apply(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Put the client's own address and scheme into a request that a trusted proxy passed on."""
        if self._rewrite is None:
            return
        forwarded = dict(scope)
        await self._rewrite(forwarded, receive, send)
        if forwarded["scheme"] in ("http", "https"):
            scope["scheme"] = forwarded["scheme"]
        if (client := forwarded.get("client")) and _is_address(client[0]):
            scope["client"] = client


def _is_address(text: str) -> bool:
    try:
        ip_address(text)
    except ValueError:
        return False
    return "%" not in text  # An IPv6 address's zone may be any text.
