"""Steps that a shoe only counted and timed, from its messages to a clinician's summaries."""

import csv
import io
import time
from functools import partial

import pytest

from rigs.daemon import eventually
from tests.shoes import FIELDS, KPA_LAYOUT, HttpShoe, admit, register, stance

STEPS = 45
LIMIT = {"metric": "peak", "above": 1}


@pytest.fixture(scope="module")
def walk(gateway):
    """A calibration, a pause, and a walk of which every fourth stance is read."""
    patient = admit(gateway)
    settings = {"calibration_strides": 5, "platform": "nrf52840", "battery_hours": 1e6}
    device = register(gateway, patient=patient, layout=KPA_LAYOUT, settings=settings)
    shoe, booted_at = HttpShoe(gateway, device), time.time() - 120
    now_ms = round(1000 * (time.time() - booted_at))
    shoe.send({"type": "status", "boot": 1, "now_ms": now_ms, "features": ["every"]})
    plan = shoe.calibrate()
    gateway.http.patch(f"/v1/patients/{patient}", json={"limits": [LIMIT]}).raise_for_status()
    unread = {"samples": [], "unread": True}
    steps = [
        stance(seq, plan, t_ms=30_000 + 1100 * seq) | (unread if seq % plan["every"] else {})
        for seq in range(6, 6 + STEPS)
    ]
    shoe.post(steps).raise_for_status()
    return patient, shoe.id, plan


def test_the_plan_is_stored_with_its_every_and_costs_that_much_less(gateway, walk):
    _, device, plan = walk
    shown = gateway.get(f"/v1/devices/{device}/plans/{plan['plan']}")
    read = sum(map(len, plan["schedule"])) / len(plan["schedule"]) / 8
    assert (shown["every"], shown["sample_share"]) == (4, pytest.approx(read / 4, abs=1e-6))


def test_a_walk_counts_every_step_and_takes_its_loads_from_those_that_were_read(gateway, walk):
    summary = gateway.get(f"/v1/patients/{walk[0]}/walks")["items"][-1]
    foot = summary["feet"]["left"]
    peak, stance_s = foot["metrics"]["mean_peak"], foot["metrics"]["stance_s"]
    assert (foot["strides"], foot["flags"]["unread"]) == (STEPS, STEPS - 11)
    assert (stance_s["strides"] > 35, peak["strides"] <= 11, peak["measured"]) == (True, True, 0)
    assert peak["value"] == pytest.approx(FIELDS[20].max(axis=0).mean(), rel=0.1)
    assert summary["few_steps"]


def test_a_limit_is_judged_on_the_strides_that_were_read(gateway, walk):
    outcome = gateway.get(f"/v1/patients/{walk[0]}/walks")["items"][-1]["limits"][0]
    assert (outcome["verdict"], outcome["reason"][:16]) == ("past", "11 of 11 strides")
    alerts = partial(gateway.get, f"/v1/alerts?patient={walk[0]}")
    assert eventually(lambda: [one["occurrences"] for one in alerts()["items"]] == [2], 30)


def test_an_unread_stride_has_no_field_and_is_exported_without_loads(gateway, walk):
    patient, device, _ = walk
    stride = gateway.items(device, "strides")[5]
    refusal = gateway.http.get(f"/v1/devices/{device}/strides/{stride['id']}/field")
    assert (refusal.status_code, "only counted" in refusal.text) == (404, True)
    table = gateway.http.get(f"/v1/patients/{patient}/strides.csv").raise_for_status().text
    rows = [row for row in csv.DictReader(io.StringIO(table)) if "unread" in row["flags"]]
    assert len(rows) == STEPS - 11
    assert all(row["stance_s"] and not row["mean_peak"] for row in rows)
