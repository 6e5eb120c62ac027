"""Sharing walks and tracing files, against a real gateway."""

import csv
import io
import json
import sqlite3
from contextlib import closing
from datetime import datetime

import numpy as np
import pytest

from api.cli.main import run
from rigs.in_process import InProcessGateway
from tests.shoes import KPA_LAYOUT, SCALE, HttpShoe, admit, grant, register, stance, walked
from tests.walks import table

pytestmark = pytest.mark.slow

KEY = "the-operators-own-watermark-key"


def share(gateway, patient, recipient="Gait lab", walk=0, headers=None, **query):
    number = gateway.get(f"/v1/patients/{patient}/walks?order=time")["items"][walk]["id"]
    route = f"/v1/patients/{patient}/walks/{number}/copies"
    return gateway.http.post(route, json={"recipient": recipient}, params=query, headers=headers)


def entry(gateway, response):
    return gateway.get(response.raise_for_status().headers["Location"])


def trace(gateway, content, headers=None):
    response = gateway.http.post("/v1/copies/trace", content=content, headers=headers)
    return response.raise_for_status().json()["matches"]


def values(response):
    return np.genfromtxt(io.BytesIO(response.content), delimiter=",", skip_header=1)


def resaved(response, rows):
    text = io.StringIO()
    np.savetxt(text, rows, "%.6f", ",", header=response.text.partition("\n")[0], comments="")
    return text.getvalue().replace("nan", "")


def saved(gateway, response, folder):
    layout = gateway.http.get(f"{response.headers['Location']}/layout")
    (folder / "copy.csv.layout.json").write_bytes(layout.content)
    (folder / "copy.csv").write_bytes(response.content)
    return str(folder / "copy.csv")


