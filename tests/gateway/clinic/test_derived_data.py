"""After any order of changes, walks, days and alerts equal those computed afresh from what remains.

For a longer search, set SOLEBASE_TEST_EXAMPLES=300 and run this file with `--timeout=0`.
"""

import asyncio
import os
from contextlib import AsyncExitStack, suppress
from datetime import UTC, date, datetime
from itertools import count

import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    initialize,
    precondition,
    rule,
    run_state_machine_as_test,
)
from sqlalchemy import select

from gateway.clinic import patient_changes, upload_changes
from gateway.clinic.worker import SummaryWorker
from gateway.errors import ConflictError
from gateway.services.wiring import Services
from gateway.store import schema
from gateway.store.clinic import alerts, stale, webhooks
from pipelines.walks import baseline
from pipelines.walks.bands import Prescription, WeekBand
from pipelines.walks.limits import Limit
from pipelines.walks.sustained import SustainedLimit
from tests.gateway.clinic import records

pytestmark = pytest.mark.slow

HOUR, DAY = 3600.0, 86400.0
EXAMPLES = int(os.environ.get("SOLEBASE_TEST_EXAMPLES", "4"))

RECORDINGS = (
    {"peak": 150, "strides": 8},
    {"peak": 258, "strides": 9},
    {"peak": 258, "strides": 9, "feet": ("left", "right")},  # The one before, and its other foot.
    {"peak": 265, "strides": 10},
    {"peak": 340, "strides": 11, "standing_s": 45},
    {"peak": 300, "strides": 12, "newtons": True},
)
LIMITS = (
    Limit("forefoot_peak", above=200),
    Limit("forefoot_peak", above=300, foot="left"),
    Limit("stance_s", above=0.3),
    Limit("steps", above=30),
    Limit("steps", below=20),
    Limit("forefoot_load", above=1000),
)
STANDING = (SustainedLimit(region="heel", above=40, minutes=0.5),)
BAND = Prescription(
    foot="left", start=date(2030, 1, 1), unit="N", weeks=(WeekBand(week=1, low=0, high=100),)
)

WHO = st.sampled_from((0, 0, 0, 1))
WHICH = st.integers(0, 5)
AGO_S = st.sampled_from((0.5 * HOUR, 11 * HOUR, 13 * HOUR, DAY, 2 * DAY, 3 * DAY, 40 * DAY))
SETTINGS = st.one_of(
    st.lists(st.sampled_from(LIMITS), unique=True).map(lambda some: {"limits": tuple(some)}),
    st.sampled_from(
        [
            *({"timezone": zone} for zone in ("UTC", "Pacific/Noumea", "America/Phoenix")),
            *({"sustained_limits": limits} for limits in (STANDING, ())),
            *({"prescriptions": bands} for bands in ((BAND,), ())),
        ]
    ),
)


