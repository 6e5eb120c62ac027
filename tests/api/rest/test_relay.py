import hmac

import pytest

from gateway.tokens import link_key_of
from rigs.daemon import TOKEN
from tests.radio import relay_token
from tests.shoes import register


def hello_of(device):
    return b"\x01" + bytes(16) + device["id"].encode()


@pytest.fixture
def device(gateway):
    return register(gateway)


@pytest.fixture
def call(gateway, device):
    """Call one of a device's routes, by default as its relay."""
    own = relay_token(gateway, device["id"])["token"]

    def call(route, body, token=own):
        method = "PUT" if route == "radio" else "POST"
        url, headers = f"/v1/devices/{device['id']}/{route}", {"Authorization": f"Bearer {token}"}
        return gateway.http.request(method, url, json=body, headers=headers)

    return call


def test_each_handshake_gives_new_keys_and_never_the_link_key(call, device):
    hello, link_key = hello_of(device), link_key_of(device["token"], device["id"])
    first, second = (call("session", {"hello": hello.hex()}) for _ in range(2))
    keys = first.json()
    context = b"solebase session v1:" + bytes.fromhex(keys["nonce"]) + hello
    assert keys["up"] + keys["down"] == hmac.digest(link_key, context, "sha256").hex()
    assert keys["nonce"] != second.json()["nonce"]
    assert link_key[:8].hex() not in first.text
    assert first.headers["Cache-Control"] == "no-store"


@pytest.mark.parametrize(
    ("hello", "cause"),
    [("xyz", "$.hello"), ("02", "version 2"), (hello_of({"id": "other"}).hex(), "it is other")],
)
def test_a_bad_hello_is_refused_with_its_cause(call, hello, cause):
    refusal = call("session", {"hello": hello})
    assert (refusal.status_code, cause in refusal.json()["detail"]) == (422, True)


@pytest.mark.parametrize("route", ["packets", "session", "radio"])
def test_a_relay_is_limited_to_its_devices_while_they_are_in_use(gateway, call, device, route):
    another = relay_token(gateway, register(gateway)["id"])["token"]
    refusals = [call(route, [], token).status_code for token in ("guess", another, TOKEN)]
    assert refusals == [401, 403, 403]
    gateway.http.delete(f"/v1/devices/{device['id']}").raise_for_status()
    assert call(route, []).status_code == 409


def test_a_report_shows_in_rest_and_tells_of_a_renewed_token(gateway, call, device):
    key_id = call("session", {"hello": hello_of(device).hex()}).json()["key_id"]
    assert call("radio", {"connected": True, "battery": 0.4}).json() == {"key_id": key_id}
    radio = gateway.get(f"/v1/devices/{device['id']}")["radio"]
    assert (radio["via"], radio["connected"], radio["battery"]) == ("relay", True, 0.4)
    assert call("radio", {"connected": True, "battery": 40}).status_code == 422
    gateway.http.post(f"/v1/devices/{device['id']}/token").raise_for_status()
    assert call("radio", {"connected": True}).json()["key_id"] != key_id


def test_only_the_pages_own_files_are_served(gateway):
    page = gateway.http.get("/relay")
    assert page.headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert gateway.http.get("/relay/files.py").status_code == 404
