import pytest
from fhir.resources.R4B.bundle import Bundle

from tests.shoes import admit, grant, walked

MRN = {"system": "urn:oid:1.2.3", "value": "0004711"}


def test_transactions_come_in_full_pages_of_at_most_500_joined_by_links(gateway):
    patient = admit(gateway)
    for days in range(7):
        walked(gateway, patient, ago_s=60 + days * 86400)
    address, sizes, ids = f"/v1/patients/{patient}/fhir?type=transaction&per=walk", [], []
    while address:
        answer = gateway.http.get(address).raise_for_status()
        page = Bundle.model_validate_json(answer.content)
        assert (page.type, {entry.request.method for entry in page.entry}) == (
            "transaction",
            {"PUT"},
        )
        sizes.append(len(page.entry))
        ids += (entry.resource.id for entry in page.entry)
        address = answer.links.get("next", {}).get("url")
        assert not address or address.startswith("http://127.0.0.1/v1/")
    whole = gateway.get(f"/v1/patients/{patient}/fhir?per=walk")["entry"]
    assert ids == [one["resource"]["id"] for one in whole]
    assert max(sizes) <= 500 < sizes[0] + sizes[1]


@pytest.mark.parametrize(
    "query", ["type=batch", "type=transaction&after=7", "type=transaction&limit=501", "after=1"]
)
def test_a_page_that_cannot_be_is_refused(gateway, query):
    assert gateway.http.get(f"/v1/patients/{admit(gateway)}/fhir?{query}").status_code == 422


def test_the_hospitals_identifier_is_set_exported_and_removed(gateway):
    route = f"/v1/patients/{admit(gateway)}"
    assert gateway.http.patch(route, json={"identifier": MRN}).json()["identifier"] == MRN
    assert gateway.get(f"{route}/fhir")["entry"][0]["resource"]["identifier"][1:] == [MRN]
    assert ",urn:oid:1.2.3,'0004711" in gateway.http.get("/v1/patients.csv").text
    gateway.http.patch(route, json={"identifier": None}).raise_for_status()
    assert gateway.get(f"{route}/fhir")["entry"][0]["resource"]["identifier"][1:] == []


def test_two_patients_cannot_have_one_hospital_number(gateway):
    number = MRN | {"value": "Ü_50%"}
    first, second = admit(gateway, identifier=number), admit(gateway)
    route, same = f"/v1/patients/{second}", {"identifier": number}
    for refused in (
        gateway.http.post("/v1/patients", json={"id": "twin", "name": "Twin"} | same),
        gateway.http.patch(route, json=same),
    ):
        assert (refused.status_code, first in refused.text) == (409, True)
    limited = grant(gateway, "clinician", patients=[second])
    refused = gateway.http.patch(route, json=same, headers=limited)
    assert (refused.status_code, first in refused.text) == (409, False)
    admit(gateway, identifier=number | {"system": "urn:oid:1.2.4"})
    gateway.http.patch(f"/v1/patients/{first}", json=same).raise_for_status()
    gateway.http.delete(f"/v1/patients/{first}").raise_for_status()
    assert gateway.http.patch(route, json=same).json()["identifier"] == number


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"system": "1.2.3"}, "urn:oid:1.2.3"),
        ({"system": "Our hospital"}, "must be a URI"),
        ({"value": "47\x0011"}, "must be printable"),
    ],
)
def test_an_identifier_that_a_server_would_refuse_is_refused_here(gateway, change, reason):
    answer = gateway.http.patch(f"/v1/patients/{admit(gateway)}", json={"identifier": MRN | change})
    assert (answer.status_code, reason in answer.json()["detail"]) == (422, True)


def test_without_a_server_the_push_shows_only_the_namespace(gateway):
    status = gateway.get("/v1/fhir/push")
    patient = gateway.get(f"/v1/patients/{admit(gateway)}/fhir")["entry"][0]["resource"]
    assert patient["identifier"][0]["system"] == f"urn:solebase:patient:{status['namespace']}"
    assert (status["server"], gateway.http.post("/v1/fhir/push").status_code) == (None, 409)
