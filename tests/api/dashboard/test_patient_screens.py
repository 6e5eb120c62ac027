"""A patient's screens: saving beside a colleague, finding a walk, and printing."""

import re

import pytest
from playwright.sync_api import expect

from rigs.daemon import eventually
from tests.api.dashboard.browsing import go, press
from tests.shoes import KPA_LAYOUT, admit, grant, walked
from tests.walks import table

pytestmark = pytest.mark.slow

HEEL = {"metric": "heel_peak", "above": 900, "below": None, "foot": None}
BAND = {"foot": "left", "unit": "N", "start": "2024-01-01", "weeks": [{"week": 1, "high": 300}]}


def test_a_form_saves_only_what_was_changed_in_it(visit, gateway):
    site = {"name": "Scar", "foot": "left", "x": 0, "y": 0.5}
    patient = admit(gateway, prescriptions=[BAND], sites=[site])
    route = f"/v1/patients/{patient}"
    page = visit(gateway, f"/patients/{patient}")

    def save(colleagues, button="Save"):
        expect(page.locator("dialog[open]")).to_be_visible()
        gateway.http.patch(route, json=colleagues).raise_for_status()
        press(page, button)
        expect(page.locator("dialog")).to_have_count(0)
        return gateway.get(route)

    press(page, "Add a limit")
    page.get_by_label("Value").fill("0")
    press(page, "Add limit")
    value = page.locator("[name=value]")
    expect(value).to_have_accessible_description("Value, kPa must be more than 0.")
    expect(value).to_be_focused()
    value.fill("150")
    assert [one["above"] for one in save({"limits": [HEEL]}, "Add limit")["limits"]] == [900, 150]

    press(page, "Settings")
    page.get_by_label("Name", exact=True).fill("Renamed")
    saved = save({"silent_hours": 6})
    assert (saved["name"], saved["silent_hours"]) == ("Renamed", 6)

    press(page, "Change")
    page.get_by_label("At most").fill("400")
    saved = save({"weight_kg": 80, "prescriptions": [BAND | {"end": "2030-01-01"}]})
    (band,) = saved["prescriptions"]
    assert (saved["weight_kg"], band["end"], band["weeks"][0]["high"]) == (80, "2030-01-01", 400)

    press(page, "Change Scar")
    page.get_by_label("Name", exact=True).fill("Old scar")
    (saved,) = save({"sites": [site | {"y": 0.8}]})["sites"]
    assert (saved["name"], saved["y"]) == ("Old scar", 0.8)


def test_a_real_conflict_is_told_keeps_the_typing_and_can_be_overruled(visit, gateway):
    patient = admit(gateway, prescriptions=[BAND])
    route = f"/v1/patients/{patient}"
    page = visit(gateway, f"/patients/{patient}")
    theirs = {"prescriptions": [BAND | {"end": "2031-01-01"}]}
    for form, name, typed, colleagues, shown in (
        ("Settings", "silent_hours", "12", {"silent_hours": 6}, "to 6 in"),
        ("Change", "end", "2030-01-01", theirs, "2031-01-01"),
    ):
        press(page, form)
        (field := page.locator(f"dialog [name={name}]")).fill(typed)
        gateway.http.patch(route, json=colleagues).raise_for_status()
        press(page, "Save")
        expect(field).to_have_accessible_description(re.compile(f"^Someone else .*{shown}"))
        expect(field).to_have_value(typed)
        press(page, "Save")
        expect(page.locator("dialog")).to_have_count(0)
    saved = gateway.get(route)
    assert (saved["silent_hours"], saved["prescriptions"][0]["end"]) == (12, "2030-01-01")


def test_search_ignores_case_accents_and_the_order_of_words(visit, gateway):
    names = "Anna Müller", "Søren Groß", "Łukasz O\u2019Neil", "Jose\u0301 Yılmaz"  # noqa: RUF001
    for name in names:
        admit(gateway, name=name)
    page = visit(gateway)
    searches = ["muller", "MUELLER, anna"], ["soren gross"], ["lukasz", "o'neil"], ["josé yilmaz"]
    for name, its in zip(names, searches, strict=True):
        for search in its:
            page.get_by_label("Find a patient").fill(search)
            expect(page.locator(".who b")).to_have_text([name])


def test_a_patient_opens_an_old_walk_from_the_list_and_back_keeps_the_choice(visit, gateway):
    patient = admit(gateway)
    for seed, start in enumerate(["2021-03-02T09:00", "2024-06-01T10:00", "2021-03-01T08:00"]):
        query = {"layout": "moticon-16", "name": "walk.csv", "start": start}
        route = f"/v1/patients/{patient}/recordings"
        gateway.http.post(route, params=query, content=table(4, seed)).raise_for_status()
    token = grant(gateway, "read-only", patients=[patient])["Authorization"].split()[1]
    page = visit(gateway, token=token)
    expect(page.locator("h1")).to_have_text("Test patient")
    page.get_by_role("link", name="All walks").click()
    walks = page.locator("tbody a")
    expect(walks).to_contain_text(["1 Jun 2024", "2 Mar 2021", "1 Mar 2021"])
    page.get_by_label("Up to").fill("2021-03-02")
    expect(walks).to_have_count(2)
    walks.first.click()
    expect(page.get_by_role("heading", name="Walk at 09:00")).to_be_visible()
    press(page, "Day before")
    expect(page.get_by_role("heading", name="1 Mar 2021")).to_be_visible()
    page.get_by_label("Walk", exact=True).select_option(index=1)
    expect(chosen := page.get_by_role("heading", name="Walk at 08:00")).to_be_visible()
    page.get_by_role("link", name="Report").click()
    expect(page.locator("h1")).to_have_text("Report")
    page.go_back()
    expect(chosen).to_be_visible()
    go(page, f"/patients/{patient}?walk=999999")
    expect(page.get_by_text("That walk is no longer there")).to_be_visible()


def test_the_report_holds_limits_and_alerts_and_is_all_that_the_browser_prints(visit, gateway):
    limits = [{"metric": "forefoot_peak", "above": 200, "foot": "left"}, HEEL]
    patient = admit(gateway, limits=[*limits, {"metric": "steps", "above": 9000}])
    walked(gateway, patient, layout=KPA_LAYOUT)
    (alert,) = eventually(lambda: gateway.get(f"/v1/alerts?patient={patient}")["items"])
    note = {"note": "For the staff only"}
    gateway.http.post(f"/v1/alerts/{alert['id']}/acknowledgement", json=note).raise_for_status()
    page = visit(gateway, f"/patients/{patient}/walks/{alert['evidence']['walk']}/report")
    those_set, result, alerts = map(
        page.frame_locator("iframe").locator(".findings dd").nth, range(3)
    )
    expect(those_set).to_contain_text("Heel peak above 900 kPa; Steps above 9,000")
    expect(result).to_contain_text("Limit breached: Left forefoot peak above 200 kPa")
    expect(result).to_contain_text("Limit not breached: Heel peak above 900 kPa")
    expect(alerts).to_have_text(re.compile(r"^Left forefoot peak above 200 kPa.*Acknowledged on"))
    expect(alerts).not_to_contain_text("staff")

    page.emulate_media(media="print")
    expect(page.locator(".paper")).to_be_visible()
    for hidden in "#top", "main > header", "iframe", "footer":
        expect(page.locator(hidden)).to_be_hidden()
    for paper in "A4", "Letter":
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) == 1
