"""Handovers, notes and a restore without its ledger, in Chromium."""

import shutil

from playwright.sync_api import expect

from gateway.maintenance import backups
from gateway.store import ledger_file
from gateway.store.files import FILE_NAME
from tests.api.dashboard.browsing import HOSTILE, go, press
from tests.shoes import KPA_LAYOUT, admit, grant, walked
from tests.wearers import beats, open_alert, waveform_sensor

DAY_MS = 86_400_000


def token_of(gateway, patient):
    return grant(gateway, "read-only", patients=[patient])["Authorization"].split()[1]


def test_an_ecgs_heart_rates_stay_on_the_page_of_whoever_wore_it(visit, gateway):
    last, following = admit(gateway), admit(gateway)
    ecg = waveform_sensor(gateway, "ecg", last)
    ecg.send({"type": "status", "boot": 1, "now_ms": 5 * DAY_MS})
    ecg.post([beats(1, 0, 1000), beats(2, 5 * DAY_MS - 200_000, 750)])
    gateway.http.patch(f"/v1/devices/{ecg.id}", json={"patient": following}).raise_for_status()
    ecg.send(beats(3, 5 * DAY_MS + 60_000, 500))

    page = visit(gateway, f"/devices/{ecg.id}", width=390)
    expect(page.locator(".tiles")).to_contain_text("120 bpm")
    expect(page.get_by_role("img", name="Heart rate by the minute")).to_have_count(0)

    page = visit(gateway, token=token_of(gateway, last), width=390)
    rates = page.locator(".card", has_text="Heart rates by day")
    expect(rates).to_contain_text("80 bpm")
    expect(page.locator(".card", has_text="Last waveform")).to_contain_text(ecg.id)
    press(page, "Earlier heart rates")
    expect(rates).to_contain_text("60 bpm")
    press(page, "Period")
    page.get_by_label("From").fill("2020-01-01T22:00")
    page.locator("[name=until]").fill("2020-01-02T06:00")
    press(page, "Show")
    expect(rates).to_contain_text("None was measured: 1 Jan 2020, 22:00 to 2 Jan 2020, 06:00.")
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_form_says_who_reads_a_note_and_the_patient_does_not(visit, gateway):
    walked(gateway, patient := admit(gateway), ["left"], layout=KPA_LAYOUT)
    open_alert(gateway, patient)
    page = visit(gateway, f"/patients/{patient}")
    press(page, "Acknowledge")
    expect(page.locator("dialog")).to_contain_text("The patient cannot, unless you tick the box")
    page.locator("[name=note]").fill("Doubtful story")
    press(page, "Acknowledge")
    expect(page.locator("main")).to_contain_text("Doubtful story (staff only)")
    page = visit(gateway, token=token_of(gateway, patient))
    expect(page.locator("main")).to_contain_text("Acknowledged")
    expect(page.locator("main")).not_to_contain_text("Doubtful story")


def test_after_a_restore_without_the_ledger_a_banner_leads_to_confirming_wearers(
    visit, gateway, tmp_path
):
    for device in gateway.get("/v1/devices")["items"]:
        gateway.http.delete(f"/v1/devices/{device['id']}")
    strap = waveform_sensor(gateway, "strap", admit(gateway, name="Last wearer"))
    following, data = admit(gateway, name=HOSTILE), gateway.folder / "data"
    backups.back_up(data, tmp_path / "backup.db")
    gateway.stop()
    shutil.copy(tmp_path / "backup.db", data / FILE_NAME)
    (data / ledger_file.FILE_NAME).unlink()
    gateway.start()

    page = visit(gateway, width=390)
    expect(page.locator("#health")).to_contain_text("nobody has confirmed who wears 1 device")
    page.get_by_role("link", name="Confirm the wearers").click()
    expect(page.locator("main")).to_contain_text("At the time of the backup: Last wearer")
    press(page, "Confirm the wearer")
    page.locator("[name=patient]").select_option(following)
    expect(page.locator("[name=since_backup]")).not_to_be_checked()
    press(page, "Confirm")
    expect(page.get_by_text("Every wearer is confirmed")).to_be_visible()
    expect(page.locator("#health")).to_be_hidden()
    go(page, f"/devices/{strap.id}")
    expect(page.locator("header.page")).to_contain_text(HOSTILE)
