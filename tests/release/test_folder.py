"""A release's data folder, and its homes' dispatches, in today's gateway."""

import re
from copy import deepcopy
from dataclasses import replace
from datetime import datetime, timedelta

import msgspec
import numpy as np
import pytest
from sqlalchemy import func, select

from api.cli.main import run
from gateway.protocol.upstream import SyncResponse
from gateway.store.schema import knowledge
from tests.release import devices
from tests.release.differences import lost
from tests.release.emulation import START, advance_together, bearing, running
from tests.release.fhir_ids import without_ids
from tests.release.fixtures import FIRST_RELEASE
from tests.release.interfaces import content_of

pytestmark = pytest.mark.slow

AMENDED = {name for shoe in devices.GAIN_SHOES for name in (shoe.id, shoe.patient)}
"""A stored gain fault becomes a question, which changes its shoe's strides and all made of them."""
WALK_ON_S = 20
YEAR_S = 366 * 86400.0


def comparable(route, content):
    """Leave out what may differ, and key the lists to which entries may be added anywhere."""
    if route.endswith("/fhir"):
        return without_ids(content)
    if route == "/v1/fhir/CodeSystem/gait":
        return {concept["code"]: concept for concept in content["concept"]}
    if re.match(r"/v1/(devices|patients|alerts)[?.]", route):
        names = [{one["id"], one.get("patient"), one.get("device")} for one in content["items"]]
        kept = zip(content["items"], names, strict=True)
        return {"items": [one for one, its in kept if not its & AMENDED]}
    if route == "/v1/link":  # The rest is worked out anew each second, and is not stored.
        return {"samples_per_s": content["samples_per_s"]}
    return content


def with_present_wearers_counts(served):
    """A release counted the strides of all who had worn a shoe, under the present one's name."""
    served, route = deepcopy(served), f"/v1/devices/{devices.HANDED_OVER.id}"
    if route not in served:
        return served
    since = served[f"{route}/assignments?limit=1000"]["items"][-1]["since"]
    own = [
        one
        for one in served[f"{route}/strides?limit=1000"]["items"]
        if datetime.fromisoformat(one["time"]) + timedelta(seconds=one["stance_s"])
        >= datetime.fromisoformat(since)
    ]
    listed = (
        one for key in served if key.startswith("/v1/devices?") for one in served[key]["items"]
    )
    for view in (served[route], *listed):
        if view["id"] == devices.HANDED_OVER.id:
            view.update(strides=len(own), sparse=sum(one["source"] == "sparse" for one in own))
    return served


def changes(gateway, served):
    """Yield each difference between what a release served, by route, and what a gateway does."""
    for route, old in with_present_wearers_counts(served).items():
        if AMENDED.isdisjoint(route.split("/")):
            old = comparable(route, old)
            new = comparable(route, content_of(gateway.call("GET", route)))
            yield from lost(old, new, route, within=_rebuilt_within(route))
            if len(new.get("items", ())) > len(old.get("items", ())):
                yield f"{route} has new items"


def _rebuilt_within(route):
    """These are computed from the raw samples at each request, and then rounded."""
    return {"field": 0.01, "trace": 0.001}.get(route.rpartition("/")[2], 0.0)


def test_the_first_releases_folder_holds_what_the_other_tests_count_on():
    served = FIRST_RELEASE.json("served")
    for shoe in devices.GAIN_SHOES:
        events = served[f"/v1/devices/{shoe.id}/events?limit=1000"]["items"]
        faults = [(one["sensor"], one["fault"]) for one in events if one["kind"] == "sensor_fault"]
        assert faults == [(shoe.change.sensor, "gain")]
        assert bool(served[f"/v1/devices/{shoe.id}"]["faults"]) != (shoe is devices.RECOVERED)
        strides = served[f"/v1/devices/{shoe.id}/strides?limit=1000"]["items"]
        truth = shoe.true_stances(len(strides))
        for one in strides:
            passed = truth[one["seq"]][:, shoe.change.sensor].max() > devices.LIMIT_KPA
            assert passed == shoe.change.holds_at(one["seq"])
            assert one["metrics"]["forefoot_peak"]["value"] < devices.LIMIT_KPA
    alerts = served["/v1/alerts?limit=1000"]["items"]
    assert {one["state"] for one in alerts} == {"open", "acknowledged", "ended"}
    assert {one["patient"] for one in alerts if one["kind"] == "limit"} == {"p-pair", "p-dense"}


