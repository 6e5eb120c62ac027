"""Sharing a walk and tracing the file, in Chromium."""

from playwright.sync_api import expect

from tests.api.dashboard.browsing import HOSTILE, press
from tests.shoes import admit, walked


def test_a_walk_is_shared_listed_and_traced_with_no_terminal(visit, gateway, tmp_path):
    patient = admit(gateway)
    walked(gateway, patient, strides=4)
    page = visit(gateway, f"/patients/{patient}")
    press(page, "Share")
    page.get_by_label("Recipient").fill(HOSTILE)
    with page.expect_download() as download:
        press(page, "Download the copy")
    download.value.save_as(file := tmp_path / download.value.suggested_filename)
    expect(page.get_by_role("dialog")).to_contain_text(f"{HOSTILE}: 8 strides, all measured")
    press(page, "Done")

    press(page, "Export")
    press(page, "Copies that were shared…")
    expect(page.get_by_role("dialog", name="Shared copies")).to_contain_text(HOSTILE)
    press(page, "Done")
    press(page, "Done")

    page.get_by_role("link", name="Patients").first.click()
    press(page, "Trace a file")
    page.locator("[name=file]").set_input_files(file)
    press(page, "Trace")
    traced = page.get_by_role("dialog", name="The file is traced")
    expect(traced).to_contain_text(HOSTILE)
    expect(traced).to_contain_text("exactly as it was handed out")
