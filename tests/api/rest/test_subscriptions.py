"""From a shoe's strides to a real SMTP server, through a whole gateway."""

import io
import json
import logging
import re

import pytest

from rigs.daemon import eventually
from rigs.in_process import InProcessGateway
from tests.mail import MailServer
from tests.people import signed_in
from tests.receiver import receiver
from tests.shoes import admit, walked

pytestmark = pytest.mark.slow

ROUTE = "/v1/subscriptions"
LOW_LIMIT = [{"metric": "peak", "above": 1}]


@pytest.fixture
def mail():
    return MailServer()


@pytest.fixture
def gateway(tmp_path, new_database_url, mail):
    settings = {"SOLEBASE_MAIL_URL": mail.url, "SOLEBASE_NOTIFY_HOSTS": "127.0.0.1"}
    settings["SOLEBASE_PUBLIC_URL"] = "http://127.0.0.1"
    with InProcessGateway(tmp_path, new_database_url(), **settings) as gateway:
        yield gateway


def subscribe(person, address, **choice):
    answer = person.post(ROUTE, json={"address": address, **choice})
    assert answer.status_code == 201, answer.text
    return f"{ROUTE}/{answer.json()['id']}"


def messages(person):
    return [one["messages"] for one in person.get(ROUTE).json()["items"]]


def alert_about(gateway, patient):
    walked(gateway, patient, feet=("left",), unit="kPa")
    [alert] = eventually(lambda: gateway.get(f"/v1/alerts?patient={patient}&kind=limit")["items"])
    return alert


def test_only_those_who_chose_an_alert_and_may_see_it_get_a_link_and_nothing_else(gateway, mail):
    patient = admit(gateway, id="ward-bed", name="Müller", limits=LOW_LIMIT)
    other = admit(gateway)
    chosen = signed_in(gateway, patients=[patient])
    subscribe(chosen, "o'neil+ward@clinic.example", patients=[patient], kinds=["limit"])
    everyone, outsider = signed_in(gateway), signed_in(gateway, patients=[other])
    subscribe(everyone, "other-patient@clinic.example", patients=[other])
    subscribe(everyone, "other-kind@clinic.example", kinds=["battery_low"])
    subscribe(outsider, "outsider@clinic.example")
    refused = outsider.post(ROUTE, json={"address": "a@clinic.example", "patients": [patient]})
    assert refused.status_code == 404

    with mail.running():
        alert = alert_about(gateway, patient)
        recipients, subject, text = mail.next()
        eventually(lambda: messages(chosen)[0]["last_delivered"])
    link = f"http://127.0.0.1/#/alerts/{alert['id']}"
    assert recipients == ["o'neil+ward@clinic.example"]
    assert link in text
    assert not re.search(r"\d|Müller|ward-bed|[Pp]eak", subject + text.replace(link, ""))
    assert mail.is_empty()
    assert [one["waiting"] for one in messages(everyone) + messages(outsider)] == [0, 0, 0]


def test_messages_outlast_a_restart_but_not_an_acknowledgement_or_a_lost_right(gateway, mail):
    patients = [admit(gateway, limits=LOW_LIMIT) for _ in range(3)]
    person = signed_in(gateway, patients=patients)
    route = subscribe(person, "a@clinic.example")
    seen, _, standing = (alert_about(gateway, patient) for patient in patients)
    eventually(lambda: messages(person)[0]["error"] == "Its server refused the connection.")
    assert messages(person)[0]["waiting"] == 3
    gateway.http.post(f"/v1/alerts/{seen['id']}/acknowledgement", json={}).raise_for_status()
    narrower = {"patients": [patients[0], patients[2]]}
    gateway.http.patch(f"/v1/accounts/{person.account['id']}", json=narrower).raise_for_status()

    gateway.stop()
    with mail.running():
        gateway.start()
        person = signed_in(gateway, account=person.account)
        assert person.post(f"{route}/test").json() == {"delivered": True, "error": None}
        texts = mail.next()[2] + mail.next()[2]
        eventually(lambda: not messages(person)[0]["waiting"])
    assert sorted(re.findall(r"#/(\S+)", texts)) == ["account", f"alerts/{standing['id']}"]
    assert mail.is_empty()


def test_a_test_names_the_cause_of_a_failure_and_cannot_be_sent_without_end(gateway, mail):
    route = subscribe(person := signed_in(gateway, "read-only"), "a@clinic.example")
    mail.refusal = "550 No such mailbox"
    with mail.running():
        answers = [person.post(f"{route}/test") for _ in range(6)]
    assert answers[0].json() == {"delivered": False, "error": "The mail server answered 550."}
    assert [answer.status_code for answer in answers] == [200] * 5 + [429]


@pytest.mark.parametrize("scheme", ["gotify", "ntfy"])
def test_a_push_arrives_and_its_urls_secret_shows_nowhere(gateway, scheme, monkeypatch):
    log = io.StringIO()
    monkeypatch.setattr(logging.root, "handlers", [logging.StreamHandler(log)])
    person = signed_in(gateway)
    with receiver(403, 200) as (url, heard):
        route = subscribe(person, url.replace("http", scheme).replace("hook", "s3cret"))
        assert person.post(f"{route}/test").json()["error"] == "It answered 403."
        assert person.post(f"{route}/test").json()["delivered"]
    assert "/#/account" in json.loads(heard.get()[1])["message"]
    failed = person.post(f"{route}/test")
    assert failed.json()["error"] == "Its server refused the connection."
    shown = person.get(ROUTE).text, gateway.http.get("/v1/audit").text, log.getvalue()
    assert "s3cret" not in "".join(shown)


def test_a_subscription_is_its_holders_alone_and_follows_erasure(gateway):
    patient, kept = admit(gateway), admit(gateway)
    person, administrator = signed_in(gateway), signed_in(gateway, "admin")
    route = subscribe(person, "a@clinic.example", kinds=["limit"])
    assert gateway.http.get(ROUTE).status_code == 403
    assert administrator.get(ROUTE).json()["items"] == []
    for method, path in ("PATCH", route), ("POST", f"{route}/test"), ("DELETE", route):
        assert administrator.request(method, path, json={}).status_code == 404

    changed = person.patch(route, json={"patients": [patient, kept]}).json()
    assert (changed["patients"], changed["kinds"]) == ([patient, kept], ["limit"])
    gateway.http.delete(f"/v1/patients/{patient}").raise_for_status()
    assert person.get(ROUTE).json()["items"][0]["patients"] == [kept]
    person.delete(route).raise_for_status()
    assert person.get(ROUTE).json()["items"] == []
