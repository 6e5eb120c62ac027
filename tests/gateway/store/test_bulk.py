import numpy as np
from sqlalchemy import select

from gateway.store import bulk, schema
from gateway.store.database import writing
from gateway.store.stats import count_rows

DEVICE = {"id": 'a"\\é%s', "kind": "insole", "registration": "{}", "created_at": 0.1 + 0.2}


def test_rows_come_back_exactly_and_an_upsert_changes_only_its_columns(open_store):
    whose = {"device": DEVICE["id"], "number": 2**62 + 1}
    window = whose | {"boot": 1, "stretch": 0, "seq": 1, "result": bytes(range(256))}
    window |= {"start_s": np.float64(1e9) / 3, "end_s": 0.0}
    with open_store() as engine, writing(engine) as db:
        bulk.write(db, "insert", schema.devices, [DEVICE])
        bulk.write(db, "insert", schema.windows, [window | {"wearing": 7}])
        later = [window | {"start_s": at, "result": b""} for at in (1.0, 5e-324)]
        bulk.write(db, "upsert", schema.windows, later)
        bulk.write(db, "insert", schema.windows, [window | {"number": 1}])
        packet = whose | {"received_at": 1.0, "payload": b"", "digest": None}
        bulk.write(db, "insert", schema.packets, [packet])
        rows = db.execute(select(schema.windows).order_by("number")).all()
        assert db.execute(select(*schema.packets.c[*packet])).one()._asdict() == packet
    assert [row._asdict() for row in rows] == [
        window | {"number": 1, "wearing": 0},
        later[-1] | {"wearing": 7},
    ]


def test_strides_are_counted_though_a_state_holds_a_nul(open_store):
    state = {"device": DEVICE["id"], "state": r'{"error":"\u0000 \\u0000","strides":7}'}
    with open_store() as engine, writing(engine) as db:
        bulk.write(db, "insert", schema.devices, [DEVICE])
        bulk.write(db, "insert", schema.states, [state])
        assert count_rows(db)["strides"][1] == 7
