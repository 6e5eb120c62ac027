"""A hot spot in a real walk, from `solebase replay` to the clinician's verdict in Chromium."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

from pipelines.recordings.files import read_recording
from tests.api.dashboard.browsing import go, press
from tests.shoes import admit, grant
from tests.walkers import SPOT, HttpWalker, scaled

FOREFOOT = [5, 6, 7]


def test_a_replayed_hot_spot_shows_its_true_peak_and_its_alert(visit, gateway, data):
    path, patient = data / "gaitpdb" / "GaCo02_01.txt", admit(gateway)
    flags = ["--foot", "left", "--patient", patient, "--hot-spot", "5,6:1.5@40"]
    replayed = gateway.replay(path, *flags)
    assert replayed.returncode == 0, replayed.stderr
    (device,) = json.loads(replayed.stdout)["devices"]
    stances = read_recording(path).stances("left")
    healthy = np.array([one.field[:, FOREFOOT].max(axis=0) for one in stances])
    since = np.array([one.contact.start_s >= 40 for one in stances])
    truth = (healthy * np.where(since[:, None], [1.5, 1.5, 1], 1)).max(axis=1)
    served = [
        s["metrics"]["forefoot_peak"]["value"] for s in gateway.items(device["id"], "strides")
    ]
    assert np.mean(np.array(served)[since][10:]) == pytest.approx(
        truth[since][10:].mean(), rel=0.05
    )

    page = visit(gateway, f"/patients/{patient}")
    expect(page.locator(".alerts")).to_contain_text("Left shoe: forefoot load up")
    expect(page.locator(".changes")).to_contain_text("No verdict yet on sensors 5, 6")
    gateway.get(f"/v1/patients/{patient}/walks")
    page.reload()

    def shown():
        row = page.get_by_role("row", name="Forefoot peak")
        return float(row.locator(".estimated").first.inner_text().lstrip("≈\u2009"))

    assert shown() == pytest.approx(truth.mean(), rel=0.05)
    assert shown() > 1.15 * healthy.max(axis=1).mean()


def test_each_verdict_is_given_and_taken_back_with_a_button(visit, gateway):
    patient = admit(gateway)
    walker = HttpWalker(gateway, patient).walk(30).walk(20, scaled(2))
    token = grant(gateway, "read-only")["Authorization"].split()[1]
    visitor = visit(gateway, f"/patients/{patient}", token, width=360)
    expect(visitor.locator(".changes")).to_contain_text(f"No verdict yet on sensor {SPOT}")
    expect(visitor.locator(".changes button")).to_have_count(0)
    assert visitor.evaluate("document.documentElement.scrollWidth") == 360

    page = visit(gateway, f"/patients/{patient}")
    changes, alerts = page.locator(".changes"), page.locator(".alerts")
    expect(changes.locator(".sole .read")).to_have_count(1)
    press(page, "It is the foot or footwear")
    expect(changes).to_contain_text(f"Verdict on sensor {SPOT}: the foot or footwear")
    expect(alerts).to_have_count(0)
    press(page, "Take the verdict back")
    expect(alerts).to_contain_text("forefoot load up")

    go(page, f"/devices/{walker.id}")
    expect(page.locator("h1")).to_have_text(walker.id)
    press(page, "It is the sensor")
    press(page, "Mark as faulty")
    expect(changes.locator(".sole .broken")).to_have_count(1)
    expect(alerts).to_contain_text("take the verdict back")
    press(page, "Take back")
    expect(changes).to_contain_text(f"No verdict yet on sensor {SPOT}")
    expect(changes.locator(".sole .broken")).to_have_count(0)


def test_clipped_peaks_are_called_lower_bounds_and_outliers_show_only_on_request(visit, gateway):
    patient = admit(gateway)
    walker = HttpWalker(gateway, patient).walk(30, lambda field: field.clip(0, 200))
    walker.walk(1, lambda field: field[::2].clip(0, 200)).walk(3, lambda field: field.clip(0, 200))
    page = visit(gateway, f"/patients/{patient}")
    expect(page.locator(".stride")).to_contain_text("lower bounds")
    expect(page.locator("ul.caveats")).to_contain_text("lower bounds")
    go(page, f"/devices/{walker.id}")
    expect(page.locator("h1")).to_have_text(walker.id)
    expect(page.locator(".events")).to_contain_text("Sensors clipped")
    expect(page.locator(".events")).not_to_contain_text("Outlier")
    page.get_by_label("Show all").check()
    expect(page.locator(".events")).to_contain_text("Outlier")
