"""FHIR in a running gateway: its routes, its settings, /health and `solebase doctor`."""

import httpx
import pytest

from gateway.config import load_config
from gateway.maintenance.fhir_check import examine_fhir
from pipelines.errors import InputError
from rigs.daemon import eventually
from rigs.in_process import InProcessGateway
from tests.docs.examples import Manual
from tests.shoes import admit, walked

manual = Manual("docs/guide/fhir.md")
MRN = {"system": "https://hospital.example/mrn", "value": "0004711"}


@manual.runs("fhir.md", "def import_patient")
def test_the_manuals_script_imports_a_patient(blocks, server, tmp_path):
    exec(blocks[0].code, script := {})
    with InProcessGateway(tmp_path) as gateway, httpx.Client(trust_env=False) as http:
        walked(gateway, patient := admit(gateway))
        script["import_patient"](gateway.http, patient, http, server.base)
        exported = gateway.get(f"/v1/patients/{patient}/fhir")["entry"]
    assert [one["id"] for one in server.held.values()] == [
        one["resource"]["id"] for one in exported
    ]
    assert manual.unaccounted() == []


async def test_real_recordings_are_pushed_as_they_are_paged_and_follow_a_move_and_erasure(
    server, data, tmp_path, monkeypatch
):
    monkeypatch.setattr("gateway.fhir.push.CHECK_S", 0.05)
    monkeypatch.setattr("gateway.fhir.push.IDLE_FACTOR", 4)
    server.rig(authorization="Bearer another")
    config = load_config(data_dir=tmp_path / "data", fhir_url=server.base, fhir_token="t")
    settings = {
        "SOLEBASE_FHIR_URL": server.base,
        "SOLEBASE_FHIR_TOKEN": "t",
        "SOLEBASE_PUBLIC_URL": "https://clinic.example/solebase",
    }
    with InProcessGateway(tmp_path, **settings) as gateway:
        route = "/v1/patients/" + admit(gateway, name="Zoë\x1b", identifier=MRN)
        for day, name in enumerate(["moticon/normal.txt", "pedar/walk_50hz_long.asc"], 1):
            options = {"params": {"start": f"2024-05-0{day}T10:00"}}
            posted = gateway.http.post(
                f"{route}/recordings", content=(data / name).read_bytes(), **options
            )
            upload = posted.raise_for_status().json()["id"]
        problem = eventually(lambda: gateway.get("/health")["problems"].get("fhir"))
        assert problem.endswith("It answered 401. It refuses the gateway's credentials.")
        assert "refuses the gateway's credentials" in (await examine_fhir(config))[1]
        server.rig(authorization="Bearer t")
        gateway.http.post("/v1/fhir/push").raise_for_status()

        def paged(route=route):
            address, found = f"{route}/fhir?type=transaction&limit=50&since=2024-05-01", {}
            while address:
                page = gateway.http.get(address.removeprefix(settings["SOLEBASE_PUBLIC_URL"]))
                found |= {one["request"]["url"]: one["resource"] for one in page.json()["entry"]}
                address = page.links.get("next", {}).get("url")
                assert not address or address.startswith(f"https://clinic.example/solebase{route}")
            return found

        def agrees(days):
            status = gateway.get("/v1/fhir/push")
            return (status["days"], status["messages"]["waiting"]) == (days, 0)

        eventually(lambda: agrees(2) and gateway.get("/health")["status"] == "ok")
        assert server.held == (both := paged())
        collection = gateway.get(f"{route}/fhir")["entry"]
        assert [one["resource"]["id"] for one in collection] == [one["id"] for one in both.values()]
        patient = collection[0]["resource"]
        assert (patient["identifier"][1], patient["name"]) == (MRN, [{"text": "Zoë\ufffd"}])
        assert (await examine_fhir(config))[0] == "ok"

        other = admit(gateway)
        moved = gateway.http.patch(f"{route}/recordings/{upload}", json={"patient": other})
        left, theirs = paged(), paged(f"/v1/patients/{other}")
        eventually(lambda: server.held == left | theirs)
        assert sum(url.startswith("Device") for url in both.keys() - left.keys()) == 2
        assert len(left | theirs) == len(both) + 1

        gateway.http.delete(moved.headers["location"]).raise_for_status()
        eventually(lambda: agrees(1) and len(server.held) == len(left) + 1)  # Their Patient stays.


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"fhir_url": "records.example"}, "must be a URL"),
        ({"fhir_url": "http://records.example/fhir"}, "Without TLS, SOLEBASE_FHIR_URL"),
        ({"fhir_url": "https://a:s3cret@records.example"}, "must hold no password"),
        ({"fhir_url": "https://records.example/?key=s3cret"}, "with no ?"),
        ({"fhir_token": "s3cret", "fhir_user": "a"}, "not both"),
        ({"fhir_token": "s3cret\nX: y"}, "printable ASCII"),
        ({"fhir_password": "s3cret"}, "Give both"),
        ({"fhir_token_url": "http://id.example"}, "Without TLS, SOLEBASE_FHIR_TOKEN_URL"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_without_its_secret(settings, reason):
    with pytest.raises(InputError, match=reason) as refusal:
        load_config(**{"fhir_url": "https://records.example/fhir"} | settings).fhir_server()
    assert "s3cret" not in str(refusal.value)
