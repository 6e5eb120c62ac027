"""Have a release write the fixtures by which later versions are held to its data and interfaces.

    PYTHONPATH=CHECKOUT:. .venv/bin/python -P -m tests.release.write CHECKOUT tests/release/COMMIT

CHECKOUT holds the release's code, and may be this one. The new folder gets:

    manifest.json       the tokens in plain, and how many readings each device made
    data.tar            the data folder of a gateway that was stopped in the middle of a walk
    heard.json          what it told each device, from which a test restores their firmware
    served.json         what its REST API then served, by route
    dispatches.msgpack  the bodies that a home gateway posted to it
    copy.csv            a watermarked copy of a walk, which it handed out
    openapi.json        its description of the REST API
    interfaces.json     its commands and flags, settings, and documented Python names

The tests take up every such folder. Never write one again once its release is out.
"""

import io
import json
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import msgspec

from gateway.upstream.uplink import Uplink
from tests.release import devices, interfaces
from tests.release.emulation import Emulated, advance_together, bearing, running
from tests.release.fixtures import Release
from tests.sensors import as_csv, labelled_motion
from tests.walks import table

PATIENTS = {
    "p-pair": {"limits": [{"metric": "stance_s", "above": 0.5}], "timezone": "Europe/Berlin"},
    "p-dense": {"limits": [{"metric": "heel_peak", "above": 200, "foot": "left"}]},
    "p-upload": {"name": 'Zoë, "test" patient', "timezone": "Asia/Tokyo", "silent_hours": None},
    "p-next": {"baseline_from": "2026-01-01"},
}
TOKENS = {
    "second-admin": {"role": "admin"},
    "clinician": {"role": "clinician", "expires": "2027-01-01T00:00:00Z"},
    "ward": {"role": "clinician", "patients": ["p-pair"]},
    "reader": {"role": "read-only"},
    "phone": {"role": "relay", "devices": ["pair-left"]},
    "home": {"role": "gateway"},
    "revoked": {"role": "read-only"},
}
NOT_KEPT = ("/stream", "/export", "/strides.csv", "/audit")
"""Routes that never end, that repeat what others serve, or that reading itself changes."""


class Home:
    """A home gateway's uplink, with a copy of each body that it posts."""

    def __init__(self, home, centre, token):
        self._home, self._centre, self._token = home, centre, token
        self._uplink, self.sent = Uplink(home.services.database, None), []
        home.run(self._uplink.begin())

    def forward(self):
        self._home.run(self._forward())

    async def _forward(self):
        transport = httpx.MockTransport(self._carry)
        async with httpx.AsyncClient(base_url=self._centre.url, transport=transport) as http:
            while await self._uplink.exchange(http):
                pass

    def _carry(self, request):
        self.sent.append(request.content)
        receipt = self._centre.call(
            "POST", request.url.path, content=request.content, headers=bearing(self._token)
        )
        return httpx.Response(200, content=receipt.content)


def admit(gateway, patients):
    for patient in dict.fromkeys(patients):
        body = {"id": patient, "name": f"Test patient {patient}"} | PATIENTS.get(patient, {})
        gateway.post("/v1/patients", body)


def register(gateway, device):
    body = {"id": device.id, "patient": device.patient, "settings": device.settings}
    token = gateway.post("/v1/devices", body | device.registration())["token"]
    if isinstance(device, devices.MadeUpMotionSensor):
        gateway.call(
            "POST", f"/v1/devices/{device.id}/examples/file", content=as_csv(labelled_motion())
        )
    return Emulated(device, gateway, token)


def walk(centre, home):
    """Run every device to the end. Return them, the named tokens, and the home's dispatches."""
    admit(centre, [*(one.patient for one in devices.AT_CENTRE), "p-next", "p-upload"])
    admit(home, [one.patient for one in devices.AT_HOME])
    at_centre = [register(centre, device) for device in devices.AT_CENTRE]
    at_home = [register(home, device) for device in devices.AT_HOME]
    tokens = {
        name: centre.post("/v1/tokens", {"name": name} | terms)["token"]
        for name, terms in TOKENS.items()
    }
    uplink, in_use = Home(home, centre, tokens["home"]), list(at_centre)
    for second in range(1, round(devices.END_S) + 1):
        advance_together(in_use, second)
        advance_together(at_home, second)
        for one in [one for one in in_use if one.device.off_s == second < devices.END_S]:
            centre.call("DELETE", f"/v1/devices/{one.device.id}")
            in_use.remove(one)
        if second == devices.HANDOVER_S:
            centre.post(f"/v1/devices/{devices.HANDED_OVER.id}/assignments", {"patient": "p-next"})
        if second % 30 == 0:
            uplink.forward()
    return [*at_centre, *at_home], tokens, uplink.sent


