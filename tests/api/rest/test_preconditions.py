from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.shoes import admit

pytestmark = pytest.mark.slow


def test_only_a_change_of_the_named_fields_is_a_conflict(gateway):
    route = f"/v1/patients/{admit(gateway, weight_kg=70)}"
    gateway.http.patch(route, json={"weight_kg": 72}).raise_for_status()
    seen = {"name": "Test patient", "silent_hours": 24, "baseline_from": None, "limits": []}
    renamed = gateway.http.patch(route, json={"name": "B", "if_unchanged": seen}).json()
    assert (renamed["name"], renamed["weight_kg"], "warnings" in renamed) == ("B", 72, False)

    stale = {"name": "C", "weight_kg": 71, "if_unchanged": {"name": "B", "weight_kg": 70}}
    refused = gateway.http.patch(route, json=stale)
    assert refused.status_code == 409
    assert [(one["field"], one["current"]) for one in refused.json()["errors"]] == [
        ("weight_kg", 72)
    ]
    assert gateway.get(route)["name"] == "B"


@pytest.mark.parametrize("seen", [{"wieght_kg": 70}, [], "x"])
def test_a_precondition_that_could_never_fail_is_refused(gateway, seen):
    change = {"name": "B", "if_unchanged": seen}
    assert gateway.http.patch(f"/v1/patients/{admit(gateway)}", json=change).status_code == 422


def test_of_several_changes_from_one_reading_only_one_is_saved(gateway):
    route = f"/v1/patients/{admit(gateway)}"

    def add(above):
        change = {"limits": [{"metric": "peak", "above": above}], "if_unchanged": {"limits": []}}
        return gateway.http.patch(route, json=change).status_code

    with ThreadPoolExecutor(4) as pool:
        statuses = list(pool.map(add, [1, 2, 3, 4]))
    assert sorted(statuses) == [200, 409, 409, 409]
    assert gateway.get(route)["limits"][0]["above"] == statuses.index(200) + 1


def test_a_label_is_not_set_over_one_that_was_not_seen(gateway):
    route = f"/v1/patients/{admit(gateway)}/label"
    change = {"if_unchanged": {"label": None}}
    statuses = [gateway.http.put(route, json=change | {"label": one}).status_code for one in "ab"]
    assert statuses == [200, 409]
