import json

import pytest
from sqlalchemy import select, update

from gateway.clinic import patient_changes, upload_changes
from gateway.clinic.overview import views_of
from gateway.store import schema
from gateway.store.clinic import patients, stale, webhooks
from gateway.store.rows import utc
from pipelines.walks import baseline
from pipelines.walks.limits import Limit
from pipelines.walks.sustained import SustainedLimit
from tests.gateway.clinic.records import acknowledge, alert_text, change, erase, recording, upload
from tests.gateway.clinic.test_derived_data import BAND

pytestmark = pytest.mark.slow

HOUR, DAY = 3600.0, 86400.0
TARGET = (Limit("forefoot_peak", above=200),)


@pytest.fixture
async def clinic(harness):
    """The patient `a` has a limit, and a webhook's messages stay in the queue."""
    harness.services.deliveries.senders.clear()
    await harness.do(lambda tx: webhooks.add(tx.db, "http://127.0.0.1:9/", tx.now))
    await change(harness, "a", limits=TARGET)
    return harness


async def queued(clinic):
    bodies = select(schema.deliveries.c.body).order_by(schema.deliveries.c.number)
    found = await clinic.services.database.read(lambda db: db.scalars(bodies).all())
    return [json.loads(body) for body in found]


async def only_alert(clinic, kind="limit"):
    (alert,) = await clinic.alerts("a", kind)
    return alert


def steps(alert):
    """Return an alert's history, with the figure that it showed each time."""
    figures = (one.finding and one.finding.evidence.value for one in alert.history)
    return [(one.what, v and round(v, -1)) for one, v in zip(alert.history, figures, strict=True)]


async def test_an_erased_recording_leaves_no_figure_and_swallows_no_later_breach(clinic):
    wrong = await upload(clinic, "a", recording(340), clinic.now - HOUR)
    alert = await only_alert(clinic)
    await acknowledge(clinic, alert, "Called.")
    figures = alert.reason, str(alert.evidence.value), str(alert.evidence.worst)
    before = await clinic.services.database.read(lambda db: alert_text(db, "a"))
    await erase(clinic, "a", wrong)
    after = await clinic.services.database.read(lambda db: alert_text(db, "a"))
    assert [(one in before, one in after) for one in figures] == [(True, False)] * 3

    await upload(clinic, "a", recording(258), clinic.now - HOUR)
    old, own = await clinic.alerts("a", "limit")
    assert (old.withdrawn, old.acknowledged.note, own.state) == (True, "Called.", "open")
    assert steps(old) == [("raised", None), ("acknowledged", None), ("withdrawn", None)]


async def test_an_acknowledgement_goes_with_the_evidence_that_it_was_given_for(clinic):
    wrong = await upload(clinic, "a", recording(340), clinic.now - 2 * HOUR)
    await acknowledge(clinic, await only_alert(clinic))
    await upload(clinic, "a", recording(258), clinic.now - HOUR)
    assert (await only_alert(clinic)).state == "acknowledged"
    await erase(clinic, "a", wrong)
    assert steps(await only_alert(clinic))[-1] == ("reopened", 260)


async def test_worse_evidence_reopens_an_alert_for_as_long_as_it_is_there(clinic):
    await upload(clinic, "a", recording(258), clinic.now - 3 * HOUR)
    await acknowledge(clinic, await only_alert(clinic), "New insoles.")
    await upload(clinic, "a", recording(265), clinic.now - 2 * HOUR)
    assert (await only_alert(clinic)).state == "acknowledged"
    worse = await upload(clinic, "a", recording(340), clinic.now - HOUR)
    alert = await only_alert(clinic)
    assert (alert.state, alert.acknowledged, alert.occurrences) == ("open", None, 3)
    assert steps(alert) == [("raised", 260), ("acknowledged", 260), ("reopened", 340)]
    assert alert.history[1].acknowledged.note == "New insoles."
    sent = [(one["type"], bool(one["data"]["reopened"])) for one in await queued(clinic)]
    assert sent == [("alert.raised", False), ("alert.acknowledged", False), ("alert.raised", True)]
    assert "New insoles" not in str(await queued(clinic))

    await erase(clinic, "a", worse)
    alert = await only_alert(clinic)
    assert (alert.state, alert.acknowledged.note) == ("acknowledged", "New insoles.")
    assert steps(alert)[1:] == [("acknowledged", 260), ("reopened", None), ("restored", None)]


