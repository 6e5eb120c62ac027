"""Serving the page and its scripts."""

from importlib.resources import files
from pathlib import PurePath

from fastapi import APIRouter, HTTPException, Response
from fastapi.responses import RedirectResponse

router = APIRouter(include_in_schema=False)

_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_FILES = {
    file.name: file
    for file in files("api.relay").iterdir()
    if PurePath(file.name).suffix in _MEDIA_TYPES
}
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
        "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cache-Control": "no-cache",
}


@router.get("/relay")
def relay_page() -> Response:
    """Serve the page, which holds no secret and needs no token."""
    return relay_file("index.html")


@router.get("/relay/")
def relay_page_with_slash() -> Response:
    """Redirect to the page, whose links are relative so that it works under a proxy's prefix."""
    return RedirectResponse("../relay")


@router.get("/relay/{name}")
def relay_file(name: str) -> Response:
    """Serve one of the page's files."""
    if name not in _FILES:
        raise HTTPException(404, "The relay page has no such file.")
    media_type = _MEDIA_TYPES[PurePath(name).suffix]
    return Response(_FILES[name].read_bytes(), headers=_HEADERS, media_type=media_type)
