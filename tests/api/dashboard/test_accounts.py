"""Accounts and administration in Chromium, with a real OpenID provider on another site."""

import re

import pytest
from playwright.sync_api import expect

from rigs.daemon import TOKEN, Daemon
from rigs.openid_provider import NODE, ProviderProcess
from tests.api.dashboard.browsing import HOSTILE, go, press
from tests.people import PASSWORD, add_account
from tests.shoes import admit, register

NEW_PASSWORD = "another four plain words"


def enter(page, **values):
    """Fill in fields by name, and send their form by keyboard."""
    for name, value in values.items():
        page.locator(f"[name={name}]").fill(value)
    page.keyboard.press("Enter")


def shown_once(page, label):
    value = page.locator("dialog").get_by_role("textbox", name=label, exact=True).input_value()
    press(page, "Done")
    return value


def heading(page, text):
    expect(page.locator("h1")).to_have_text(text)


def test_from_the_first_start_to_a_colleague_who_signs_in_and_is_removed(visit, gateway):
    mine, other = admit(gateway, name="Patient one"), admit(gateway, name="Patient two")
    page = visit(gateway, token=None)
    expect(page.get_by_text("no administrator yet")).to_be_visible()
    enter(page, token=TOKEN)
    heading(page, "Make the first administrator")
    enter(page, name="Chief", password=PASSWORD, again=NEW_PASSWORD)
    expect(page.get_by_text("The two passwords differ.")).to_be_visible()
    enter(page, again=PASSWORD)
    heading(page, "Patients")
    assert page.evaluate("[document.cookie, sessionStorage.length]") == ["", 0]

    page.get_by_role("link", name="Administration").click()
    press(page, "Remove Chief")
    press(page, "Remove")
    expect(page.get_by_text("Chief is the last administrator")).to_be_visible()
    press(page, "Cancel")
    press(page, "Add a person")
    page.locator("[name=extent]").select_option("some")
    page.get_by_label(mine).check()
    enter(page, name=HOSTILE)
    link = shown_once(page, "Link")

    theirs = visit(gateway, token=None, width=390)
    theirs.goto(link)
    heading(theirs, "Choose your password")
    assert "password" not in theirs.url
    enter(theirs, password=PASSWORD, again=PASSWORD)
    expect(theirs.get_by_text("Patient one")).to_be_visible()
    expect(theirs.get_by_text("Patient two")).to_be_hidden()
    expect(theirs.get_by_role("link", name="Administration")).to_be_hidden()
    assert theirs.evaluate("document.documentElement.scrollWidth") == 390

    theirs.get_by_role("link", name=HOSTILE).click()
    press(theirs, "Change your password")
    enter(theirs, current=PASSWORD, password=NEW_PASSWORD, again=NEW_PASSWORD)
    expect(theirs.get_by_text("Your password is changed.")).to_be_visible()
    press(theirs, "Sign out")
    heading(theirs, "Sign in")
    theirs.reload()
    enter(theirs, name=HOSTILE, password=PASSWORD)
    expect(theirs.get_by_text("The name or the password is wrong.")).to_be_visible()
    enter(theirs, password=NEW_PASSWORD)
    expect(theirs.get_by_text("Patient one")).to_be_visible()

    press(page, f"Edit {HOSTILE}")
    page.get_by_label(other).check()
    press(page, "Save")
    expect(page.get_by_text(f"{mine}, {other}")).to_be_visible()
    press(page, f"Remove {HOSTILE}")
    press(page, "Remove")
    expect(theirs.get_by_text("Your session has ended.")).to_be_visible()
    expect(theirs.get_by_text("Patient one")).to_be_hidden()

    page.get_by_role("link", name="Audit log").click()
    enter(page, by=HOSTILE)
    expect(page.get_by_role("cell", name="Chief")).to_have_count(0)
    for act in "Chose a password", "Changed their password", "Signed out", "Tried to sign in":
        expect(page.get_by_role("cell", name=act)).to_be_visible()


def test_a_token_is_made_replaced_and_revoked(visit, gateway):
    def holder(token):
        return gateway.http.get("/v1/token", headers={"Authorization": f"Bearer {token}"}).json()

    shoe, page = register(gateway)["id"], visit(gateway, "/administration/tokens")
    press(page, "Make a token")
    page.locator("[name=role]").select_option("relay")
    enter(page, expires="2999-01-31", name="ward-phone")
    expect(page.get_by_text("Choose at least one device.")).to_be_visible()
    page.get_by_label(shoe).check()
    press(page, "Make token")
    first = shown_once(page, "Token")
    assert (holder(first)["devices"], holder(first)["expires"][:4]) == ([shoe], "2999")
    press(page, "Replace ward-phone")
    press(page, "Replace")
    second = shown_once(page, "Token")
    assert (holder(first)["status"], holder(second)["name"]) == (401, "ward-phone")
    press(page, "Revoke ward-phone")
    press(page, "Revoke")
    expect(page.get_by_text("No tokens")).to_be_visible()
    assert holder(second)["status"] == 401


def test_only_a_persons_own_doing_is_activity_and_they_are_warned_of_the_end(browser, gateway):
    name, activity = add_account(gateway)["name"], []
    with browser.new_context() as context:
        context.clock.install()
        (page := context.new_page()).goto(gateway.url)
        page.on("request", lambda asked: asked.url.endswith("/activity") and activity.append(asked))
        with page.expect_response("**/v1/session") as checked:
            enter(page, name=name, password=PASSWORD)
        heading(page, "Patients")
        nearly_over = checked.value.json() | {"idle_in_s": 100}
        page.route("**/v1/session", lambda route: route.fulfill(json=nearly_over))
        context.clock.run_for(40_000)
        expect(page.get_by_text("You will be signed out in 2 minutes.")).to_be_visible()
        context.clock.run_for(40_000)
        assert len(activity) == 1
        page.unroute("**/v1/session")
        with page.expect_request("**/activity"):
            page.keyboard.press("Shift")
            context.clock.run_for(40_000)
        expect(page.locator("#ending")).to_be_hidden()

        (tab := context.new_page()).goto(gateway.url)
        press(tab, "Sign out")
        heading(page, "Sign in")


@pytest.mark.skipif(not NODE, reason="needs Node.js, and `make node_modules/.installed`")
def test_single_sign_on_leads_to_the_page_asked_for_and_asks_again_after_a_sign_out(
    browser, tmp_path
):
    def sign_on(subject):
        page.get_by_role("link", name="Use single sign-on").click()
        enter(page, login=subject, password="any")
        page.get_by_role("button", name="Continue").click()

    gateway = Daemon(tmp_path, SOLEBASE_OIDC_CLINICIANS="podiatry")
    url = f"http://127.0.0.1:{gateway.http_port}"
    provider = ProviderProcess(tmp_path, url, claims_in_id_token=True)
    gateway.settings |= provider.gateway_settings
    with provider, gateway, browser.new_context() as context:
        provider.set_claims("1", preferred_username="podiatrist", groups=["podiatry"])
        provider.set_claims("2", preferred_username="porter", groups=["transport"])
        patient = admit(gateway, name="Patient one")
        (page := context.new_page()).goto(f"{url}/#/patients/{patient}")
        sign_on("1")
        heading(page, "Patient one")
        go(page, "/account")
        expect(page.locator("dl")).to_contain_text(re.compile("podiatrist.*Clinician.*Single"))
        press(page, "Sign out")
        sign_on("2")
        expect(page.get_by_text("You have not been given access")).to_be_visible()
    log = gateway.log.read_text()
    assert "('transport',)" in log
    assert not re.search("Traceback|Warning|a-client-secret", log)
