"""The dashboard, in Chromium, against a running gateway."""

import re

import pytest
from playwright.sync_api import expect

from rigs.daemon import TOKEN, Daemon
from tests.api.dashboard.browsing import HOSTILE, go, press
from tests.shoes import KPA_LAYOUT, HttpShoe, admit, grant, register, stance, walked
from tests.walks import table

LIMITS = [{"metric": "forefoot_peak", "above": 200, "foot": "left"}]


def test_from_signed_out_and_empty_to_a_first_live_stride_with_no_terminal(visit, tmp_path):
    with Daemon(tmp_path) as gateway:
        page = visit(gateway, token=None)
        for token, shown in (("a guess", "That token is not valid."), (TOKEN, "Not now")):
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.get_by_text(shown)).to_be_visible()
        press(page, "Not now")
        expect(page.get_by_text("No patients yet")).to_be_visible()
        press(page, "Add a patient")
        page.get_by_label("Name", exact=True).fill(HOSTILE)
        page.locator("[name=id]").fill("p-1")
        press(page, "Add patient")
        expect(page.locator("h1")).to_have_text(HOSTILE)
        expect(page.get_by_text("No walks yet")).to_be_visible()

        press(page, "Register a device")
        page.locator("[name=id]").fill("shoe-1")
        page.get_by_label("Layout", exact=False).first.select_option("ultraflex-8")
        page.get_by_label("Scale").fill("-1")
        press(page, "Register")
        expect(page.get_by_role("alert")).to_contain_text("Scale must be at least 0.0000")
        page.get_by_label("Scale").fill("0.25")
        press(page, "Register")
        token = page.get_by_label("Token").input_value()
        press(page, "Done")
        expect(page.get_by_text("No pressure limit applies to shoe-1")).to_be_visible()

        settings = {"settings": {"calibration_strides": 5}}
        gateway.http.patch("/v1/devices/shoe-1", json=settings).raise_for_status()
        shoe = HttpShoe(gateway, {"id": "shoe-1", "token": token})
        shoe.post([stance(1)])
        expect(page.locator(".stride")).to_contain_text("All readings taken")
        expect(page.locator(".stride .estimated")).to_have_count(0)
        shoe.post([stance(6, shoe.calibrate())])
        expect(page.locator(".stride .estimated")).to_have_count(2)
        expect(page.get_by_text("fewer than 12")).to_be_visible()
        expect(page.get_by_text("The time is uncertain")).to_be_visible()

        gateway.stop()
        expect(page.get_by_text("Disconnected from the gateway")).to_be_visible()
        gateway.start()
        shoe.post([stance(7)])
        expect(page.locator(".stride")).to_contain_text("All readings taken")
        expect(page.get_by_text("Disconnected from the gateway")).to_be_hidden()
        press(page, "Sign out")
        page.reload()
        expect(page.locator("h1")).to_have_text("Sign in")


def test_a_gateway_that_cannot_store_says_so_on_the_page(visit, tmp_path):
    with Daemon(tmp_path) as gateway:
        page = visit(gateway)
        expect(page.locator("#health")).to_be_hidden()
        (tmp_path / "data" / "solebase.db").unlink()
        expect(page.locator("#health")).to_contain_text("cannot store new strides")


def test_the_list_puts_an_alert_first_and_the_keyboard_reaches_its_evidence(visit, gateway):
    walked(gateway, admit(gateway, name="A calm one"), layout=KPA_LAYOUT)
    alerted = admit(gateway, name=f"Z {HOSTILE}", limits=LIMITS)
    page = visit(gateway)
    walked(gateway, alerted, layout=KPA_LAYOUT)
    first = page.locator(".patients a").first
    expect(first).to_contain_text(f"Z {HOSTILE}")
    expect(first).to_contain_text("Left forefoot peak above 200 kPa")

    def tab_to(text):
        for _ in range(30):
            page.keyboard.press("Tab")
            if text in page.evaluate("document.activeElement.innerText"):
                return page.keyboard.press("Enter")
        raise AssertionError(f"the keyboard does not reach {text}")

    tab_to("above 200 kPa")
    expect(page.locator(".alerts")).to_contain_text("Measured in full")
    expect(page.get_by_text("Pressure limits cover walking only")).to_be_visible()
    expect(page.locator(".footprints .sole")).to_have_count(2)
    expect(page.locator(".footprints .scale")).to_contain_text("kPa")
    expect(page.locator(".chart").first).to_contain_text("Limit 200")
    tab_to("Acknowledge")
    page.keyboard.type(HOSTILE)
    page.keyboard.press("Enter")
    expect(page.locator(".alerts")).to_contain_text(f"Acknowledged by admin: {HOSTILE}")
    page.get_by_role("link", name="Evidence").click()
    expect(page.get_by_role("heading", name="Walk at")).to_be_visible()
    page.get_by_role("link", name="Report").click()
    report = page.frame_locator("iframe")
    expect(report.locator("h1")).to_have_text(f"Z {HOSTILE}")
    expect(report.locator("header")).to_have_css("display", "flex")


