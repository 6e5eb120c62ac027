"""Motion and waveform sensors in the dashboard, in Chromium."""

import re
from datetime import timedelta
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

from tests.api.dashboard.browsing import HOSTILE, press
from tests.api.rest.test_activity import upload_in_full
from tests.sensors import CHANNELS
from tests.shoes import HttpShoe, admit


def test_a_clinician_registers_and_trains_a_motion_sensor_and_sees_a_trace(visit, gateway):
    patient = admit(gateway, timezone="Asia/Kolkata")
    page = visit(gateway, f"/patients/{patient}", width=390)

    def register(name, kind, channels=None):
        press(page, "Register a device")
        page.locator("[name=id]").fill(name)
        page.get_by_label("Kind").select_option(kind)
        if channels:
            page.get_by_label("Channels").fill(channels)
        press(page, "Register")
        token = page.get_by_label("Token").input_value()
        press(page, "Done")
        return HttpShoe(gateway, {"id": name, "token": token})

    hip = register("hip", "Motion sensor", " ".join(CHANNELS))
    began = upload_in_full(hip, ["sit"] * 6 + ["walk"] * 6).astimezone(ZoneInfo("Asia/Kolkata"))
    expect(page.locator(".minutes")).to_contain_text("No model yet")
    for activity, seconds in (("sit", (-1, 23)), (HOSTILE, (25, 50))):
        press(page, "Label a period")
        page.get_by_label("Activity", exact=True).fill(activity)
        for name, second in zip(("since", "until"), seconds, strict=True):
            shown = f"{began + timedelta(seconds=second):%Y-%m-%dT%H:%M:%S}"
            page.locator(f"[name={name}]").fill(shown.removesuffix(":00"))
        press(page, "Label")
        expect(page.locator("dialog")).to_have_count(0)
    hip.expect(type="allocation")
    last = gateway.get("/v1/devices/hip/packets/12")
    hip.send(last | {"seq": 13, "t_ms": 48_000})
    expect(page.locator(".minutes")).to_contain_text(HOSTILE)

    ecg = register("ecg", "ECG that sleeps between beats")
    beat = {"awake_ms": 150, "interval_ms": 750, "qrs": [0, 200, -40], "qrs_before_ms": 3}
    beats = [beat | {"at_ms": 750 * at} for at in range(8)]
    ecg.send({"type": "beats", "boot": 1, "seq": 1, "t_ms": 0, "beats": beats})
    expect(page.locator(".tiles").last).to_contain_text(re.compile(r"Heart rate\s*80 bpm"))
    expect(page.locator(".trace path.measured")).to_have_count(8)
    expect(page.get_by_text("cannot watch for arrhythmia")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    page.get_by_role("link", name="Motion sensor: hip").click()
    expect(page.get_by_text("Windows: sit (5)")).to_be_visible()
