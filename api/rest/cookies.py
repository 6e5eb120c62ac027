"""A browser's cookies, and telling the dashboard's own requests from another site's.

It follows OWASP's cheat sheets on session management and on cross-site request forgery.
"""

import re
from typing import Literal

from fastapi import HTTPException, Request, Response

from gateway.services.accounts.sign_in import SignedIn

SAFE_METHODS = ("GET", "HEAD", "OPTIONS")

Purpose = Literal["session", "known", "attempt"]

_KNOWN_S = 180 * 86400
_MOST_KNOWN = 20


def _public_origin(request: Request) -> str | None:
    url: str | None = request.app.state.gateway.config.public_url
    origin = url and "/".join(url.lower().split("/")[:3])
    return origin and origin.removesuffix(":443" if origin.startswith("https") else ":80")


def _is_secure(request: Request) -> bool:
    """A proxy that is not trusted cannot say that it took TLS, but `public_url` can."""
    host = request.headers.get("Host", "").lower()
    return request.scope["scheme"] == "https" or _public_origin(request) == f"https://{host}"


def _name(request: Request, purpose: Purpose) -> str:
    """Cookies ignore ports, so two gateways on one machine would overwrite each other's."""
    port = re.search(r":(\d{1,5})$", request.headers.get("Host", ""), re.ASCII)
    name = f"solebase-{purpose}-{port[1]}" if port else f"solebase-{purpose}"
    return f"__Host-{name}" if _is_secure(request) else name


def read(request: Request, purpose: Purpose) -> str:
    return request.cookies.get(_name(request, purpose), "")


def write(
    request: Request, response: Response, purpose: Purpose, value: str, age_s: int | None = None
) -> None:
    """Set a cookie, which without an age ends with the browser. An empty value deletes it."""
    response.set_cookie(
        _name(request, purpose),
        value,
        max_age=age_s if value else 0,
        secure=_is_secure(request),
        httponly=True,
        samesite="lax" if purpose == "attempt" else "strict",  # That one comes back from elsewhere.
    )


def proofs(request: Request) -> list[str]:
    """Return what shows who has signed in with this browser before, the latest first."""
    return re.findall(r"[\w-]{20}", read(request, "known"), re.ASCII)[:_MOST_KNOWN]


def keep(request: Request, response: Response, signed_in: SignedIn) -> None:
    """Give the browser a new session."""
    write(request, response, "session", signed_in.secret)
    if signed_in.proof:
        known = [*dict.fromkeys([signed_in.proof, *proofs(request)])][:_MOST_KNOWN]
        write(request, response, "known", ".".join(known), _KNOWN_S)


def is_own(request: Request) -> bool:
    """Whether a request is from the gateway's own page, by headers that no script can set.

    Browsers send Sec-Fetch-Site only over TLS and to localhost, and Origin with every change.
    """
    if site := request.headers.get("Sec-Fetch-Site"):
        return site in ("same-origin", "none")
    if (origin := request.headers.get("Origin", "").lower()) == "":
        return request.method in SAFE_METHODS
    host = request.headers.get("Host", "").lower()
    plain = None if _is_secure(request) else f"http://{host}"
    return origin in (f"https://{host}", plain, _public_origin(request))


async def check_own(request: Request) -> None:
    """Refuse a request that another site may have made."""
    if not is_own(request):
        raise HTTPException(
            403,
            "This must come from the gateway's own page, with its address in `Origin`. "
            "A program sends a token instead.",
        )
