"""Choosing to be told of alerts, and following a message's link, in Chromium."""

import re

import pytest
from playwright.sync_api import expect

from rigs.daemon import Daemon
from tests.api.dashboard.browsing import go, press
from tests.mail import MailServer
from tests.people import PASSWORD, add_account
from tests.shoes import admit, walked


@pytest.fixture(scope="module")
def mail():
    with MailServer().running() as server:
        yield server


@pytest.fixture(scope="module")
def gateway(tmp_path_factory, mail):
    with Daemon(tmp_path_factory.mktemp("mailing"), SOLEBASE_MAIL_URL=mail.url) as daemon:
        yield daemon


def sign_in(page, account):
    page.locator("[name=name]").fill(account["name"])
    page.locator("[name=password]").fill(PASSWORD)
    page.keyboard.press("Enter")


def test_a_clinician_adds_an_address_tests_it_and_follows_a_link_to_the_patient(
    visit, gateway, mail
):
    patient = admit(gateway, name="Patient one", limits=[{"metric": "peak", "above": 1}])
    account = add_account(gateway, "admin")
    sign_in(page := visit(gateway, token=None, width=390), account)
    expect(page.locator("h1")).to_have_text("Patients")
    go(page, "/account")
    press(page, "Add an address")
    page.get_by_label("Address").last.fill("json://127.0.0.1")
    press(page, "Add address")
    expect(page.get_by_text("one of these services")).to_be_visible()
    page.locator("[name=address]").fill("ward@clinic.example")
    page.locator("[name=patients-extent]").select_option("some")
    page.get_by_label("Patient one").check()
    press(page, "Add address")
    press(page, "Change ward@clinic.example")
    page.locator("[name=kinds-extent]").select_option("some")
    page.get_by_label("A limit is passed").check()
    press(page, "Save")
    expect(page.locator("td").first).to_have_text(f"ward@clinic.example{patient}A limit is passed")
    press(page, "Test ward@clinic.example")
    assert mail.next()[:2] == (["ward@clinic.example"], "Solebase: A test")

    walked(gateway, patient, feet=("left",), unit="kPa")
    [link] = re.findall(r"http\S+", mail.next()[2])
    (signed_out := visit(gateway, token=None)).goto(link)
    sign_in(signed_out, account)
    expect(signed_out.locator("h1")).to_contain_text("Patient one")
