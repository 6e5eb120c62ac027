"""A restore undoes no revocation, erasure or handover. These are real backups of whole gateways."""

import shutil
import subprocess
import sys
import time
from datetime import datetime
from pathlib import Path

import pytest

from gateway.store import ledger_file
from gateway.store.files import FILE_NAME
from rigs.daemon import Daemon, eventually
from rigs.in_process import InProcessGateway
from rigs.postgres import INITDB
from tests.api.rest.test_activity import motion_sensor
from tests.sensors import as_csv, labelled_motion
from tests.shoes import HttpShoe, admit, grant, register, stance, walked

pytestmark = pytest.mark.slow

ERASED_NAME = "Name to be erased"


class Site:
    """A gateway whose patient `ann` has a shoe, and the commands that its operator runs."""

    def __init__(self, gateway, cli):
        self.gateway, self.cli = gateway, cli
        self.data = gateway.folder / "data"
        self.backup = gateway.folder / "backup.db"
        for patient in ("ann", "bob"):
            admit(gateway, id=patient)
        self.shoe = HttpShoe(gateway, register(gateway, patient="ann", settings={}))
        self.boot = 0
        self.walk()

    def walk(self, ago_ms=0):
        """Send one stance, from a boot of its own. It ends now, unless told otherwise."""
        self.boot += 1
        self.shoe.send({"type": "status", "boot": self.boot, "now_ms": 3_600_000})
        walked = stance(1, boot=self.boot, t_ms=3_600_000 - ago_ms)
        assert self.shoe.post([walked]).json()[-1]["type"] == "ack"

    def run(self, command, *more):
        status, output, errors = self.cli(command, self.backup, "--data-dir", self.data, *more)
        assert status == 0, errors
        return output

    def restore(self, how="command", *, lose_ledger=False):
        self.gateway.stop()
        if lose_ledger:
            (self.data / ledger_file.FILE_NAME).unlink()
        output = self.run("restore") if how == "command" else ""
        if how == "by hand":
            shutil.copy(self.backup, self.data / FILE_NAME)
        self.gateway.start()
        return output

    def hand_to(self, patient, **more):
        self.post(f"devices/{self.shoe.id}/assignments", patient=patient, **more)

    def post(self, route, **body):
        return self.gateway.http.post(f"/v1/{route}", json=body).raise_for_status()

    def delete(self, route):
        self.gateway.http.delete(f"/v1/{route}").raise_for_status()

    def status(self, route, headers=None):
        return self.gateway.http.get(f"/v1/{route}", headers=headers).status_code

    def boots_of(self, patient):
        """Return which walks are a patient's."""
        return [
            one["boot"] for one in self.gateway.get(f"/v1/patients/{patient}/export")["strides"]
        ]

    @property
    def waiting(self):
        return self.gateway.get("/v1/unconfirmed-wearers")["items"]

    def confirm(self, device, patient, **more):
        (held,) = (one for one in self.waiting if one["device"] == device)
        self.post(f"unconfirmed-wearers/{held['id']}/confirmation", patient=patient, **more)

    def files_with(self, text):
        found = (path for path in self.data.rglob("*") if path.is_file())
        return [path.name for path in found if text.encode() in path.read_bytes()]


@pytest.fixture
def site(tmp_path, cli):
    with InProcessGateway(tmp_path) as gateway:
        yield Site(gateway, cli)


def upload(site, patient, file, **query):
    route = f"/v1/patients/{patient}/recordings"
    sent = site.gateway.http.post(route, content=file.read_bytes(), params=query)
    return sent.raise_for_status().json()


@pytest.mark.parametrize("how", ["command", "by hand"])
def test_revocations_erasures_and_handovers_outlast_a_restore(site, how):
    gateway, shoe = site.gateway, site.shoe
    admit(gateway, id="erased", name=ERASED_NAME)
    (retired,) = walked(gateway, "erased", ["left"], strides=2)
    revoked, replaced = (grant(gateway, "clinician", name=name) for name in ("old", "lost"))
    shared = grant(gateway, "clinician", patients=["ann", "erased", "expected"])
    site.run("backup")

    site.delete("tokens/old")
    renewed = {"Authorization": f"Bearer {site.post('tokens/lost/rotation').json()['token']}"}
    leaked, shoe.token = shoe.token, site.post(f"devices/{shoe.id}/token").json()["token"]
    site.delete(f"devices/{retired.id}")
    for patient in ("erased", admit(gateway, id="expected")):
        site.delete(f"patients/{patient}")
    site.hand_to("bob", until="2099-01-01T00:00:00Z")
    ledger = (site.data / ledger_file.FILE_NAME).read_text()
    assert [one for one in ('"ann"', "bob", '"erased"', shoe.id, '"lost"') if one in ledger] == []
    site.restore(how)

    site.walk()
    assert (site.boots_of("ann"), site.boots_of("bob")) == ([1], [2])
    assert gateway.get("/v1/patients/bob/assignments")["items"][0]["until"].startswith("2099")
    assert [site.status("token", one) for one in (revoked, replaced, renewed)] == [401, 401, 200]
    for token in (leaked, retired.token):
        assert site.status("token", {"Authorization": f"Bearer {token}"}) == 401
    assert gateway.http.get("/v1/token", headers=shared).json()["patients"] == ["ann"]
    assert (site.status("patients/erased"), gateway.get("/health")["problems"]) == (404, {})
    eventually(lambda: not site.files_with(ERASED_NAME))
    assert gateway.items(retired.id, "strides") == []


