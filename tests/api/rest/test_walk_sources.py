"""A recording's strides are walks of their own, and can be found again by that recording."""

import pytest

from tests.api.rest.test_recordings import upload
from tests.shoes import admit
from tests.walks import table

pytestmark = pytest.mark.slow

START = "2024-05-06T09:00"


def walks(gateway, patient, **query):
    return gateway.http.get(f"/v1/patients/{patient}/walks", params=query).json()


def test_two_uploads_with_one_start_stay_two_walks(gateway):
    patient = admit(gateway)
    long = upload(gateway, patient, table(20), start=START).json()["id"]
    (before,) = walks(gateway, patient)["items"]
    short = upload(gateway, patient, table(15, seed=1), start=START).json()["id"]
    found = walks(gateway, patient)["items"]
    assert [(one["steps"], one["recordings"]) for one in found] == [(40, [long]), (30, [short])]
    assert found[0] == before
    assert walks(gateway, patient, recording=short)["items"] == found[1:]
    assert gateway.get(f"/v1/patients/{patient}/days/2024-05-06")["steps"] == 70

    gateway.http.delete(f"/v1/patients/{patient}/recordings/{long}").raise_for_status()
    assert walks(gateway, patient)["items"] == found[1:]
    for whose, recording in ((patient, long), (admit(gateway), short)):
        refused = gateway.http.get(f"/v1/patients/{whose}/walks?recording={recording}")
        assert refused.status_code == 404


def test_a_file_for_each_foot_with_one_start_is_one_walk(gateway):
    patient = admit(gateway)
    ids = [upload(gateway, patient, start=START, foot=f).json()["id"] for f in ("left", "right")]
    (walk,) = walks(gateway, patient, recording=ids[0])["items"]
    assert (walk["steps"], walk["inferred_steps"]) == (40, 0)
    assert walk["recordings"] == sorted(set(ids))


def test_walks_are_paged_from_the_latest_however_they_arrived(gateway):
    patient = admit(gateway)
    for seed, year in enumerate((2019, 2024, 1999)):
        upload(gateway, patient, table(8, seed=seed), start=f"{year}-01-01T12:00")
    first = walks(gateway, patient, order="latest", limit=2)
    rest = walks(gateway, patient, order="latest", limit=2, after=first["next"])
    assert [one["start"][:4] for one in first["items"] + rest["items"]] == ["2024", "2019", "1999"]
    assert rest["next"] is None
