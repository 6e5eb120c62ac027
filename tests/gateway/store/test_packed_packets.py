import json

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.protocol.codec import SMALL_BYTES
from gateway.store.packed_packets import MARK, pack_packet, unpack_packet

STANCE = {"type": "stance", "boot": 1, "seq": 29, "t_ms": 37_707, "frames": 72, "plan": 1}
SPELLINGS = {
    "json": msgspec.json.encode,
    "json.dumps": lambda fields: json.dumps(fields).encode(),
    "msgpack": msgspec.msgpack.encode,
    "indented": lambda fields: json.dumps(fields, indent=1).encode(),
    "c string": lambda fields: b"\xef\xbb\xbf" + msgspec.json.encode(fields) + b"\0",
}

_edges = st.sampled_from([0, -1, 255, 256, 2**15, -(2**15) - 1, 2**16, 2**63, -(2**63)])
_whole = st.integers(0, 300) | st.integers(-(2**16), 2**16) | _edges
_odd = st.none() | st.booleans() | st.floats() | st.text(max_size=3)
_values = _whole | _odd | st.lists(_whole, max_size=40) | st.lists(_whole | _odd, max_size=4)
_keys = st.sampled_from([*STANCE, "samples", "oldest", "values", "unknown"])


@st.composite
def packets(draw):
    fields = STANCE | {"samples": draw(st.lists(_whole))}
    fields |= draw(st.dictionaries(_keys, _values, max_size=2))
    fields = dict(draw(st.permutations(list(fields.items()))))
    return draw(st.sampled_from(list(SPELLINGS.values())))(fields)


@given(packets())
def test_a_message_comes_back_byte_for_byte(packet):
    assert unpack_packet(pack_packet(packet)) == packet


@given(packets(), st.integers(0, 200), st.integers(0, 2), st.binary(max_size=2))
def test_a_damaged_message_comes_back_as_damaged_as_it_came(packet, at, cut, added):
    packet = packet[:at] + added + packet[at + cut :]
    assert unpack_packet(pack_packet(packet)) == packet


@given(st.binary() | packets().map(pack_packet) | st.binary().map(MARK.__add__))
def test_garbage_comes_back_even_if_it_looks_packed_and_grows_by_two_bytes_at_most(packet):
    stored = pack_packet(packet)
    assert unpack_packet(stored) == packet
    assert len(stored) <= len(packet) + 2


@pytest.mark.parametrize(
    "packet",
    [
        b"",
        b'{"type":"stance","seq":1,"seq":2,"samples":[1,2,3,4,5,6,7,8]}',
        b'{"type":"stance","samples":[-0,1,2,3,4,5,6,7,8]}',
        b'{"type":"stance","samples":[1,%d]}' % 10**30,
        b'{"type":0,"samples":[1,2,3,4,5,6,7,8]}',
        b'{"type":"st\\u0061nce","samples":[1,2,3,4,5,6,7,8]}',
        b"\x82\xa4type\xa6stance\xa7samples\x92\xcd\x00\x01\xd2\x00\x00\x00\x02",
        b"[" * 100_000,
        MARK * (SMALL_BYTES + 1),
    ],
    ids=lambda packet: ascii(packet[:40]),
)
def test_another_spelling_of_the_same_values_is_kept(packet):
    assert unpack_packet(pack_packet(packet)) == packet
    assert bool(pack_packet(packet)) == bool(packet)


@pytest.mark.parametrize("spelling", ["json", "json.dumps", "msgpack"])
def test_a_stance_takes_two_bytes_a_sample_and_twenty_more(spelling):
    packet = SPELLINGS[spelling](STANCE | {"samples": list(range(1000, 37_000, 500))})
    assert len(pack_packet(packet)) <= 2 * 72 + 20


def test_the_stored_form_stays_readable():
    stored = b"\xc1\x02\x98\x07\x00\x01\x1d\xcd\x93\x4b\x02\x00\xd6\x01\x01\x00\x00\x01"
    assert unpack_packet(stored) == (
        b'{"type":"stance","boot":1,"seq":29,"t_ms":37707,"frames":2,"plan":0,"samples":[1,256]}'
    )


@pytest.mark.parametrize("stored", [MARK, MARK + b"\x01\xff", MARK + b"\x02\x01", MARK + b"\x7f"])
def test_a_damaged_column_is_reported(stored):
    with pytest.raises(ValueError, match="damaged"):
        unpack_packet(stored)