def test_the_seeds_still_give_the_stances_that_the_release_was_sent(release, upgraded):
    for shoe in (*devices.GAIN_SHOES, *devices.SPARSE_SHOES):
        route = f"/v1/devices/{shoe.id}"
        stride = [one for one in upgraded.items(f"{route}/strides") if one["plan"] == 0][-1]
        sent = upgraded.get(f"{route}/packets/{stride['id']}")
        true = shoe.true_stances(sent["seq"])[sent["seq"]]
        assert np.array_equal(np.multiply(sent["samples"], devices.SCALE), true.ravel())


def test_all_that_the_release_served_is_served_with_the_same_values(release, upgraded):
    assert [*changes(upgraded, release.json("served"))] == []
    assert upgraded.get("/health")["status"] == "ok"
    changed = upgraded.items("/v1/audit", patient="p-upload")
    assert ("POST", "/v1/patients/p-upload/recordings") in {
        (one["method"], one["path"]) for one in changed
    }
    traced = upgraded.call("POST", "/v1/copies/trace", content=release.load("copy.csv")).json()
    assert [(one["recipient"], one["intact"]) for one in traced["matches"]] == [("Gait lab", True)]


def test_the_folder_passes_the_check_before_and_after_todays_gateway_has_had_it(release, tmp_path):
    check = ["check", "--data-dir", str(release.unpack(tmp_path))]
    assert run(check) == 0
    with release.running(tmp_path):
        pass
    assert run(check) == 0


def test_it_moves_to_postgresql_with_the_same_values(release, postgres, tmp_path):
    folder, url = release.unpack(tmp_path), postgres.new_database()
    assert run(["migrate-store", "--data-dir", str(folder), "--database-url", url]) == 0
    with release.running(folder, database_url=url) as gateway:
        assert [*changes(gateway, release.json("served"))] == []
        shoe = release.resume(gateway, devices.SPARSE_SHOES[0])
        advance_together([shoe], devices.END_S + WALK_ON_S)
        check_walked_on(release, gateway, shoe.device)


def test_each_token_may_do_what_it_could_and_no_more(release, upgraded):
    tokens = release.manifest["tokens"]
    tokens |= {name: one["token"] for name, one in release.manifest["devices"].items()}
    for name, method, route, status in [
        ("second-admin", "GET", "/v1/audit", 200),
        ("clinician", "PATCH", "/v1/patients/p-dense", 200),
        ("clinician", "GET", "/v1/audit", 403),
        ("ward", "GET", "/v1/patients/p-pair", 200),
        ("ward", "GET", "/v1/patients/p-dense", 404),
        ("reader", "GET", "/v1/patients/p-dense", 200),
        ("reader", "PATCH", "/v1/patients/p-dense", 403),
        ("phone", "POST", "/v1/devices/pair-left/packets", 200),
        ("phone", "POST", "/v1/devices/pair-right/packets", 403),
        ("home", "GET", "/v1/patients", 403),
        ("revoked", "GET", "/v1/patients", 401),
        ("dense", "POST", "/v1/devices/dense/packets", 200),
        ("dense", "POST", "/v1/devices/pair-left/packets", 403),
        ("retired", "POST", "/v1/devices/retired/packets", 401),
    ]:
        body = {"POST": [], "PATCH": {"name": "Renamed"}}.get(method)
        answer = upgraded.http.request(method, route, json=body, headers=bearing(tokens[name]))
        assert answer.status_code == status, (name, route)
    upgraded.elapsed_s += YEAR_S
    assert upgraded.http.get("/v1/token", headers=bearing(tokens["clinician"])).status_code == 401


def added(release, gateway, device, what):
    """Return the items of one of a device's lists that the release did not have."""
    route = f"/v1/devices/{device.id}/{what}"
    return gateway.items(route)[len(release.json("served")[f"{route}?limit=1000"]["items"]) :]


