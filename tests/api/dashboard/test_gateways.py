"""Home gateways in the dashboard, in Chromium."""

import msgspec
from playwright.sync_api import expect

from tests.api.dashboard.browsing import HOSTILE, press


def test_an_admin_adds_a_home_gateway_and_sees_its_contact_backlog_and_problems(visit, gateway):
    page = visit(gateway, "/gateways", width=390)
    press(page, "Add a home gateway")
    page.get_by_label("Name").fill("home-1")
    press(page, "Make its token")
    token = page.get_by_label("SOLEBASE_UPSTREAM_TOKEN").input_value()
    press(page, "Done")
    expect(page.locator("tbody tr")).to_contain_text("Never")

    report = {"backlog": 1234, "problems": {"disk": HOSTILE}}
    gateway.http.post(
        "/v1/upstream/dispatches",
        content=msgspec.msgpack.encode({"batch": 0, "report": report}),
        headers={"Authorization": f"Bearer {token}"},
    ).raise_for_status()
    page.reload()
    for shown in ("Just now", "1,234 items", HOSTILE):
        expect(page.locator("tbody tr")).to_contain_text(shown)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
