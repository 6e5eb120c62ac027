"""The push, with real services and a clock that the test moves, against Medplum's router."""

import asyncio
import json
from base64 import b64encode
from functools import partial

import httpx
import pytest
from msgspec import structs

from gateway.clinic import patient_changes
from gateway.fhir import bundles
from gateway.fhir.push import FhirPush, status_of
from gateway.fhir.server import FhirClient, FhirServer
from gateway.maintenance import backups
from gateway.services.deliveries import DeliveryError
from gateway.store.clinic import deliveries, fhir_pushes
from gateway.store.clinic.fhir_pushes import SERVER
from gateway.store.rows import as_text
from gateway.views.paging import Paging
from pipelines.walks.sustained import SustainedLimit
from tests.receiver import receiver
from tests.shoes import IN_KPA

pytestmark = pytest.mark.slow
on_sqlite = pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)

DAY_S = 86400


@pytest.fixture(autouse=True)
def brisk(monkeypatch):
    monkeypatch.setattr("gateway.services.deliveries._MIN_WAIT_S", 0.01)


def push_to(server, harness, **credentials):
    return FhirPush(harness.services, FhirServer(url=httpx.URL(server.base), **credentials))


async def settle(harness, push, *patients):
    """Push until nothing is due, or all that was tried has failed. Return how it fares."""
    database = harness.services.database
    for patient in patients:
        await harness.days(patient)
    await database.transact(lambda tx: deliveries.hasten(tx.db, SERVER, tx.now))
    before = await database.read(partial(deliveries.next_due, to=SERVER, now=harness.now))
    while True:
        idle = not await database.read(partial(deliveries.waiting_bodies, to=SERVER))
        queued = await push.queue_due()
        due = await database.read(partial(deliveries.next_due, to=SERVER, now=harness.now))
        # Read after `due`, the error is never that of a message which has arrived since.
        state = await database.read(partial(deliveries.state_of, to=SERVER))
        if (idle and not queued) or (state.error and (due is None or due != before)):
            await push.note_state()
            return state
        await asyncio.sleep(0.02)


def steps_on(server):
    found = (one for one in server.held.values() if one.get("code", {}).get("text") == "Steps")
    return {one["effectivePeriod"]["start"][:13]: one["valueQuantity"]["value"] for one in found}


async def exported(harness, patient):
    """Return all that a download of the patient holds."""
    page, _ = await harness.services.database.read(
        lambda db: bundles.transaction_page(db, patient, "day", Paging(9999), None, harness.now)
    )
    return {one["request"]["url"]: json.loads(as_text(one["resource"])) for one in page["entry"]}


async def change(harness, **fields):
    await harness.do(
        patient_changes.change, patient="a", changed=partial(structs.replace, **fields)
    )


async def test_a_day_goes_once_finished_and_follows_a_correction_a_move_and_an_erasure(
    harness, server
):
    push, shoe = push_to(server, harness), await harness.shoe("l", "a")
    await shoe.walks(12)
    walked_at = harness.now
    await settle(harness, push, "a")
    assert server.held == {}

    harness.now += DAY_S / 2 + 600
    await settle(harness, push, "a")
    assert steps_on(server) == {"2030-03-04T00": 24}
    assert server.held == await exported(harness, "a")
    writes = server.rig()["writes"]
    assert len(writes) == len(server.held)

    await change(harness, silent_hours=48.0)  # No resource shows it.
    await settle(harness, push, "a")
    assert server.rig()["writes"] == writes

    await shoe.send(shoe.walk(walked_at + 3600, 8))
    await settle(harness, push, "a")
    assert steps_on(server) == {"2030-03-04T00": 40}

    harness.now += DAY_S
    await change(harness, timezone="Pacific/Kiritimati", name="Renamed")  # 14 hours ahead.
    await settle(harness, push, "a")
    assert steps_on(server) == {"2030-03-04T10": 40}
    assert server.held == await exported(harness, "a")
    status = await harness.services.database.read(partial(status_of, server=None))
    assert (status.days, status.messages.waiting, push.problem) == (1, 0, None)

    await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
    await harness.admit("a")
    await settle(harness, push)
    assert [one["deviceName"][0]["name"] for one in server.held.values()] == ["Solebase"]
    assert await harness.services.database.read(fhir_pushes.subjects) == set()


@on_sqlite
async def test_what_arrived_unanswered_is_withdrawn_after_a_restart(stopped_harness, server):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        push, shoe = push_to(server, harness), await harness.shoe("l", "a")
        for status in (None, 503):
            await shoe.walks(12)
            harness.now += DAY_S
            server.rig(status=status, anyway=True, diagnostics="Name of a")
            state = await settle(harness, push, "a")
        assert (state.error, len(steps_on(server))) == ("It answered 503.\nName of a", 2)
        assert push.problem == "1 update waits for the FHIR server. It answered 503."
        server.rig(diagnostics=None)
        await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
        assert b"Name of a" not in harness.remains()
    server.rig(status=None)
    async with stopped_harness.running() as harness:
        push = push_to(server, harness)
        await settle(harness, push)
    assert (len(server.held), push.problem) == (1, None)


@on_sqlite
async def test_an_erased_patient_whom_the_hospitals_records_refer_to_is_emptied(harness, server):
    await (await harness.shoe("l", "a")).walks(12)
    harness.now += DAY_S
    await settle(harness, push := push_to(server, harness), "a")
    (url,) = (url for url in server.held if url.startswith("Patient/"))
    theirs = {"resourceType": "Condition", "id": "c", "subject": {"reference": url}}
    server.post(bundles.transaction([theirs])).raise_for_status()
    await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
    assert (await settle(harness, push)).error is None
    assert server.held[url] == {"resourceType": "Patient", "id": url[8:], "active": False}
    assert len(server.held) == 3


