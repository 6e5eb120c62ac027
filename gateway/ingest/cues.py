"""Deciding on a cue for each stance that has just been committed, and came in time for one.

The stride is judged as REST will show it, so a buzz is a step that counts as above the band. A cue
is part of no controller's state and no command queue: it goes out with one reply, or never.
"""

import logging

from sqlalchemy import Connection, select

from gateway.control.outcome import FreshStance
from gateway.ingest.database import Database
from gateway.ingest.transaction import Replies
from gateway.protocol.messages import CUE_MS, Cue
from gateway.store import schema
from gateway.store.clinic import patients
from gateway.store.registrations import registration
from gateway.store.selects import DATED_STRIDES
from gateway.views.derived import DerivedMetrics
from pipelines.walks.bands import ForceBand, prescribed_on

log = logging.getLogger(__name__)


def add_cues(database: Database, replies: Replies) -> None:
    """Give a cue to each reply that is due one. Call it on the writer thread, after the commit."""
    fresh = {device: reply.fresh for device, reply in replies.items() if reply.fresh}
    if not fresh:
        return
    try:
        cued = database.tables.read(lambda db: _cued(db, fresh))
        overloaded = database.queries.read(lambda db: _above(db, fresh, cued)) if cued else []
    except Exception:  # The stances are stored, and must be acknowledged whatever went wrong.
        log.exception("Steps could not be judged for a cue.")
        return
    for device in overloaded:
        if database.now() < (stance := fresh[device]).expires_at:
            left_ms = min(round(1000 * (stance.expires_at - stance.received_at)), CUE_MS)
            replies[device].cue = Cue(stance.boot, stance.seq, left_ms)


def _cued(db: Connection, fresh: dict[str, FreshStance]) -> dict[str, ForceBand]:
    """Return the band of each of some shoes for which cues are turned on."""
    assignments = schema.assignments.c
    worn = select(assignments.device, assignments.patient).filter_by(ended=False, erased=False)
    wearers = db.execute(worn.where(assignments.device.in_(fresh))).all()
    people = {one.id: one for one in patients.listing([row.patient for row in wearers]).all(db)}
    bands = {}
    for device, wearer in wearers:
        if (patient := people.get(wearer)) is None or not patient.prescriptions:
            continue
        today = patient.day_of(fresh[device].received_at)
        cued = {f: one for f, one in prescribed_on(today, patient.prescriptions).items() if one.cue}
        if prescription := cued and cued.get(registration(db, device).foot):
            bands[device] = prescription.band_on(today)
    return bands


def _above(db: Connection, fresh: dict[str, FreshStance], bands: dict[str, ForceBand]) -> list[str]:
    """Return the shoes whose fresh stance lies above its band."""
    derived, found = DerivedMetrics(db), []
    for device, band in bands.items():
        this = schema.strides.c.device == device, schema.strides.c.number == fresh[device].number
        row = db.execute(DATED_STRIDES.where(*this)).first()
        if row and band.side_of(derived.completed([row])[0].stride) == "above":
            found.append(device)
    return found