def analysed(file, capsys):
    assert run(["analyze", file, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["strides"]


def uploaded(gateway, patient, seed):
    route = f"/v1/patients/{patient}/recordings?layout=moticon-16&start=2024-05-0{seed}"
    gateway.http.post(route, content=table(4, seed)).raise_for_status()
    return patient


def test_a_copy_has_the_stored_strides_names_nobody_and_changes_nothing(gateway, tmp_path, capsys):
    patient = admit(gateway, name="Ada Example")
    walked(gateway, patient, strides=5, layout=KPA_LAYOUT | {"name": "Ada's", "unit": "psi"})
    before = gateway.get(f"/v1/patients/{patient}/export")
    response = share(gateway, patient)
    after = gateway.get(f"/v1/patients/{patient}/export")
    assert after["copies"] == [copy := entry(gateway, response)]
    assert after | {"copies": [], "exported": before["exported"]} == before
    assert (copy["strides"], copy["rebuilt_share"], copy["by"]) == (10, 0, "admin")

    found = analysed(saved(gateway, response, tmp_path), capsys)
    stored = sorted(before["strides"], key=lambda stride: stride["time"])
    utc = datetime.fromisoformat
    for ours, theirs in zip(found, stored, strict=True):
        in_kpa = 6.894757 * theirs["metrics"]["peak"]["value"]
        assert ours["metrics"]["peak"]["value"] == pytest.approx(in_kpa, abs=0.01)
        start_s = (utc(theirs["time"]) - utc(stored[0]["time"])).total_seconds()
        assert ours["start_s"] - found[0]["start_s"] == pytest.approx(start_s, abs=0.025)
    handed_out = "".join(file.read_text() for file in tmp_path.iterdir())
    assert [word for word in ("Ada", patient, "Gait") if word in handed_out] == []
    (match,) = trace(gateway, response.content)
    assert (match["copy"], match["identical"], match["intact"]) == (copy, True, True)


def test_just_the_values_that_a_shoe_did_not_send_are_marked_rebuilt(gateway):
    patient = admit(gateway)
    shoe = HttpShoe(gateway, register(gateway, patient=patient))
    plan = shoe.calibrate()
    sent = [*(stance(seq) for seq in range(1, 6)), *(stance(seq, plan) for seq in range(6, 10))]
    shoe.post(sent[5:]).raise_for_status()
    response = share(gateway, patient)
    assert response.text.split("\n")[0].split(",")[8:10] == ["left_7", "left_0_rebuilt"]
    readings, origins = np.hsplit(values(response)[:, 1:], 2)
    samples = SCALE * np.concatenate([one["samples"] for one in sent])
    assert readings[origins == 0] == pytest.approx(samples, rel=0.05)
    rebuilt = 8 * sum(one["frames"] for one in sent) - len(samples)
    assert np.count_nonzero(origins == 1) == rebuilt
    assert readings[origins == 1].max() > 100
    assert not np.nan_to_num(readings[origins == 2]).any()
    assert entry(gateway, response)["rebuilt_share"] == round(rebuilt / (rebuilt + len(samples)), 4)


def test_a_stride_that_never_came_is_a_gap_and_no_long_swing(gateway, tmp_path, capsys):
    patient = admit(gateway)
    settings = {"calibration_strides": 1000}
    shoe = HttpShoe(gateway, register(gateway, patient=patient, settings=settings))
    shoe.post([stance(seq) for seq in range(1, 10) if seq != 5]).raise_for_status()
    response = share(gateway, patient)
    found = analysed(saved(gateway, response, tmp_path), capsys)
    timed = [stride["metrics"]["stride_s"] is not None for stride in found]
    assert timed == [False, True, True, True] * 2
    assert trace(gateway, response.content)[0]["intact"]


def test_one_recipients_copies_are_told_apart_after_noise_and_a_change_is_named(gateway):
    patient = uploaded(gateway, uploaded(gateway, admit(gateway), 1), 2)
    files = [share(gateway, patient, "Two walks", walk) for walk in (0, 1)]
    for response in files:
        rows = values(response)
        rows[:, 1:33] *= 0.145 * np.random.default_rng(0).normal(1, 0.05, (len(rows), 32))
        (match,) = trace(gateway, resaved(response, rows))
        assert (match["copy"], match["sealed"]) == (entry(gateway, response), 0)
        assert match["p_value"] < 1e-9

    rows = values(response)
    strikes = np.flatnonzero(np.diff(rows[:, 33]) < 0) + 1
    rows[strikes[2] + 10, 1] += 1
    (match,) = trace(gateway, resaved(response, rows))
    assert [(one["foot"], one["stride"], one["change"]) for one in match["altered"]] == [
        ("left", 3, "changed")
    ]
    assert trace(gateway, table(4, 1)) == []


def test_a_part_of_a_walk_is_told_from_the_whole(gateway):
    patient = admit(gateway)
    (shoe,) = walked(gateway, patient, ["left"], strides=10)
    times = [stride["time"] for stride in gateway.items(shoe.id, "strides")]
    part = share(gateway, patient, "Parts", since=times[1], until=times[9])
    for response, strides in ((part, 8), (share(gateway, patient, "Parts"), 10)):
        (match,) = trace(gateway, response.content)
        assert (match["copy"], match["strides"]) == (entry(gateway, response), strides)
    assert [match["copy"] for match in trace(gateway, part.content)] == [entry(gateway, part)]


def test_a_token_traces_only_its_own_patients_and_erasure_ends_the_entry(gateway):
    mine, other = uploaded(gateway, admit(gateway), 3), uploaded(gateway, admit(gateway), 4)
    held, name = grant(gateway, "clinician", patients=[mine]), '=HYPERLINK("x")'
    own, foreign = share(gateway, mine, name, headers=held), share(gateway, other, name)
    assert share(gateway, mine, headers=grant(gateway, "read-only")).status_code == 403
    assert gateway.http.get("/v1/copies", headers=held).json()["items"] == [entry(gateway, own)]
    listed = csv.DictReader(io.StringIO(gateway.http.get("/v1/copies.csv", headers=held).text))
    assert [row["recipient"] for row in listed] == [f"'{name}"]
    assert trace(gateway, foreign.content, held) == []
    assert [match["copy"]["patient"] for match in trace(gateway, own.content, held)] == [mine]
    audited = gateway.get(f"/v1/audit?patient={mine}")["items"]
    changes = [(one["path"].rpartition("/")[2], one["status"]) for one in audited]
    assert {("copies", 201), ("copies", 403), ("trace", 200)} <= set(changes)

    gateway.http.delete(f"/v1/patients/{other}").raise_for_status()
    left = gateway.http.get("/v1/copies", params={"recipient": name}).json()["items"]
    assert [copy["patient"] for copy in left] == [mine]
    (match,) = trace(gateway, foreign.content)
    assert (match["recipient"], match["copy"]) == (name, None)


def test_what_cannot_be_shared_is_refused_with_the_cause_and_is_not_listed(gateway):
    def refusal(patient, recipient="Gait lab", **query):
        response = share(gateway, patient, recipient, **query)
        assert response.status_code == 422
        assert gateway.get(f"/v1/patients/{patient}/copies")["items"] == []
        return response.json()["detail"]

    mixed, has_sequence_lock, dense = (admit(gateway) for _ in range(3))
    walked(gateway, mixed, ["left"], strides=3)
    assert "too short" in refusal(mixed)
    assert "no stride of the right foot" in refusal(mixed, foot="right")
    assert "empty" in refusal(mixed, " ")
    assert "control characters" in refusal(mixed, "a\0b")
    walked(gateway, mixed, ["right"], strides=3, rate_hz=80)
    assert "different rates, 100 and 80 Hz" in refusal(mixed)
    assert "too short" in refusal(mixed, foot="right")

    for foot, ago_s in (("left", 66), ("right", 60)):
        walked(gateway, has_sequence_lock, [foot], strides=3, ago_s=ago_s)
    assert "at different times" in refusal(has_sequence_lock)

    device = register(gateway, patient=dense, layout="pedar-99", rate_hz=2000)
    brief = {"frames": 2, "samples": [400] * 198}
    HttpShoe(gateway, device).post([stance(n, t_ms=9000 * n, **brief) for n in range(1, 9)])
    assert "the first 0.84 of these 1.05 minutes" in refusal(dense)
    response = gateway.http.post("/v1/copies/trace", content=b"no recording")
    assert (response.status_code, "solebase-upload" in response.text) == (422, False)


def test_copies_outlast_a_change_of_key_and_dropped_samples_are_left_out(
    tmp_path, monkeypatch, capsys, caplog
):
    caplog.set_level("INFO")
    with InProcessGateway(tmp_path) as gateway:
        patient = admit(gateway)
        walked(gateway, patient, strides=5)
        first = share(gateway, patient)
    with closing(sqlite3.connect(tmp_path / "data" / "solebase.db")) as db, db:
        db.execute("UPDATE packets SET payload = x'' WHERE seq = 1")
        (made,) = db.execute("SELECT secret FROM watermark_keys").fetchone()
    monkeypatch.setenv("SOLEBASE_WATERMARK_KEY", KEY)
    with InProcessGateway(tmp_path, SOLEBASE_WATERMARK_KEY=KEY) as gateway:
        second = share(gateway, patient)
        copies = [entry(gateway, response) for response in (first, second)]
        assert [(copy["key_number"], copy["strides"]) for copy in copies] == [(1, 10), (2, 8)]
        assert copies[1]["notes"] == [
            "Strides left out because their samples are no longer kept: 2."
        ]
        for response, copy in zip((first, second), copies, strict=True):
            assert [match["copy"] for match in trace(gateway, response.content)] == [copy]
        file = saved(gateway, second, tmp_path)
        shown = gateway.http.get(f"/v1/patients/{patient}/export").text + caplog.text
    assert (KEY in shown, made.decode() in shown) == (False, False)
    assert run(["watermark", "detect", file, "--recipient", "Gait lab", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["recipients"][0]["found"]
    assert run(["watermark", "verify", file, "--recipient", "Gait lab"]) == 0
