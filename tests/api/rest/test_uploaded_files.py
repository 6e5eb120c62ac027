"""An upload that is abandoned, or for which there is no room, leaves nothing behind."""

import asyncio
import errno
import socket

import pytest

from api.rest import recordings, uploaded_files
from gateway.clinic.worker import SummaryWorker
from rigs.daemon import TOKEN, eventually
from tests.api.rest.test_copies import resaved, share, trace, values
from tests.api.rest.test_recordings import upload, walks
from tests.shoes import admit
from tests.walks import table

pytestmark = pytest.mark.slow


def stored(gateway, patient):
    return gateway.get(f"/v1/patients/{patient}/recordings")["items"] + walks(gateway, patient)


@pytest.mark.parametrize("unsent", [1000, 0], ids=["while it is sent", "while it is read"])
def test_a_client_that_leaves_adds_nothing(gateway_process, unsent):
    gateway, body = gateway_process, table(40).encode()
    route = f"/v1/patients/{(patient := admit(gateway))}/recordings"
    head = (
        f"POST {route}?layout=moticon-16 HTTP/1.1\r\nHost: localhost\r\n"
        f"Authorization: Bearer {TOKEN}\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", gateway.http_port)) as client:
        client.sendall(head.encode() + body[: len(body) - unsent])

    def status():
        acts = gateway.get(f"/v1/audit?patient={patient}")["items"]
        return [one["status"] for one in acts if one["path"] == route and one["status"]]

    assert (eventually(status), stored(gateway, patient)) == ([400], [])


def test_a_client_that_leaves_after_the_commit_takes_its_recording_back(gateway, monkeypatch):
    files, catch_up = [], SummaryWorker.catch_up

    async def watch(_, file):
        files.append(file)
        await asyncio.Future()

    async def leave(worker, patient, within_s):
        files[-1].abandoned.set()
        await catch_up(worker, patient, within_s)

    patient = admit(gateway)
    with monkeypatch.context() as patched:
        patched.setattr(uploaded_files, "_watch", watch)
        patched.setattr(SummaryWorker, "catch_up", leave)
        assert upload(gateway, patient, table(4)).status_code == 400
    assert (stored(gateway, patient), files[0].path.parent.exists()) == ([], False)


@pytest.mark.parametrize(
    ("error", "cause"),
    [(MemoryError(), "out of memory"), (OSError(errno.ENOSPC, "No space left"), "No space left")],
)
def test_a_lack_of_room_is_named(gateway, monkeypatch, error, cause):
    def fail(*_):
        raise error

    monkeypatch.setattr(recordings, "encode", fail)
    response = upload(gateway, patient := admit(gateway), table(4))
    assert (response.status_code, cause in response.json()["detail"]) == (503, True)
    assert stored(gateway, patient) == []


def test_a_file_in_parts_is_stored_and_traced_as_it_is_whole(gateway, monkeypatch):
    whole, divided, text = admit(gateway), admit(gateway), table(30, seed=7)
    first = upload(gateway, whole, text, start="2024-05-06T09:00").json()
    copy = share(gateway, whole, "A lab that gets parts")
    (traced,) = trace(gateway, copy.content)
    read_parts = uploaded_files.read_parts
    monkeypatch.setattr(
        uploaded_files,
        "read_parts",
        lambda *given, **_: read_parts(*given, whole_values=0, part_values=70_000),
    )
    second = upload(gateway, divided, text, start="2024-05-06T09:00").json()
    assert second["notes"][0] == "The file is long, so it is read in 3 parts."

    def strides(device):
        own = {"device": None, "received": None, "received_at": None}
        return [stride | own for stride in gateway.items(device, "strides")]

    assert list(map(strides, second["devices"])) == list(map(strides, first["devices"]))
    (match,) = trace(gateway, copy.content)
    assert (match["copy"], match["intact"], match["altered"]) == (traced["copy"], True, [])


def test_an_excerpt_is_told_from_an_altered_copy(gateway):
    upload(gateway, patient := admit(gateway), table(16, seed=8))
    rows = values(copy := share(gateway, patient, "A lab that cuts"))
    (match,) = trace(gateway, resaved(copy, part := rows[400:1400]))
    assert (match["excerpt"], match["sealed"] + match["missing"]) == (True, 32)
    assert match["altered"] == []
    part[400 + part[400:600, 1].argmax(), 1] += 1
    (changed,) = trace(gateway, resaved(copy, part))
    assert (changed["excerpt"], changed["missing"]) == (False, match["missing"])
    assert [(one["foot"], one["change"]) for one in changed["altered"]] == [("left", "changed")]
