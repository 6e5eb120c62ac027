"""Why a request to another server failed, in words for whoever set its address."""

import asyncio
import socket
import ssl
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from gateway.lazy import httpx
from gateway.services.deliveries import DeliveryError


@asynccontextmanager
async def explained(timeout_s: float, *, general: bool = False) -> AsyncIterator[None]:
    """Limit a block's time, and turn its network errors into a DeliveryError without the URL."""
    try:
        async with asyncio.timeout(timeout_s):
            yield
    except TimeoutError:
        raise DeliveryError(f"It did not answer within {timeout_s:g} s.", general=general) from None
    except (httpx.HTTPError, UnicodeError, ssl.SSLError) as error:
        raise DeliveryError(_reason(error), general=general) from None


def _reason(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        match cause:
            case ssl.SSLCertVerificationError():
                return f"Its certificate is not trusted: {cause.verify_message.rstrip('.')}."
            case ssl.SSLError():
                return "No TLS connection could be made. Does it speak HTTPS on that port?"
            case socket.gaierror() | UnicodeError():
                return "Its host name was not found."
            case httpx.ProxyError():
                return "The proxy did not pass the request on."
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, httpx.ConnectError):
        return "No connection could be made. Is it running, and is the port right?"
    return "The connection broke before it had answered."
