"""What `solebase doctor` makes of a central gateway's answers."""

import httpx
import pytest

from gateway.config import Config
from gateway.maintenance import doctor
from gateway.upstream.address import CentralAddress


@pytest.mark.parametrize(
    ("answer", "status", "words"),
    [
        (httpx.Response(200, json={"name": "home-1", "role": "gateway"}), "ok", "as home-1"),
        (httpx.Response(200, json={"name": "admin", "role": "admin"}), "failed", "role admin"),
        (httpx.Response(401, json={}), "failed", "refuses"),
        (httpx.Response(404, text="<html>"), "failed", "not a Solebase"),
        (httpx.Response(503, json={}), "warning", "Data is kept"),
        (httpx.ConnectError("refused"), "warning", "Data is kept"),
        (httpx.ConnectError("[SSL: CERTIFICATE_VERIFY_FAILED]"), "failed", "--upstream-ca"),
    ],
)
async def test_only_what_may_pass_by_itself_is_a_warning(monkeypatch, answer, status, words):
    def reply(_):
        if isinstance(answer, Exception):
            raise answer
        return answer

    client = httpx.AsyncClient(base_url="http://127.0.0.1:9", transport=httpx.MockTransport(reply))
    monkeypatch.setattr(CentralAddress, "client", lambda _: client)
    found = await doctor._upstream(Config(upstream="http://127.0.0.1:9", upstream_token="sb_x"))
    assert (found[0], words in found[1]) == (status, True)
