"""Small recordings to upload, and a patient's derived data as stored and as computed afresh."""

from datetime import UTC, datetime
from functools import cache
from itertools import count

import msgspec
import numpy as np
from msgspec import structs
from sqlalchemy import delete, select

from gateway.clinic import patient_changes
from gateway.clinic.summariser import SummaryUpdate
from gateway.clinic.sustained import EpisodeUpdate
from gateway.clinic.uploads import ParsedUpload
from gateway.store import schema
from gateway.store.clinic import alerts, episodes, erasure, patients, stale, summaries
from pipelines.gait.insoles import ULTRAFLEX_8
from pipelines.gait.walker import Walker
from pipelines.recordings.recording import Recording
from tests.shoes import IN_KPA


@cache
def recording(peak, strides=8, feet=("left",), newtons=False, standing_s=0):
    """A walk of its own whose forefoot peaks at about `peak`. It may end in standing on it."""
    walker, readings = Walker(ULTRAFLEX_8, seed=peak), {}
    for foot in feet:
        walk = walker.walk(foot, strides)
        forefoot = [field[:, IN_KPA.in_region("forefoot")].max() for field in _fields(walk)]
        standing = np.full((100 * standing_s, 8), peak / 4)
        readings[foot] = np.vstack([walk * peak / np.median(forefoot), standing])
    frames = max(map(len, readings.values())) + 100
    readings = {
        foot: np.pad(one, ((0, frames - len(one)), (0, 0))) for foot, one in readings.items()
    }
    layout = ULTRAFLEX_8 if newtons else IN_KPA
    return Recording(layout, 100.0, np.arange(frames) / 100, readings, np.zeros(frames, dtype=bool))


def _fields(walk):
    whole = Recording(IN_KPA, 100.0, np.arange(len(walk)) / 100, {"left": walk}, walk[:, 0] < 0)
    return [stance.field for stance in whole.stances("left")]


async def upload(harness, patient, walk, at):
    """`at` is a time in seconds, a `datetime` or None."""
    parsed = ParsedUpload.of("walk.csv", walk, patient)
    start = datetime.fromtimestamp(at, UTC) if isinstance(at, float) else at
    harness.now += 0.001
    stored, _ = await harness.services.database.transact(
        lambda tx: parsed.store(tx, patient, start)
    )
    return stored


async def erase(harness, patient, uploaded):
    harness.now += 0.001
    await harness.clinic.erase(lambda tx: patient_changes.erase_recording(tx, patient, uploaded.id))


async def change(harness, patient, **settings):
    await harness.do(
        patient_changes.change, patient=patient, changed=lambda p: structs.replace(p, **settings)
    )


async def acknowledge(harness, alert, note=""):
    await harness.do(lambda tx: alerts.acknowledge(tx.db, alert, "nurse", note, tx.now))


def alert_text(db, patient):
    """Return all that is stored in a patient's alerts, their occurrences and their deliveries."""
    theirs = select(schema.alerts.c.number).filter_by(patient=patient)
    queries = (
        select(schema.alerts).filter_by(patient=patient),
        select(schema.occurrences).filter_by(patient=patient),
        select(schema.deliveries).where(schema.deliveries.c.alert.in_(theirs)),
    )
    return str([db.execute(query).all() for query in queries])


def derived(db, patient):
    """Return a patient's walks, days, occurrences and alerts, without the ids that they drew."""
    walks = sorted(summaries.walks(patient).all(db), key=lambda w: (w.start, str(w.feet)))
    place = {walk.id: at for at, walk in enumerate(walks)}

    def said(row):
        finding = msgspec.json.decode(row.finding)
        finding["evidence"]["walk"] = place.get(finding["evidence"]["walk"], "none")
        return finding | {"first": round(row.first_at, 3), "last": round(row.last_at, 3)}

    found = db.execute(select(schema.occurrences).filter_by(patient=patient))
    standing = select(schema.alerts).filter_by(patient=patient, device=None, ended_at=None)
    by_key = {}
    for row in db.execute(standing).all():
        by_key.setdefault(row.key, []).append(said(row) | {"seen": bool(row.acknowledgement)})
    flagged = (
        select(table.c.since).filter_by(patient=patient, unjudged=True)
        for table in (schema.walks, schema.days)
    )
    return {
        "walks": [msgspec.to_builtins(structs.replace(walk, id=0)) for walk in walks],
        "days": msgspec.to_builtins(sorted(summaries.days(patient).all(db), key=lambda d: d.day)),
        "unjudged": [sorted(db.scalars(query)) for query in flagged],
        "occurrences": {(row.key, row.anchor): said(row) for row in found},
        "alerts": by_key,
    }


def afresh(db, patient_id, since, now):
    """Return the same as computed from the strides and frames alone. Nothing of it is kept."""
    with db.begin_nested() as attempt:
        patient = patients.get(db, patient_id)
        for table in (schema.occurrences, schema.walks, schema.days):
            db.execute(delete(table).filter_by(patient=patient_id))
        erasure.drop_alerts(db, schema.alerts.c.patient == patient_id)
        theirs = [one.id for one in episodes.listing(patient_id).all(db)]
        db.execute(delete(schema.episodes).where(schema.episodes.c.number.in_(theirs)))
        marks = stale.of_strides(db, schema.assignments.c.patient == patient_id)
        marks |= episodes.marks_for(db, patient_id) | stale.days(patient, since, now)
        stale.mark(db, marks, now)
        for compute in (SummaryUpdate.of_walks, SummaryUpdate.of_days, EpisodeUpdate.of):
            for rounds in count():
                if not (update := compute(db, patient)).marks:
                    break
                assert rounds < 100
                update.store(db, now)
        found = derived(db, patient_id)
        attempt.rollback()
    return found
