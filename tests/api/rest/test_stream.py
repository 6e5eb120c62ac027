import json
from contextlib import contextmanager

from tests.shoes import HttpShoe, admit, grant, register, stance


@contextmanager
def stream(gateway, headers=None, **query):
    """Yield the events as (id, kind, data), once the gateway says that it is ready."""

    def events(lines):
        fields = {}
        for line in lines:
            if line:
                fields.update([line.split(": ", 1)])
            elif "event" in fields:
                yield int(fields["id"]), fields.pop("event"), json.loads(fields["data"])

    with gateway.http.stream("GET", "/v1/stream", headers=headers, params=query) as response:
        assert response.headers["content-type"].startswith("text/event-stream")
        heard = events(response.iter_lines())
        assert next(heard)[1] == "ready"
        yield heard


def test_a_stream_resumes_just_after_the_last_event_that_was_seen(gateway):
    patient = admit(gateway)
    shoe = HttpShoe(gateway, register(gateway, patient=patient))
    with stream(gateway, patient=patient, kind="stride") as heard:
        shoe.post([stance(1), stance(2)])
        last, kind, data = next(heard)
    assert (kind, data["patient"], data["seq"]) == ("stride", patient, 1)
    assert data["metrics"] == gateway.items(shoe.id, "strides")[0]["metrics"]
    shoe.post([stance(3)])
    with stream(gateway, {"Last-Event-ID": str(last)}, patient=patient, kind="stride") as heard:
        shoe.post([stance(4)])
        assert [next(heard)[2]["seq"] for _ in range(3)] == [2, 3, 4]


def test_commands_events_alerts_and_summaries_are_streamed(gateway):
    patient = admit(gateway)
    shoe = HttpShoe(gateway, register(gateway, patient=patient))
    wanted = {"stride", "event", "command", "device", "alert", "summary"}
    with stream(gateway, patient=patient) as heard:
        gateway.http.post(f"/v1/devices/{shoe.id}/commands", json={"type": "full", "strides": 1})
        status = {"type": "status", "boot": 1, "now_ms": 5000, "battery": 0.01}
        shoe.post([status, stance(1), stance(2, frames=1)])
        while wanted:
            wanted.discard(next(heard)[1])


def test_a_cursor_that_cannot_be_resumed_is_said(gateway):
    with stream(gateway, after=10**15) as heard:
        assert next(heard)[1] == "reset"


def test_a_limited_token_hears_only_its_patient_and_revoking_it_ends_the_stream(gateway):
    mine, other = admit(gateway), admit(gateway)
    shoes = [HttpShoe(gateway, register(gateway, patient=one)) for one in (other, None, mine)]
    headers = grant(gateway, "read-only", name="listener", patients=[mine])
    with stream(gateway, headers, kind="stride") as heard:
        for shoe in shoes:
            shoe.post([stance(1)])
        assert next(heard)[2]["patient"] == mine
        gateway.http.delete("/v1/tokens/listener").raise_for_status()
        shoes[-1].post([stance(2)])
        assert list(heard) == []
