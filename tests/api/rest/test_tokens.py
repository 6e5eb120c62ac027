from datetime import UTC, datetime, timedelta

import pytest

from rigs.daemon import eventually
from rigs.in_process import InProcessGateway
from tests.shoes import grant

pytestmark = pytest.mark.slow


def status(gateway, headers):
    return gateway.http.get("/v1/token", headers=headers).status_code


def test_a_request_without_a_token_is_told_the_scheme(gateway):
    answer = gateway.http.get("/v1/devices", headers={"Authorization": ""})
    assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_a_token_outlives_a_restart_and_ends_when_rotated_or_revoked(tmp_path):
    with InProcessGateway(tmp_path) as gateway:
        first = grant(gateway, "read-only", name="nurse", patients=["a"])
        gateway.stop()
        gateway.start()
        holder = gateway.http.get("/v1/token", headers=first).json()
        assert (holder["name"], holder["role"], holder["patients"]) == ("nurse", "read-only", ["a"])
        token = gateway.http.post("/v1/tokens/nurse/rotation").json()["token"]
        second = {"Authorization": f"Bearer {token}"}
        assert (status(gateway, first), status(gateway, second)) == (401, 200)
        assert token not in gateway.http.get("/v1/tokens").text
        assert all(token.encode() not in p.read_bytes() for p in (tmp_path / "data").iterdir())
        gateway.http.delete("/v1/tokens/nurse").raise_for_status()
        gateway.stop()
        gateway.start()
        assert (status(gateway, second), gateway.get("/v1/tokens")["items"]) == (401, [])


def test_a_token_expires(gateway):
    soon = (datetime.now(UTC) + timedelta(seconds=3)).isoformat()
    headers = grant(gateway, "clinician", expires=soon)
    assert eventually(lambda: status(gateway, headers) == 401)
    assert datetime.now(UTC).isoformat() >= soon


@pytest.mark.parametrize(
    ("scope", "cause"),
    [
        ({"patient": ["a"]}, "unknown field `patient`"),
        ({"role": "admin", "patients": ["a"]}, "held to `patients`"),
        ({"role": "relay"}, "needs `devices`"),
        ({"expires": "2001-01-01T00:00:00Z"}, "in the past"),
        ({"name": "admin"}, "gateway's own"),
    ],
)
def test_a_scope_that_would_not_mean_what_it_says_is_refused(gateway, scope, cause):
    response = gateway.http.post("/v1/tokens", json={"name": "x", "role": "clinician"} | scope)
    assert (response.status_code, cause in response.json()["detail"]) == (422, True)
