"""Managing accounts, what they may do, and how they fare in an erasure, a restore and a cluster."""

import pytest

from api.cli.main import run
from rigs.in_process import InProcessGateway
from tests.people import PASSWORD, add_account, browser_of, secret_of, sign_in, signed_in
from tests.shoes import KPA_LAYOUT, admit, grant, walked

pytestmark = pytest.mark.slow

NEW_PASSWORD = "another four plain words"


def route_of(http):
    return f"/v1/accounts/{http.account['id']}"


def seen_by(http):
    return [one["id"] for one in http.get("/v1/patients").json()["items"]]


def test_only_an_admin_token_makes_the_first_administrator_and_the_last_one_stays(gateway):
    stranger, first = browser_of(gateway), {"name": "first", "role": "admin", "password": PASSWORD}
    assert not stranger.get("/v1/sign-in").json()["has_administrator"]
    assert stranger.post("/v1/accounts", json=first).status_code == 401
    assert signed_in(gateway).post("/v1/accounts", json=first).status_code == 403
    admin = signed_in(gateway, **first)
    assert stranger.get("/v1/sign-in").json()["has_administrator"]

    invited = admin.post("/v1/accounts", json={"name": "second", "role": "admin"}).json()
    refusals = [
        admin.delete(own := route_of(admin)),
        admin.post(f"{own}/reset"),
        admin.patch(own, json={"role": "clinician"}),
        gateway.http.patch(own, json={"suspended": True}),
    ]
    assert {(one.status_code, "last administrator" in one.text) for one in refusals} == {
        (409, True)
    }
    chosen = {"secret": secret_of(invited["link"]), "password": PASSWORD}
    stranger.post("/v1/sign-in/link", json=chosen).raise_for_status()
    assert stranger.delete(own).status_code == 204
    (removal,) = gateway.get("/v1/audit?by=second&order=newest&limit=1")["items"]
    assert (removal["method"], removal["subject"]) == ("DELETE", "first")


def test_a_person_has_their_role_and_patients_and_is_named_in_what_they_do(gateway):
    mine, other = admit(gateway, limits=[{"metric": "peak", "above": 1}]), admit(gateway)
    walked(gateway, mine, ["left"], layout=KPA_LAYOUT)
    gateway.get(f"/v1/patients/{mine}/walks")
    (alert,) = gateway.get(f"/v1/alerts?patient={mine}")["items"]
    route = f"/v1/alerts/{alert['id']}/acknowledgement"
    assert signed_in(gateway, "read-only").post(route, json={}).status_code == 403
    nurse = signed_in(gateway, name="Night nurse", patients=[mine])
    assert (seen_by(nurse), nurse.get(f"/v1/patients/{other}").status_code) == ([mine], 404)
    assert nurse.post(route, json={"note": "Seen"}).json()["acknowledged"]["by"] == "Night nurse"
    assert route in [one["path"] for one in gateway.get("/v1/audit?by=Night nurse")["items"]]

    gateway.http.patch(route_of(nurse), json={"patients": [other]}).raise_for_status()
    assert seen_by(nurse) == [other]
    stale = {"patients": None, "if_unchanged": {"patients": [mine]}}
    assert gateway.http.patch(route_of(nurse), json=stale).status_code == 409


def test_an_erased_patients_account_does_not_open_the_next_with_that_id(gateway):
    patient = admit(gateway)
    http = signed_in(gateway, "read-only", patients=[patient])
    gateway.http.delete(f"/v1/patients/{patient}").raise_for_status()
    admit(gateway, id=patient)
    assert (seen_by(http), gateway.get(route_of(http))["patients"]) == ([], [])


def test_an_account_and_a_token_never_share_a_name(gateway):
    grant(gateway, "read-only", name="display")
    add_account(gateway, name="Podiatrist")
    for route, name in (
        ("accounts", "DISPLAY"),
        ("accounts", "podiatrist"),
        ("tokens", "podiatrist"),
    ):
        made = gateway.http.post(f"/v1/{route}", json={"name": name, "role": "clinician"})
        assert made.status_code == 409


