"""The FHIR server that the operator names: its address, signing in to it, and writing to it."""

from __future__ import annotations

import ssl
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Struct

from gateway.fhir.bundles import transaction
from gateway.fhir.resources import Resource
from gateway.lazy import httpx
from gateway.services.deliveries import DeliveryError
from gateway.services.http_errors import explained
from gateway.transports.address import is_loopback
from pipelines.errors import InputError

MEDIA_TYPE = "application/fhir+json"
ENTRIES_AT_ONCE = 50
"""The most updates that Medplum takes in one transaction."""
TIMEOUT_S = 120.0
LARGEST_ANSWER_BYTES = 16 << 20

_OF_ONE_BUNDLE = 400, 409, 412, 413, 422
"""The statuses after which another Bundle may well be accepted."""
_ABSENT = 404, 410
_UNDELETABLE = 405, 409
_NO_SEARCH = 400, 401, 403, 404, 405, 501
_FOUND_AT_ONCE = 200
_IS_BASE = "Is SOLEBASE_FHIR_URL the server's base, as in https://host/fhir?"
_MEANING = {
    401: "It refuses the gateway's credentials.",
    403: "The gateway's account there may not do this.",
    404: f"{_IS_BASE} Does it let a client choose ids?",
}
_BLANK: dict[str, Resource] = {
    "Patient": {"active": False},
    "Device": {"status": "entered-in-error"},
    "Observation": {"status": "entered-in-error", "code": {"text": "Withdrawn"}},
}
_Item = TypeVar("_Item")


def checked_url(text: str, setting: str, *, insecure: bool) -> httpx.URL:
    """Parse a setting, or raise InputError. Only loopback or --insecure may go without TLS."""
    try:
        url = httpx.URL(text.strip())
    except httpx.InvalidURL:
        url = httpx.URL()
    if url.scheme not in ("http", "https") or not url.host or (url.port or 0) > 65535:
        raise InputError(f"{setting} must be a URL that begins with https://.")
    if url.userinfo:
        raise InputError(
            f"{setting} must hold no password. Give SOLEBASE_FHIR_USER and SOLEBASE_FHIR_PASSWORD."
        )
    if url.scheme == "http" and not (insecure or is_loopback(url.host)):
        raise InputError(
            f"Without TLS, {setting} would show patients' data or a password to the network. "
            "Use https://, or give --insecure if you trust it."
        )
    return url


@dataclass(frozen=True, kw_only=True)
class FhirServer:
    """With a `token_url`, `user` and `password` are an OAuth client's id and secret."""

    url: httpx.URL
    token: str | None = field(default=None, repr=False)
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    token_url: httpx.URL | None = None
    scope: str | None = None
    ca: Path | None = None

    def __post_init__(self) -> None:
        if self.url.query or self.url.fragment:
            raise InputError("SOLEBASE_FHIR_URL must be the server's base, with no ? or #.")
        if self.token and (self.user or self.token_url):
            raise InputError("Give SOLEBASE_FHIR_TOKEN or SOLEBASE_FHIR_USER, but not both.")
        if (self.user or self.password or self.token_url) and not (self.user and self.password):
            raise InputError("Give both SOLEBASE_FHIR_USER and SOLEBASE_FHIR_PASSWORD.")

    @property
    def base(self) -> str:
        return str(self.url).rstrip("/")

    def trusted(self) -> ssl.SSLContext:
        """Return the CAs that may have signed its certificate, or raise InputError."""
        try:
            return (
                ssl.create_default_context(cafile=self.ca)
                if self.ca
                else httpx.create_ssl_context()
            )
        except OSError as error:
            raise InputError(f"Cannot read a certificate in PEM from {self.ca}.") from error


class _Details(Struct):
    text: str = ""


class _Issue(Struct):
    diagnostics: str = ""
    details: _Details | None = None


class _Outcome(Struct):
    issue: list[_Issue] = []

    def __str__(self) -> str:
        said = (
            f"{one.details.text if one.details else ''} {one.diagnostics}" for one in self.issue
        )
        return " ".join(" ".join(said).split())


class _EntryResponse(Struct):
    status: str
    outcome: _Outcome | None = None

    @property
    def code(self) -> int:
        return int(self.status[:3]) if self.status[:3].isdecimal() else 0


class _Entry(Struct):
    response: _EntryResponse | None = None
    resource: Resource | None = None


class _Answer(_Outcome, rename="camel"):
    """What is read of a Bundle, an OperationOutcome or a CapabilityStatement."""

    entry: list[_Entry] = []
    fhir_version: str | None = None