async def test_a_worse_stretch_of_the_acknowledged_walk_reopens_it_too(clinic):
    shoe = await clinic.shoe("l", "a")
    began, clinic.now = clinic.now, clinic.now + 100
    await shoe.status()
    await shoe.send(shoe.walk(began, 40))
    await acknowledge(clinic, seen := await only_alert(clinic))
    await shoe.send(shoe.walk(began + 44, 8, gain=1.5))
    alert = await only_alert(clinic)
    assert alert.evidence.value < 1.1 * seen.evidence.value
    assert (alert.state, alert.occurrences) == ("open", 1)


async def test_a_redated_recording_keeps_its_alert_and_its_acknowledgement(clinic):
    walk = await upload(clinic, "a", recording(258), clinic.now - HOUR)
    await acknowledge(clinic, await only_alert(clinic))
    for ago_s in (20 * HOUR, 5 * HOUR):
        start = utc(clinic.now - ago_s)
        await clinic.do(upload_changes.redate, patient="a", recording=walk.id, start=start)
        alert, (moved,) = await only_alert(clinic), await clinic.walks("a")
        assert (alert.state, alert.evidence.walk) == ("acknowledged", moved.id)
        assert moved.start <= alert.first < alert.last <= moved.end


async def test_a_mistyped_limit_takes_its_alert_with_it(clinic):
    await change(clinic, "a", limits=(Limit("forefoot_peak", above=20),))
    await upload(clinic, "a", recording(150), clinic.now - 3 * DAY)
    assert (await only_alert(clinic)).state == "open"
    await change(clinic, "a", limits=TARGET)
    alert, (walk,) = await only_alert(clinic), await clinic.walks("a")
    assert (alert.withdrawn, alert.reason) == (True, "Its limit was changed or removed.")
    assert [(one.limit, one.verdict) for one in walk.limits] == [(*TARGET, "within")]


async def test_a_limit_set_on_a_year_of_walks_raises_one_alert_with_one_delivery(clinic):
    await change(clinic, "a", limits=())
    for month, peak in enumerate((258, 265, 340, 150, 300)):
        await upload(clinic, "a", recording(peak), clinic.now - (20 + 80 * month) * DAY)
    await clinic.walks("a")
    await change(clinic, "a", limits=TARGET)
    alert, walks = await only_alert(clinic), await clinic.walks("a")
    assert [one.limits[0].verdict for one in walks] == ["past", "within", "past", "past", "past"]
    assert (alert.occurrences, alert.evidence.walk) == (4, walks[2].id)
    assert [one["type"] for one in await queued(clinic)] == ["alert.raised"]


async def test_a_walk_in_newtons_counts_as_unjudged_after_later_ones_were_judged(clinic):
    def gaps(db):
        return views_of(db, [patients.get(db, "a")], clinic.now)[0].unjudged

    file = await upload(clinic, "a", recording(300, newtons=True), clinic.now - 30 * DAY)
    await upload(clinic, "a", recording(150), clinic.now - HOUR)
    old, _ = await clinic.walks("a")
    found = await clinic.services.database.read(gaps)
    assert (found.walks, found.walk, old.limits[0].cause) == (1, old.id, "not_kpa")
    await erase(clinic, "a", file)
    await clinic.walks("a")
    assert (await clinic.services.database.read(gaps)).walks == 0


