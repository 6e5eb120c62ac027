"""A maker's mistakes on the dashboard, in Chromium."""

from playwright.sync_api import expect

from tests.shoes import HttpShoe, admit, register, stance


def test_a_devices_page_names_each_mistake_and_the_patients_only_what_touches_the_figures(
    visit, gateway
):
    patient = admit(gateway)
    device = register(gateway, patient=patient, settings={"calibration_strides": 1000})
    shoe = HttpShoe(gateway, device)
    HttpShoe(gateway, device | {"token": "wrong"}).post([])
    shoe.send({"type": "<b>Stance</b>"})
    shoe.post([stance(1), stance(2), stance(3) | {"seq": 1}, stance(4) | {"seq": 2}])
    page = visit(gateway, f"/devices/{shoe.id}")
    events = page.locator(".events")
    for title in ("Connection refused", "Unknown message type", "Boot number reused"):
        expect(events).to_contain_text(title)
    expect(events).to_contain_text("'<b>Stance</b>'")
    expect(events.locator("code", has_text="Authorization: Bearer")).to_be_visible()
    expect(page.locator(".alerts")).to_contain_text("Left shoe: reuses its boot number")

    shoe.post([{"type": "status", "boot": boot, "now_ms": 0} for boot in (5, 6)])
    shoe.post([stance(seq, boot=boot) for seq in range(1, 9) for boot in (5, 6)])
    expect(page.locator(".alerts")).to_contain_text("Left shoe: two devices share its id")
    page = visit(gateway, f"/patients/{patient}")
    expect(page.locator(".alerts .badge")).to_contain_text("Identity")
    events = page.locator(".events:not(.alert-history)")
    expect(events).to_contain_text("Two devices share one id")
    expect(events).not_to_contain_text("Connection refused")
