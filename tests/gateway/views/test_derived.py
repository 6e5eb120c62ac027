"""Derived metrics in the running services: sparse, stored, after retention, and in a CSV."""

import asyncio
import csv
import io
from functools import partial

import msgspec
import numpy as np
import pytest
from cachetools import FIFOCache
from sqlalchemy import select, update

from api.exports import tables
from gateway.clinic import patient_changes
from gateway.control.kinds import changed
from gateway.maintenance.retention import Retention
from gateway.store import schema
from gateway.store.clinic import stale
from gateway.store.packed_strides import plain_results
from gateway.views import derived
from gateway.views.paging import Paging
from gateway.views.steadiness import with_reasons
from pipelines.errors import InputError
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.sites import Site
from pipelines.walks.limits import Limit
from tests.gateway.clinic.test_device_rules import on_sqlite
from tests.pipelines.gait.test_regions import as_released
from tests.shoes import FIELDS

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def forget(monkeypatch):
    """Empty the memory of derived metrics, as a restart does."""

    def forget():
        monkeypatch.setattr(derived, "_cache", FIFOCache(derived.CACHED_STRIDES))

    forget()
    return forget


async def planned(shoe):
    """Wait until a shoe is trained, and return the plan that it takes."""
    for _ in range(3000):
        if commands := await shoe.send([]):
            break
        await asyncio.sleep(0.02)
    plan = msgspec.to_builtins(commands[0])
    await shoe.send([{"type": "done", "command": plan["command"]}])
    return plan


def strides(harness, **how):
    return harness.services.database.queries.strides("l", Paging(1000), **how).items


@on_sqlite
async def test_sparse_strides_get_intervals_that_hold_the_truth_and_none_is_stored(harness):
    await harness.admit("b", sites=(Site(name="Old ulcer", foot="left", x=0.0, y=0.9),))
    shoe = await harness.shoe("l", "b", layout=ULTRAFLEX_8, calibration_strides=12)
    await shoe.walks(12)
    await shoe.walks(60, plan=await planned(shoe))
    sparse = [one for one in strides(harness) if one.source == "sparse"]
    assert len(sparse) == 60
    for name, measure in {
        "mth1_peak": lambda field: field[:, 6].max(),
        "medial_heel_pti": lambda field: field[:, 2].sum() / 100,
        "old_ulcer_peak": lambda field: field[:, 7].max(),
        "force_peak": lambda field: field.sum(axis=1).max(),
    }.items():
        truth = np.array([measure(FIELDS[one.seq]) for one in sparse])
        value, low, high = np.array([msgspec.structs.astuple(s.metrics[name]) for s in sparse]).T
        assert value == pytest.approx(truth, rel=0.08), name
        assert np.mean((low - 0.13 <= truth) & (truth <= high + 0.13)) > 0.75, name
        assert 0 < np.mean(high - low) < 0.15 * truth.mean(), name
    stored = await harness.services.database.read(
        lambda db: b"".join(map(plain_results, db.scalars(select(schema.strides.c.results))))
    )
    assert (b"heel_peak" in stored, b"mth1" in stored, b"force" in stored) == (True, False, False)
    assert "mth1_peak" not in strides(harness, derived=False)[0].metrics
    mean = (await harness.walks("b"))[-1].feet["left"].metrics["old_ulcer_peak"]
    assert mean.estimated
    assert mean.low < mean.value < mean.high


async def test_a_shoe_that_was_stored_without_regions_gains_them(harness):
    shoe = await harness.shoe("l", "a", layout=ULTRAFLEX_8)
    await shoe.walks(3)
    queries = harness.services.database.queries
    old = msgspec.to_builtins(queries.registration("l")) | {"layout": as_released(ULTRAFLEX_8)}
    as_stored = update(schema.devices).values(registration=msgspec.json.encode(old).decode())
    await harness.do(lambda tx: tx.db.execute(as_stored))
    first = strides(harness)[0].metrics
    assert first["mth4_5_peak"].value == pytest.approx(FIELDS[1][:, 5].max(), abs=0.13)
    assert "hallux_peak" not in first
    device = queries.registration("l")
    assert changed(device, {"layout": old["layout"]}) == device
    with pytest.raises(InputError, match="cannot change"):
        changed(device, {"layout": old["layout"] | {"threshold": 3}})


@on_sqlite
async def test_a_walk_keeps_its_figures_and_alert_once_its_samples_are_dropped(harness, forget):
    site = Site(name="Ulcer", foot="left", x=0.0, y=0.9)
    await harness.admit("b", limits=(Limit("mth1_peak", above=5),), sites=(site,))
    shoe, services = await harness.shoe("l", "b", calibration_strides=5), harness.services
    retention = Retention(services.database, services.clock, services.membership, 30)
    await shoe.walks(20)
    await retention.apply()
    (before,), (alert,) = await harness.walks("b"), await harness.alerts("b", "limit")
    harness.now += 31 * 86400
    await shoe.walks(125)
    await retention.apply()
    forget()
    dropped = strides(harness)[10]
    assert (dropped.metrics["mth1_peak"], dropped.flags[-1]) == (None, "samples_dropped")
    assert dropped.metrics["forefoot_peak"]

    await harness.do(lambda tx: stale.mark(tx.db, stale.of_history(tx.db, "b"), tx.now))
    after = (await harness.walks("b"))[0]
    assert after.feet["left"].flags["samples_dropped"] == 15
    for kept in ("metrics", "footprint"):
        assert getattr(after.feet["left"], kept) == getattr(before.feet["left"], kept)
    assert after.limits == before.limits
    assert (await harness.alerts("b", "limit"))[0].state == alert.state

    moved = partial(msgspec.structs.replace, sites=(msgspec.structs.replace(site, y=0.1),))
    await harness.do(patient_changes.change, patient="b", changed=moved)
    ulcer = (await harness.walks("b"))[0].feet["left"].metrics["ulcer_peak"]
    assert ulcer.strides < before.feet["left"].metrics["ulcer_peak"].strides


@on_sqlite
async def test_a_csv_marks_the_strides_that_its_walks_count_whatever_period_it_holds(harness):
    shoe, began = await harness.shoe("l", "a"), harness.now
    made = shoe.walk(began, 15) + shoe.walk(began + 15 * 1.1 + 0.5, 15)  # One long stride.
    made += shoe.walk(began + 590, 20)  # It reaches past the strides that are first looked at.
    harness.now += 700
    await shoe.status()
    await shoe.send(made[::-1])
    queries = harness.services.database.queries

    def rows(**period):
        listed = with_reasons(queries, queries.strides("l", Paging(1000, **period)).items)
        columns = tables.MetricColumns.of([queries.registration("l")], ())
        text = b"".join(tables.of_strides(listed, columns)).decode("utf-8-sig")
        return {row["id"]: row for row in csv.DictReader(io.StringIO(text))}

    whole, feet = rows(), [walk.feet["left"] for walk in await harness.walks("a")]
    counts = [sum(row[mark] == "true" for row in whole.values()) for mark in ("steady", "turn")]
    assert counts == [sum(foot.steady for foot in feet), sum(foot.turns for foot in feet)]
    assert (sum(counts), whole["35"]["turn"]) == (50 - 4, "true")  # Each walk has two edges.
    part = rows(since=began + 14, until=began + 19)
    assert len(part) == 4
    assert part == {number: whole[number] for number in part}
    columns = list(whole["1"])
    assert columns[columns.index("steady") - 1] == "forefoot_contact_s_high"
    assert float(whole["1"]["mth1_peak"]) > 0