async def test_a_days_alert_begins_with_the_walk_that_passed_the_limit(clinic):
    await change(clinic, "a", limits=(Limit("steps", above=20),))
    for hours, peak in ((5, 150), (3, 258), (1, 340)):  # Each has 16 steps.
        await upload(clinic, "a", recording(peak), clinic.now - hours * HOUR)
    alert, walks = await only_alert(clinic), await clinic.walks("a")
    assert (alert.first, alert.last) == (walks[1].start, walks[2].end)


async def test_a_day_without_steps_keeps_its_alert_when_the_shoe_is_taken_back(clinic):
    await change(clinic, "a", limits=(Limit("steps", below=30),), silent_hours=None)
    shoe = await clinic.shoe("l", "a")
    clinic.now += 2 * DAY
    await shoe.status()
    await clinic.do(patient_changes.release, device="l")
    await change(clinic, "a", timezone="Europe/Berlin")  # Every day is judged again.
    alert = await only_alert(clinic)
    assert (alert.state, alert.occurrences, alert.evidence.value) == ("open", 1, 0)


async def test_a_bands_alert_says_that_it_was_prescribed(clinic):
    await change(clinic, "a", limits=(), prescriptions=(BAND,))
    await upload(clinic, "a", recording(300, newtons=True), clinic.now - HOUR)
    assert (await only_alert(clinic)).title == "Left peak force above the prescribed 100 N"
    await change(clinic, "a", prescriptions=())
    assert (await only_alert(clinic)).withdrawn


async def test_sustained_pressure_is_found_in_an_old_recording_and_goes_with_it(clinic):
    file = await upload(clinic, "a", recording(340, standing_s=45), clinic.now - 30 * DAY)
    clinic.now += 20 * DAY
    limit = SustainedLimit(region="heel", above=40, minutes=0.5)
    await change(clinic, "a", sustained_limits=(limit,))
    assert (await only_alert(clinic, "sustained_pressure")).state == "open"
    await erase(clinic, "a", file)
    assert (await only_alert(clinic, "sustained_pressure")).withdrawn


async def test_a_change_is_withdrawn_with_the_baseline_that_it_was_measured_from(
    clinic, monkeypatch
):
    monkeypatch.setattr(baseline, "BASELINE_DAYS", 2)
    monkeypatch.setattr(baseline, "FEWEST_STEPS", 4)
    await upload(clinic, "a", recording(340), clinic.now - HOUR)
    await upload(clinic, "a", recording(150), clinic.now - 2 * DAY)
    assert await clinic.alerts("a", "change") == []
    oldest = await upload(clinic, "a", recording(151), clinic.now - 3 * DAY)
    raised = {one.title for one in await clinic.alerts("a", "change")}
    assert "Left forefoot peak up from baseline" in raised
    await erase(clinic, "a", oldest)
    left = {(one.withdrawn, one.evidence.reference) for one in await clinic.alerts("a", "change")}
    assert left == {(True, None)}


@pytest.mark.parametrize(
    ("later", "history"),
    [
        ("worse", ["raised", "acknowledged", "reopened"]),
        ("no worse", ["raised", "acknowledged"]),
        ("erased", ["raised", "acknowledged", "withdrawn"]),
    ],
)
async def test_an_alert_that_a_release_stored_comes_right(clinic, later, history):
    def as_released(tx):
        tx.db.execute(schema.occurrences.delete())
        tx.db.execute(update(schema.alerts).values(history=None, sources=None))
        stale.mark(tx.db, stale.of_history(tx.db, "a"), tx.now)
        if later == "erased":
            patient_changes.erase_recording(tx, "a", first.id)

    first = await upload(clinic, "a", recording(258), clinic.now - HOUR)
    await acknowledge(clinic, seen := await only_alert(clinic))
    clinic.now += 2 * HOUR
    await clinic.do(as_released)
    if later != "erased":
        await upload(clinic, "a", recording(340 if later == "worse" else 265), clinic.now - HOUR)
    alert = await only_alert(clinic)
    assert [one.what for one in alert.history] == history
    text = await clinic.services.database.read(lambda db: alert_text(db, "a"))
    assert (seen.reason in text) == (later != "erased")
