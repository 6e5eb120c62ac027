"""Ids and pages, with real services."""

import json
from functools import partial

import pytest

from gateway.clinic import patient_changes
from gateway.fhir import bundles
from gateway.maintenance import backups
from gateway.store.clinic.identifiers import HospitalIdentifier
from gateway.store.database import open_database
from gateway.store.postgres import open_postgres
from gateway.store.rows import as_text
from gateway.views.paging import Paging
from tests.gateway.conftest import Harness
from tests.gateway.upstream.conftest import Home, alive

pytestmark = [pytest.mark.slow, pytest.mark.parametrize("open_store", ["sqlite"], indirect=True)]


async def page_of(harness, limit=9999, cursor=None):
    await harness.days("a")
    page, following = await harness.services.database.read(
        lambda db: bundles.transaction_page(db, "a", "day", Paging(limit), cursor, harness.now)
    )
    return json.loads(as_text(page)), following


async def names_in(harness):
    """Return all by which a server could take a resource for another."""
    resources = [entry["resource"] for entry in (await page_of(harness))[0]["entry"]]
    identifiers = (tuple(its.values()) for one in resources for its in one["identifier"])
    return {*(one["id"] for one in resources), *identifiers}


async def test_a_home_and_its_centre_share_only_the_hospitals_identifier(harness, tmp_path):
    await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
    async with alive(Home(tmp_path / "home-1", harness)) as home:
        await home.link()
        await home.admit("a", identifier=HospitalIdentifier("urn:oid:1.2.3", "4711"))
        await (await home.shoe("l", "a")).walks(12)
        await home.sync()
        there, here = await names_in(home), await names_in(harness)
    assert len(there) == len(here) > 100
    assert there & here == {("urn:oid:1.2.3", "4711")}


async def test_whoever_gets_an_erased_patients_id_gets_none_of_their_resources(harness):
    shoe, began = await harness.shoe("l", "a"), harness.now
    await shoe.walks(12)
    first = {entry["request"]["url"] for entry in (await page_of(harness))[0]["entry"]}
    await harness.clinic.erase(partial(patient_changes.erase, patient="a"))
    later, harness.now = harness.now, began - 0.001  # Even by a clock that says the same again.
    await harness.admit("a")
    harness.now = later + 60
    await harness.do(patient_changes.assign, device="l", patient="a")
    harness.now += 60
    await shoe.walks(12)
    second = {entry["request"]["url"] for entry in (await page_of(harness))[0]["entry"]}
    assert (len(second), len(first & second)) == (len(first), 1)  # The gateway's own Device.


async def test_ids_outlast_a_backup_a_restore_and_the_move_to_postgresql(
    stopped_harness, postgres, tmp_path
):
    async with stopped_harness.running() as harness:
        await harness.admit("a")
        await (await harness.shoe("l", "a")).walks(12)
        names = await names_in(harness)
    backups.move(harness.folder, url := postgres.new_database())
    backups.back_up_postgres(url, backup := tmp_path / "backup.db")
    backups.restore(backup, folder := tmp_path / "restored")
    for place, open_store in (url, open_postgres), (folder, open_database):
        async with Harness(folder, partial(open_store, place)).running() as moved:
            assert await names_in(moved) == names


@pytest.mark.parametrize("limit", [2, 100, 500])
async def test_pages_import_in_order_while_days_and_shoes_arrive(harness, server, limit):
    server.rig(transactions=False)  # With them, Medplum takes 50 entries.
    shoe = await harness.shoe("l", "a")
    for _ in range(1 + limit // 50):
        await shoe.walks(6)
        harness.now += 86400
    cursor, sent = None, []
    while cursor or not sent:
        page, cursor = await page_of(harness, limit, cursor)
        answers = server.post(page).raise_for_status().json()["entry"]
        assert {one["response"]["status"] for one in answers} == {"200"}
        assert len(answers) <= limit
        if not sent:
            assert cursor
            late = await harness.shoe("r", "a", "right")
            await late.walks(6)
        sent += (entry["request"]["url"] for entry in page["entry"])
    whole, _ = await page_of(harness)
    assert server.held == {entry["request"]["url"]: entry["resource"] for entry in whole["entry"]}
    observations = [url for url in sent if url.startswith("Observation")]
    assert len(observations) == len(set(observations))