@pytest.mark.parametrize(
    "changes",
    [
        {"name": " "},
        {"name": "Admin"},
        {"name": "a\x1b[2Jb"},
        {"name": "a\u202eb"},
        {"role": "relay"},
        {"role": "admin", "patients": ["p-1"]},
        {"patient": "p-1"},
        {"password": "short"},
    ],
    ids=ascii,
)
def test_an_account_that_makes_no_sense_is_refused(gateway, changes):
    body = {"name": "refused", "role": "clinician"} | changes
    assert gateway.http.post("/v1/accounts", json=body).status_code == 422


def test_no_password_session_or_link_is_stored_and_a_restore_undoes_no_change(tmp_path, capsys):
    folder = ["--data-dir", str(tmp_path / "data")]
    with InProcessGateway(tmp_path) as gateway:
        kept, dropped = admit(gateway), admit(gateway)
        removed, suspended, changed = (signed_in(gateway) for _ in range(3))
        narrowed = signed_in(gateway, patients=[kept, dropped])
        link = {"secret": secret_of(add_account(gateway, password=None)["link"])}
        assert run(["backup", str(backup := tmp_path / "backup.db"), *folder]) == 0
        for secret in PASSWORD, link["secret"], removed.cookies["solebase-session"]:
            assert secret.encode() not in backup.read_bytes()
        gateway.http.delete(route_of(removed))
        gateway.http.patch(route_of(suspended), json={"suspended": True})
        gateway.http.patch(route_of(narrowed), json={"patients": [kept, admit(gateway)]})
        changed.put("/v1/session/password", json={"current": PASSWORD, "new": NEW_PASSWORD})
    assert run(["restore", str(backup), *folder]) == 0, capsys.readouterr()
    with gateway:
        (http := browser_of(gateway)).cookies.update(narrowed.cookies)
        assert http.get("/v1/session").status_code == 401
        assert http.post("/v1/sign-in/link/holder", json=link).status_code == 404
        for one in removed, suspended, changed:
            assert sign_in(http, one.account["name"]).status_code == 401
        assert sign_in(http, changed.account["name"], NEW_PASSWORD).status_code == 204
        assert gateway.get(route_of(narrowed))["patients"] == [kept]


def test_the_command_line_lets_an_administrator_back_in_while_the_gateway_runs(gateway, capsys):
    def administrator(name):
        store = ["--database-url", gateway.database_url] if gateway.database_url else []
        status = run(["administrator", name, "--data-dir", str(gateway.folder / "data"), *store])
        return status, "".join(capsys.readouterr())

    add_account(gateway, name="Locked out", patients=[])
    for name, standing in ("locked OUT", "an administrator now"), ("Newcomer", "a new admin"):
        status, printed = administrator(name)
        assert (status, standing in printed) == (0, True)
        chosen = {"secret": secret_of(printed).split()[0], "password": NEW_PASSWORD}
        (http := browser_of(gateway)).post("/v1/sign-in/link", json=chosen).raise_for_status()
        log = http.get("/v1/audit?by=command line").json()["items"]
        assert log[-1]["subject"].lower() == name.lower()
    assert administrator("admin")[0] == 2


def test_workers_share_sessions_and_the_count_of_guesses(tmp_path, postgres, migrated, capsys):
    url = postgres.new_database(like=migrated)
    with (
        InProcessGateway(tmp_path / "a", url) as one,
        InProcessGateway(tmp_path / "b", url) as other,
    ):
        here, there = signed_in(one), browser_of(other)
        there.cookies.update(here.cookies)
        with there.stream("GET", "/v1/stream?kind=patient") as events:
            lines = events.iter_lines()
            assert "event: ready" in lines
            here.delete("/v1/session").raise_for_status()
            admit(one)
            assert "event: patient" not in list(lines)
        assert there.get("/v1/patients").status_code == 401

        guessers = [browser_of(one), browser_of(other)] * 3
        statuses = [sign_in(http, here.account["name"], "x").status_code for http in guessers]
        assert statuses == [401] * 5 + [429]

        assert run(["administrator", here.account["name"], "--database-url", url]) == 0
        chosen = {"secret": secret_of(capsys.readouterr().out).split()[0], "password": NEW_PASSWORD}
        there.post("/v1/sign-in/link", json=chosen).raise_for_status()
        assert there.delete(route_of(signed_in(one))).status_code == 204
