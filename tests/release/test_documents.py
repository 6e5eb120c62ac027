"""Every document that a release stored is read by today's types with nothing dropped.

msgspec passes over a key that it does not know, so a renamed field would lose its value in silence.
"""

import sqlite3
from contextlib import closing
from types import SimpleNamespace

import msgspec
import pytest

from gateway.control.kinds import KINDS
from gateway.protocol.upstream import SyncRequest
from gateway.store.packed_strides import plain_results
from gateway.store.rows import pack_stride, unpack_stride
from pipelines import serialization
from tests.release import devices
from tests.release.differences import lost
from tests.release.keys import DOCUMENTS


@pytest.fixture(scope="module")
def stored(release, tmp_path_factory):
    """The release's database, before any migration."""
    folder = release.unpack(tmp_path_factory.mktemp("data"))
    with closing(sqlite3.connect(folder / "solebase.db")) as db:
        db.row_factory = sqlite3.Row
        yield db


def dropped(document, kind):
    """Return what is lost when JSON text, or MessagePack, is read as a type and written again."""
    if isinstance(document, str):
        codec, again = msgspec.json, msgspec.json.encode(msgspec.json.decode(document, type=kind))
    else:
        codec, again = msgspec.msgpack, serialization.dump(serialization.load(document, kind))
    return [*lost(codec.decode(document), codec.decode(again))]


@pytest.mark.parametrize(("place", "kind"), DOCUMENTS.items(), ids=DOCUMENTS)
def test_a_stored_document_keeps_every_key_and_value(stored, place, kind):
    table, column = place.split(".")
    kinds = {row["id"]: KINDS[row["kind"]] for row in stored.execute("SELECT * FROM devices")}
    rows = stored.execute(f"SELECT * FROM {table} WHERE {column} IS NOT NULL").fetchall()
    assert rows
    for row in rows:
        if isinstance(kind, str):
            device = row["id" if table == "devices" else "device"]
            assert dropped(row[column], getattr(kinds[device], kind)) == [], device
        else:
            assert dropped(row[column], kind) == []


def test_a_stored_stride_keeps_every_value(stored):
    rows = stored.execute("SELECT * FROM strides").fetchall()
    assert rows
    for row in rows:
        again = plain_results(pack_stride(unpack_stride(SimpleNamespace(**row))))
        assert [*lost(*map(msgspec.msgpack.decode, (row["results"], again)))] == []


def test_a_homes_dispatch_keeps_every_key_and_value(release):
    assert {problem for one in release.dispatches for problem in dropped(one, SyncRequest)} == set()


def test_a_renamed_key_is_found_though_the_state_still_decodes(stored):
    query = "SELECT state FROM states WHERE device = ?"
    state = msgspec.json.decode(stored.execute(query, [devices.SUSPECT.id]).fetchone()[0])
    mailbox = state["steering"]["mailbox"]
    mailbox["former_name"] = mailbox.pop("pending")
    assert dropped(msgspec.json.encode(state).decode(), KINDS["insole"].state) == [
        "/steering/mailbox/former_name is gone"
    ]


def test_a_renamed_key_is_found_though_the_model_still_decodes(stored):
    query = "SELECT data FROM knowledge WHERE device = 'harvesting'"
    model = msgspec.msgpack.decode(stored.execute(query).fetchone()[0])
    model["former_name"] = model.pop("timing")
    assert dropped(msgspec.msgpack.encode(model), KINDS["insole"].model) == ["/former_name is gone"]