def test_recordings_stay_erased_or_moved_and_set_aside_databases_forget_too(site, walk_csv):
    gateway = site.gateway
    for patient in ("cyd", "dee"):
        admit(gateway, id=patient, name=f"{ERASED_NAME} {patient}")
    moved, erased, orphaned = (upload(site, one, walk_csv) for one in ("ann", "bob", "cyd"))
    site.run("backup")
    site.delete(f"patients/bob/recordings/{erased['id']}")
    for patient, recording, to in (("ann", moved, "dee"), ("cyd", orphaned, admit(gateway))):
        route = f"/v1/patients/{patient}/recordings/{recording['id']}"
        gateway.http.patch(route, json={"patient": to}).raise_for_status()
    admit(gateway, id="eve", name=f"{ERASED_NAME} eve")
    site.restore()

    def recordings(patient):
        return [one["id"] for one in gateway.get(f"/v1/patients/{patient}/recordings")["items"]]

    assert list(map(recordings, ("ann", "bob", "cyd", "dee"))) == [[], [], [], [moved["id"]]]
    assert [len(gateway.get(f"/v1/patients/{p}/walks")["items"]) for p in ("bob", "dee")] == [0, 1]

    (aside,) = site.data.glob("replaced-*")
    shutil.copy(site.backup, site.data / "before-schema-0001.db")
    (damaged := site.data / "replaced-damaged").mkdir()
    (damaged / FILE_NAME).write_bytes(b"\xff" * 100 + site.backup.read_bytes()[100:])
    site.delete(f"patients/dee/recordings/{moved['id']}")
    for patient in ("cyd", "dee", admit(gateway, id="eve")):  # Eve is only in the one set aside.
        site.delete(f"patients/{patient}")
    assert (site.files_with(ERASED_NAME), list(damaged.iterdir())) == ([], [])
    kept = site.cli("check", aside)[1]  # Ann's stride, and the recording that was moved from Cyd.
    assert f"sound: 3 patients, 3 devices, {1 + orphaned['strides']} packets" in kept


@pytest.mark.parametrize("how", ["command", "by hand"])
def test_without_the_ledger_nothing_is_attributed_until_a_person_confirms(site, how):
    gateway, hip = site.gateway, motion_sensor(site.gateway, patient="ann")
    examples = as_csv(labelled_motion(windows=6))
    gateway.http.post(f"/v1/devices/{hip.id}/examples/file", content=examples).raise_for_status()
    site.run("backup")
    site.hand_to("bob")
    output = site.restore(how, lose_ledger=True)
    assert how != "command" or "confirmed on the dashboard: 2." in output

    site.walk()
    assert (site.boots_of("ann"), site.boots_of("bob")) == ([1], [])
    assert "who wears 2 devices" in gateway.get("/health")["problems"]["wearers"]
    assert [one["last_known"] for one in site.waiting] == ["ann", "ann"]
    assert site.status("unconfirmed-wearers", grant(gateway, "clinician", patients=["bob"])) == 403
    site.confirm(site.shoe.id, "bob")
    site.confirm(hip.id, "ann")
    assert (site.boots_of("ann"), site.boots_of("bob")) == ([1], [2])
    assert gateway.get("/v1/patients/bob/days")["items"][0]["steps"] > 0
    assert (len(gateway.items(hip.id, "examples")), gateway.get("/health")["problems"]) == (1, {})

    site.restore(how)  # The new ledger has the doubt, and what the person said.
    site.walk()
    assert (site.boots_of("ann"), site.boots_of("bob"), site.waiting) == ([1], [3], [])


@pytest.mark.parametrize(("patient", "more"), [("ann", {}), ("bob", {"since_backup": True})])
def test_what_a_device_held_from_before_the_restore_can_be_confirmed_too(site, patient, more):
    site.run("backup")
    site.restore(lose_ledger=True)
    (held,) = site.waiting
    between = sum(datetime.fromisoformat(held[end]).timestamp() for end in ("backup", "since")) / 2
    site.walk(ago_ms=round(1000 * (time.time() - between)) + 10 * stance(1)["frames"])
    site.hand_to("bob")  # That says nothing of the time before.
    site.confirm(site.shoe.id, patient, **more)
    assert 2 in site.boots_of(patient)
    assert site.gateway.get(f"/v1/devices/{site.shoe.id}")["patient"] == "bob"


