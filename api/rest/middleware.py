"""What every request passes first: finding who sent it and from where, and their limits."""

from collections import Counter

from fastapi import FastAPI, HTTPException, Request
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import Message, Receive, Scope, Send

from api.rest import cookies
from api.rest.problems import answer_to
from api.rest.proxies import Proxies
from gateway.daemon import Gateway
from gateway.errors import TooFastError, UnavailableError
from gateway.rate_limit import RateLimiter
from gateway.services.wiring import Services
from gateway.store.sessions import PersonSession
from gateway.tokens import Principal
from gateway.transports.connection_limiter import ConnectionLimiter

REQUESTS_PER_S, REQUESTS_AT_ONCE = 1000, 10_000
MOST_UNDER_WAY = 256
BODIES_BYTES, OWN_BODIES_BYTES = 48 << 20, 24 << 20

_SMALL_BODY_BYTES = 64 << 10
_WITH_SESSIONS = ("/v1/", "/dashboard/")
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


class BodyBudget:
    """One request's part of the memory that all bodies share. A small body always fits."""

    def __init__(self, in_use: Counter[Principal], principal: Principal) -> None:
        self._in_use = in_use
        self._principal = principal
        self._taken = 0

    def take(self, size: int) -> None:
        """Make room for a body of this size in all, or refuse it."""
        more = max(0, size - _SMALL_BODY_BYTES - self._taken)
        total, own = self._in_use.total(), self._in_use[self._principal]
        if more and (total + more > BODIES_BYTES or own + more > OWN_BODIES_BYTES):
            raise HTTPException(429, "Too many large bodies are under way.", {"Retry-After": "1"})
        self._taken += more
        self._in_use += {self._principal: more}

    def release(self) -> None:
        self._in_use -= {self._principal: self._taken}


class NoBodyBudget:
    """Someone who has not signed in may send only a small body."""

    def take(self, size: int) -> None:
        if size > _SMALL_BODY_BYTES:
            raise HTTPException(413, f"The body is over the limit of {_SMALL_BODY_BYTES:,} bytes.")


class AuthMiddleware:
    """Leaves `principal`, `session` and `body_budget` in the request's state."""

    def __init__(self, app: FastAPI, services: Services, limiter: ConnectionLimiter) -> None:
        gateway: Gateway = app.state.gateway
        self._app = app
        self._services = services
        self._sign_in = gateway.people.sign_in
        self._proxies = Proxies(gateway.config.trusted_proxies)
        self._limiter = limiter
        self._rate_limiter = RateLimiter(REQUESTS_PER_S, REQUESTS_AT_ONCE)
        self._under_way: Counter[Principal] = Counter()
        self._bodies: Counter[Principal] = Counter()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def sending(message: Message) -> None:
            if message["type"] == "http.response.start":
                self._services.metrics.requests.labels(message["status"]).inc()
                _harden(MutableHeaders(scope=message), scope)
            await send(message)

        peer, state = tuple(scope.get("client") or ()), scope.setdefault("state", {})
        scope["app"] = self._app
        await self._proxies.apply(scope, receive, send)
        self._limiter.touch(peer)
        if "\0" in scope["path"] or b"%00" in scope["query_string"]:  # No name holds one.
            refusal = answer_to(HTTPException(400, "The address holds a NUL character."))
            return await refusal(scope, receive, sending)
        try:
            principal, state["session"] = await self._sender_of(Request(scope))
        except (HTTPException, UnavailableError) as error:
            return await answer_to(error)(scope, receive, sending)
        state["principal"] = principal
        if principal is None:
            state["body_budget"] = NoBodyBudget()
            return await self._app(scope, receive, sending)
        if self._under_way[principal] >= MOST_UNDER_WAY or not self._rate_limiter.allows(principal):
            limits = f"{REQUESTS_PER_S:,} requests a second, and {MOST_UNDER_WAY} at a time"
            refusal = answer_to(TooFastError(f"A token or a person may make {limits}."))
            return await refusal(scope, receive, sending)
        body_budget = state["body_budget"] = BodyBudget(self._bodies, principal)
        self._under_way[principal] += 1
        try:
            with self._limiter.serving(peer):
                return await self._app(scope, receive, sending)
        finally:
            self._under_way[principal] -= 1
            body_budget.release()

    async def _sender_of(self, request: Request) -> tuple[Principal | None, PersonSession | None]:
        """A request with a token is judged by that alone. Another site's has no session."""
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "bearer":
            return await self._holder_of(token.strip()), None
        path = request.scope["path"]
        if not (path.startswith(_WITH_SESSIONS) and (secret := cookies.read(request, "session"))):
            return None, None
        if request.method not in cookies.SAFE_METHODS:
            await cookies.check_own(request)
        session = await self._sign_in.session_of(secret) if cookies.is_own(request) else None
        return Principal(person=session.person) if session else None, session

    async def _holder_of(self, token: str) -> Principal | None:
        current = await self._services.membership.refresh_keyring()
        found = self._services.keyring.principal_of(token)
        if found is None and not current:  # Another worker may have just made it.
            raise UnavailableError("The database cannot be reached to check this token.")
        return None if found is None or found.expired(self._services.database.now()) else found


def _harden(headers: MutableHeaders, scope: Scope) -> None:
    for name, value in _HEADERS.items():
        headers.setdefault(name, value)
    # A browser would hold this against every other server on localhost as well.
    if scope["scheme"] == "https" and "localhost" not in Headers(scope=scope).get("Host", ""):
        headers["Strict-Transport-Security"] = "max-age=15552000"
