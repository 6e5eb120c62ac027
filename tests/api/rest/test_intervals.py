"""Real recordings: lost frames give no interval, and a day with two makes says what it left out."""

import csv
import io
import re

import pytest

from tests.shoes import admit

pytestmark = pytest.mark.slow


def upload(gateway, patient, path, start):
    route = f"/v1/patients/{patient}/recordings"
    query = {"name": path.name, "start": start}
    gateway.http.post(route, params=query, content=path.read_bytes()).raise_for_status()


def test_interpolated_frames_are_shown_as_estimated_with_no_interval(gateway, data):
    patient = admit(gateway)
    upload(gateway, patient, data / "moticon" / "slow.txt", "2024-05-06T09:00")
    route = f"/v1/patients/{patient}"
    (walk,) = gateway.get(f"{route}/walks")["items"]
    peak = walk["feet"]["left"]["metrics"]["peak"]
    assert peak["measured"] < peak["strides"]

    sheet = gateway.get(f"/dashboard/patients/{patient}/walks/{walk['id']}")["sheet"]
    shown = [line["feet"]["left"] for line in sheet["groups"]["Peak"]]
    assert {(one["estimated"], one["interval"]) for one in shown} == {(True, None)}

    report = gateway.http.get(f"{route}/walks/{walk['id']}/report").text
    assert f"≈&thinsp;{shown[0]['text']}</span>" in report
    assert not re.search(r"\(([\d.,]+) to \1\)", report)

    table = gateway.http.get(f"{route}/walks.csv").content.decode("utf-8-sig")
    (row,) = csv.DictReader(io.StringIO(table))
    cells = [row[f"left_peak{end}"] for end in ("", "_low", "_high")]
    assert cells == [str(peak["value"]), "", ""]

    bundle = gateway.http.get(f"{route}/fhir", params={"since": "2024-01-01"}).text
    assert '"estimated"' in bundle
    assert "bound of the strides" not in bundle


def test_a_day_with_two_makes_has_one_makes_pressures_and_symmetry(gateway, data):
    patient = admit(gateway)
    upload(gateway, patient, data / "moticon" / "normal.txt", "2024-05-06T09:00")
    upload(gateway, patient, min((data / "pedar").glob("*.asc")), "2024-05-06T10:00")
    walks = gateway.get(f"/v1/patients/{patient}/walks")["items"]
    other, main = sorted(walks, key=lambda walk: walk["steady_steps"])
    day = gateway.get(f"/v1/patients/{patient}/days/2024-05-06")
    assert day["feet"]["left"]["metrics"]["peak"] == main["feet"]["left"]["metrics"]["peak"]
    assert day["symmetry"]["peak"] == main["symmetry"]["peak"] != other["symmetry"]["peak"]
    assert f"also count {other['feet']['left']['layout']}" in day["pooled"][0]
