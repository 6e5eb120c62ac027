from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from tests.api.dashboard.browsing import HOSTILE, go, press
from tests.shoes import admit

pytestmark = pytest.mark.slow


def upload(gateway, patient, file, days_ago):
    start = (datetime.now(UTC) - timedelta(days=days_ago)).isoformat()
    route = f"/v1/patients/{patient}/recordings"
    answer = gateway.http.post(route, params={"start": start}, content=file.read_bytes())
    assert answer.status_code == 201, answer.text
    return f"{route}/{answer.json()['id']}"


def test_an_alert_is_reopened_and_withdrawn_and_its_history_tells(visit, gateway, data):
    patient = admit(gateway, limits=[{"metric": "forefoot_peak", "above": 200, "foot": "right"}])
    first = upload(gateway, patient, data / "moticon/slow.txt", 1)
    page = visit(gateway, f"/patients/{patient}")
    press(page, "Acknowledge")
    page.locator("dialog [name=note]").fill(HOSTILE)
    press(page, "Acknowledge")
    alerts = page.locator(".alerts")
    expect(alerts).to_contain_text("Seen")
    (seen,) = gateway.get(f"/v1/patients/{patient}")["alerts"]

    second = upload(gateway, patient, data / "moticon/normal.txt", 0.5)
    route = f"/v1/alerts/{seen['id']}/acknowledgement"
    assert gateway.http.post(route, json={"value": seen["evidence"]["value"]}).status_code == 409
    expect(alerts).to_contain_text("Opened again")
    expect(alerts).to_contain_text(seen["reason"])
    expect(alerts).to_contain_text("The worst of 2 walks")
    history = page.locator(".alert-history")
    history.locator("summary").press("Enter")
    expect(history.locator(".steps li").nth(1)).to_contain_text(HOSTILE)

    for recording in (first, second):
        assert gateway.http.delete(recording).status_code == 204
    expect(alerts).to_have_count(0)
    expect(history.locator(".steps li").last).to_contain_text("was erased")
    expect(history).not_to_contain_text("typically")


def test_an_old_walk_that_was_not_judged_keeps_the_list_from_saying_no_alerts(visit, gateway, data):
    patient = admit(gateway, name="Judged in part")
    upload(gateway, patient, data / "moticon/normal.txt", 1)
    rows = "".join(
        f"{at / 100},{300 * (at % 110 < 66)},{200 * (at % 110 < 66)}\n" for at in range(50, 1500)
    )
    params = {"start": "2024-05-01T10:00:00Z", "foot": "left", "unit": "N"}
    answer = gateway.http.post(
        f"/v1/patients/{patient}/recordings", params=params, content=f"time,s1,s2\n{rows}"
    )
    assert answer.status_code == 201, answer.text
    limit = {"metric": "peak", "above": 9000, "foot": "left"}
    gateway.http.patch(f"/v1/patients/{patient}", json={"limits": [limit]}).raise_for_status()
    old, new = gateway.get(f"/v1/patients/{patient}/walks?order=time")["items"]
    assert [one["limits"][0]["verdict"] for one in (old, new)] == ["not_checked", "within"]

    page = visit(gateway, width=390)
    row = page.locator(".patients a", has_text="Judged in part")
    expect(row).to_contain_text("1 walk could not be judged")
    expect(row).not_to_contain_text("No alerts")
    go(page, f"/patients/{patient}")
    page.get_by_role("link", name="See why").click()
    page.get_by_text("Limits: 1 not checked").click()
    expect(page.locator(".outcomes")).to_contain_text(old["limits"][0]["reason"])