def check_values(shoe, strides):
    truth = shoe.true_stances(strides[-1]["seq"])
    true = [truth[one["seq"]].max(axis=0).mean() for one in strides]
    assert [one["metrics"]["mean_peak"]["value"] for one in strides] == pytest.approx(true, 0.05)


def check_walked_on(release, gateway, shoe):
    strides = added(release, gateway, shoe, "strides")
    first = release.manifest["devices"][shoe.id]["readings"] + 1
    assert [one["seq"] for one in strides] == list(range(first, first + len(strides)))
    assert len(strides) >= 15
    assert np.mean([one["source"] == "sparse" for one in strides]) >= 0.7, shoe.id
    assert {one["kind"] for one in added(release, gateway, shoe, "events")} <= {"outlier"}
    assert gateway.get(f"/v1/devices/{shoe.id}")["state"] == "sparse"
    check_values(shoe, strides)


def models(gateway):
    kept = select(func.count()).where(knowledge.c.device.not_in(AMENDED))
    return gateway.services.database.queries.read(lambda db: db.scalar(kept))


def test_calibrated_shoes_walk_on_sparsely_with_the_models_that_they_have(release, upgraded):
    shoes, before = (*devices.SPARSE_SHOES, devices.DEAD), models(upgraded)
    advance_together([release.resume(upgraded, one) for one in shoes], devices.END_S + WALK_ON_S)
    for shoe in shoes:
        check_walked_on(release, upgraded, shoe)
    assert models(upgraded) == before
    ignored = [one["ignored"] for one in added(release, upgraded, devices.DEAD, "strides")]
    assert ignored == [[devices.DEAD.dead[0]]] * len(ignored)
    (walk,) = upgraded.items("/v1/patients/p-pair/walks")
    (was,) = release.json("served")["/v1/patients/p-pair/walks?limit=1000"]["items"]
    assert (walk["start"], walk["steps"] >= was["steps"] + 30) == (was["start"], True)


def test_a_shoe_that_is_put_on_again_a_year_later_still_walks_sparsely(release, tmp_path):
    device = devices.SPARSE_SHOES[0]
    with release.running(release.unpack(tmp_path), later_s=YEAR_S) as gateway:
        shoe = release.resume(gateway, device)
        shoe.device, made = replace(device, on_s=device.on_s + YEAR_S), shoe.made
        shoe.firmware.reboot(devices.END_S - device.on_s - 2)
        advance_together([shoe], devices.END_S + YEAR_S + WALK_ON_S)
        strides = added(release, gateway, device, "strides")
        assert np.mean([one["source"] == "sparse" for one in strides]) >= 0.7
        check_values(device, [one | {"seq": made + one["seq"]} for one in strides])
        assert len(gateway.items("/v1/patients/p-pair/days")) == 2


def test_what_was_under_way_is_finished(release, upgraded):
    suspect, handed_over = (
        release.resume(upgraded, one) for one in (devices.SUSPECT, devices.HANDED_OVER)
    )
    assert upgraded.get("/v1/devices/suspect")["suspects"] == [devices.SUSPECT.dead[0]]
    (pending,) = [c for c in upgraded.items("/v1/devices/suspect/commands") if not c["closed"]]
    held = upgraded.get("/v1/devices/handed-over")["calibration_strides_held"]
    assert 0 < held < 10
    for _ in range(10 - held + 1):
        handed_over.advance()
    assert upgraded.get("/v1/devices/handed-over")["state"] == "sparse"

    advance_together([suspect], devices.END_S + 10)
    assert upgraded.get(f"/v1/devices/suspect/commands/{pending['command']}")["state"] == "done"
    (fault,) = upgraded.get("/v1/devices/suspect")["faults"]
    assert (fault["sensor"], fault["fault"]) == (devices.SUSPECT.dead[0], "dead")
    strides = upgraded.items("/v1/devices/suspect/strides")
    assert [one["seq"] for one in strides] == list(range(1, suspect.made + 1))  # None twice.
    assert "conflict" not in {one["kind"] for one in upgraded.items("/v1/devices/suspect/events")}
    check_values(devices.SUSPECT, strides)


