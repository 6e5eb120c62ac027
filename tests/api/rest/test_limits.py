"""Limits and loads from a real recording's upload to every answer that shows them."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest

from tests.shoes import admit

pytestmark = pytest.mark.slow

LIMITS = [
    {"metric": "hallux_peak", "above": 300},
    {"metric": "halux_peak", "above": 300, "foot": "left"},
    {"metric": "hallux_load", "above": 850},
]
TYPO = "There is no metric 'halux_peak'. Did you mean 'hallux_peak'?"


@pytest.fixture(scope="module")
def route(gateway, data):
    route = f"/v1/patients/{admit(gateway, limits=LIMITS)}"
    start = (datetime.now(UTC) - timedelta(days=2)).replace(hour=12).isoformat()
    content = (data / "pedar/walk_50hz_long.asc").read_bytes()
    gateway.http.post(
        f"{route}/recordings", params={"start": start}, content=content
    ).raise_for_status()
    gateway.get(f"{route}/days")
    return route


def rows(gateway, route):
    return list(csv.DictReader(io.StringIO(gateway.http.get(route).content.decode("utf-8-sig"))))


def test_limits_on_the_hallux_fire_and_the_typo_says_that_it_is_not_checked(gateway, route):
    patient = gateway.get(route)
    assert {alert["title"] for alert in patient["alerts"]} == {
        "Right hallux peak above 300 kPa",
        "Right hallux cumulative load above 850 kPa·s a day",
    }
    unchecked = [one for one in patient["limit_checks"] if not one["checked"]]
    assert [(one["limit"], one["foot"], one["reason"]) for one in unchecked] == [(1, "left", TYPO)]
    assert len(patient["limit_checks"]) == 5


def test_a_days_load_is_the_sum_of_its_strides_in_the_day_the_trend_and_the_exports(gateway, route):
    strides = [row for row in rows(gateway, f"{route}/strides.csv") if row["foot"] == "right"]
    total = pytest.approx(sum(float(row["hallux_pti"]) for row in strides), abs=0.01)
    (day,) = gateway.get(f"{route}/days")["items"]
    assert day["feet"]["right"]["metrics"]["hallux_load"]["value"] == total
    (series,) = gateway.get(f"{route}/trend?metric=hallux_load")["series"]
    assert (series["unit"], series["points"][-1]["figure"]["value"]) == ("kPa·s", total)
    assert float(rows(gateway, f"{route}/days.csv")[0]["right_hallux_load"]) == total
    resources = [entry["resource"] for entry in gateway.get(f"{route}/fhir")["entry"]]
    _, right = [r for r in resources if r.get("code", {}).get("text") == "Hallux cumulative load"]
    assert (right["valueQuantity"]["value"], right["valueQuantity"]["code"]) == (total, "kPa.s")
    assert "908" in gateway.http.get(f"{route}/days/{day['day']}/report").text


def test_every_report_and_export_names_the_limit_that_was_not_checked(gateway, route):
    (walk,), (day,) = (gateway.get(f"{route}/{part}")["items"] for part in ("walks", "days"))
    reports = f"walks/{walk['id']}/report", f"days/{day['day']}/report"
    routes = [f"{route}/{end}" for end in (*reports, "walks.csv", "days.csv", "fhir", "export")]
    for one in (*routes, "/v1/patients.csv"):
        assert TYPO in gateway.http.get(one).text.replace("&#39;", "'"), one


def test_a_trend_of_an_unknown_metric_is_empty_with_a_warning(gateway, route):
    trend = gateway.get(
        f"{route}/trend?metric=halux_peak&metric=hallux_peak&metric=cadence_per_min"
    )
    assert (trend["series"][0]["points"], trend["warnings"]) == ([], [TYPO])


def test_a_limit_that_is_set_after_the_only_recording_is_applied_to_it(gateway, route):
    later = [*LIMITS, {"metric": "peak", "above": 1, "foot": "left"}]
    check = gateway.http.patch(route, json={"limits": later}).json()["limit_checks"][-1]
    assert (check["checked"], check["cause"]) == (True, None)
    (walk,) = gateway.get(f"{route}/walks")["items"]
    assert (walk["limits"][-1]["limit"]["above"], walk["limits"][-1]["verdict"]) == (1, "past")
    gateway.http.patch(route, json={"limits": LIMITS})
