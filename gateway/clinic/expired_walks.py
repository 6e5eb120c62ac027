"""Expiring old strides while their walks and days stay, and what then becomes of such a walk.

A walk's strides go all at once, in the commit that marks it. So no walk is ever summarised again
from a part of its strides.
"""

from collections import defaultdict
from collections.abc import Sequence
from math import inf

from msgspec import structs
from sqlalchemy import Connection, select

from gateway.clinic import patient_alerts
from gateway.clinic.day_limits import has_stale_walks
from gateway.clinic.limit_outcomes import outcomes_in
from gateway.clinic.walk_builder import FoundWalk
from gateway.store import feed, retention, schema
from gateway.store.clinic import patients, summaries
from gateway.store.clinic.patients import Patient
from gateway.store.clinic.summaries import Span
from gateway.store.rows import AnyRow
from pipelines.walks.coverage import Obstacle
from pipelines.walks.steps import LONGEST_WALK_S, PAUSE_S

EXPIRED = Obstacle("expired", "The walk's strides had expired when the limit was set.")

_walks = schema.walks.c


def due(db: Connection, patient: str, before: float) -> list[list[int]]:
    """Return the ids of a patient's walks that are old enough, those that overlap together."""
    query = select(_walks.number, _walks.since, _walks.last_at, _walks.created_at)
    query = query.filter_by(patient=patient, expired=False)
    rows = db.execute(query.where(_walks.since < before + LONGEST_WALK_S).order_by(_walks.since))
    groups: list[list[AnyRow]] = []
    ends_at = -inf
    for row in rows.all():
        if row.since > ends_at:
            groups.append([])
        groups[-1].append(row)
        ends_at = max(ends_at, row.last_at)
    return [
        [row.number for row in group]
        for group in groups
        if all(max(row.last_at + 2 * PAUSE_S, row.created_at) < before for row in group)
    ]


def expire(db: Connection, patient: str, numbers: Sequence[int], before: float, now: float) -> int:
    """Delete the strides of some walks, and return how many. Uploads keep theirs.

    Nothing is deleted while the summaries are behind, or while any of those strides is needed.
    """
    listing = summaries.walks(patient).where(_walks.number.in_(numbers), ~_walks.expired)
    walks = listing.all(db)
    if len(walks) < len(numbers) or "history" in patient_alerts.stale_kinds(db, patient):
        return 0
    spans = [summaries.span_of(db, walk.id) for walk in walks]
    whole = Span(min(one.since for one in spans), max(one.last_at for one in spans))
    if has_stale_walks(db, patient, whole.since - 2 * PAUSE_S, whole.last_at + 2 * PAUSE_S):
        return 0
    by_device = defaultdict(list)
    for device, number in summaries.live_strides(db, patient, whole):
        by_device[device].append(number)
    if not by_device or not all(
        retention.may_expire(db, device, own, before) for device, own in by_device.items()
    ):
        return 0
    for device, own in by_device.items():
        retention.drop_strides(db, device, own)
    for walk, span in zip(walks, spans, strict=True):
        if not walk.devices.isdisjoint(by_device):
            summaries.put_walk(db, patient, structs.replace(walk, strides_expired=True), span, now)
    # A summary that is being computed has read those strides, and must not be stored.
    patients.advance_summary_version(db, patient, patients.summary_version(db, patient))
    feed.append(db, "summary", now, patient=patient)
    return sum(map(len, by_device.values()))


def in_slots(
    db: Connection, patient: Patient, slots: Span
) -> tuple[list[FoundWalk], dict[int, Span]]:
    """Return the expired walks that began in stale slots: those that stay, and those erased.

    One that stays says of each limit that was set since that it could not be checked.
    """
    listing = summaries.walks(patient.id).where(_walks.expired, _walks.since.between(*slots))
    kept, gone = [], {}
    for row in db.execute(listing.query).all():
        walk, span = listing.view(row), Span(row.since, row.last_at)
        if walk.devices <= patient_alerts.devices_of(db, patient.id):
            outcomes = outcomes_in(patient, walk, EXPIRED)
            walk.limits = [one for one in outcomes if one.foot in walk.feet]
            kept.append(FoundWalk(walk, span, []))
        else:
            gone[walk.id] = span
    return kept, gone
