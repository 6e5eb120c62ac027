"""A technician's jobs on devices and home gateways, in Chromium."""

import time

from playwright.sync_api import expect

from rigs.in_process import InProcessGateway
from tests.api.dashboard.browsing import go, press
from tests.api.rest.test_activity import upload_in_full
from tests.sensors import CHANNELS
from tests.shoes import HttpShoe, admit, grant, register, stance


def closes(page, name):
    press(page, name)
    expect(page.locator("dialog")).to_have_count(0)


def test_an_offline_shoes_page_says_what_is_so_and_a_reload_changes_nothing(visit, gateway):
    shoe = HttpShoe(gateway, register(gateway))
    page = visit(gateway, f"/devices/{shoe.id}")
    expect(page.locator(".lead")).to_contain_text("Never connected")
    expect(page.get_by_text("Calibrating")).to_have_count(0)
    shoe.send({"type": "status", "boot": 1, "now_ms": 3_600_000})
    shoe.calibrate()
    press(page, "Full sampling")
    expect(page.get_by_text("Full sampling begins when the shoe answers")).to_be_visible()
    expect(page.locator(".lead")).to_contain_text("Sparse sampling")
    press(page, "Take back full sampling")
    expect(page.get_by_role("row", name="Full sampling")).to_contain_text("Replaced")
    expect(page.get_by_text("begins when the shoe answers")).to_have_count(0)

    def ask_for_strides(**answer):
        press(page, "Next 10 strides in full")
        expect(page.get_by_role("row", name="10 strides in full Waiting")).to_be_visible()
        shoe.heard.clear()
        shoe.send({"type": "done", "command": shoe.expect(type="full")["command"]} | answer)

    ask_for_strides(error="no memory")
    expect(page.get_by_text("Failed: no memory")).to_be_visible()
    expect(page.get_by_text("have arrived")).to_have_count(0)
    ask_for_strides()
    shoe.post([stance(seq) for seq in range(6, 18)])  # Walked an hour ago.
    expect(page.get_by_text("0 of 10 have arrived")).to_be_visible()
    shoe.post([stance(seq, boot=2) for seq in (1, 2)])
    page.clock.install()
    page.reload()
    expect(page.get_by_text("2 of 10 have arrived")).to_be_visible()
    expect(page.locator(".facts", has_text="Last seen")).to_contain_text("Just now")
    page.clock.fast_forward("20:00")
    expect(page.locator(".facts", has_text="Last seen")).to_contain_text("min ago")


def test_forms_save_what_was_changed_and_keep_the_rest(visit, gateway):
    patient = admit(gateway, timezone="Asia/Kolkata")
    route = f"/v1/devices/{register(gateway, settings={'escalated_share': 1 / 3})['id']}"
    loan = {"patient": patient, "until": "2040-01-31T00:00:07Z"}
    gateway.http.post(f"{route}/assignments", json=loan).raise_for_status()
    page = visit(gateway, route.removeprefix("/v1"), width=390)

    press(page, "Settings")
    expect(page.get_by_text("Default: 20 strides.")).to_be_visible()
    page.get_by_label("A charge must last, in hours").fill("14")
    page.get_by_label("Board").first.select_option("nRF52840")
    page.get_by_label("Sensors read at once").fill("2")
    page.get_by_text("Advanced").click()
    page.get_by_label("may ask for in full, in %").fill("7")
    page.get_by_text("Figures to plan for").click()
    page.get_by_label("Heel to toe").uncheck()
    page.get_by_label("Failures to plan for").fill("1")
    press(page, "Save")
    expect(page.get_by_text("set “Failures to plan for, in sensors” to 0")).to_be_visible()
    page.get_by_label("Failures to plan for").fill("0")
    theirs = gateway.http.patch(route, json={"settings": {"k": 3, "priority": 2}}).json()
    press(page, "Save")
    expect(page.get_by_text("Someone else has changed this to 3")).to_be_visible()
    closes(page, "Save")
    settings = gateway.get(route)["settings"]
    mine = {"k": 2, "battery_hours": 14, "full_share": 0.07, "platform": settings["platform"]}
    assert settings == theirs["settings"] | mine | {"metrics": ["mean_peak", "lateral_difference"]}
    assert settings["platform"]["battery_v"] == 3.0

    for typed, stored in ((None, loan["until"]), ("2041-02-03T05:30", "2041-02-03T00:00:00Z")):
        press(page, "Change wearer")
        expect(page.get_by_label("Until")).to_have_value("2040-01-31T05:30")
        if typed:
            page.get_by_label("Until").fill(typed)
        closes(page, "Save")
        assert [one["until"] for one in gateway.get(f"{route}/assignments")["items"]] == [stored]
    expect(page.locator(".lead")).to_contain_text("until 3 Feb 2041")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_second_left_shoe_is_warned_of_gets_a_new_token_and_is_retired(visit, gateway):
    patient = admit(gateway, name="Müller")
    register(gateway, patient=patient)
    shoe = HttpShoe(gateway, register(gateway, patient=patient, id="second-left"))
    page = visit(gateway, "/devices")
    page.get_by_role("searchbox").fill("muller second")
    expect(page.locator("tbody tr")).to_have_count(1)
    page.get_by_role("link", name=shoe.id).click()
    expect(page.get_by_text("has another left shoe")).to_be_visible()
    press(page, "Replace its token…")
    press(page, "Replace")
    token = page.get_by_label("Token", exact=True).input_value()
    assert shoe.post([]).status_code == 401
    shoe.token = token
    assert shoe.post([]).status_code == 200
    closes(page, "Done")
    press(page, "Retire…")
    closes(page, "Retire for good")
    expect(page.locator(".lead")).to_contain_text("Retired")
    assert page.locator("main button").all_inner_texts() == ["All its strides, as CSV"]
    go(page, "/devices")
    expect(page.get_by_role("link", name=shoe.id)).to_have_count(0)
    page.get_by_role("link", name="Retired devices").click()
    expect(page.get_by_role("link", name=shoe.id)).to_be_visible()
    expect(page.locator("tbody tr")).to_contain_text(shoe.id)


