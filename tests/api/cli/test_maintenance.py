import json
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from gateway.store.database import FILE_NAME
from rigs.daemon import Daemon, eventually
from rigs.postgres import ask
from tests.shoes import HttpShoe, admit, register, stance, walked


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    """The bytes of a database with a patient's walk."""
    with Daemon(tmp_path_factory.mktemp("sound")) as gateway:
        shoe, _ = walked(gateway, admit(gateway))
        shoe.post(["no message", stance(21, plan={"plan": 9, "schedule": [[0]]})])
    return (gateway.folder / "data" / FILE_NAME).read_bytes()


def test_a_backup_under_load_holds_all_that_was_acknowledged(cli, gateway, tmp_path):
    shoe, acked = HttpShoe(gateway, register(gateway)), [0]

    def stream():
        while not (tmp_path / "b.db").exists() and acked[-1] < 5000:
            acked.append(shoe.post([stance(acked[-1] + 1)]).json()[-1]["seq"])

    with ThreadPoolExecutor() as pool:
        streaming = pool.submit(stream)
        before = eventually(lambda: acked[-1] > 10 and acked[-1])
        assert cli("backup", tmp_path / "b.db", "--data-dir", gateway.folder / "data")[0] == 0
        streaming.result()
    assert [(f.name, f.stat().st_mode & 0o777) for f in tmp_path.iterdir()] == [("b.db", 0o600)]
    with closing(sqlite3.connect(tmp_path / "b.db")) as db:
        (count,) = db.execute("SELECT count(*) FROM strides WHERE device = ?", [shoe.id]).fetchone()
    assert count >= before
    assert "is sound" in cli("check", tmp_path / "b.db")[1]


def test_after_a_restore_a_shoe_that_went_on_meets_the_gateway_again(cli, tmp_path):
    folder = ("--data-dir", tmp_path / "data")
    with Daemon(tmp_path) as gateway:
        shoe = HttpShoe(gateway, register(gateway))
        plan, route = shoe.calibrate(), f"/v1/devices/{shoe.id}/commands"
        cli("backup", tmp_path / "b.db", *folder)
        shoe.post([stance(seq, plan) for seq in range(6, 10)])
        later = gateway.http.post(route, json={"type": "plan", "schedule": [[1]]}).json()
        assert "Stop it first" in cli("restore", tmp_path / "b.db", *folder)[2]
        gateway.stop(kill=True)
        assert cli("restore", tmp_path / "b.db", *folder)[0] == 0
        gateway.start()
        again, ack = shoe.post([stance(11, plan), stance(10, plan), stance(10, plan)]).json()
        assert (again["plan"], again["command"] > later["command"]) == (plan["plan"], True)
        assert (ack["seq"], shoe.post([stance(10, plan)]).json()[-1]["seq"]) == (5, 11)
        (gap,) = gateway.items(shoe.id, "events", kind="gap")
        assert (gap["seq"], gap["count"], "backup" in gap["reason"]) == (6, 4, True)
        new = gateway.http.post(route, json={"type": "plan", "schedule": [[2]]}).json()
        assert new["plan"] > later["plan"]
    (aside,) = (tmp_path / "data").glob("replaced-*")
    assert json.loads(cli("check", aside, "--json")[1])["counts"]["strides"] == 9


@pytest.mark.parametrize(
    ("harm", "found"),
    [
        ("SELECT 1", None),
        ("DELETE FROM strides WHERE seq = 3", "packet 3 has neither a result nor an event"),
        ("DELETE FROM packets WHERE seq = 3", "1 strides have lost their packets"),
        ("UPDATE packets SET digest = x'00' WHERE seq = 3", "packet 3 is not as it arrived"),
        ("UPDATE strides SET results = x'c1' WHERE seq = 3", "a row of strides cannot be read"),
        ("UPDATE states SET state = '{'", "a row of states cannot be read"),
        ("DELETE FROM patients", "refers to one of patients that is missing"),
    ],
)
def test_check_finds_what_sqlite_cannot(cli, sound, tmp_path, harm, found):
    (file := tmp_path / FILE_NAME).write_bytes(sound)
    with closing(sqlite3.connect(file)) as db, db:
        db.execute(harm)
    status, output, _ = cli("check", "--data-dir", tmp_path)
    assert (status, (found or "1 patient, 2 devices") in output) == (int(bool(found)), True)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda sound: sound[: len(sound) // 2], "damaged"),
        (lambda sound: sound[:8192] + b"\xff" * 40960 + sound[49152:], "damaged"),
        (lambda _: b"time_s,left_0\n" * 100, "not a database"),
        (lambda _: b"", "is empty"),
    ],
)
def test_a_bad_backup_replaces_nothing(cli, sound, tmp_path, spoil, cause):
    (tmp_path / FILE_NAME).write_bytes(sound)
    (tmp_path / "b.db").write_bytes(spoil(sound))
    status, _, errors = cli("restore", tmp_path / "b.db", "--data-dir", tmp_path)
    assert (status, len(errors.splitlines()), cause in errors) == (2, 1, True)
    assert (tmp_path / FILE_NAME).read_bytes() == sound


def test_migrate_store_moves_a_home_once_and_leaves_its_outbox_behind(
    cli, sound, tmp_path, postgres, migrated
):
    url, move = postgres.new_database(like=migrated), ("migrate-store", "--data-dir", tmp_path)
    assert "no database" in cli(*move, "--database-url", url)[2]
    (file := tmp_path / FILE_NAME).write_bytes(sound)
    with closing(sqlite3.connect(file)) as db, db:
        db.execute("INSERT INTO settings VALUES ('forwarded', '3'), ('words', ?)", ["a\0"])
        db.execute("INSERT INTO outbox VALUES ('packet', 'l', 1, 0, NULL)")
    assert "Give --database-url" in cli(*move)[2]
    status, output, _ = cli(*move, "--database-url", url)
    assert (status, "1 patient, 2 devices" in output, "backlog of 1." in output) == (0, True, True)
    counted = ("strides", "outbox", "settings WHERE name = 'forwarded'")
    assert [ask(url, f"SELECT count(*) FROM {rows}")[0][0] for rows in counted] == [40, 0, 0]
    assert "is sound" in cli("check", "--database-url", url)[1]
    status, _, errors = cli(*move, "--database-url", url)
    assert (status, "Give an empty one" in errors) == (2, True)


def test_no_backup_overwrites_a_file_or_passes_off_damage_as_a_copy(cli, sound, tmp_path):
    assert "no database" in cli("backup", tmp_path / "b.db", "--data-dir", tmp_path)[2]
    (file := tmp_path / FILE_NAME).write_bytes(sound)
    assert "exists" in cli("backup", file, "--data-dir", tmp_path)[2]
    assert "Cannot write" in cli("backup", tmp_path / "no" / "b.db", "--data-dir", tmp_path)[2]
    file.write_bytes(sound[:-4096] + b"\xff" * 4096)
    assert "damaged" in cli("backup", tmp_path / "b.db", "--data-dir", tmp_path)[2]
    assert list(tmp_path.glob("*b.db*")) == []
