"""The gateway's real services and summary worker, on a clock that the test moves."""

import asyncio
import json
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from functools import partial

import pytest

from gateway.clinic import patient_changes
from gateway.clinic.worker import SummaryWorker
from gateway.control.insole.device import Device, Settings
from gateway.maintenance.backups import check_postgres
from gateway.services.wiring import Services
from gateway.store.clinic import alerts, patients, summaries
from gateway.store.clinic.patients import Patient
from gateway.store.database import FILE_NAME
from gateway.store.postgres import open_postgres
from gateway.store.transfer import TABLES
from gateway.store.verify import check
from tests.shoes import IN_KPA, SCALE, stance

NOON = datetime(2030, 3, 4, 12, tzinfo=UTC).timestamp()


class Shoe:
    """Walks in full, at exact times. It was switched on an hour before it was registered."""

    def __init__(self, harness, name):
        self.harness, self.name = harness, name
        self.boot, self.seq, self.booted_at, self.drift = 1, 0, harness.now - 3600, 0.0

    def ms(self, at):
        return round(1000 * (at - self.booted_at) * (1 + self.drift))

    def reboot(self):
        self.boot, self.seq, self.booted_at = self.boot + 1, 0, self.harness.now

    def walk(self, at, strides=20, stride_s=1.1, gain=1.0, plan=None):
        made = []
        for number in range(strides):
            self.seq += 1
            one = stance(self.seq, plan, self.boot, t_ms=self.ms(at + number * stride_s))
            made.append(one | {"samples": [round(gain * sample) for sample in one["samples"]]})
        return made

    async def send(self, messages):
        return await self.harness.services.ingest.relay(
            self.name, [json.dumps(m).encode() for m in messages]
        )

    async def status(self, **more):
        hello = {"type": "status", "boot": self.boot, "now_ms": self.ms(self.harness.now)}
        return await self.send([hello | more])

    async def walks(self, strides=20, **how):
        """Walk for as long as that takes, and upload it just after."""
        made = self.walk(self.harness.now, strides, **how)
        self.harness.now += strides * how.get("stride_s", 1.1) + 30
        await self.status()
        return await self.send(made)


class Harness:
    def __init__(self, folder, open_store):
        self.open_store = open_store
        self.url = open_store.args[0] if open_store.func is open_postgres else None
        self.folder, self.now, self.clock_error_s = folder, NOON, 0.0

    @asynccontextmanager
    async def running(self):
        with self.open_store() as engine:
            self.services = Services(
                engine, lambda: self.now + self.clock_error_s, lambda: self.now
            )
            self.clinic = SummaryWorker(self.services)
            async with self.services.running(), self.clinic.running():
                yield self

    def problems(self):
        """Return what `solebase check` would find."""
        if url := self.url:
            return check_postgres(url).problems
        return check(self.folder / FILE_NAME).problems

    def remains(self):
        """Return the file's bytes or, since a server's disk is its own affair, all of its rows."""
        if not self.url:
            return b"".join(path.read_bytes() for path in self.folder.glob("*.db*"))
        rows = self.services.database.queries.read(
            lambda db: [db.execute(t.select()).all() for t in TABLES]
        )
        values = (value for table in rows for row in table for value in row)
        return b" ".join(one if isinstance(one, bytes) else str(one).encode() for one in values)

    async def admit(self, name, **settings):
        patient = Patient(id=name, name=f"Name of {name}", **settings)
        await self.services.database.transact(lambda at: patients.add(at.db, patient, at.now))

    async def shoe(self, name, patient, foot="left", layout=IN_KPA, calibration_strides=1000):
        settings = Settings(calibration_strides=calibration_strides)
        await self.services.devices.register(Device(name, foot, layout, 100.0, SCALE, settings))
        if patient:
            await self.do(patient_changes.assign, device=name, patient=patient)
        return Shoe(self, name)

    async def do(self, work, **arguments):
        self.now += 0.001
        await self.services.database.transact(partial(work, **arguments))

    async def settled(self, patient, listing):
        await self.clinic.catch_up(patient, 60)
        await self.clinic.check_alerts()
        return await self.services.database.read(listing.all)

    async def walks(self, patient):
        return sorted(await self.settled(patient, summaries.walks(patient)), key=lambda w: w.start)

    async def days(self, patient):
        return sorted(await self.settled(patient, summaries.days(patient)), key=lambda d: d.day)

    async def alerts(self, patient, kind):
        return [
            one for one in await self.settled(patient, alerts.of([patient])) if one.kind == kind
        ]


@pytest.fixture
def stopped_harness(tmp_path, open_store):
    return Harness(tmp_path, open_store)


@pytest.fixture
async def harness(stopped_harness):
    """The harness lives in a task of its own, since its task groups must end where they began."""
    ready, over = asyncio.Event(), asyncio.Event()

    async def live():
        async with stopped_harness.running():
            ready.set()
            await over.wait()

    task = asyncio.create_task(live())
    await ready.wait()
    await stopped_harness.admit("a")
    yield stopped_harness
    over.set()
    await task
