"""Which strides may share a walk: those of the patient's shoes, or those of one recording.

A recording's time is only what someone typed, so its strides join no others. The exception is a
recording of one foot that began together with a recording of the other, from one kind of insole.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

from sqlalchemy import Connection, select

from gateway.store import schema
from gateway.store.registrations import registration
from gateway.store.rows import AnyRow
from pipelines.walks.steps import PAUSE_S

SHOES = ""
"""The source of all strides that were not uploaded."""

_assignments, _clocks = schema.assignments.c, schema.clocks.c


class _OneFoot(NamedTuple):
    source: str
    device: str
    start: float


def sources_of(db: Connection, patient: str, rows: Sequence[AnyRow]) -> dict[str, str]:
    """Return the source of each device among some of a patient's strides."""
    sources = {row.device: _source(row) for row in rows}
    if len(uploads := {*sources.values()} - {SHOES}) < 2:
        return sources
    joined: dict[str, str] = {}
    for one, other in combinations(_of_one_foot(db, patient, uploads), 2):
        if joined.keys().isdisjoint((one.source, other.source)) and _are_pair(db, one, other):
            joined |= dict.fromkeys((one.source, other.source), one.source)
    return {device: joined.get(source, source) for device, source in sources.items()}


def _source(row: AnyRow) -> str:
    """A forwarded recording has no number here, but its devices' ids differ only by the foot."""
    if row.recording is None:
        return SHOES
    return str(row.recording) if row.recording > 0 else row.device.rpartition("-")[0]


def _of_one_foot(db: Connection, patient: str, uploads: set[str]) -> list[_OneFoot]:
    """Return those of some uploads that have one foot and a known start, the oldest first."""
    query = select(_assignments.device, _assignments.recording, _clocks.origin, _clocks.sure).where(
        _assignments.patient == patient,
        _assignments.recording.is_not(None),
        ~_assignments.erased,
        _clocks.device == _assignments.device,
    )
    feet = defaultdict(list)
    for row in db.execute(query.order_by(_assignments.number)):
        feet[_source(row)].append(row)
    return [
        _OneFoot(source, row.device, row.origin)
        for source, (row, *others) in feet.items()
        if source in uploads and row.sure and not others
    ]


def _are_pair(db: Connection, one: _OneFoot, other: _OneFoot) -> bool:
    if abs(one.start - other.start) > PAUSE_S:
        return False
    first, second = registration(db, one.device), registration(db, other.device)
    kinds = {(shoe.layout.name, shoe.layout.unit) for shoe in (first, second)}
    return first.foot != second.foot and len(kinds) == 1