def test_a_strap_is_not_promised_bluetooth_and_the_link_gets_a_budget(visit, gateway):
    page = visit(gateway, "/devices")
    press(page, "Register a device")
    page.locator("[name=id]").fill("strap")
    page.get_by_label("Kind").select_option("Chest strap")
    page.get_by_label("Bluetooth address").fill("Polar H10")
    press(page, "Register")
    expect(page.locator("dialog").get_by_text("Bluetooth is off")).to_be_visible()
    closes(page, "Done")
    for typed, stored in (("300", 300), ("", None)):
        press(page, "Change the budget")
        page.get_by_label("Samples a second").fill(typed)
        closes(page, "Save")
        expect(page.locator(".facts dd").first).to_contain_text(typed or "No limit")
        assert gateway.get("/v1/link")["samples_per_s"] == stored


def test_with_two_motion_sensors_teaching_asks_which(visit, gateway):
    patient = admit(gateway)
    body = {"kind": "motion", "channels": CHANNELS, "rate_hz": 25, "patient": patient}
    for name in ("first", "second"):
        device = gateway.http.post("/v1/devices", json=body | {"id": name, "scale": 0.001}).json()
    upload_in_full(HttpShoe(gateway, device), ["sit"] * 6)
    page = visit(gateway, f"/patients/{patient}")
    press(page, "Label a period")
    page.get_by_label("Activity", exact=True).fill("sit")
    press(page, "Label")
    expect(page.get_by_label("Motion sensor")).to_be_focused()
    page.get_by_label("Motion sensor").select_option("second")
    closes(page, "Label")
    taught = [
        len(gateway.get(f"/v1/devices/{name}/examples")["items"]) for name in ("first", "second")
    ]
    assert taught == [0, 1]


def test_orders_for_an_offline_home_show_and_are_withdrawn(visit, gateway, tmp_path):
    token = grant(gateway, "gateway", name="home-1")["Authorization"].split()[1]
    settings = {"SOLEBASE_UPSTREAM": gateway.url, "SOLEBASE_UPSTREAM_TOKEN": token}
    with InProcessGateway(tmp_path, **settings) as home:
        route = f"/v1/devices/{register(home, patient=admit(home))['id']}"
        deadline = time.monotonic() + 60
        while gateway.http.get(route).is_error and time.monotonic() < deadline:
            time.sleep(0.1)
    page = visit(gateway, route.removeprefix("/v1"), width=390)
    press(page, "Full sampling")
    row = page.get_by_role("row", name="Full sampling")
    expect(row).to_contain_text("Waiting for home-1")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390
    (order,) = gateway.get(f"{route}/orders")["items"]
    its = f"{route}/orders/{order['id']}"
    assert gateway.http.delete(its, headers=grant(gateway, "read-only")).status_code == 403
    assert gateway.http.delete(f"/v1/devices/{register(gateway)['id']}/orders/1").status_code == 404
    press(page, "Withdraw")
    expect(row).to_contain_text("Withdrawn")
    assert gateway.get("/v1/gateways")["items"][0]["orders_waiting"] == 0

    go(page, "/gateways")
    press(page, "Replace its token…")
    press(page, "Replace")
    assert page.get_by_label("SOLEBASE_UPSTREAM_TOKEN").input_value() != token
    closes(page, "Done")
    press(page, "Remove…")
    closes(page, "Remove")
    expect(page.get_by_text("No home gateways")).to_be_visible()