def test_motion_sensors_carry_on_and_a_shoe_takes_up_a_stored_gait(release, upgraded):
    worn, before = (devices.CLIMBER, *devices.MOTION_SENSORS), models(upgraded)
    advance_together([release.resume(upgraded, one) for one in worn], devices.STAIRS_S[1][0] + 20)
    for sensor in devices.MOTION_SENSORS:
        windows = added(release, upgraded, sensor, "windows")
        true = [devices.activity_at(sensor.on_s + one["start_s"]) for one in windows]
        assert [one["result"]["activity"] for one in windows] == true
        assert {*true} == {"walk", "stairs"}
        assert not any(one["result"]["full"] for one in windows)
    latest = added(release, upgraded, devices.CLIMBER, "strides")[-8:]
    (plan,) = {one["plan"] for one in latest} - {0}
    assert upgraded.get(f"/v1/devices/climber/plans/{plan}")["activity"] == "stairs"
    assert models(upgraded) == before
    check_values(devices.CLIMBER, latest)


def test_a_sleeping_ecg_and_a_compressed_one_carry_on(release, upgraded):
    worn, before = (devices.HEART, devices.COMPRESSED), models(upgraded)
    advance_together([release.resume(upgraded, one) for one in worn], devices.END_S + WALK_ON_S)
    assert models(upgraded) == before

    beats = upgraded.get("/v1/devices/heart/trace")["beats"]
    seen_s = np.array([_clock_s(devices.HEART, one["time"]) for one in beats])
    assert len(seen_s) >= 10
    assert seen_s.min() > devices.END_S - devices.HEART.on_s
    assert np.abs(seen_s[:, None] - devices.HEART.truth()[1]).min(axis=1).max() < 0.02
    windows = added(release, upgraded, devices.HEART, "windows")
    assert sum(one["result"]["awake_s"] for one in windows) < 0.4 * WALK_ON_S

    signal, _ = devices.COMPRESSED.truth()
    pieces = upgraded.get("/v1/devices/compressed/trace")["pieces"]
    rebuilt = [one for one in pieces if one["source"] == "rebuilt"]
    assert len(rebuilt) >= 3
    for piece in rebuilt:
        first = round(360 * _clock_s(devices.COMPRESSED, piece["time"]) / 1024) * 1024
        true = signal[first : first + 1024]
        assert 10 * np.log10(true.var() / np.mean((piece["values"] - true) ** 2)) > 18


def _clock_s(device, time):
    return datetime.fromisoformat(time).timestamp() - START - device.on_s


def post_dispatch(centre, token, body):
    answer = centre.call("POST", "/v1/upstream/dispatches", content=body, headers=bearing(token))
    receipt = msgspec.msgpack.decode(answer.content, type=SyncResponse)
    assert (receipt.awaiting_erasure, receipt.refused_patients, receipt.refused_devices) == (
        False,
        {},
        {},
    )


def test_a_new_centre_takes_all_that_the_releases_home_sent(release, tmp_path):
    served = release.json("served")
    with running(tmp_path, devices.END_S) as centre:
        token = centre.post("/v1/tokens", {"name": "home", "role": "gateway"})["token"]
        for body in release.dispatches:
            post_dispatch(centre, token, body)
        sensor = "/v1/devices/home-hip"
        routes = [sensor, f"{sensor}/windows?limit=1000", f"{sensor}/commands?limit=1000"]
        assert [*changes(centre, {route: served[route] for route in routes})] == []
        shoe = devices.FORWARDED
        strides = centre.items(f"/v1/devices/{shoe.id}/strides")
        old = served[f"/v1/devices/{shoe.id}/strides?limit=1000"]["items"]
        assert [one["time"] for one in strides] == [one["time"] for one in old]
        before_change = shoe.change.from_seq - 3
        assert [*lost(old[:before_change], strides)] == []
        assert centre.items(f"/v1/patients/{shoe.patient}/walks")[0]["steps"] >= len(old)


def test_an_upgraded_centre_adds_nothing_for_a_dispatch_that_is_sent_again(release, upgraded):
    post_dispatch(upgraded, release.manifest["tokens"]["home"], release.dispatches[-1])
    assert added(release, upgraded, devices.FORWARDED, "strides") == []
