"""What leaves the gateway, in Chromium: exports, the hospital's identifier, and webhooks."""

import json

from playwright.sync_api import expect

from gateway.services.webhooks import signature
from tests.api.dashboard.browsing import go, press
from tests.receiver import receiver
from tests.shoes import KPA_LAYOUT, admit, walked


def test_exports_take_a_period_and_webhooks_are_added_tested_and_removed(visit, gateway, data):
    patient, walk = admit(gateway), (data / "moticon" / "normal.txt").read_bytes()
    upload = f"/v1/patients/{patient}/recordings?start=2019-03-04T23:30"
    gateway.http.post(upload, content=walk).raise_for_status()
    page = visit(gateway, f"/patients/{patient}")
    press(page, "Settings")
    page.get_by_text("The hospital's identifier").click()
    page.get_by_label("Hospital number").fill("4711")
    page.get_by_label("Identifier system").fill("1.2.3")
    press(page, "Save")
    expect(page.locator("dialog .problem.beside")).to_contain_text("Write an OID as urn:oid:1.2.3")
    page.get_by_label("Identifier system").fill("urn:oid:1.2.3")
    press(page, "Save")
    expect(page.locator("dialog")).to_have_count(0)

    def exported(button):
        with page.expect_download() as download:
            press(page, button)
        return json.loads(download.value.path().read_bytes())

    press(page, "Export")
    expect(page.locator("dialog")).to_contain_text("There is data on Mon, 4 Mar 2019.")
    resources = [entry["resource"] for entry in exported("FHIR, in one file")["entry"]]
    assert resources[0]["identifier"][1] == {"system": "urn:oid:1.2.3", "value": "4711"}
    assert sum(one["resourceType"] == "Observation" for one in resources) > 100
    page.get_by_label("Last day").fill("2019-03-04")
    assert len(exported("FHIR, for a server")["entry"]) == len(resources)
    page.get_by_label("Last day").fill("2019-03-03")
    for button, what in ("FHIR, in one file", "measurements"), ("Walks, as CSV", "walks"):
        press(page, button)
        expect(page.locator("dialog .problem")).to_contain_text(
            f"There are no {what} in this period"
        )
    press(page, "Done")

    go(page, "/administration/webhooks")
    with receiver(500) as (url, heard):
        press(page, "Add a webhook")
        page.get_by_label("Address").fill(url)
        press(page, "Add webhook")
        secret = page.get_by_label("Secret", exact=True).input_value()
        press(page, "Done")
        for said in "did not arrive. It answered 500.", "The test message arrived.":
            press(page, f"Test {url}")
            expect(page.locator("#toast")).to_contain_text(said)
            expect(page.locator("[aria-busy=true]")).to_have_count(0)
    headers, body = heard.get()
    signed = signature(secret, headers["webhook-id"], int(headers["webhook-timestamp"]), body)
    assert (headers["webhook-signature"], json.loads(body)["type"]) == (signed, "webhook.test")
    limit = {"limits": [{"metric": "forefoot_peak", "above": 1}]}
    gateway.http.patch(f"/v1/patients/{patient}", json=limit).raise_for_status()
    walked(gateway, patient, layout=KPA_LAYOUT)
    expect(page.locator("main")).to_contain_text("FailingNo connection could be made.")
    assert secret not in page.content()
    press(page, f"Remove {url}")
    press(page, "Remove")
    expect(page.get_by_text("No webhooks")).to_be_visible()