def do_clinic_work(centre):
    """Set limits, upload and share a walk, acknowledge an alert, revoke a token. Return the copy.

    A new limit is held against the last 24 hours. One that stood during the walk would be passed
    or not by chance, as the clinic saw the strides before or after a fault amended them.
    """
    limits = [{"metric": "forefoot_peak", "above": devices.LIMIT_KPA}]
    for shoe in devices.GAIN_SHOES:
        centre.call("PATCH", f"/v1/patients/{shoe.patient}", json={"limits": limits})
    query = {"layout": "moticon-16", "name": "walk.csv", "start": "2026-01-04T15:00"}
    centre.call("POST", "/v1/patients/p-upload/recordings", params=query, content=table(12))
    for patient in centre.items("/v1/patients"):
        centre.get(f"/v1/patients/{patient['id']}/walks")  # It waits for the summaries.
    (uploaded,) = centre.items("/v1/patients/p-upload/walks")
    route = f"/v1/patients/p-upload/walks/{uploaded['id']}/copies"
    copy = centre.call("POST", route, json={"recipient": "Gait lab"}).content
    (alert,) = centre.items("/v1/alerts", patient="p-dense", kind="limit")
    centre.post(f"/v1/alerts/{alert['id']}/acknowledgement", {"note": "Seen. New insoles."})
    centre.call("DELETE", "/v1/tokens/revoked")
    return copy


def routes(centre, openapi):
    """Yield every route that reads, for every device and patient, and those of a few items."""
    ids = {
        "{device}": [one["id"] for one in centre.items("/v1/devices", retired=True)],
        "{patient}": [one["id"] for one in centre.items("/v1/patients")],
    }
    for path, methods in openapi["paths"].items():
        if "get" in methods and path.startswith("/v1/") and not path.endswith(NOT_KEPT):
            takes = {one["name"] for one in methods["get"].get("parameters", ())}
            query = "?limit=1000" * ("limit" in takes) + "&retired=true" * ("retired" in takes)
            filled = [path.replace(key, one) for key in ids if key in path for one in ids[key]]
            yield from (route + query for route in filled or [path] if "{" not in route)
    yield "/v1/patients/p-pair/strides.csv"
    for shoe in devices.SPARSE_SHOES:
        route = f"/v1/devices/{shoe.id}"
        sparse = [one for one in centre.items(f"{route}/strides") if one["source"] == "sparse"]
        yield f"{route}/strides/{sparse[-1]['id']}/field"
        yield f"{route}/packets/{sparse[-1]['id']}"


def served(centre, openapi):
    answers = {route: centre.http.get(route) for route in routes(centre, openapi)}
    assert {one.status_code for one in answers.values()} <= {200, 404}  # 404: of another kind.
    return {route: interfaces.content_of(one) for route, one in answers.items() if one.is_success}


def archived(folder):
    with tarfile.open(fileobj=(content := io.BytesIO()), mode="w") as archive:
        for file in sorted(folder.iterdir()):
            if file.suffix != ".lock":
                member = tarfile.TarInfo(file.name)  # With no owner, time or path.
                member.size = file.stat().st_size
                archive.addfile(member, io.BytesIO(file.read_bytes()))
    return content.getvalue()


def write(release, scratch):
    with running(scratch / "centre", 0, token=None) as centre, running(scratch / "home", 0) as home:
        emulated, tokens, dispatches = walk(centre, home)
        release.save("copy.csv", do_clinic_work(centre))
        openapi = centre.get("/openapi.json")
        documents = {"openapi": openapi, "served": served(centre, openapi)}
    documents["heard"] = {one.device.id: one.heard for one in emulated}
    documents["interfaces"] = {
        "commands": interfaces.commands(),
        "settings": interfaces.settings(),
        "python": interfaces.signatures(interfaces.DOCUMENTED),
    }
    for name, document in documents.items():
        release.save(f"{name}.json", json.dumps(document).encode())
    release.save("data.tar", archived(scratch / "centre"))
    release.save("dispatches.msgpack", msgspec.msgpack.encode(dispatches))
    manifest = {
        "admin_token": centre.token,
        "tokens": tokens,
        "devices": {one.device.id: {"token": one.token, "readings": one.made} for one in emulated},
    }
    (release.folder / "manifest.json").write_text(json.dumps(manifest, indent=2) + "\n")


def check_imports(checkout):
    """An installed Solebase must not stand in for the release, in whole or in part."""
    for name, module in list(sys.modules.items()):
        ours = name.partition(".")[0] in ("api", "gateway", "pipelines")
        if ours and not Path(module.__file__).resolve().is_relative_to(checkout.resolve()):
            sys.exit(f"{name} comes from {module.__file__}. Put {checkout} first on PYTHONPATH.")


def main():
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    checkout, folder = map(Path, sys.argv[1:])
    check_imports(checkout)
    folder.mkdir()
    with TemporaryDirectory() as scratch:
        write(Release(folder), Path(scratch))
    check_imports(checkout)


if __name__ == "__main__":
    main()
