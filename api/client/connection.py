"""Requests to a gateway, with each failure as a `GatewayError`."""

import ipaddress
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any
from urllib.parse import quote

import httpx

from pipelines.certificate_errors import cause_of
from pipelines.errors import InputError

PAGE = 1000
"""The most items that a gateway puts on a page."""

Query = Mapping[str, object]


class GatewayError(Exception):
    """A gateway could not be reached, or refused a request. The message names the cause.

    Attributes:
        status: The HTTP status of the answer, or None if no whole answer came.
    """

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status


def route_of(*parts: str) -> str:
    """Return the route under /v1 with these parts, each of which may be any text."""
    return "/v1/" + "/".join(quote(part, safe="").replace(".", "%2E") for part in parts)


class Connection:
    """One gateway and one token. The token goes to no other address: no redirect is followed."""

    def __init__(
        self, url: str, token: str, *, ca: Path | None, insecure: bool, timeout_s: float
    ) -> None:
        self.url = _checked(url, insecure)
        token = token.strip()
        if not token or not token.isprintable():
            raise InputError("The token must be one line of text, such as the admin token.")
        try:
            trusted = ssl.create_default_context(cafile=ca) if ca else httpx.create_ssl_context()
        except OSError as error:
            raise InputError(f"Cannot read certificates from {ca}: {error.strerror}.") from error
        self._http = httpx.Client(
            base_url=self.url,
            headers={b"Authorization": b"Bearer " + token.encode()},
            timeout=timeout_s,
            verify=trusted,
            trust_env=not _is_loopback(self.url.host),
        )

    def close(self) -> None:
        self._http.close()

    def get(self, route: str, query: Query) -> Any:
        """Return a route's JSON."""
        with self.opened(route, query, "json") as response:
            response.read()
        try:
            return response.json()
        except ValueError:
            raise self._no_gateway(response) from None

    def items(self, route: str, query: Query) -> Iterator[Any]:
        """Yield every item of a list. A page is fetched when its first item is asked for."""
        query = {"limit": PAGE, **query}
        while True:
            page = self.get(route, query)
            if not isinstance(page, dict) or not {"items", "next"} <= page.keys():
                raise InputError(f"{route} is not a list.")
            yield from page["items"]
            if page["next"] is None:
                return
            query["after"] = page["next"]

    @contextmanager
    def opened(
        self, route: str, query: Query, media_type: str, timeout_s: float | None = None
    ) -> Iterator[httpx.Response]:
        """Yield a successful answer of that type, whose body is yet to be read."""
        if not route.startswith("/") or route.startswith("//") or "?" in route:
            raise InputError(f"A route is a path such as /v1/devices, with no query: not {route}.")
        params: dict[str, Any] = {
            name: value.isoformat() if isinstance(value, date) else value
            for name, value in query.items()
            if value is not None
        }
        timeout = timeout_s or self._http.timeout
        try:
            with self._http.stream("GET", route, params=params, timeout=timeout) as response:
                if not response.is_success:
                    raise self._refusal(route, response)
                if media_type not in response.headers.get("content-type", ""):
                    raise self._no_gateway(response)
                yield response
        except httpx.HTTPError as error:
            cause = cause_of(error)
            raise GatewayError(f"Cannot reach a gateway at {self.url}: {cause}.") from error

    def _refusal(self, route: str, response: httpx.Response) -> GatewayError:
        response.read()
        try:
            detail = response.json()["detail"]
        except (ValueError, LookupError, TypeError):  # Such as a proxy's own page.
            return self._no_gateway(response)
        return GatewayError(f"The gateway refused GET {route}: {detail}", response.status_code)

    def _no_gateway(self, response: httpx.Response) -> GatewayError:
        kind = response.headers.get("content-type", "no content")
        return GatewayError(
            f"{self.url} does not answer {response.url.path} as expected of a Solebase gateway: "
            f"it gave {response.status_code}, with {kind}.",
            response.status_code,
        )


def _checked(text: str, insecure: bool) -> httpx.URL:
    try:
        url = httpx.URL(text.strip())
    except httpx.InvalidURL:
        url = httpx.URL()
    plain = url.host and (url.port or 0) <= 65535 and not url.userinfo and not url.query
    if url.scheme not in ("http", "https") or not plain:
        raise InputError("Give the gateway's URL, such as http://127.0.0.1:8080, and no more.")
    if url.scheme == "http" and not (insecure or _is_loopback(url.host)):
        raise InputError(
            "Without TLS, the token and patients' data would show on the network. Use https://, "
            "or give insecure=True if you trust it."
        )
    return url


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
