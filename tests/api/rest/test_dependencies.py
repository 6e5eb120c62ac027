"""Every route, with every kind of token."""

import re
import time

import pytest

from rigs.daemon import TOKEN
from tests.shoes import KPA_LAYOUT, admit, grant, register, stance, walked

pytestmark = pytest.mark.slow

EVERYONE = {"admin", "clinician", "read-only", "relay", "gateway", "device", "another device"}
READERS = {"admin", "clinician", "read-only"}
UNLISTED = [
    "/dashboard/terms",
    "/dashboard/devices/{device}/sole",
    "/dashboard/patients/{patient}/days/{day}",
    "/dashboard/patients/{patient}/walks/{walk}",
]


def allowed(method, path):
    """Who may, as docs/operations/security.md says."""
    if path == "/v1/token":
        return EVERYONE
    if path.startswith(("/v1/session", "/v1/subscriptions")):
        return set()  # Only a person who has signed in to an account.
    if path == "/v1/device":
        return {"device", "another device"}
    if path == "/v1/upstream/dispatches":
        return {"gateway"}
    if re.fullmatch(r"/v1/devices/\{device\}/(packets|radio|session)", path):
        return {"relay", "device"}
    ends_something = method == "delete" and path in (
        "/v1/devices/{device}",
        "/v1/patients/{patient}",
    )
    if ends_something or re.search(r"/(accounts|tokens?|webhooks|push|audit|conformance)\b", path):
        return {"admin"}
    if method == "get":
        return READERS
    return {"admin"} if path == "/v1/link" else {"admin", "clinician"}


def routes(gateway):
    paths = gateway.get("/openapi.json")["paths"] | {path: ["get"] for path in UNLISTED}
    guarded = [path for path in paths if not path.startswith(("/health", "/v1/sign-in"))]
    return [(method, path) for path in guarded for method in paths[path]]


def url_of(path, **names):
    names = {"day": "2030-01-01"} | names
    return re.sub(r"\{(\w+)\}", lambda found: str(names.get(found[1], 1)), path)


def status(http, method, url, headers, body=b"[]"):
    with http.stream(method, url, headers=headers, content=body) as response:
        return response.status_code


def test_every_route_admits_just_the_roles_that_it_is_for(gateway):
    def headers_of(token):
        return {"Authorization": f"Bearer {token}"}

    other = headers_of(register(gateway)["token"])
    named = {role: grant(gateway, role) for role in ("clinician", "read-only", "gateway")}
    found = routes(gateway)
    assert len(found) > 60
    with gateway.anonymous_client() as http:
        for method, path in found:
            device = register(gateway)
            url = url_of(path, device=device["id"], patient=admit(gateway))
            tokens = named | {
                "relay": grant(gateway, "relay", devices=[device["id"]]),
                "device": headers_of(device["token"]),
                "another device": other,
                "admin": headers_of(TOKEN),
            }
            assert (
                status(http, method, url, {}) == status(http, method, url, headers_of("x")) == 401
            )
            statuses = {role: status(http, method, url, token) for role, token in tokens.items()}
            admitted = {role for role, code in statuses.items() if code not in (401, 403)}
            assert (admitted, max(statuses.values()) < 500) == (allowed(method, path), True), path


def test_a_token_that_is_limited_to_one_patient_finds_nothing_of_another(gateway):
    mine = admit(gateway)
    secret = admit(gateway, id="secret-one", limits=[{"metric": "peak", "above": 1}])
    began = time.monotonic()
    (shoe,) = walked(gateway, secret, ["left"], id="secret-shoe", layout=KPA_LAYOUT)
    (walk,) = gateway.get(f"/v1/patients/{secret}/walks")["items"]
    (alert,) = gateway.get(f"/v1/alerts?patient={secret}")["items"]
    limited = grant(gateway, "clinician", patients=[mine])
    names = {"patient": secret, "device": shoe.id, "walk": walk["id"], "alert": alert["id"]}
    for method, path in routes(gateway):
        if "clinician" not in allowed(method, path) or path == "/v1/stream":
            continue
        url = url_of(path, day=walk["start"][:10], **names)
        response = gateway.http.request(method, url, headers=limited, content=b"{}")
        if path.startswith("/v1/unconfirmed-wearers"):
            assert response.status_code == 403, path  # That data may be any patient's.
        elif "{" in path:
            assert response.status_code == 404, path
        else:
            assert "secret" not in response.text, path

    theirs = register(gateway, patient=mine)["id"]
    for route, body in (
        (f"/v1/devices/{theirs}/assignments", {"patient": secret}),
        ("/v1/devices", {"id": "x", "foot": "left", "layout": "pedar-99", "rate_hz": 50}),
    ):
        assert gateway.http.post(route, json=body, headers=limited).status_code in (403, 404)

    gateway.http.patch(f"/v1/devices/{shoe.id}", json={"patient": mine}).raise_for_status()
    since_ms = round(1000 * (time.monotonic() - began))
    shoe.post([stance(21, t_ms=82_000 + since_ms)])  # It ends after the handover.
    route = f"/v1/devices/{shoe.id}"
    assert [
        one["seq"] for one in gateway.http.get(f"{route}/strides", headers=limited).json()["items"]
    ] == [21]
    for part in ("strides/1", "strides/1/field", "packets/1"):
        assert gateway.http.get(f"{route}/{part}", headers=limited).status_code == 404
    assert "secret-one" not in gateway.http.get(f"{route}/assignments", headers=limited).text
