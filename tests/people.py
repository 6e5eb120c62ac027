"""People with accounts, whose HTTP clients keep cookies and send Origin as a browser does."""

import secrets
import time
from contextlib import contextmanager
from functools import partial

import httpx
import pytest

from gateway.services.wiring import Services
from rigs.in_process import InProcessGateway

PASSWORD = "lantern gravel otter nine"


def browser_of(gateway, address=None):
    """Return a client that nobody has signed in with. `address` needs a trusted proxy."""
    in_process = isinstance(gateway, InProcessGateway)
    http = (
        gateway.anonymous_client()
        if in_process
        else httpx.Client(base_url=gateway.url, trust_env=False, timeout=60)
    )
    http.headers["Origin"] = str(http.base_url).rstrip("/")
    http.headers.update({"X-Forwarded-For": address} if address else {})
    return http


def add_account(gateway, role="clinician", **changes):
    body = {"name": f"person-{secrets.token_hex(4)}", "role": role, "password": PASSWORD} | changes
    response = gateway.http.post("/v1/accounts", json=body)
    assert response.status_code == 201, response.text
    return response.json()


def sign_in(http, name, password=PASSWORD):
    return http.post("/v1/sign-in", json={"name": name, "password": password})


def signed_in(gateway, role="clinician", account=None, **changes):
    """Return a client with a session, of a new account unless one is given. That is `.account`."""
    http = browser_of(gateway)
    http.account = account or add_account(gateway, role, **changes)
    sign_in(http, http.account["name"]).raise_for_status()
    return http


def secret_of(link):
    return link.strip().partition("#password=")[2]


class Clock:
    """Stands still until a test moves it."""

    def __init__(self):
        self.now = float(round(time.time()))

    def __call__(self):
        return self.now


@contextmanager
def gateway_with_clock(folder, database_url=None, **settings):
    """Yield a gateway in this process, whose `.clock` a test can set."""
    clock = Clock()
    gateway = InProcessGateway(folder, database_url, **settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gateway.daemon.Services", partial(Services, now=clock, steady=clock))
        gateway.start()
    gateway.clock = clock
    try:
        yield gateway
    finally:
        gateway.stop()