class Clinic(RuleBasedStateMachine):
    """Two patients and a shoe. The worker runs only when a rule says so, so changes pile up."""

    def __init__(self, harness, run, number):
        super().__init__()
        self.harness, self.run = harness, run
        harness.now = (harness.now // DAY + 2.5) * DAY
        self.began = harness.now
        self.people = [f"first-{number}", f"second-{number}"]
        for patient in self.people:
            run(harness.admit(patient))
        self.shoe = run(harness.shoe(f"shoe-{number}", self.people[0]))
        self.wearer = self.people[0]
        self.walked = dict.fromkeys(self.people, 0)
        self.uploads = {}
        """By id: the patient, and the upload."""
        self.seen = {}
        """By patient, key and anchor: the level of each occurrence that was acknowledged."""
        self.ever_acknowledged = set()

    def read(self, query):
        return self.run(self.harness.services.database.read(query))

    def chosen(self, which):
        return list(self.uploads.values())[which % len(self.uploads)]

    def start(self, ago_s, on_the_wall):
        """A wall clock's time is a day earlier, so that it has passed in every zone."""
        start = datetime.fromtimestamp(self.began - ago_s - DAY * on_the_wall, UTC)
        return start.replace(tzinfo=None) if on_the_wall else start

    @initialize(limits=st.sampled_from((LIMITS, LIMITS[:1], ())), first=WHICH, second=WHICH)
    def begin(self, limits, first, second):
        self.change_settings(0, {"limits": limits, "sustained_limits": STANDING})
        self.upload(0, first, 3 * DAY, on_the_wall=False)
        self.upload(0, second, DAY, on_the_wall=True)

    @rule(who=WHO, which=WHICH, ago_s=st.none() | AGO_S, on_the_wall=st.booleans())
    def upload(self, who, which, ago_s, on_the_wall):
        patient, start = self.people[who], ago_s and self.start(ago_s, on_the_wall)
        walk = records.recording(**RECORDINGS[which])
        uploaded = self.run(records.upload(self.harness, patient, walk, start))
        self.uploads[uploaded.id] = patient, uploaded

    @precondition(lambda self: self.uploads)
    @rule(which=WHICH)
    def erase(self, which):
        patient, uploaded = self.chosen(which)
        self.leaves(patient, uploaded, records.erase(self.harness, patient, uploaded))
        del self.uploads[uploaded.id]

    @precondition(lambda self: self.uploads)
    @rule(which=WHICH)
    def move(self, which):
        patient, uploaded = self.chosen(which)
        (other,) = set(self.people) - {patient}
        moving = self.harness.do(
            upload_changes.move, patient=patient, recording=uploaded.id, to=other
        )
        with suppress(ConflictError):  # The other has that walk already.
            self.leaves(patient, uploaded, moving)
            self.uploads[uploaded.id] = other, uploaded

    def leaves(self, patient, uploaded, change):
        """No trace of a recording stays in the alerts, even before the worker has run."""
        its = [
            alerts.finding_of(row).reason
            for row in self.occurrences(patient)
            if row.basis != "day" and set(alerts.sources_of(row)) & set(uploaded.devices)
        ]
        self.run(change)
        left = self.read(lambda db: records.alert_text(db, patient))
        assert [trace for trace in (*its, *uploaded.devices) if trace in left] == []
        self.seen = {
            key: level
            for key, level in self.seen.items()
            if key[0] != patient or not any(device in key[2] for device in uploaded.devices)
        }

    @precondition(lambda self: self.uploads)
    @rule(which=WHICH, ago_s=AGO_S, on_the_wall=st.booleans())
    def redate(self, which, ago_s, on_the_wall):
        patient, uploaded = self.chosen(which)
        given = {"recording": uploaded.id, "start": self.start(ago_s, on_the_wall)}
        self.run(self.harness.do(upload_changes.redate, patient=patient, **given))

    @rule(who=WHO, given=SETTINGS)
    def change_settings(self, who, given):
        self.run(records.change(self.harness, self.people[who], **given))

    @rule(who=st.sampled_from((0, 1, None)))
    def hand_over(self, who):
        self.wearer = None if who is None else self.people[who]
        work = patient_changes.assign if self.wearer else patient_changes.release
        to = {"patient": self.wearer} if self.wearer else {}
        self.run(self.harness.do(work, device=self.shoe.name, **to))
        self.harness.now += 5

    @rule(strides=st.sampled_from((3, 9)), gain=st.sampled_from((0.4, 1.0, 1.5)))
    def walk(self, strides, gain):
        self.run(self.shoe.walks(strides, gain=gain))
        if self.wearer:
            self.walked[self.wearer] += strides

    @rule(seconds=st.sampled_from((HOUR, DAY, 3 * DAY)), heard=st.booleans())
    def wait(self, seconds, heard):
        self.run(self.harness.clinic.check_alerts())
        self.harness.now += seconds
        if heard:
            self.run(self.shoe.status())

    @rule(who=WHO)
    def work_a_little(self, who):
        self.run(self.harness.clinic.catch_up(self.people[who], 0))

    @rule(who=WHO, which=WHICH)
    def acknowledge(self, who, which):
        self.work_a_little(who)
        patient = self.people[who]
        found = [one for one in self.read(alerts.of([patient], "open").all) if not one.device]
        if not found:
            return
        alert = found[which % len(found)]
        for row in self.occurrences(patient):
            if row.alert == alert.id:
                self.seen[patient, row.key, row.anchor] = row.level
                self.ever_acknowledged.add((patient, row.key))
        self.run(records.acknowledge(self.harness, alert))

    def occurrences(self, patient):
        query = select(schema.occurrences).filter_by(patient=patient)
        return self.read(lambda db: db.execute(query).all())

    @rule()
    def compare(self):
        self.harness.now += 301  # Until then the shoe may be in the middle of a backlog.
        self.run(self.harness.clinic.check_alerts())
        for patient in self.people:
            self.run(self.harness.clinic.catch_up(patient, 600))
            while patient in self.read(stale.patients):
                self.run(self.harness.clinic.catch_up(patient, 600))
            self.compare_one(patient)

    def compare_one(self, patient):
        stored = self.read(lambda db: records.derived(db, patient))
        fresh = self.run(
            self.harness.services.database.write(
                lambda db: records.afresh(db, patient, self.began, self.harness.now)
            )
        )
        for part in ("walks", "days", "unjudged", "occurrences"):
            assert stored[part] == fresh[part], part
        for key in {*stored["alerts"], *fresh["alerts"]}:
            if (patient, key) not in self.ever_acknowledged:
                assert stored["alerts"].get(key) == fresh["alerts"].get(key)
        uploaded = sum(one.strides for whose, one in self.uploads.values() if whose == patient)
        feet = (foot for walk in stored["walks"] for foot in walk["feet"].values())
        assert sum(foot["strides"] for foot in feet) == uploaded + self.walked[patient]
        self.check_acknowledgements(patient)

    def check_acknowledgements(self, patient):
        """All that remains is in an open alert, or is no worse than what remains and was seen."""
        rows = self.occurrences(patient)
        raised = {one.id: one for one in self.read(alerts.of([patient]).all) if not one.device}
        borne_out = {row.alert for row in rows}
        assert {one.id for one in raised.values() if one.state != "ended"} <= borne_out
        assert borne_out <= {one.id for one in raised.values() if not one.withdrawn}
        for number in (one for one in borne_out if raised[one].state != "open"):
            own = [row for row in rows if row.alert == number]
            seen = [self.seen.get((patient, row.key, row.anchor)) for row in own]
            worst_seen = max(level for level in seen if level is not None)
            assert max(row.level for row in own) <= worst_seen + 0.1 * abs(worst_seen)

    def teardown(self):
        try:
            self.compare()
        finally:
            for patient in self.people:
                self.run(
                    self.harness.clinic.erase(lambda tx, p=patient: patient_changes.erase(tx, p))
                )
            self.run(self.harness.services.devices.retire(self.shoe.name))


@pytest.fixture
def run(stopped_harness):
    """Yield a function that runs a coroutine beside the services, with no worker's loops."""
    harness, ready, over = stopped_harness, asyncio.Event(), asyncio.Event()

    async def live():
        async with AsyncExitStack() as stack:
            engine = stack.enter_context(harness.open_store())
            harness.services = Services(engine, lambda: harness.now, lambda: harness.now)
            harness.services.deliveries.senders.clear()  # So that deliveries stay queued.
            harness.clinic = SummaryWorker(harness.services)
            await stack.enter_async_context(harness.services.running())
            ready.set()
            await over.wait()

    loop = asyncio.new_event_loop()
    task = loop.create_task(live())
    loop.run_until_complete(ready.wait())
    yield loop.run_until_complete
    over.set()
    loop.run_until_complete(task)
    loop.close()


def test_walks_days_and_alerts_equal_those_computed_afresh(stopped_harness, run, monkeypatch):
    monkeypatch.setattr(baseline, "BASELINE_DAYS", 2)
    monkeypatch.setattr(baseline, "FEWEST_STEPS", 4)
    run(stopped_harness.do(lambda tx: webhooks.add(tx.db, "http://127.0.0.1:9/", tx.now)))
    numbers = count()
    run_state_machine_as_test(
        lambda: Clinic(stopped_harness, run, next(numbers)),
        settings=settings(
            max_examples=EXAMPLES,
            stateful_step_count=25,
            suppress_health_check=list(HealthCheck),
            phases=[Phase.generate],
        ),
    )