class FhirClient:
    """Each method raises DeliveryError if the server does not do all that was asked."""

    def __init__(self, server: FhirServer, timeout_s: float = TIMEOUT_S) -> None:
        self._server = server
        self._timeout_s = timeout_s
        self._trusted = server.trusted()
        self._oauth_token: Any = None

    async def put(self, resources: Sequence[Resource]) -> None:
        """Create or replace resources, in transactions. Give first what others refer to."""
        for part in _in_parts(resources):
            for response in await self._submit(transaction(part)):
                _check(response.code, response.outcome)

    async def delete(self, urls: Sequence[str]) -> None:
        """Delete resources, last those that others refer to. What may not go is emptied.

        These are batches, since some servers fail a transaction over one that is gone already.
        """
        for kind in ("Observation", "Device", "Patient"):
            for part in _in_parts([url for url in urls if url.startswith(f"{kind}/")]):
                entries = [{"request": {"method": "DELETE", "url": url}} for url in part]
                batch = {"resourceType": "Bundle", "type": "batch", "entry": entries}
                kept = []
                for url, response in zip(part, await self._submit(batch), strict=True):
                    if response.code in _UNDELETABLE:
                        kept.append({"resourceType": kind, "id": url.partition("/")[2]})
                    elif response.code not in _ABSENT:
                        _check(response.code, response.outcome)
                await self.put([one | _BLANK[kind] for one in kept])

    async def search(self, kind: str, **parameters: str) -> list[Resource]:
        """Return the first page of what is found, or nothing if the gateway may not search.

        A server may ignore a parameter, so check each resource.
        """
        query = httpx.QueryParams(parameters | {"_count": str(_FOUND_AT_ONCE)})
        status, answer = await self._request("GET", f"/{kind}?{query}")
        if status in _NO_SEARCH:
            return []
        _check(status, answer)
        return [entry.resource for entry in answer.entry if entry.resource]

    async def version(self) -> str:
        """Return the server's FHIR version, if it also takes the credentials. It writes nothing."""
        status, answer = await self._request("GET", "/metadata?_summary=true")
        _check(status, answer)
        if not answer.fhir_version:
            raise DeliveryError(f"It is not a FHIR server. {_IS_BASE}")
        # Most servers show their capabilities to anyone.
        if (status := (await self._request("GET", "/Patient/solebase-doctor"))[0]) == 401:
            _check(status, None)
        return answer.fhir_version

    async def _submit(self, bundle: Resource) -> list[_EntryResponse]:
        status, answer = await self._request("POST", "", msgspec.json.encode(bundle))
        _check(status, answer)
        responses = [entry.response for entry in answer.entry if entry.response]
        if len(responses) != len(bundle["entry"]):  # A proxy's page for signing in says 200 too.
            raise DeliveryError(f"Its answer is not a FHIR server's. {_IS_BASE}", general=True)
        return responses

    async def _request(self, method: str, path: str, body: bytes = b"") -> tuple[int, _Answer]:
        """No redirect is followed, so the credentials and the data go nowhere else."""
        server, content = self._server, bytearray()
        headers = {"Accept": MEDIA_TYPE, "Cache-Control": "no-cache"}  # A search may be repeated.
        headers |= {"Content-Type": MEDIA_TYPE, "Prefer": "return=minimal"} if body else {}
        token = await self._granted_token(server.token_url) if server.token_url else server.token
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        basic = (server.user, server.password or "") if server.user and not token else None
        async with (
            explained(self._timeout_s, general=True),
            httpx.AsyncClient(auth=basic, **self._options(server.url)) as http,
            http.stream(method, server.base + path, content=body, headers=headers) as response,
        ):
            async for piece in response.aiter_bytes():
                content += piece
                if len(content) > LARGEST_ANSWER_BYTES:
                    break
        if response.status_code == 401:
            self._oauth_token = None
        try:
            return response.status_code, msgspec.json.decode(content, type=_Answer)
        except (msgspec.DecodeError, UnicodeError):
            return response.status_code, _Answer()

    async def _granted_token(self, url: httpx.URL) -> str:
        """Return an access token of OAuth's client credentials grant, which is kept while valid."""
        if self._oauth_token is None or self._oauth_token.is_expired():
            try:
                async with explained(self._timeout_s):
                    self._oauth_token = await self._fetch_token(url)
            except DeliveryError as error:
                raise DeliveryError(
                    f"No token from its sign-in service. {error}", general=True
                ) from None
        return str(self._oauth_token["access_token"])

    async def _fetch_token(self, url: httpx.URL) -> Any:
        from authlib.common.errors import AuthlibBaseError
        from authlib.deprecate import AuthlibDeprecationWarning

        with warnings.catch_warnings(action="ignore", category=AuthlibDeprecationWarning):
            from authlib.integrations.httpx_client import AsyncOAuth2Client

        server = self._server
        client = AsyncOAuth2Client(
            server.user, server.password, scope=server.scope, **self._options(url)
        )
        try:
            async with client:
                token = await client.fetch_token(str(url), grant_type="client_credentials")
        except AuthlibBaseError as error:
            raise DeliveryError(f"It refuses the client.\n{error}") from None
        except httpx.HTTPStatusError as error:
            raise DeliveryError(f"It answered {error.response.status_code}.") from None
        except ValueError:
            token = None
        if not token or not str(token.get("access_token") or "\0").isprintable():
            raise DeliveryError("Its answer holds none. Is SOLEBASE_FHIR_TOKEN_URL right?")
        return token

    def _options(self, url: httpx.URL) -> dict[str, Any]:
        return {"verify": self._trusted, "timeout": None, "trust_env": not is_loopback(url.host)}


def _in_parts(items: Sequence[_Item]) -> Iterator[Sequence[_Item]]:
    return (items[at : at + ENTRIES_AT_ONCE] for at in range(0, len(items), ENTRIES_AT_ONCE))


def _check(status: int, outcome: _Outcome | None) -> None:
    """The server's own words may quote a patient's data, so they go on a second line."""
    if not 200 <= status < 300:
        moved = "Give the address that it redirects to." if 300 <= status < 400 else ""
        ours = f"It answered {status}. {_MEANING.get(status, moved)}".strip()
        raise DeliveryError(
            f"{ours}\n{outcome or ''}".strip(), general=status not in _OF_ONE_BUNDLE
        )
