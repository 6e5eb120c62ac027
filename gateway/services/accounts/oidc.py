"""The gateway as an OpenID Connect client: the code flow with PKCE, state and nonce, by Authlib."""

import asyncio
import hmac
import ssl
import time
import warnings
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from msgspec import Struct

from gateway.services.accounts.claims import ClaimRules, ProviderPerson
from gateway.transports.address import is_loopback
from pipelines.certificate_errors import cause_of
from pipelines.errors import InputError

OIDC_PATH = "/v1/sign-in/oidc"
TIMEOUT_S = 15.0
METADATA_KEPT_S = 3600.0


class ProviderError(RuntimeError):
    """The provider could not be reached, or its answer cannot be trusted. It is for the log."""


class Attempt(Struct, frozen=True, array_like=True):
    """What a browser keeps while it is at the provider, so that any worker can take it back."""

    state: str
    nonce: str
    code_verifier: str


@dataclass(frozen=True, kw_only=True)
class ProviderSettings:
    """An OpenID provider, and how the gateway is registered there."""

    issuer: str
    client_id: str
    client_secret: str | None = field(repr=False)
    redirect_uri: str
    scopes: str
    tls: ssl.SSLContext | None
    """None if the issuer is reached without TLS."""
    rules: ClaimRules


def tls_to(issuer: str, authority: Path | None, *, insecure: bool) -> ssl.SSLContext | None:
    """Return the context that verifies an issuer, or None if it may be reached without TLS."""
    if (url := urlsplit(issuer)).scheme != "https":
        if insecure or is_loopback(url.hostname or ""):
            return None
        raise InputError(
            f"Without TLS, anyone on the network could answer for {issuer} and sign in. "
            "Give an https:// issuer, or --insecure if you trust the network."
        )
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise InputError(f"Cannot read a certificate in PEM from {authority}.") from error


class OpenIdProvider:
    """Asks the provider nothing until someone signs in, so the gateway starts without it."""

    def __init__(self, settings: ProviderSettings) -> None:
        self._settings = settings
        self._client: Any = None
        self._made_at = 0.0

    async def begin(self, *, ask_again: bool) -> tuple[str, Attempt]:
        """Return where to send the browser. `ask_again` overrides the provider's session."""
        async with self._talking() as client:
            extra = {"prompt": "login"} if ask_again else {}
            made = await client.create_authorization_url(self._settings.redirect_uri, **extra)
        return made["url"], Attempt(made["state"], made["nonce"], made["code_verifier"])

    async def finish(self, attempt: Attempt, answer: Mapping[str, str]) -> ProviderPerson:
        """Return whom the provider vouches for, given the query with which the browser is back."""
        settings = self._settings
        if not hmac.compare_digest(answer.get("state", "").encode(), attempt.state.encode()):
            raise ProviderError("The answer is not to this browser's request.")
        if "code" not in answer:
            said = f"{answer.get('error')}: {answer.get('error_description')}"
            raise ProviderError(f"The provider answered {said[:200]!r}.")
        async with self._talking() as client:
            issuer = (await client.load_server_metadata())["issuer"]
            if answer.get("iss", issuer) != issuer:  # RFC 9207.
                raise ProviderError("The answer is from another issuer.")
            token = await client.fetch_access_token(
                settings.redirect_uri, code=answer["code"], code_verifier=attempt.code_verifier
            )
            if (claims := await client.parse_id_token(token, attempt.nonce)) is None:
                raise ProviderError("The provider sent no ID token.")
            has_more = "userinfo_endpoint" in client.server_metadata
            if has_more and not settings.rules.are_answered_by(claims):
                token["userinfo"] = claims  # Authlib then checks that the subject is the same.
                claims = {**await client.userinfo(token=token), **claims}
        return settings.rules.person_of(claims)

    @asynccontextmanager
    async def _talking(self) -> AsyncIterator[Any]:
        if self._client is None or time.monotonic() - self._made_at > METADATA_KEPT_S:
            self._client = await asyncio.to_thread(_client_of, self._settings)
            self._made_at = time.monotonic()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                yield self._client
        except ProviderError:
            raise
        except Exception as error:  # A wrong answer can break any of three libraries, in any way.
            raise ProviderError(f"{type(error).__name__}: {cause_of(error)[:300]!r}") from error


def _client_of(settings: ProviderSettings) -> Any:
    from authlib.deprecate import AuthlibDeprecationWarning

    with warnings.catch_warnings(action="ignore", category=AuthlibDeprecationWarning):
        from authlib.integrations.starlette_client import OAuth  # It would rather have httpx2.

    scopes = dict.fromkeys(["openid", *settings.scopes.replace(",", " ").split()])
    return OAuth().register(
        "provider",
        client_id=settings.client_id,
        client_secret=settings.client_secret,
        server_metadata_url=f"{settings.issuer.rstrip('/')}/.well-known/openid-configuration",
        client_kwargs={
            "scope": " ".join(scopes),
            "code_challenge_method": "S256",
            "timeout": TIMEOUT_S,
            "verify": settings.tls or True,
            "trust_env": settings.tls is not None,  # No proxy may see a secret in the clear.
        },
    )
