"""Answers that arrive after the user has signed out or moved on. Each test delays one."""

from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from rigs.daemon import TOKEN
from tests.api.dashboard.browsing import go, press
from tests.shoes import admit, grant

LEAVING = {
    "signing out": (lambda page: press(page, "Sign out"), "Sign in"),
    "navigating": (lambda page: go(page, "/gateways"), "Gateways"),
}


@contextmanager
def delayed(page, pattern, start, **answer):
    """Hold back the request that `start` causes until the block ends, and let the page react."""
    held = []
    page.route(pattern, lambda route: route.continue_() if held else held.append(route))
    start()
    while not held:
        page.wait_for_timeout(10)
    yield
    with page.expect_response(lambda response: response.request == held[0].request):
        held[0].fulfill(**answer or {"response": held[0].fetch()})
    for _ in range(3):
        page.evaluate("fetch('health').then((response) => response.json())")


def read_only_token(gateway):
    return grant(gateway, "read-only")["Authorization"].split()[1]


@pytest.mark.parametrize(("leave", "heading"), LEAVING.values(), ids=LEAVING)
def test_a_view_that_was_left_while_loading_asks_and_draws_no_more(visit, gateway, leave, heading):
    patient, page, asked = admit(gateway), visit(gateway, "/devices"), []
    address = f"{gateway.url}/#/patients/{patient}"
    with delayed(page, f"**/v1/patients/{patient}", lambda: page.goto(address)):
        leave(page)
        page.on("request", lambda request: asked.append(request.url))
    assert [url for url in asked if patient in url] == []
    expect(page.locator("h1")).to_have_text(heading)


@pytest.mark.parametrize(("leave", "heading"), LEAVING.values(), ids=LEAVING)
def test_a_dialog_that_lists_patients_does_not_open_after_leaving(visit, gateway, leave, heading):
    page = visit(gateway, f"/patients/{admit(gateway)}")
    with delayed(page, "**/v1/patients?*", lambda: press(page, "Register a device")):
        leave(page)
    assert page.locator("dialog").count() == 0
    expect(page.locator("h1")).to_have_text(heading)


def test_a_new_token_is_still_shown_after_navigating(visit, gateway):
    page = visit(gateway, "/gateways")
    press(page, "Add a home gateway")
    page.get_by_label("Name").fill("home-1")
    with delayed(page, "**/v1/tokens", lambda: press(page, "Make its token")):
        go(page, "/devices")
    expect(page.get_by_label("SOLEBASE_UPSTREAM_TOKEN")).to_be_visible()


def test_the_previous_tokens_401_does_not_sign_out_the_next(visit, gateway):
    page = visit(gateway, token=read_only_token(gateway))
    address = f"{gateway.url}/#/gateways"
    with delayed(page, "**/v1/gateways?*", lambda: page.goto(address), status=401, json={}):
        go(page, f"token={TOKEN}")
    assert page.inner_text("h1") == "Patients"


def test_a_slow_sign_in_does_not_lend_its_role_to_the_next_token(visit, gateway):
    page = visit(gateway, token=None)
    with delayed(page, "**/dashboard/terms", lambda: page.goto(f"{gateway.url}/#token={TOKEN}")):
        go(page, f"token={read_only_token(gateway)}")
    go(page, "/devices")
    assert page.locator("main button").all_inner_texts() == []
