"""The codec, against the standard's own examples and against itself."""

from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.transports import mqtt_packets as mqtt

TEXT = st.text(st.characters(codec="utf-8"), max_size=20)
PACKET_ID = st.integers(1, 0xFFFF).map(lambda number: number.to_bytes(2))
BODY = st.binary(max_size=9) | st.sampled_from([127, 128, 16_383, 16_384]).map(bytes)


def split(*pieces):
    splitter, found = mqtt.PacketSplitter(), []
    for piece in pieces:
        splitter.feed(piece)
        found += iter(splitter.take, None)
    return found


@pytest.mark.parametrize(
    ("length", "written"),
    [(0, "00"), (127, "7f"), (128, "8001"), (16_383, "ff7f"), (2_097_152, "80808001")],
)
def test_lengths_are_written_as_in_the_standards_table(length, written):
    whole = b"\x30" + bytes.fromhex(written) + bytes(length)
    assert mqtt.packet(mqtt.PUBLISH, bytes(length)) == whole
    assert split(whole) == [(mqtt.PUBLISH, 0, bytes(length))]


def test_packets_are_written_as_in_the_standards_figures():
    assert mqtt.publish("a/b", b"!", b"\0\x0a") == b"\x32\x08\0\3a/b\0\x0a!"
    assert mqtt.subscribe(b"\0\x0a", ["a/b", "c/d"], 1) == b"\x82\x0e\0\x0a\0\3a/b\1\0\3c/d\1"
    assert mqtt.unsubscribe(b"\0\x0a", ["a/b", "c/d"]) == b"\xa2\x0c\0\x0a\0\3a/b\0\3c/d"
    assert mqtt.connect("i", "u", "p", 10) == b"\x10\x13\0\4MQTT\4\xc2\0\x0a\0\1i\0\1u\0\1p"


@given(
    st.lists(st.tuples(st.integers(0, 15), st.integers(0, 15), BODY), max_size=5),
    st.lists(st.integers(0, 300), max_size=20),
)
def test_a_stream_gives_the_same_packets_wherever_it_is_cut(packets, cuts):
    stream = b"".join(mqtt.packet(kind, body, flags) for kind, flags, body in packets)
    ends = [0, *sorted(cuts), None]
    assert split(*(stream[a:b] for a, b in pairwise(ends))) == packets


@pytest.mark.parametrize("header", [b"\x30\xe9\x07", b"\x30\x80\x80\x80\x80"])
def test_a_length_past_the_limit_or_of_five_bytes_is_refused_before_its_body(header):
    splitter = mqtt.PacketSplitter(1000)
    splitter.feed(header[:-1])
    assert splitter.take() is None
    splitter.feed(header[-1:])
    with pytest.raises(mqtt.PacketError, match="over 1,000 bytes"):
        splitter.take()


@given(TEXT, BODY, PACKET_ID | st.just(b""))
def test_a_message_is_read_as_it_was_written(topic, payload, packet_id):
    ((_, flags, body),) = split(mqtt.publish(topic, payload, packet_id))
    assert mqtt.read_publish(flags, body) == (topic, payload, packet_id and b"\x40\2" + packet_id)


@given(PACKET_ID, st.lists(TEXT, min_size=1, max_size=4))
def test_filters_are_read_as_they_were_written(packet_id, names):
    both = split(mqtt.subscribe(packet_id, names, 1), mqtt.unsubscribe(packet_id, names))
    for (kind, _, body), qos in zip(both, (1, 0), strict=True):
        assert mqtt.read_filters(kind, body) == (packet_id, [(name, qos) for name in names])


@given(TEXT, TEXT | st.none(), TEXT | st.none(), st.integers(0, 0xFFFF))
def test_a_connect_is_read_as_it_was_written(client_id, user, password, keep_alive_s):
    ((_, _, body),) = split(mqtt.connect(client_id, user, password, keep_alive_s))
    login = ("", "") if user is None else (user, password or "")
    assert mqtt.Connect.parse(body) == mqtt.Connect(4, keep_alive_s, client_id, *login)


@given(st.integers(0, 31), st.binary(max_size=9))
def test_a_damaged_connect_is_read_or_refused(kept, rest):
    body = mqtt.connect("", "shoe", "its-token", 0)[2 : 2 + kept] + rest
    try:
        assert mqtt.Connect.parse(body).level in range(256)
    except mqtt.PacketError as error:
        assert str(error) in ("It is not MQTT.", "It is cut short.")  # noqa: PT017


@given(st.integers(0, 15), st.binary(max_size=12))
def test_any_other_body_is_read_or_refused(flags, body):
    with suppress(mqtt.PacketError):
        assert body.endswith(mqtt.read_publish(flags, body)[1])
    for kind in mqtt.SUBSCRIBE, mqtt.UNSUBSCRIBE:
        with suppress(mqtt.PacketError):
            assert mqtt.read_filters(kind, body)[0] == body[:2]


def test_packet_ids_go_round_without_zero():
    assert [mqtt.id_after(one) for one in (b"", b"\0\xff", b"\xff\xff")] == [
        b"\0\1",
        b"\1\0",
        b"\0\1",
    ]
