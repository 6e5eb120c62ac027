"""The first release's packets and strides are packed a few at a time, and a kill loses none."""

import logging
from contextlib import contextmanager
from functools import partial

import pytest
from alembic import command
from sqlalchemy import create_engine, select, text

from gateway.store import bulk, files, packed_packets, partitions, postgres, schema
from gateway.store.database import FILE_NAME, open_database
from gateway.store.packed_strides import compact_results
from tests.release.fixtures import FIRST_RELEASE

DAY_S = 86400


@pytest.fixture(params=["sqlite", "postgresql"])
def released(request, tmp_path):
    """The release's rows, some a month older, in a database of its schema, and how to open that."""
    FIRST_RELEASE.unpack(tmp_path / "release")
    source = create_engine(f"sqlite:///{tmp_path}/release/{FILE_NAME}")
    with source.connect() as db:
        rows = {
            name: [row._asdict() for row in db.execute(text(f"SELECT * FROM {name}"))]
            for name in ("devices", "packets", "strides")
        }
    source.dispose()
    for row in rows["packets"][::3]:
        row["received_at"] -= 40 * DAY_S
    if request.param == "sqlite":
        plain, opened = _sqlite(tmp_path), partial(open_database, tmp_path)
    else:
        url = request.getfixturevalue("postgres").new_database()
        plain, opened = postgres.connected(url), partial(postgres.open_postgres, url)
    config = files.migrations()
    with plain as engine, engine.begin() as db:
        config.attributes["connection"] = db
        command.upgrade(config, "0008")
        for name, own in rows.items():
            columns = ", ".join(own[0]), ", ".join(f":{column}" for column in own[0])
            db.execute(text("INSERT INTO {} ({}) VALUES ({})".format(name, *columns)), own)
    return rows, opened


@contextmanager
def _sqlite(folder):
    yield (engine := create_engine(f"sqlite:///{folder / FILE_NAME}"))
    engine.dispose()


def test_it_shows_its_progress_and_carries_on_after_each_kill(
    released, monkeypatch, caplog, tmp_path
):
    (rows, opened), write, kills = released, bulk.write, 0

    def dying(db, operation, table, own):
        """Each start gets as far as the packets of its sixth commit."""
        written.append(table.name)
        result = write(db, operation, table, own)
        if written.count("packets") == 6:
            raise KeyboardInterrupt
        return result

    monkeypatch.setattr(bulk, "write", dying)
    caplog.set_level(logging.INFO, "gateway")
    while True:
        written = []
        try:
            with opened() as engine, engine.connect() as db:
                packets, strides = (
                    db.execute(select(t)).all() for t in (schema.packets, schema.strides)
                )
                months = partitions.months(db)
            break
        except KeyboardInterrupt:
            kills += 1

    def by_key(found, value):
        return {(row["device"], row["number"]): value(row) for row in found}

    unpacked = by_key(
        (row._asdict() for row in packets), lambda row: packed_packets.unpack_packet(row["payload"])
    )
    assert unpacked == by_key(rows["packets"], lambda row: row["payload"])
    assert by_key((row._asdict() for row in strides), lambda row: row | {"month": 0}) == by_key(
        rows["strides"], lambda row: row | {"results": compact_results(row["results"]), "month": 0}
    )
    assert 1.5 * sum(len(row.payload) for row in packets) < sum(map(len, unpacked.values()))
    shares = [record.args[0] for record in caplog.records if "%d %%" in record.msg]
    assert (kills > 0, len(shares) > kills, shares == sorted(set(shares))) == (True, True, True)
    assert "Migrating: 100 %" in caplog.text
    if copies := list(tmp_path.glob("before-schema-*")):
        with files.reading(copies[0]) as db:
            assert files.revision_of(db, copies[0]) == "0008"
    else:
        assert months == {row.month for row in packets}
        assert len(months) > 1
