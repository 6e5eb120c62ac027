import socket
from contextlib import ExitStack

import msgspec
import psutil
import pytest

from api.rest.middleware import MOST_UNDER_WAY
from rigs.daemon import Daemon, eventually
from tests.shoes import HttpShoe, register, stance

MIB = 1 << 20


def begun(gateway, shoe, length, sent=b""):
    """Return a connection on which a post has begun."""
    sock = socket.create_connection(("127.0.0.1", gateway.http_port), timeout=60)
    head = f"POST /v1/devices/{shoe.id}/packets HTTP/1.1\r\nHost: x\r\nContent-Length: {length}\r\n"
    sock.sendall(f"{head}Authorization: Bearer {shoe.token}\r\n\r\n".encode() + sent)
    return sock


def two_shoes(gateway):
    return [HttpShoe(gateway, register(gateway)) for _ in range(2)]


@pytest.mark.parametrize("route", ["/", "/relay", "/docs", "/v1/patients", "/nowhere"])
def test_every_answer_has_the_security_headers(gateway, route):
    headers = gateway.http.get(route).headers
    assert "frame-ancestors 'none'" in headers["Content-Security-Policy"]
    assert headers["Cache-Control"] in ("no-store", "no-cache")
    assert (headers["X-Content-Type-Options"], headers["Referrer-Policy"]) == (
        "nosniff",
        "no-referrer",
    )


def test_a_wrong_method_is_told_all_the_right_ones(gateway):
    answer = gateway.http.put("/v1/devices/any")
    assert (answer.status_code, answer.headers["Allow"]) == (405, "GET, PATCH, DELETE")


def test_a_body_over_the_limit_is_refused_before_it_is_sent(gateway_process):
    with begun(gateway_process, two_shoes(gateway_process)[0], 10**12) as sock:
        assert sock.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize(
    ("posts", "sent"), [(MOST_UNDER_WAY + 9, b""), (1, bytes(15 * MIB))], ids=["requests", "bytes"]
)
def test_one_token_that_holds_too_much_is_refused_and_no_other(gateway_process, posts, sent):
    (greedy, modest), body = two_shoes(gateway_process), b"[%s]" % (b" " * len(sent))
    with ExitStack() as stack:
        for _ in range(posts):
            stack.enter_context(begun(gateway_process, greedy, 16 * MIB, sent))
        eventually(lambda: greedy.post(body).status_code == 429)
        assert modest.post(body).status_code == 200
    eventually(lambda: greedy.post(body).status_code == 200)
    assert "Traceback" not in gateway_process.log.read_text()


def test_a_device_past_its_rate_is_told_to_wait_and_no_other(gateway):
    shoes = two_shoes(gateway)
    noise = msgspec.json.encode([{"type": "noise", "padding": "x" * (15 * MIB)}])
    answers = (shoes[0].post(noise) for _ in range(60))
    refusal = next(answer for answer in answers if answer.status_code != 200)
    assert (refusal.status_code, refusal.headers["Retry-After"]) == (429, "1")
    assert shoes[1].post([stance(1)]).json()[-1]["seq"] == 1


def test_bodies_that_would_swell_when_parsed_do_not(tmp_path):
    many = 15 * MIB
    items = b"\xdd" + many.to_bytes(4)
    head = b"\x91\x83\xa4type\xa4done\xa7command\x01\xa5error"
    stance_head = b'[{"type":"stance","boot":1,"seq":1,"t_ms":0,"frames":1,"plan":0,"samples":['
    bodies = {
        b"[" + b"1," * (many // 2) + b"1]": 400,
        b"[" + b"{}," * (many // 3) + b"{}]": 400,
        b"[" * many: 400,
        items + b"\x80" * many: 400,
        head + items + b"\x90" * many: 200,
        stance_head + b"[]," * (many // 3) + b"1]}]": 200,
        stance_head + b"999," * (many // 4) + b"1]}]": 200,
    }
    with Daemon(tmp_path) as gateway:
        shoe, process = HttpShoe(gateway, register(gateway)), psutil.Process(gateway.process.pid)
        before = process.memory_info().rss
        assert [shoe.post(body).status_code for body in bodies] == [*bodies.values()]
        with open(f"/proc/{process.pid}/status") as status:  # noqa: PTH123
            peak = 1024 * int(next(line for line in status if "VmHWM" in line).split()[1])
        assert peak - before < 10 * many
        assert shoe.post([stance(2)]).json()[-1]["seq"] == 2
