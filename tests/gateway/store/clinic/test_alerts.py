import pytest
from sqlalchemy import select

from gateway.store import schema
from gateway.store.clinic import alerts
from gateway.store.clinic.alerts import AlertOccurrence, Evidence, Finding
from gateway.store.database import open_database, writing


def occurrence(reason, walk, last_at):
    finding = Finding(kind="limit", title="Over", reason=reason, evidence=Evidence(walk=walk))
    return AlertOccurrence(
        key="limit", patient=None, device=None, first_at=0.0, last_at=last_at, finding=finding
    )


@pytest.mark.parametrize(
    ("walks", "last_at", "shown"),
    [
        pytest.param((7, 7), 900.0, "59 of 105", id="the same walk, dated earlier by its clock"),
        pytest.param((7, 8), 1100.0, "59 of 105", id="a later walk"),
        pytest.param((7, 6), 900.0, "16 of 60", id="an earlier walk"),
        pytest.param((None, None), 900.0, "16 of 60", id="an earlier finding without a walk"),
    ],
)
def test_an_alert_shows_the_newest_finding_of_its_latest_walk(tmp_path, walks, last_at, shown):
    with open_database(tmp_path) as engine, writing(engine) as db:
        alerts.raise_new(db, occurrence("16 of 60", walks[0], 1000.0), 1000.0)
        row = db.execute(select(schema.alerts)).one()
        alerts.extend(db, row, occurrence("59 of 105", walks[1], last_at), 1100.0)
        assert alerts.get(db, row.number).reason == shown