def test_a_ledger_that_is_older_than_the_backup_is_not_relied_on(site):
    stale = (path := site.data / ledger_file.FILE_NAME).read_bytes()
    site.hand_to("bob")
    site.run("backup")
    site.hand_to("ann")
    site.gateway.stop()
    (site.data / FILE_NAME).unlink()
    path.write_bytes(stale)
    assert "missing or incomplete" in site.run("restore")
    site.gateway.start()
    assert [one["last_known"] for one in site.waiting] == ["bob"]


def test_a_device_given_to_a_patient_whom_the_backup_lacks_waits_for_them(site):
    site.run("backup")
    site.hand_to(admit(site.gateway, id="new"))
    assert "missing" not in site.restore()
    site.walk()
    assert (site.boots_of("ann"), [one["backup"] for one in site.waiting]) == ([1], [None])
    site.confirm(site.shoe.id, admit(site.gateway, id="new"))
    assert site.boots_of("new") == [2]


def test_a_ledger_that_cannot_be_written_is_reported_and_catches_up(site):
    (path := site.data / ledger_file.FILE_NAME).unlink()
    path.mkdir()
    site.hand_to("bob")
    assert "cannot be written" in site.gateway.get("/health")["problems"]["ledger"]
    path.rmdir()
    eventually(lambda: not site.gateway.get("/health")["problems"])
    assert path.read_text().count("wearer_changed") == 3  # To Ann, from Ann, and to Bob.


KILLED_RESTORE = """
import os, signal, sys
from pathlib import Path
from gateway.maintenance import backups
from gateway.store import set_aside

def die(path, move=set_aside.move):
    move(path)
    os.kill(os.getpid(), signal.SIGKILL)

set_aside.move = die
backups.restore(*map(Path, sys.argv[1:]))
"""


def test_kills_after_a_change_and_in_the_middle_of_a_restore_undo_nothing(tmp_path, cli):
    with Daemon(tmp_path) as gateway:
        site = Site(gateway, cli)
        admit(gateway, id="erased", name=ERASED_NAME)
        site.run("backup")
        site.hand_to("bob")
        before = (site.data / ledger_file.FILE_NAME).read_bytes()
        site.delete("patients/erased")
        gateway.stop(kill=True)
        (site.data / ledger_file.FILE_NAME).write_bytes(before)  # As if killed after the commit.
        command = [sys.executable, "-c", KILLED_RESTORE, site.backup, site.data]
        assert subprocess.run(command, check=False).returncode == -9
        assert "still hold" in site.run("restore")
        assert (site.files_with(ERASED_NAME), list(site.data.glob(".restoring-*"))) == ([], [])
        gateway.start()
        site.walk()
        assert (site.boots_of("bob"), site.status("patients/erased")) == ([2], 404)


def test_postgresql_is_caught_up_after_either_kind_of_restore(tmp_path, cli, postgres, migrated):
    def tool(name, *arguments):
        subprocess.run([Path(INITDB).resolve().with_name(name), *arguments], check=True)

    with InProcessGateway(tmp_path, url := postgres.new_database(like=migrated)) as gateway:
        site = Site(gateway, cli)
        token = grant(gateway, "read-only", patients=[admit(gateway, id="erased")])
        site.run("backup", "--database-url", url)
        tool("pg_dump", "--format=custom", f"--file={tmp_path / 'dump'}", url)
        with InProcessGateway(tmp_path / "second", url) as second:
            assert second.http.get("/v1/token", headers=token).status_code == 200
            site.hand_to("bob")
            site.delete("patients/erased")
            assert second.http.get("/v1/token", headers=token).status_code == 401
            copy = second.folder / "data" / ledger_file.FILE_NAME
            eventually(lambda: "patient_erased" in copy.read_text())

    site.run("restore", "--database-url", restored := postgres.new_database(like=migrated))
    tool("pg_restore", f"--dbname={(loaded := postgres.new_database())}", tmp_path / "dump")
    lost = postgres.new_database(like=loaded)
    for folder, place in ((tmp_path / "new", restored), (second.folder, loaded)):
        with InProcessGateway(folder, place) as site.gateway:
            assert site.gateway.get(f"/v1/devices/{site.shoe.id}")["patient"] == "bob"
            assert (site.status("patients/erased"), site.status("token", token)) == (404, 401)
            assert site.waiting == []
    with InProcessGateway(tmp_path / "no ledger", lost) as site.gateway:
        assert site.gateway.get(f"/v1/devices/{site.shoe.id}")["patient"] is None
        site.confirm(site.shoe.id, "bob")
        assert site.gateway.get(f"/v1/devices/{site.shoe.id}")["patient"] == "bob"