@on_sqlite
@pytest.mark.parametrize("searches", ["served", "unfiltered", "refused"])
async def test_an_erasure_withdraws_what_was_pushed_after_the_restored_backup(
    stopped_harness, server, tmp_path, monkeypatch, searches
):
    if searches == "served":
        monkeypatch.setattr("gateway.fhir.server._FOUND_AT_ONCE", 10)
    async with stopped_harness.running() as harness:
        for patient in "ab":
            await harness.admit(patient)
            await (await harness.shoe(patient, patient)).walks(3)
        harness.now += DAY_S
        await settle(harness, push := push_to(server, harness), "a", "b")
        backups.back_up(harness.folder, backup := tmp_path / "backup.db")
        before = server.held
        await (await harness.shoe("later", "a")).walks(3)
        harness.now += DAY_S
        await settle(harness, push, "a")
        later, others = server.held.keys() - before.keys(), await exported(harness, "b")
        (patient,) = (url for url in await exported(harness, "a") if url.startswith("Patient/"))
    theirs = {
        "resourceType": "Observation",
        "id": "o",
        "status": "final",
        "code": {"text": "Ulcer"},
    }
    server.post(bundles.transaction([theirs | {"subject": {"reference": patient}}]))
    server.rig(searches=searches)
    backups.restore(backup, stopped_harness.folder)
    async with stopped_harness.running() as harness:
        await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
        assert (await settle(harness, push_to(server, harness))).error is None
    assert {url.partition("/")[0] for url in later} == {"Device", "Observation"}
    left = later if searches == "refused" else set()
    assert server.held.keys() == {*others, patient, "Observation/o", *left}


@on_sqlite
async def test_everything_is_sent_again_on_request_and_episodes_go_with_their_day(harness, server):
    await change(harness, sustained_limits=(SustainedLimit(region="heel", above=20, minutes=1),))
    shoe = await harness.shoe("l", "a")
    await shoe.status()
    frame = {"type": "frame", "boot": 1, "samples": [3000] * IN_KPA.size}
    harness.now += 200
    await shoe.send([frame | {"t_ms": shoe.ms(harness.now - ago)} for ago in range(190, 0, -10)])
    await harness.days("a")
    harness.now += DAY_S
    await settle(harness, push := push_to(server, harness), "a")
    codes = [one["code"]["coding"][0]["code"] for one in server.held.values() if "code" in one]
    assert set(codes) == {"sustained_s"}
    await harness.services.database.write(fhir_pushes.begin_generation)
    await settle(harness, push)
    assert server.rig()["writes"] == [*server.held] * 2


@on_sqlite
async def test_a_full_queue_takes_no_further_patient_but_still_an_erasure(harness, server):
    await harness.admit("b")
    for patient in "ab":
        await (await harness.shoe(patient, patient)).walks(3)
    harness.now += DAY_S
    await settle(harness, push := push_to(server, harness), "a", "b")
    harness.services.deliveries.senders.clear()
    await harness.services.database.write(fhir_pushes.begin_generation)
    await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
    assert [job.patient for job in await push.queue_due(room=0)] == [0]
    assert [job.patient for job in await push.queue_due(room=1)] == [2]
    assert await push.queue_due() == []


PATIENT = {"resourceType": "Patient", "id": "p"}
BASIC = f"Basic {b64encode(b'clinic:secret').decode()}"


def client_of(url, **credentials):
    return FhirClient(FhirServer(url=httpx.URL(url), **credentials))


@pytest.mark.parametrize(
    ("header", "credentials"),
    [("Bearer t", {"token": "t"}), (BASIC, {"user": "clinic", "password": "secret"})],
)
async def test_it_signs_in_with_a_token_or_a_password(server, header, credentials):
    server.rig(authorization=header)
    with pytest.raises(DeliveryError, match="It refuses the gateway's credentials") as refusal:
        await client_of(server.base, token="wrong").put([PATIENT])
    await client_of(server.base + "/", **credentials).put([PATIENT])
    assert (refusal.value.general, server.held) == (True, {"Patient/p": PATIENT})


async def test_an_oauth_token_is_kept_until_the_server_refuses_it(server):
    server.rig(client=BASIC, authorization="none yet")
    oauth = {"token_url": httpx.URL(server.token_url), "user": "clinic", "scope": "system/*.write"}
    with pytest.raises(DeliveryError, match=r"sign-in service. It refuses the client.\ninvalid_cl"):
        await client_of(server.base, password="wrong", **oauth).put([PATIENT])
    client = client_of(server.base, password="secret", **oauth)
    await client.put([PATIENT])
    await client.put([PATIENT])
    server.rig(authorization="revoked")
    with pytest.raises(DeliveryError, match="401"):
        await client.put([PATIENT])
    await client.put([PATIENT])
    assert server.rig()["scopes"] == ["system/*.write"] * 2


@pytest.mark.parametrize("transactions", [True, False])
async def test_a_resource_that_is_refused_is_an_error_of_that_day_alone(server, transactions):
    server.rig(transactions=transactions)  # Without them, Medplum says 200 and refuses the entry.
    with pytest.raises(DeliveryError, match=r"400.\n.*colour") as refusal:
        await client_of(server.base).put([PATIENT | {"colour": "blue"}])
    assert not refusal.value.general


@pytest.mark.parametrize(
    ("status", "reason"), [(200, "not a FHIR server's"), (302, "the address that it redirects to")]
)
async def test_an_answer_of_something_else_is_no_delivery(status, reason):
    with receiver(status) as (url, heard), pytest.raises(DeliveryError, match=reason):
        await client_of(url).put([PATIENT])
    assert heard.qsize() <= 1