@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_a_report_prints_on_one_page(browser, gateway, paper):
    patient = admit(gateway)
    walked(gateway, patient, strides=6)
    (walk,) = gateway.get(f"/v1/patients/{patient}/walks")["items"]
    page = browser.new_page()
    page.set_content(gateway.http.get(f"/v1/patients/{patient}/walks/{walk['id']}/report").text)
    expect(page.get_by_text("fewer than 12")).to_be_visible()
    assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1


def test_a_devices_page_shows_its_plan_and_each_commands_progress(visit, gateway):
    shoe = HttpShoe(gateway, register(gateway))
    page = visit(gateway, f"/devices/{shoe.id}")
    expect(page.get_by_text("its first 5 strides calibrate it")).to_be_visible()
    shoe.calibrate()
    expect(page.get_by_text("Plan 1 takes")).to_be_visible()
    press(page, "Next 10 strides in full")
    row = page.get_by_role("row", name="10 strides in full")
    expect(row).to_contain_text("Waiting for the device")
    done = {"type": "done", "command": shoe.expect(type="full")["command"]}
    shoe.post(
        [done, stance(6), stance(7), {"type": "status", "boot": 1, "now_ms": 9000, "battery": 0.5}]
    )
    expect(row).to_contain_text("Done")
    expect(page.get_by_text("2 of 10 have arrived")).to_be_visible()
    expect(page.get_by_role("row", name="Mean peak")).to_be_visible()
    expect(page.locator(".facts", has_text="Battery")).to_contain_text("50 %")
    press(page, "New calibration")
    press(page, "Calibrate")
    expect(page.get_by_text("Calibrating: 0 of 5 strides")).to_be_visible()
    press(page, "Change wearer")
    page.get_by_label("Patient").first.select_option(label="Nobody")
    press(page, "Cancel")
    patient = admit(gateway, name=HOSTILE)
    press(page, "Change wearer")
    page.locator("[name=patient]").select_option(patient)
    press(page, "Save")
    expect(page.locator(".lead")).to_contain_text(HOSTILE)


def test_a_recording_is_uploaded_once_limited_exported_and_erased(visit, gateway, tmp_path):
    (file := tmp_path / "<b>walk.csv").write_text(table())
    patient = admit(gateway)
    page = visit(gateway, f"/patients/{patient}")
    for said in ("Added 40 strides.", "Nothing was added."):
        press(page, "Upload a recording")
        page.locator("[name=file]").set_input_files(file)
        page.get_by_text("If the file does not say").click()
        page.locator("[name=layout]").select_option("moticon-16")
        press(page, "Upload")
        expect(page.get_by_text(said)).to_be_visible()
    expect(page.locator(".tiles")).to_contain_text("Steps40")
    expect(page.get_by_text("<b>walk.csv")).to_have_count(1)
    press(page, "Add a limit")
    page.get_by_label("Value").fill("150")
    press(page, "Add limit")
    expect(page.locator(".alerts").first).to_contain_text("Right forefoot peak above 150 kPa")
    press(page, "Export")
    with page.expect_download() as download:
        press(page, "Strides, as CSV")
    assert len(download.value.path().read_text().splitlines()) == 41
    press(page, "Done")
    press(page, "Settings")
    press(page, "Erase this patient…")
    page.get_by_label("to confirm").fill(patient)
    press(page, "Erase for good")
    expect(page.get_by_text("The patient is erased.")).to_be_visible()
    expect(page.locator("h1")).to_have_text("Patients")
    go(page, f"/patients/{patient}")
    expect(page.get_by_text("Not found")).to_be_visible()


def test_nothing_is_wider_than_a_phone(visit, gateway):
    patient = admit(gateway, name="W" * 120, limits=LIMITS)
    left, _ = walked(gateway, patient, layout=KPA_LAYOUT)
    page = visit(gateway, "/gateways", width=360)
    for route, last in (
        ("/", ".patients"),
        (f"/patients/{patient}", ".stride .sole"),
        ("/devices", "table"),
        (f"/devices/{left.id}", ".facts"),
    ):
        go(page, route)
        expect(page.locator(last).first).to_be_visible()
        assert page.evaluate("document.documentElement.scrollWidth") == 360, route


def test_a_read_only_token_gets_no_buttons_and_is_signed_out_when_revoked(visit, gateway):
    patient = admit(gateway, limits=LIMITS)
    walked(gateway, patient, layout=KPA_LAYOUT)
    gateway.get(f"/v1/patients/{patient}/walks")
    headers = grant(gateway, "read-only", name="visitor", patients=[patient])
    page = visit(gateway, f"/patients/{patient}", headers["Authorization"].split()[1])
    expect(page.locator(".alerts")).to_be_visible()
    assert page.locator("main button").all_inner_texts() == ["Export", "‹", "›"]  # noqa: RUF001
    assert "token" not in page.url
    gateway.http.delete("/v1/tokens/visitor").raise_for_status()
    expect(page.get_by_text("Your token has ended.")).to_be_visible()
    expect(page.get_by_text("Test patient")).to_have_count(0)
