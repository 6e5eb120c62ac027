"""What a release left behind of erased patients and earlier wearers."""

import json

from alembic import command
from sqlalchemy import create_engine, insert, select

from gateway.store import files, schema
from gateway.store.rows import as_text, unpack_scope
from gateway.tokens import TokenScope

MADE, ERASED = 100.0, 200.0
TOKENS = {  # When each was made, its role, and its patients before and after.
    "own": (MADE, "read-only", ["reused"], None),
    "ward": (MADE, "clinician", ["reused", "kept", "expected"], ("kept", "expected")),
    "home": (MADE, "gateway", ["reused"], ()),
    "orphan": (MADE, "read-only", ["gone"], None),
    "next": (ERASED + 1, "read-only", ["reused"], ("reused",)),
}


def test_an_upgrade_takes_erased_patients_from_tokens_and_earlier_wearers_from_counts():
    config = files.migrations()
    with create_engine("sqlite://").begin() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0011")
        for patient in ("reused", "kept"):
            row = {"id": patient, "record": "", "erased": False, "created_at": ERASED + 1}
            db.execute(insert(schema.patients), row)
        for patient, status in (("reused", 204), ("kept", 403)):
            act = {"by": "admin", "role": "admin", "method": "DELETE", "created_at": ERASED}
            db.execute(
                insert(schema.audit), act | {"path": f"/v1/patients/{patient}", "status": status}
            )
        for name, (made, role, patients, _) in TOKENS.items():
            terms = as_text(TokenScope(name, role, patients=tuple(patients)))
            row = {"digest": name.encode(), "name": name, "terms": terms, "created_at": made}
            db.execute(insert(schema.tokens), row)
        wearers = {"wearings": [{"number": 0}, {"number": 1}]}
        state = {"wearers": wearers, "strides": 3, "sparse": 2, "status": {"worn_s": 47}}
        db.execute(insert(schema.states), {"device": "shoe", "state": json.dumps(state)})
        for number, (wearing, plan) in enumerate([(0, 1), (0, 1), (1, 0)]):
            place = dict.fromkeys(("number", "boot", "seq", "stretch", "start_s"), number)
            row = {"device": "shoe", "wearing": wearing, "plan": plan, "results": b""}
            db.execute(insert(schema.strides), row | place)

        command.upgrade(config, "0012")

        left = {row.name: unpack_scope(row).patients for row in db.execute(select(schema.tokens))}
        assert left == {name: one[3] for name, one in TOKENS.items() if one[3] is not None}
        assert db.scalar(select(schema.tokens.c.name).where(schema.IS_GATEWAY_TOKEN)) == "home"
        state = json.loads(db.scalar(select(schema.states.c.state)))
        assert (state["strides"], state["sparse"], state["status"]["worn_s"]) == (1, 0, None)
