import json

import msgspec
import pytest

from api.cli.main import run
from pipelines.gait.insoles import MOTICON_16
from tests.shoes import admit, grant
from tests.walks import table

pytestmark = pytest.mark.slow

WALK = table()


def upload(gateway, patient, text=WALK, **query):
    query = {"layout": "moticon-16", "name": "walk.csv"} | query
    content = text if isinstance(text, bytes) else text.encode()
    return gateway.http.post(f"/v1/patients/{patient}/recordings", params=query, content=content)


def walks(gateway, patient):
    return gateway.get(f"/v1/patients/{patient}/walks")["items"]


def test_an_upload_has_the_summary_that_analyze_prints(gateway, tmp_path, capsys):
    patient = admit(gateway, timezone="Asia/Tokyo")
    assert upload(gateway, patient, start="2024-05-06T09:00").status_code == 201
    (walk,) = walks(gateway, patient)
    assert (walk["start"][:19], walk["time_uncertain"]) == ("2024-05-06T00:00:00", False)
    (tmp_path / "walk.csv").write_text(WALK)
    assert run(["analyze", str(tmp_path / "walk.csv"), "--layout", "moticon-16", "--json"]) == 0
    (analysed,) = json.loads(capsys.readouterr().out)["walks"]
    for one in (walk, analysed):
        for foot in one["feet"].values():
            del foot["device"]
    del analysed["start_s"]
    assert {name: walk[name] for name in analysed} == analysed


def test_a_second_upload_adds_nothing_even_if_it_was_saved_another_way(gateway):
    patient = admit(gateway)
    first = upload(gateway, patient).json()
    resaved = WALK.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-16")
    for again in (upload(gateway, patient), upload(gateway, patient, resaved, name="copy.txt")):
        assert (again.status_code, again.json()) == (200, first)
    assert [(walk["steps"], walk["time_uncertain"]) for walk in walks(gateway, patient)] == [
        (40, True)
    ]
    assert upload(gateway, admit(gateway)).status_code == 201


def test_undated_uploads_stay_apart_and_one_can_be_erased(gateway):
    patient = admit(gateway)
    first = upload(gateway, patient).json()
    upload(gateway, patient, table(15, seed=1))
    assert sorted(walk["steps"] for walk in walks(gateway, patient)) == [30, 40]
    gateway.http.delete(f"/v1/patients/{patient}/recordings/{first['id']}").raise_for_status()
    assert [walk["steps"] for walk in walks(gateway, patient)] == [30]
    assert gateway.http.get(f"/v1/devices/{first['devices'][0]}").status_code == 404
    assert upload(gateway, patient).status_code == 201


@pytest.mark.parametrize(
    ("text", "query", "cause"),
    [
        (b"", {}, "walk.csv"),
        (bytes(range(256)) * 9, {}, "walk.csv"),
        (WALK[:3000], {}, "no strides"),
        (WALK, {"layout": "/etc/hostname"}, "There is no layout"),
        (WALK, {"start": "3000-01-01"}, "`start`"),
        ("\n".join(line.partition(",")[2] for line in WALK.splitlines()), {}, "`rate_hz`"),
    ],
    ids=range(6),
)
def test_a_bad_upload_is_refused_with_the_cause_and_leaves_nothing(gateway, text, query, cause):
    patient = admit(gateway)
    response = upload(gateway, patient, text, **query)
    detail = response.json()["detail"]
    assert (response.status_code, cause in detail, "solebase-upload" in detail) == (
        422,
        True,
        False,
    )
    assert gateway.get(f"/v1/patients/{patient}/recordings")["items"] == []


def test_a_recording_moves_with_its_copies_if_the_token_has_both_patients(gateway):
    giver, taker = admit(gateway), admit(gateway)
    number = upload(gateway, giver, table(6)).json()["id"]
    (walk,) = walks(gateway, giver)
    shared = f"/v1/patients/{giver}/walks/{walk['id']}/copies"
    gateway.http.post(shared, json={"recipient": "Lab"}).raise_for_status()

    def move(*patients, role="clinician"):
        route, headers = (
            f"/v1/patients/{giver}/recordings/{number}",
            grant(gateway, role, patients=patients),
        )
        change = {"patient": taker, "start": "2024-05-06T09:00"}
        return gateway.http.patch(route, json=change, headers=headers)

    refused = move(giver), move(taker), move(giver, taker, role="read-only")
    assert [one.status_code for one in refused] == [404, 404, 403]
    moved = move(giver, taker)
    assert gateway.get(moved.headers["Location"]) == moved.json()
    (walk,), (copy,) = walks(gateway, taker), gateway.get(f"/v1/patients/{taker}/copies")["items"]
    assert (copy["patient"], copy["walk"], copy["start"]) == (taker, walk["id"], walk["start"])
    assert walk["start"].startswith("2024-05-06T09:00")
    assert walks(gateway, giver) == gateway.get(f"/v1/patients/{giver}/copies")["items"] == []


def test_ones_own_layout_precedes_the_file_however_it_was_saved(gateway):
    patient = admit(gateway)
    layout = json.dumps(msgspec.to_builtins(MOTICON_16) | {"name": "ours"}).encode("utf-16")
    route, walk = f"/v1/patients/{patient}/recordings", table(4).encode()
    cut = gateway.http.post(route, params={"layout_bytes": 40}, content=layout[:40] + walk)
    assert (cut.status_code, "not a layout" in cut.json()["detail"]) == (422, True)
    gateway.http.post(route, params={"layout_bytes": len(layout)}, content=layout + walk)
    assert [walk["feet"]["left"]["layout"] for walk in walks(gateway, patient)] == ["ours"]


def test_a_files_impossible_date_is_not_taken_and_the_answer_says_so(gateway):
    header, *rows = table(4).splitlines()
    in_2099 = [
        f"{4_080_000_000 + at / 100:.2f},{row.partition(',')[2]}" for at, row in enumerate(rows)
    ]
    answer = upload(gateway, admit(gateway), "\n".join([header, *in_2099])).json()
    assert (answer["time_uncertain"], "2099" in answer["warnings"][0]) == (True, True)
